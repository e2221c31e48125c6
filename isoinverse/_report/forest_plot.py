"""The forest plot: a row for each estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._data.table import Names
from .._inference.answer import Answer, fitted_only
from . import canvas, marks
from .canvas import text
from .report_table import cell

ROW_HEIGHT = 0.3  # inches


def plot(answers: Sequence[Answer], names: Names, ax: Any, alpha: float, groups: Any) -> Any:
    """Draw each estimate with its interval, by target and then by group."""
    panels = canvas.panels(answers, groups, canvas.MOST_ESTIMATES)
    by_target = list(zip(*panels.values(), strict=True))
    rows = [(index, answer) for index, of_target in enumerate(by_target) for answer in of_target]
    if ax is None:
        ax = canvas.grid(1, 1, (7.0, 0.5 + ROW_HEIGHT * len(rows)))[1][0, 0]
    ax = canvas.given_axes(ax, 1)[0]
    fitted = fitted_only(answers)
    between = " = " if fitted[0].curve.runs.settings.relative is None else ": "
    has_one_target = (
        names.group is not None and len({answer.record.effect for _, answer in rows}) == 1
    )
    labels, figures = [], []
    for height, (index, answer) in enumerate(rows):
        target = f"{names.y}{between}{answer.record.effect}"
        parts = names.parts(answer.group)
        labels.append(text(", ".join(parts if has_one_target else [*parts, target])))
        figures.append(cell(answer, alpha))
        if not answer.failed:
            colour = canvas.group_style(index)[0]
            marker = canvas.target_style(index)[0]
            marks.draw_interval(ax, answer, alpha, colour, marker, height=height)
    ax.set_yticks(range(len(rows)), labels)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if not ax.lines:  # nothing to show but the range that was searched
        ax.set_xlim(canvas.extent(fitted[0]))
    canvas.finish_axes(ax, fitted, ", ".join(map(str, names.listed)) or names.group, control=False)
    asked = f" at {target}" if has_one_target else ""
    ax.set_xlabel(text(f"{names.x}{asked}, with {canvas.percent(alpha)} interval"))
    ax.grid(axis="x", linewidth=0.4, alpha=0.5)
    margin = ax.secondary_yaxis("right")
    margin.set_yticks(range(len(rows)), figures, fontsize="small")
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)
    return ax.figure
