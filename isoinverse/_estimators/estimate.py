"""What every estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._smoothing.isotonic import ROUNDING
from .._typing import Array
from ..exceptions import AssumptionWarning
from .study import Nuisance, Study

REFERENCE_ALPHA = 0.05  # choices are made at this level, so that intervals nest across levels


def within_bounds(x: float) -> float:
    return min(max(x, 0.0), 1.0)


class Interval(Protocol):
    def limits(self, alpha: float) -> tuple[float, float]:
        """Not yet cut at the bounds; an open side is infinite."""


@dataclass(frozen=True)
class Widened:
    """An interval stretched, where needed, to hold [lower, upper]."""

    inner: Interval
    lower: float
    upper: float

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = self.inner.limits(alpha)
        return min(lower, self.lower), max(upper, self.upper)


@dataclass(frozen=True)
class Note:
    """A remark for the summary. ``{x}`` is the column's name, ``{0}``, ``{1}`` are ``at``."""

    text: str
    at: tuple[float, ...] = ()
    warning: type[Warning] | None = None


def caution(text: str, *at: float) -> Note:
    return Note(text, at, AssumptionWarning)


@dataclass(frozen=True)
class Line:
    """The second-stage line: ``height`` at ``centre``, fitted to runs at ``x``."""

    x: Array
    weight: Array
    centre: float
    height: float
    slope: float
    runs: int

    def __call__(self, x: Array) -> Array:
        return self.height + self.slope * (x - self.centre)


@dataclass(frozen=True)
class Estimate:
    point: float  # infinite when the answer lies beyond the runs
    interval: Interval
    std_err: float
    nuisance: Nuisance
    study: Study  # the runs that the estimate rests on
    curve: Callable[[Array], Array]
    nobs: int
    notes: tuple[Note, ...] = ()
    line: Line | None = None

    @property
    def beyond(self) -> str | None:
        if -ROUNDING <= self.point <= 1 + ROUNDING:
            return None
        return "above_range" if self.point > 1 else "below_range"

    def limits(self, alpha: float) -> tuple[float, float, str]:
        """The interval cut at the bounds, and the status."""
        lower, upper = self.interval.limits(alpha)
        cut = lower < -ROUNDING or upper > 1 + ROUNDING
        lower, upper = within_bounds(lower), within_bounds(upper)
        if self.beyond == "above_range":
            return lower, np.inf, self.beyond
        if self.beyond == "below_range":
            return -np.inf, upper, self.beyond
        return lower, upper, "at_bound" if cut else "ok"

    def window(self, alpha: float) -> tuple[float, float]:
        """The stretch of the bounds in which the answer is still plausible."""
        lower, upper, _ = self.limits(alpha)
        return max(lower, 0.0), min(upper, 1.0)
