"""Drawing on a curve: each estimate with its target and interval."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._inference.answer import Answer
from .._typing import Array
from . import canvas
from .canvas import GREY, VERMILION, position
from .report_table import cell, effects

LINE_HEIGHT = 11.0  # points: the height of a label, with its margin
LETTER = 5.0  # and the width of one of its characters
MOST_WRITTEN = 5  # estimates whose figures stand in a panel
MOST_LINES_OF_TEXT = 9


def draw_answers(ax: Any, answers: Sequence[Answer], labels: list[str], alpha: float) -> None:
    """Each target has a dash and a marker of its own, which its key in the legend shows."""
    for index, answer in enumerate(answers):
        marker, dash = canvas.target_style(index)
        if not answer.estimate.target.no_span:
            look = {"color": GREY, "linestyle": dash, "linewidth": 0.7, "zorder": 1.5}
            if len(answers) > 1:
                look |= {"marker": marker, "markevery": [], "markeredgecolor": VERMILION}
                look |= {"markerfacecolor": "white", "markersize": 5}
            ax.axhline(answer.record.level, label=labels[index], **look)
        _draw_second_stage(ax, answer)
        keys = ["interval"] if len(answers) > 1 else ["interval", "estimate"]
        draw_interval(ax, answer, alpha, VERMILION, marker, keys)


def target_keys(fitted: Sequence[list[Answer]], names: list[str] | None) -> list[str]:
    """What the legend calls each target, given the answers of each group."""
    if names is not None or not fitted:
        return names or []
    first = fitted[0][0]
    words = effects([answer for of_group in fitted for answer in of_group], len(fitted[0]))
    if first.curve.runs.settings.relative is not None:
        return words
    if len(words) == 1:
        return ["target"]
    return [canvas.text(f"{first.table.names.y} = {word}") for word in words]


def _draw_second_stage(ax: Any, answer: Answer) -> None:
    """Draw L, U and the line between them, if the estimate has a second stage."""
    line = answer.estimate.line
    if line is not None:
        ends = line.x[[0, -1]]
        for x in position(answer, ends):
            ax.axvline(x, color=GREY, linestyle=":", linewidth=0.8, label="L and U")
        along = np.linspace(ends[0], ends[1], 20)
        y = answer.curve.scale.y_to_user(line(along))
        ax.plot(position(answer, along), y, "-.", color=canvas.GREEN, label="second-stage line")


def draw_interval(
    ax: Any,
    answer: Answer,
    alpha: float,
    colour: str,
    marker: str,
    keys: Collection[str] = (),
    height: float | None = None,
) -> None:
    """A bar with a tick at each real limit, and an arrow where the crossing may lie further on.

    ``keys`` says whether the "interval" and the "estimate" go into the legend.
    """
    estimate = answer.estimate
    y = answer.record.level if height is None else height
    if estimate.beyond == "no_trend":
        return

    def draw(x: Any, form: str, label: str | None, **style: Any) -> None:
        ax.plot(x, np.full(np.shape(x), y), form, color=colour, zorder=5, label=label, **style)

    ends = position(answer, estimate.window(alpha))
    is_open = np.isinf(estimate.open_limits(alpha))
    closed = np.flatnonzero(~is_open).tolist()
    label = f"{canvas.percent(alpha)} interval" if "interval" in keys else None
    draw(ends, "|-", label, linewidth=1.6, markersize=8, markevery=closed)
    arrows = np.array(answer.curve.scale.ordered(["<", ">"]))
    for end, arrow in zip(ends[is_open], arrows[is_open], strict=True):
        draw(end, arrow, label and "may lie beyond", markersize=7)
    if not np.isnan(answer.record.point):
        key = "estimate" if "estimate" in keys else None
        draw(answer.record.point, marker, key, markersize=5, markerfacecolor="white")


def answer_lines(answers: Sequence[Answer], alpha: float, names: list[str] | None) -> list[str]:
    """Each of a few estimates with its interval, as a line of text."""
    if len(answers) > MOST_WRITTEN:
        return []
    lines = [cell(answer, alpha) for answer in answers]
    if names is None and len(answers) > 1:
        relative = answers[0].curve.runs.settings.relative
        names = [
            relative.short_label(a.target) if relative else f"{a.target:.12g}" for a in answers
        ]
    if not (names and lines):
        return lines
    return [f"{name}: {line}" for name, line in zip(names, lines, strict=True)]


def write_lines(ax: Any, answers: Sequence[Answer], lines: list[str]) -> None:
    """Write in the free upper corner, and raise the axis until the text clears what is drawn."""
    if not 0 < len(lines) <= MOST_LINES_OF_TEXT:
        return
    box = ax.get_window_extent()
    width, height = np.array([box.width, box.height]) * 72 / ax.figure.dpi
    across = (LETTER * max(map(len, lines)) + LINE_HEIGHT) / width
    x, y = _occupied(ax).T
    right = answers[0].record.direction != "increasing"  # where the curve is low
    peak = y[x > 1 - across if right else x < across].max(initial=0)
    rule = max([0, *(_height(ax, answer.record.level) for answer in answers)])
    room = max(1 - LINE_HEIGHT * (len(lines) + 0.6) / height, 0.5)
    if (stretch := max(peak, rule) / room) > 1:
        to_data = ax.transAxes + ax.transData.inverted()
        ax.set_ylim(top=to_data.transform((0, stretch))[1])
    for row, line in enumerate(lines):
        ax.annotate(
            line,
            (right, 1),
            (-2 if right else 5, -1 - row * LINE_HEIGHT),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right" if right else "left",
            va="top",
            fontsize="small",
        ).set_in_layout(False)


def _occupied(ax: Any) -> Array:
    """The points that are drawn, as shares of the axes."""
    drawn = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    drawn += [
        dots.get_offsets() for dots in ax.collections if dots.get_offset_transform() is ax.transData
    ]
    points = (ax.transData + ax.transAxes.inverted()).transform(
        np.vstack([*map(np.asarray, drawn)])
    )
    return points[np.isfinite(points).all(axis=1)]


def _height(ax: Any, level: float) -> float:
    """How far up the axes this level of the response lies, from 0 to 1."""
    share = (ax.transData + ax.transAxes.inverted()).transform((ax.get_xlim()[0], level))[1]
    return float(np.nan_to_num(share))
