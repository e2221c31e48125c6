"""At what x does each group's curve reach each target?"""

from __future__ import annotations

import pickle
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing

import numpy as np

from .._curve.curve import Curve
from .._inference.estimate import Estimate
from .._input.settings import Settings
from .._input.table import Table
from .._machine import workers
from .._methods import plain
from .._text import digits
from ..exceptions import Unfit
from .answer import Answer, Failure, Figures

BLOCK = 50  # curves in a task: long enough to hide the cost of sending it

# For each target its estimate, or the reason that there is none.
Outcomes = list[tuple[Estimate, Figures] | str]


def _outcomes(curve: Curve, method: str, automatic: bool) -> Outcomes:
    found: list[Estimate | str] = []
    size = len(curve.settings.targets)
    try:
        if automatic:
            found = [*plain.plain(method, curve)]
        else:
            curve = plain.prepared(method, curve)
    except Unfit as reason:
        found = [str(reason)] * size
    for index in range(len(found), size):
        try:
            found.append(plain.named(method, curve, index))
        except Unfit as reason:
            found.append(str(reason))
    return [one if isinstance(one, str) else (one, Figures.of(one)) for one in found]


def _block(curves: dict[int, Curve], method: str, automatic: bool) -> dict[int, Outcomes]:
    return {key: _outcomes(curve, method, automatic) for key, curve in curves.items()}


@workers.without_collection()
def _packed_block(packed: bytes, method: str, automatic: bool) -> bytes:
    """joblib looks at every array that it sends, which costs nearly as much as fitting a curve."""
    return pickle.dumps(_block(pickle.loads(packed), method, automatic), -1)


def _blocks(
    parts: Iterable[dict[int, Curve]], method: str, automatic: bool, n_jobs: int
) -> Generator[dict[int, Outcomes], None, None]:
    if n_jobs == 1:
        yield from (_block(part, method, automatic) for part in parts)
        return
    tasks = ((pickle.dumps(part, -1), method, automatic) for part in parts)
    with closing(workers.as_finished(_packed_block, tasks, n_jobs)) as packed:
        yield from map(pickle.loads, packed)


def _of_every_curve(
    curves: Sequence[Curve | str], method: str, automatic: bool, n_jobs: int, progress: bool
) -> dict[int, Outcomes]:
    usable = [(key, curve) for key, curve in enumerate(curves) if isinstance(curve, Curve)]
    if len(usable) < 2:
        return _block(dict(usable), method, automatic)
    size = min(BLOCK, len(usable) // 8 + 1)
    parts = (dict(usable[i : i + size]) for i in range(0, len(usable), size))
    found: dict[int, Outcomes] = {}
    with (
        workers.progress_bar(len(usable), "group", progress) as bar,
        closing(_blocks(parts, method, automatic, n_jobs)) as blocks,
    ):
        for block in blocks:
            found |= block
            bar.update(len(block))
    return found


def answers(
    curves: Sequence[Curve | str],
    table: Table,
    settings: Settings,
    method: str,
    automatic: bool,
    n_jobs: int = 1,
    progress: bool = False,
) -> list[Answer | Failure]:
    names, found = table.names, list[Answer | Failure]()
    fitted = _of_every_curve(curves, method, automatic, n_jobs, progress)
    for key, (curve, (group, rows)) in enumerate(zip(curves, table.members.items(), strict=True)):
        suffix = "" if names.group is None else f", {names.group}={group}"
        for index, level in enumerate(settings.targets.tolist()):
            asked = "" if np.isnan(level) else f"={digits.asked(level, settings.relative)}"
            label = f"{names.x}[{names.y}{asked}{suffix}]"
            outcome = curve if isinstance(curve, str) else fitted[key][index]
            if not isinstance(outcome, str):
                assert isinstance(curve, Curve)
                found.append(Answer(label, group, level, curve.sample, *outcome, table))
            elif names.group is None:
                raise Unfit(f"{label} by {method}: {outcome}")
            else:
                size = len(table.frame if rows is None else rows)
                found.append(Failure(label, group, level, method, size, outcome))
    failures = [answer for answer in found if isinstance(answer, Failure)]
    if len(failures) == len(found):
        raise Unfit(f"no group can be fitted. {failures[0].label}: {failures[0].problem}")
    return found
