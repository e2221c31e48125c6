"""The forest plot: a row for each estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._data.table import Names
from .._inference.answer import Answer, fitted_only
from . import canvas, marks
from .canvas import text
from .report_table import cell, checked_names

# In inches.
ROW_HEIGHT = 0.3
WIDTH = 7.0  # of the figure, unless long labels would leave the axis less than AXIS_WIDTH
AXIS_WIDTH = 4.0
LETTER = 0.075


def plot(
    answers: Sequence[Answer],
    names: Names,
    ax: Any,
    alpha: float,
    groups: Any,
    target_names: Any,
    unit: Any,
) -> Any:
    """Draw each estimate with its interval, by target and then by group."""
    panels = canvas.panels(answers, groups, canvas.MOST_ESTIMATES)
    by_target = list(zip(*panels.values(), strict=True))
    rows = [(index, answer) for index, of_target in enumerate(by_target) for answer in of_target]
    if target_names is not None:
        target_names = checked_names(target_names, len(by_target))
    is_our_figure = ax is None
    if is_our_figure:
        ax = canvas.grid(1, 1, (WIDTH, 0.5 + ROW_HEIGHT * len(rows)))[1][0, 0]
    ax = canvas.given_axes(ax, 1)[0]
    fitted = fitted_only(answers)
    is_relative = fitted[0].curve.runs.settings.relative is not None
    has_one_target = (
        names.group is not None and len({answer.record.effect for _, answer in rows}) == 1
    )
    labels, figures = [], []
    for height, (index, answer) in enumerate(rows):
        target = answer.record.effect if is_relative else f"{names.y} = {answer.record.effect}"
        target = target if target_names is None else target_names[index]
        if has_one_target:
            labels.append(text(", ".join(names.parts(answer.group))))
        elif names.group is None:
            labels.append(text(target))
        else:
            labels.append(text(f"{target} ({names.of_group(answer.group, ' = ')})"))
        figures.append(cell(answer, alpha))
        if not answer.failed:
            colour = canvas.group_style(index)[0]
            marker = canvas.target_style(index)[0]
            marks.draw_interval(ax, answer, alpha, colour, marker, height=height)
    ax.set_yticks(range(len(rows)), labels)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if not ax.lines:  # nothing to show but the range that was searched
        ax.set_xlim(canvas.extent(fitted[0]))
    margin = ax.secondary_yaxis("right")
    margin.set_yticks(range(len(rows)), figures, fontsize="small")
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)
    if is_our_figure:  # the ticks that follow must know how wide the text leaves the axis
        letters = max(map(len, labels)) + max(map(len, figures))
        ax.figure.set_figwidth(max(WIDTH, AXIS_WIDTH + LETTER * letters))
        ax.figure.get_layout_engine().execute(ax.figure)
    y_label = ", ".join(map(str, names.listed)) or names.group
    canvas.finish_axes(ax, fitted, y_label if has_one_target else None, control=False)
    canvas.add_unit(ax, unit)
    asked = text(f" at {target}") if has_one_target else ""
    ax.set_xlabel(f"{ax.get_xlabel()}{asked}, with {canvas.percent(alpha)} interval")
    ax.grid(axis="x", linewidth=0.4, alpha=0.5)
    return ax.figure.figure  # the whole, if the Axes lie in a SubFigure
