"""Spreading tasks over joblib's workers, with a progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

QUIET_SECONDS = 0.5  # work that ends sooner shows no bar


def checked_jobs(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs={n_jobs!r} is not allowed: give a count of workers, or -1 for all."
        )
    return int(n_jobs)


def progress_bar(total: int, unit: str, shown: bool) -> tqdm:
    return tqdm(total=total, unit=unit, disable=not shown, delay=QUIET_SECONDS)


def as_finished(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int
) -> Iterator[Any]:
    """Each result as soon as it is ready, in any order. Tasks are drawn only as workers free up."""
    if n_jobs == 1:
        return (function(*task) for task in tasks)
    parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    return parallel(delayed(function)(*task) for task in tasks)
