"""From answers to the frame of next runs, and to how many of them are needed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._input import options, rows
from .._input.options import Tuning
from .._input.table import Table
from .._methods import table as methods
from .._planning import placement
from .._typing import Array
from .answer import Answer, Failure


def next_stage(
    answers: Sequence[Answer | Failure],
    table: Table,
    bounds: tuple[float, float] | None,
    method: str,
    n: Any,
    tuning: Tuning,
    levels: Any,
) -> pd.DataFrame:
    allowed = options.levels(levels)
    designs = []
    for answer, size in zip(answers, _sizes(n, answers), strict=True):
        if size == 0:
            designs.append(np.empty(0))
        elif isinstance(answer, Answer):
            stretch = methods.next_stretch(method, answer.estimate, tuning)
            designs.append(placement.place(stretch, size, answer.scale, allowed))
        else:
            designs.append(_start_again(table, bounds, size, allowed))
    x = np.concatenate(designs)
    if options.are_integers(levels):
        x = x.astype(np.int64)

    names, stage = table.names, table.columns.get("stage")
    owner = np.repeat(np.arange(len(answers)), [len(design) for design in designs])
    frame = pd.DataFrame({names.x: x, names.stage: 2 if stage is None else int(stage.max()) + 1})
    if names.aimed_at is not None or len({a.target for a in answers}) > 1:
        frame[names.aimed_at or "aimed_at"] = np.array([a.target for a in answers])[owner]
    if names.group is not None:
        frame[names.group] = pd.Series([a.group for a in answers]).array.take(owner)
    return frame


def _sizes(n: Any, answers: Sequence[Answer | Failure]) -> list[int]:
    if not isinstance(n, pd.Series):
        return [options.whole("n", n, 2, options.BYTES_PER_RUN * len(answers))] * len(answers)
    sizes = rows.aligned(n, pd.Index([answer.label for answer in answers]), "n")
    if sizes.isna().any():
        raise ValueError(
            f"n is missing for {sizes.isna().idxmax()}. Use n.fillna(...); 0 skips it."
        )
    return [size and options.whole("n", size, 2, options.BYTES_PER_RUN) for size in sizes.tolist()]


def _start_again(
    table: Table, bounds: tuple[float, float] | None, size: int, levels: Array | None
) -> Array:
    x = table.columns["x"][np.isfinite(table.transform(table.columns["x"]))]
    lower, upper = bounds or (x.min(), x.max())
    lower = x.min() if table.transform.unbounded_at(lower) else lower
    return placement.even_runs(size, (lower, upper), table.transform, levels)


def runs_needed(answer: Answer | Failure, method: str, width: float, alpha: float) -> int | None:
    if isinstance(answer, Failure) or answer.estimate.beyond:
        return None
    lower, upper, _ = answer.limits(alpha)
    if upper - lower <= width:
        return 0
    first, last = answer.estimate.window(alpha)
    length = width / answer.scale.stretch(answer.estimate.point)
    entry = methods.METHODS[method]
    runs = entry.size(answer.estimate, min(length, last - first), alpha)
    return max(2 * math.ceil(runs / 2), entry.fewest_runs) if np.isfinite(runs) else None
