"""The figure of a fit: a panel for each group."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.table import Names
from .._methods.spline import band
from .._numerics.isotonic import Isotonic
from .._questions.answer import Answer, Failure
from . import canvas
from .canvas import GREY, VERMILION, position, text

BAND_ROOM = 0.3  # of the data's height: a band that flares at an end must not flatten the data


def plot(
    answers: Sequence[Answer | Failure],
    names: Names,
    method: str,
    ax: Any,
    alpha: float,
    groups: Any,
) -> Any:
    panels = canvas.panels(answers, groups)
    if ax is None:
        columns = (
            min(len(panels), max(3, math.ceil(math.sqrt(len(panels))))) if len(panels) != 4 else 2
        )
        size = (6.4, 4.0) if len(panels) == 1 else (3.8, 3.2)
        _, grid = canvas.grid(math.ceil(len(panels) / columns), columns, size)
        axes = list(grid.ravel())
        while len(axes) > len(panels):
            axes.pop().remove()
    else:
        axes = list(np.ravel(ax))
        if len(axes) < len(panels):
            raise ValueError(
                f"ax holds {len(axes)} Axes, and there are {len(panels)} groups. Give one for "
                "each, choose some with groups=[...], or leave ax out."
            )
    legend: dict[str, Any] = {}
    for panel, (group, found) in zip(axes, panels.items(), strict=False):
        fitted = [answer for answer in found if isinstance(answer, Answer)]
        if fitted:
            _draw(panel, fitted, names, method, alpha)
        else:
            canvas.show_failure(panel)
        if names.group is not None:
            panel.set_title(text(f"{names.group} = {group}"))
        handles, labels = panel.get_legend_handles_labels()
        legend |= zip(labels, handles, strict=True)
    style = {"handles": list(legend.values()), "labels": list(legend), "frameon": False}
    figure = axes[0].figure
    if ax is None:
        figure.legend(loc="outside lower center", ncols=4, fontsize="small", **style)
    elif legend:
        axes[0].legend(fontsize="small", **style)
    return figure


def _draw(ax: Any, answers: list[Answer], names: Names, method: str, alpha: float) -> None:
    first = answers[0]
    to_y = first.scale.y_to_user
    observed = canvas.observations(first)
    for stage, x, y, _ in observed:
        label = f"stage {stage}" if len(observed) > 1 else "data"
        canvas.scatter(ax, position(first, x), to_y(y), stage, label)

    curve = first.estimate.fitted
    if isinstance(curve, Isotonic):
        x = curve.levels.finite.x
        fit = curve(x)
        corners = np.union1d(np.flatnonzero(np.diff(fit)) + 1, [0, len(x) - 1])
        style = {"where": "post", "color": "black", "linewidth": 1.2, "label": "isotonic fit"}
        ax.step(position(first, x[corners]), to_y(fit[corners]), **style)
    else:
        spline = first.curve.spline
        x, height = (
            position(first, spline.x),
            band(first.curve, first.estimate.target).half_height(alpha),
        )
        ax.plot(x, to_y(spline(spline.x)), color="black", linewidth=1.2, label="spline")
        low, high = ax.get_ylim()
        margin = BAND_ROOM * (high - low)
        edges = (
            to_y(spline.family.mean(spline.linear + side * height)).clip(
                low - margin, high + margin
            )
            for side in (-1, 1)
        )
        label = f"{_level(alpha)} band"
        ax.fill_between(x, *edges, color=GREY, alpha=0.2, linewidth=0, label=label)

    for answer in answers:
        _draw_answer(ax, answer, method, alpha)
    binomial = first.curve.family.name == "binomial"
    canvas.finish_axes(ax, first, names, f"{names.y} (proportion)" if binomial else names.y)


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _draw_answer(ax: Any, answer: Answer, method: str, alpha: float) -> None:
    level, estimate = answer.target, answer.estimate
    ax.axhline(level, color=GREY, linestyle="--", linewidth=0.8, label="target")
    if estimate.line is not None:
        ends = estimate.line.x[[0, -1]]
        for x in position(answer, ends):
            ax.axvline(x, color=GREY, linestyle=":", linewidth=0.8, label="L and U")
        along = np.linspace(ends[0], ends[1], 20)
        y = answer.scale.y_to_user(estimate.line(along))
        ax.plot(position(answer, along), y, "-.", color=canvas.GREEN, label="second-stage line")
    _write_answer(ax, answer, alpha)
    lower, upper = position(answer, estimate.window(alpha))
    style = {"color": VERMILION, "zorder": 5}
    label = f"{_level(alpha)} interval"
    ax.plot([lower, upper], [level, level], "|-", linewidth=2, markersize=10, label=label, **style)
    if estimate.beyond:
        x, marker = (upper, ">") if estimate.beyond == "above_range" else (lower, "<")
        ax.plot(x, level, marker, markersize=8, label="answer is beyond", **style)
    else:
        label = f"estimate ({method})"
        ax.plot(
            answer.point, level, "D", markersize=5, markerfacecolor="white", label=label, **style
        )


def _write_answer(ax: Any, answer: Answer, alpha: float) -> None:
    """The figures go on the target line, at the end and on the side that the curve leaves free."""
    point, lower, upper = answer.words([answer.point, *answer.limits(alpha)[:2]])
    words = f"{point} ({lower}, {upper})"
    if answer.estimate.beyond:
        words = f"above {lower}" if answer.estimate.point > 1 else f"below {upper}"
    left = answer.estimate.point > 0.5
    above = left == (answer.scale.y_unit > 0)
    ax.annotate(
        words,
        (0 if left else 1, answer.target),
        (4 if left else -4, 3 if above else -3),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        ha="left" if left else "right",
        va="bottom" if above else "top",
        fontsize="small",
    )
