"""Drawing unknown samples on a standard curve, with their names in a column beside it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.patches import ConnectionPatch

from .._inference.answer import Answer
from .._paper.isotonic import rising_fit
from .._text.prose import label_words
from . import canvas
from .marks import LINE_HEIGHT
from .unknown_samples import DRAWN


class Label(NamedTuple):
    """The name of a sample, and the right-hand end of its interval."""

    name: str
    x: float
    y: float
    colour: str


def with_room(answers: list[Answer], unknowns: pd.DataFrame | None) -> list[Answer]:
    """One group's answers, with the axis extended to any unknowns below the lowest standard."""
    if unknowns is None or not answers:
        return answers
    x = unknowns[DRAWN[1:]].to_numpy(float)
    with np.errstate(all="ignore"):
        unit = answers[0].curve.scale.to_unit(x[np.isfinite(x)])
    least = max(unit[np.isfinite(unit)].min(initial=0), answers[0].curve.floor)
    return [replace(answer, least_unknown=least) for answer in answers]


def draw(
    ax: Any, answer: Answer, unknowns: pd.DataFrame | None, zero: float | None, colour: str
) -> list[Label]:
    """Draw each sample at its reading, with an arrow wherever its interval is open or truncated.

    An interval that reaches the blank is drawn to ``zero``, where the blank stands.
    """
    if unknowns is None:
        return []
    unknowns = unknowns[unknowns["ci_lower"].notna()]
    y, estimate, lower, upper = unknowns[DRAWN].to_numpy(float).T
    limits = np.array([lower, upper])
    left, right = ends = limits.clip(*canvas.extent(answer))
    is_open = np.isinf(limits)
    if "cut" in unknowns:
        is_open |= [unknowns["cut"].isin([side, "both"]) for side in ("lower", "upper")]
    if zero is not None:
        reaches_the_blank = limits == answer.curve.scale.control_x
        ends[reaches_the_blank], is_open[reaches_the_blank] = zero, False

    look: dict[str, Any] = {"color": colour, "zorder": 2.2}  # over the curve, under the standards
    ax.hlines(y, left, right, linewidth=1, **look)
    look |= {"markeredgewidth": 0.8}
    ax.plot(estimate, y, "D", markersize=4.5, markerfacecolor="none", label="unknowns", **look)
    for x, at, arrow in zip(ends, is_open, "<>", strict=True):
        ax.plot(x[at], y[at], arrow, markersize=4.5, **look)
    names = (canvas.text(label_words(name)) for name in unknowns.index)
    return [Label(*place, colour) for place in zip(names, right, y, strict=True)]


def write_labels(ax: Any, labels: list[Label]) -> None:
    """Write the names in the right margin, each joined to its interval, if they all fit there."""
    spacing = LINE_HEIGHT / (ax.get_window_extent().height * 72 / ax.figure.dpi)
    if not labels or len(labels) * spacing > 1:
        return
    labels = sorted(labels, key=lambda label: label.y)
    ax.get_ylim()  # this applies any pending autoscaling
    to_axes = ax.transData + ax.transAxes.inverted()
    heights = to_axes.transform([(label.x, label.y) for label in labels])[:, 1]
    # Isotonic regression finds the nearest heights that are at least one line apart.
    offsets = spacing * np.arange(len(labels))
    lowest = rising_fit(heights - offsets, np.ones(len(labels)))
    heights = lowest.clip(spacing / 2, 1 - spacing / 2 - offsets[-1]) + offsets
    for label, height in zip(labels, heights, strict=True):
        style = {"color": label.colour, "fontsize": "small", "va": "center"}
        ax.text(1.03, height, label.name, transform=ax.transAxes, **style)
        leader: dict[str, Any] = {"color": label.colour, "linewidth": 0.5}
        leader |= {"linestyle": ":", "clip_on": False}
        ends = ConnectionPatch(
            (label.x, label.y), (1.02, height), ax.transData, ax.transAxes, **leader
        )
        ax.add_artist(ends).set_in_layout(False)
