"""Unknown samples, drawn on the standard curve that they were read off."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Names
from .._inference.answer import Answer
from . import canvas

NEEDED = ["reading", "estimate", "ci_lower", "ci_upper"]
MOST_NAMED = 15  # on one curve


def by_group(unknowns: Any, names: Names) -> dict[Any, pd.DataFrame]:
    if unknowns is None:
        return {}
    keys = list(names.group_columns([], [*NEEDED, "nobs", "status"]))
    if not isinstance(unknowns, pd.DataFrame) or not {*keys, *NEEDED} <= set(unknowns):
        raise ValueError(
            f"unknowns must be a frame with the columns {[*keys, *NEEDED]}. Give what calibrate "
            "returns."
        )
    read = unknowns[unknowns["reading"].notna()]
    if not keys:
        return {None: read}
    return dict(iter(read.groupby(keys if names.listed else keys[0], observed=True, sort=False)))


def draw(ax: Any, answer: Answer, unknowns: pd.DataFrame | None, colour: str) -> None:
    """One beyond the standards is an arrow at that end."""
    if unknowns is None:
        return
    ends, (y, estimate, lower, upper) = canvas.extent(answer), unknowns[NEEDED].to_numpy(float).T
    known = ~np.isnan(lower)
    left, right = lower.clip(*ends), upper.clip(*ends)
    look: dict[str, Any] = {"color": colour, "zorder": 5}
    ax.hlines(y[known], left[known], right[known], linewidth=1.5, **look)
    ax.plot(estimate, y, "D", markersize=4.5, markerfacecolor="white", label="unknowns", **look)
    for x, is_open, arrow in (left, np.isinf(lower), "<"), (right, np.isinf(upper), ">"):
        ax.plot(x[is_open], y[is_open], arrow, markersize=6, **look)
    if len(unknowns) <= MOST_NAMED:
        for name, x, height in zip(unknowns.index[known], right[known], y[known], strict=True):
            words = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
            ax.annotate(canvas.text(name), (x, height), (6, 0), color=colour, **words)
