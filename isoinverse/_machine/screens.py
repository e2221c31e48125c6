"""Doing the same work for every group, on workers and with a progress bar."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TypeVar

from . import workers

GROUPS_A_TASK = 50  # long enough to hide the cost of sending it

G = TypeVar("G")
T = TypeVar("T")


def for_each_group(
    work: Callable[[G], T], groups: dict[int, G], n_jobs: int, progress: bool
) -> dict[int, T]:
    if len(groups) < 2:
        return _block(work, groups)
    size, items = min(GROUPS_A_TASK, len(groups) // 8 + 1), list(groups.items())
    parts = (dict(items[i : i + size]) for i in range(0, len(items), size))
    found: dict[int, T] = {}
    with (
        workers.progress_bar(len(items), "group", progress) as bar,
        closing(_blocks(work, parts, n_jobs)) as blocks,
    ):
        for block in blocks:
            found |= block
            bar.update(len(block))
    return dict(sorted(found.items()))


def _block(work: Callable[[G], T], groups: dict[int, G]) -> dict[int, T]:
    return {key: work(group) for key, group in groups.items()}


def _packed_block(work: Callable[[G], T], packed: bytes) -> bytes:
    """joblib looks at every array that it sends, which costs nearly as much as fitting a curve."""
    return pickle.dumps(_block(work, pickle.loads(packed)), -1)


def _blocks(
    work: Callable[[G], T], parts: Iterable[dict[int, G]], n_jobs: int
) -> Generator[dict[int, T], None, None]:
    if n_jobs == 1:
        yield from (_block(work, part) for part in parts)
        return
    tasks = ((work, pickle.dumps(part, -1)) for part in parts)
    with closing(workers.as_finished(_packed_block, tasks, n_jobs)) as packed:
        yield from map(pickle.loads, packed)
