"""Drawing on a curve: each estimate with its target and interval, and any unknown samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Names
from .._estimators.estimate import REFERENCE_ALPHA
from .._inference.answer import Answer
from ..exceptions import bad_input
from . import canvas
from .canvas import GREY, VERMILION, position

LINE = 11.0  # points: the height of a label, with its margin
LETTER = 5.4  # and the width of one of its characters
NEEDED = ["reading", "estimate", "ci_lower", "ci_upper"]
MOST_NAMED = 15  # on one curve


def draw_answer(ax: Any, answer: Answer, alpha: float) -> None:
    line = answer.estimate.line
    if not answer.estimate.target.no_span:
        label = answer.record.effect if answer.estimate.target.is_relative else "target"
        ax.axhline(answer.record.level, color=GREY, linestyle="--", linewidth=0.8, label=label)
    if line is not None:
        ends = line.x[[0, -1]]
        for x in position(answer, ends):
            ax.axvline(x, color=GREY, linestyle=":", linewidth=0.8, label="L and U")
        along = np.linspace(ends[0], ends[1], 20)
        y = answer.curve.scale.y_to_user(line(along))
        ax.plot(position(answer, along), y, "-.", color=canvas.GREEN, label="second-stage line")
    draw_interval(ax, answer, alpha, VERMILION)


def draw_interval(
    ax: Any,
    answer: Answer,
    alpha: float,
    colour: str,
    labelled: bool = True,
    height: float | None = None,
) -> None:
    """A bar with a tick at each real limit, and an arrow where the crossing may lie further on."""
    estimate, y = answer.estimate, answer.record.level if height is None else height
    if estimate.beyond == "no_trend":
        return

    def draw(x: Any, form: str, label: str, **style: Any) -> None:
        style |= {"color": colour, "zorder": 5, "label": label if labelled else None}
        ax.plot(x, np.full(np.shape(x), y), form, **style)

    ends, is_open = position(answer, estimate.window(alpha)), np.isinf(estimate.open_limits(alpha))
    closed = np.flatnonzero(~is_open).tolist()
    draw(
        ends,
        "|-",
        f"{canvas.percent(alpha)} interval",
        linewidth=2,
        markersize=10,
        markevery=closed,
    )
    for end, arrow in zip(
        ends[is_open], np.array(answer.curve.scale.ordered(["<", ">"]))[is_open], strict=True
    ):
        draw(
            end, arrow, "crossing is beyond" if estimate.beyond else "may lie beyond", markersize=8
        )
    if not estimate.beyond:
        draw(
            answer.record.point,
            "D",
            f"estimate ({answer.record.method})",
            markersize=5,
            markerfacecolor="white",
        )


def in_words(answer: Answer, alpha: float) -> str:
    (point,), (lower, upper) = answer.words([answer.record.point]), answer.limit_words(alpha)
    return {
        "above_range": f"above {lower}",
        "below_range": f"below {upper}",
        "no_trend": "no trend",
        "failed": "not fitted",
    }.get(answer.limits(alpha).status, f"{point} ({lower}, {upper})")


def write_answers(ax: Any, answers: Sequence[Answer], alpha: float) -> None:
    """Put each estimate's figures near its target line, clear of the rest and inside the axes."""
    if not answers:
        return
    box = ax.get_window_extent()
    size = 0.95 * np.array([box.width, box.height]) * 72 / ax.figure.dpi
    to_axes = ax.transData + ax.transAxes.inverted()

    def in_points(x: Any, y: Any) -> Any:
        return to_axes.transform(np.c_[x, np.broadcast_to(y, np.shape(x))]) * size

    bars = [
        in_points(
            np.sort(position(a, a.estimate.window(min(alpha, REFERENCE_ALPHA)))), a.record.level
        )
        for a in answers
    ]
    taken = [(bar[0, 0] - 5, bar[0, 1] - 6, bar[1, 0] + 5, bar[1, 1] + 6) for bar in bars]
    drawn = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    points = np.vstack([in_points(*xy[:: len(xy) // 300 + 1].T) for xy in drawn if len(xy)])
    points = points[np.isfinite(points).all(axis=1)]
    for answer, bar in zip(answers, bars, strict=True):
        words = in_words(answer, alpha)
        width, best = LETTER * len(words), (np.inf, 0, 0.0)
        for right, rise in (
            (side, r)
            for r in LINE * np.r_[0.6, -0.6, 1.6, -1.6, 2.6, -2.6, 3.6, -3.6]
            for side in (0, 1)
        ):
            left, middle = size[0] - width - 4 if right else 4, bar[0, 1] + rise
            x0, y0, x1, y1 = left, middle - LINE / 2, left + width, middle + LINE / 2
            clashes = sum(x0 < c and a < x1 and y0 < d and b < y1 for a, b, c, d in taken)
            covered = np.count_nonzero(
                (abs(points - [(x0 + x1) / 2, middle]) < [width / 2 + 3, LINE / 2 + 2]).all(axis=1)
            )
            cost = (
                100 * (clashes + (y0 < 0 or y1 > size[1]))
                + 2 * min(int(covered), 5)
                + abs(rise) / LINE
            )
            if cost < best[0]:
                best, place = (cost, right, rise), (x0, y0, x1, y1)
        taken.append(place)
        _, right, rise = best
        ax.annotate(
            words,
            (right, answer.record.level),
            (-4 if right else 4, rise),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            ha="right" if right else "left",
            va="center",
            fontsize="small",
            annotation_clip=False,
        )


def by_group(unknowns: Any, names: Names) -> dict[Any, pd.DataFrame]:
    if unknowns is None:
        return {}
    keys = list(names.group_columns([], [*NEEDED, "nobs", "status"]))
    if not isinstance(unknowns, pd.DataFrame) or not {*keys, *NEEDED} <= set(unknowns):
        raise bad_input(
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
