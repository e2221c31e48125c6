"""A log axis for a response that spans decades."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker

from .._inference.answer import Answer
from . import canvas

LOW_TARGET = 0.1  # of the highest response: a lower one is hard to see on a linear axis
WIDE_RANGE = 50  # the highest response over the lowest
MARGIN = 2.0  # a factor, beyond the data


def log_range(answers: Sequence[Answer]) -> tuple[float, float] | None:
    """The limits of a log axis, if a linear one would hide the target at its foot."""
    firsts = {answer.group: answer for answer in answers}.values()
    y = np.concatenate(
        [[], *(a.curve.scale.y_to_user(seen[2]) for a in firsts for seen in canvas.observations(a))]
    )
    positive = y[~_is_zero(y)]
    if len(positive) == 0 or positive.min() < 0:
        return None
    levels = [a.record.level for a in answers if not np.isnan(a.target)] or [np.median(y)]
    lowest, highest = min(positive.min(), *levels), max(y.max(), *levels)
    if not (0 < min(levels) < LOW_TARGET * y.max() and y.max() > WIDE_RANGE * lowest):
        return None
    return lowest / MARGIN ** (1 + (len(positive) < len(y))), highest * MARGIN


def _is_zero(y: Any) -> Any:
    """But for the rounding of the way to the unit scale and back."""
    return abs(y) <= 1e-13 * abs(y).max(initial=0)


def use_log(ax: Any, answers: Sequence[Answer], limits: tuple[float, float], zero: Any) -> None:
    """Responses of zero are marked at the foot. ``zero`` is where controls are drawn."""
    ax.set(yscale="log", ylim=limits)
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    for answer in answers:
        for _, x, y, _ in canvas.observations(answer):
            if len(x := x[_is_zero(answer.curve.scale.y_to_user(y))]):
                look = {"color": canvas.GREY, "markersize": 5, "label": "zero"}
                foot = np.full(len(x), limits[0] * MARGIN**0.4)
                ax.plot(canvas.position(answer, x, zero), foot, "v", **look)
