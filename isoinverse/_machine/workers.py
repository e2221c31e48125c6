"""Spreading tasks, or the groups of a screen, over joblib's workers, with a progress bar."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from ..exceptions import bad_input

QUIET_SECONDS = 0.5  # work that ends sooner shows no bar
# Without the second, joblib hands large arrays to the workers read-only.
ONE_BY_ONE = {"batch_size": 1, "max_nbytes": None}
GROUPS_A_TASK = 50  # long enough to hide the cost of sending it

G = TypeVar("G")
T = TypeVar("T")


def checked_jobs(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise bad_input(
            f"n_jobs={n_jobs!r} is not allowed: give a count of workers, or -1 for all."
        )
    return int(n_jobs)


class _Terminal:
    """Standard error, if there is one. A progress bar is never worth an error."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)

    def __eq__(self, other: object) -> bool:  # tqdm fits the bar to standard error alone
        return other is sys.stderr

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        pass


class _Bar(tqdm):
    """tqdm's own lock would fix the start method of multiprocessing, and it starts a thread."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


def progress_bar(total: int, unit: str, is_wanted: bool) -> tqdm:
    """A bar on standard error, which appears only if the work takes a while."""
    try:
        return _Bar(
            total=total,
            unit=unit,
            delay=QUIET_SECONDS,
            miniters=1,
            file=_Terminal(),
            **({} if is_wanted else {"disable": True}),  # left out, it is read from TQDM_DISABLE
        )
    except (OSError, ValueError):  # tqdm flushes the real streams as it starts
        return _Bar(total=total, disable=True, file=_Terminal())


@dataclass(frozen=True)
class Signal:
    """Tells the workers on this machine which tasks to skip, since joblib queues tasks ahead."""

    folder: Path | None = None

    def stop_after(self, number: int) -> None:
        if self.folder is not None:
            with suppress(OSError):  # on another machine
                (self.folder / str(number)).touch()

    def skips(self, number: int) -> bool:
        if self.folder is not None:
            with suppress(OSError):
                return any(int(name) < number for name in os.listdir(self.folder))
        return False


@contextmanager
def signal(n_jobs: int) -> Iterator[Signal]:
    """A Signal for one stage's workers, in a temporary folder."""
    with ExitStack() as stack:
        folder = None
        if n_jobs != 1:
            with suppress(OSError):  # no folder can be written
                folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
        yield Signal(folder)


class _Stopped(Exception):
    """No further results are wanted."""


def as_finished(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int
) -> Generator[Any, None, None]:
    """Each result as soon as it is ready, in any order. Tasks are drawn only as workers free up.

    Close the generator to stop the workers: they go on drawing tasks until then.
    """
    if n_jobs == 1:
        yield from (function(*task) for task in tasks)
        return
    calls = (delayed(function)(*task) for task in tasks)
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", **ONE_BY_ONE)
    except ValueError:  # a back end such as multiprocessing, which returns only whole lists
        with Parallel(n_jobs, **ONE_BY_ONE) as parallel:
            while batch := list(islice(calls, effective_n_jobs(n_jobs))):
                yield from parallel(batch)
        return
    results = parallel(calls)
    try:
        for result in results:  # noqa: UP028 - "yield from" would close it, and joblib would warn
            yield result
    except GeneratorExit:
        with suppress(_Stopped):  # an error stops the workers without that warning
            results.throw(_Stopped())
        raise


def for_each_group(
    work: Callable[[G], T], groups: dict[int, G], n_jobs: int, progress: bool
) -> dict[int, T]:
    """Apply ``work`` to each group, in blocks that workers may take. The keys stay in order."""
    if len(groups) < 2:
        return _block(work, groups)
    size = min(GROUPS_A_TASK, len(groups) // 8 + 1)
    items = list(groups.items())
    parts = (dict(items[i : i + size]) for i in range(0, len(items), size))
    outcomes: dict[int, T] = {}
    with (
        progress_bar(len(items), "group", progress) as bar,
        closing(_blocks(work, parts, n_jobs)) as blocks,
    ):
        for block in blocks:
            outcomes |= block
            bar.update(len(block))
    return dict(sorted(outcomes.items()))


def _block(work: Callable[[G], T], groups: dict[int, G]) -> dict[int, T]:
    return {key: work(group) for key, group in groups.items()}


def _packed_block(work: Callable[[G], T], packed: bytes) -> bytes:
    """joblib looks at every array that it sends, which costs nearly as much as fitting a curve."""
    return pickle.dumps(_block(work, pickle.loads(packed)), -1)


def _blocks(
    work: Callable[[G], T], parts: Iterable[dict[int, G]], n_jobs: int
) -> Generator[dict[int, T], None, None]:
    """The outcomes of each block of groups, as they finish."""
    if n_jobs == 1:
        yield from (_block(work, part) for part in parts)
        return
    tasks = ((work, pickle.dumps(part, -1)) for part in parts)
    with closing(as_finished(_packed_block, tasks, n_jobs)) as packed:
        yield from map(pickle.loads, packed)
