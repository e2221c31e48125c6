"""What every method takes, a Target, and gives, an Estimate. Both are on the unit scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._curve.curve import Curve
from .._curve.findings import Findings
from .._curve.notes import Note
from .._numerics.isotonic import ROUNDING
from .._numerics.slope import Slope, local_slope, spacing
from .._typing import Array

REFERENCE_ALPHA = 0.05  # choices are made at this level, so that intervals nest across levels


def within_bounds(x: float) -> float:
    return min(max(x, 0.0), 1.0)


@dataclass(frozen=True)
class Target:
    level: float
    index: int = 0
    slope: float | None = None  # known, on the unit scale
    # A relative level is estimated: the x that it rests on, and what the response at each counts.
    anchors: tuple[tuple[float, float], ...] = ()
    untold: bool = False  # it cannot be told from noise
    variance: float = 0.0  # of the level on the link scale, beyond that of its anchors


@dataclass(frozen=True)
class Nuisance:
    """What the precision of an estimate depends on, near the answer."""

    variance: float
    source: str
    find_slope: Callable[[], Slope]  # put off, since the bootstrap and LR intervals need none
    spacing: float = np.nan

    @cached_property
    def slope(self) -> Slope:
        return self.find_slope()

    @property
    def chernoff_scale(self) -> float:
        """C n ** (-1/3) of Theorem 2.1."""
        if self.slope.value == 0:
            return np.inf
        return float((4 * self.variance * self.spacing / self.slope.value**2) ** (1 / 3))

    @classmethod
    def of(cls, curve: Curve, target: Target) -> Nuisance:
        """The paper's variance, slope and spacing at the isotonic estimate."""
        at = curve.sample.within_runs(curve.isotonic.inverse(target.level))
        variance = float(curve.noise.at(at) * curve.family.variance(target.level))
        step = spacing(curve.levels.finite, at)
        slope = partial(local_slope, curve.levels, at, variance, step)
        if target.slope is not None:
            slope = partial(Slope, target.slope)
        return cls(variance, curve.noise.source, slope, step)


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
class Either:
    """The shortest interval that holds two others."""

    inner: Interval
    other: Interval

    def limits(self, alpha: float) -> tuple[float, float]:
        (lower, upper), (least, most) = self.inner.limits(alpha), self.other.limits(alpha)
        return min(lower, least), max(upper, most)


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
    point: float  # infinite when the answer lies beyond the runs, and NaN if on no known side
    interval: Interval
    std_err: float
    nuisance: Nuisance
    curve: Curve  # the runs that the estimate rests on
    target: Target
    fitted: Callable[[Array], Array]  # the isotonic fit or the spline
    nobs: int
    notes: tuple[Note, ...] = ()
    line: Line | None = None
    method: str = ""
    preamble: tuple[Note, ...] = ()  # why the plain call chose as it did, or a shift is in doubt
    planner: Estimate | None = None  # the paper's estimate, if that still designs the next stage

    @property
    def findings(self) -> Findings:
        return self.curve.findings(self.method)

    @property
    def beyond(self) -> str | None:
        if -ROUNDING <= self.point <= 1 + ROUNDING:
            return None
        return "above_range" if self.point > 1 else "below_range" if self.point < 0 else "no_trend"

    def uncut(self, alpha: float) -> tuple[float, float]:
        return self._reference if alpha == REFERENCE_ALPHA else self.interval.limits(alpha)

    @cached_property
    def _reference(self) -> tuple[float, float]:
        return self.interval.limits(REFERENCE_ALPHA)

    def cut(self, alpha: float) -> tuple[bool, bool]:
        """Whether each limit stops at a bound, though the answer may lie beyond it."""
        lower, upper = self.uncut(alpha)
        return not self.beyond and lower < -ROUNDING, not self.beyond and upper > 1 + ROUNDING

    def noted(self, *notes: Note) -> Estimate:
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def limits(self, alpha: float) -> tuple[float, float, str]:
        """The interval cut at the bounds, and the status."""
        if self.beyond == "no_trend":
            return -np.inf, np.inf, self.beyond
        lower, upper = self.uncut(alpha)
        lower, upper = within_bounds(lower), within_bounds(upper)
        if self.beyond == "above_range":
            return lower, np.inf, self.beyond
        if self.beyond == "below_range":
            return -np.inf, upper, self.beyond
        return lower, upper, "at_bound" if any(self.cut(alpha)) else "ok"

    def open_limits(self, alpha: float) -> tuple[float, float]:
        """The interval, infinite on a side where the bounds cut it."""
        if self.beyond == "no_trend":
            return -np.inf, np.inf
        lower, upper = self.uncut(alpha)
        return (
            -np.inf if lower < -ROUNDING or self.beyond == "below_range" else within_bounds(lower),
            np.inf
            if upper > 1 + ROUNDING or self.beyond == "above_range"
            else within_bounds(upper),
        )

    def window(self, alpha: float) -> tuple[float, float]:
        """The stretch of the bounds in which the answer is still plausible."""
        lower, upper, _ = self.limits(alpha)
        return max(lower, 0.0), min(upper, 1.0)

    @property
    def noise_in_x(self) -> float:
        """The variance of one further run, carried through the slope to the x axis."""
        slope = self.nuisance.slope.value
        if slope <= 0:
            return np.inf
        return self.nuisance.variance / self.curve.sample.run_weight / slope**2
