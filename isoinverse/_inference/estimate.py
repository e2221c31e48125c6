"""What every method takes, a Target, and gives, an Estimate. Both are on the unit scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._curve.curve import Curve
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

    @classmethod
    def of(cls, curve: Curve, index: int) -> Target:
        """One of the targets of the curve's settings."""
        settings, scale, slope = curve.settings, curve.scale, None
        if settings.slopes is not None:
            slope = float(settings.slopes[index])
            if slope < 0 < scale.slope_unit:
                raise ValueError(
                    f"slope={slope:g} is negative, but the response rises. Check its sign."
                )
            slope = abs(slope / scale.slope_unit)  # a falling curve's may be given by its size
        return cls(float(scale.y_to_unit(settings.targets[index])), index, slope)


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
        at = curve.within_runs(curve.isotonic.inverse(target.level))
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
    curve: Curve  # the runs that the estimate rests on
    target: Target
    fitted: Callable[[Array], Array]  # the isotonic fit or the spline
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

    @property
    def noise_in_x(self) -> float:
        """The variance of one further run, carried through the slope to the x axis."""
        slope = self.nuisance.slope.value
        if slope <= 0:
            return np.inf
        return self.nuisance.variance / self.curve.sample.run_weight / slope**2
