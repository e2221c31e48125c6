"""What every method gives for a target: an Estimate, on the unit scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._fitting.curve import Curve
from .._fitting.runs import Runs
from .._fitting.target import Target
from .._numerics.guards import ROUNDING
from .._paper.gasser_sroka import Source
from .._paper.local_quadratic import Slope, local_slope
from .._paper.osp import chernoff_scale, spacing
from .._paper.tsp import Line
from .._spline.intervals import Crossing
from .._text.findings import Finding

if TYPE_CHECKING:
    from .declaration import Method

REFERENCE_ALPHA = 0.05  # choices are made at this level, so that intervals nest across levels
NOTHING = (np.inf, -np.inf)  # the ends of an empty range


def within_bounds(x: float, floor: float = 0.0) -> float:
    """The nearest x to this one that lies between ``floor`` and the upper bound."""
    return min(max(x, floor), 1.0)


@dataclass(frozen=True)
class Nuisance:
    """What the precision of an estimate depends on, near the crossing."""

    variance: float
    source: Source
    find_slope: Callable[[], Slope]  # put off, since the bootstrap and LR intervals need none
    spacing: float = np.nan
    df: float = np.inf  # of the variance
    is_local: bool = False  # the variance is from the paper's variance function

    @cached_property
    def slope(self) -> Slope:
        return self.find_slope()

    @property
    def chernoff_scale(self) -> float:
        """The scale of the isotonic estimate's error: (4 sigma^2 spacing / slope^2)^(1/3)."""
        return chernoff_scale(self.variance, self.slope.value, self.spacing)

    @classmethod
    def of(cls, runs: Runs, target: Target) -> Nuisance:
        """The paper's variance, slope and spacing at the isotonic estimate."""
        at = runs.sample.within_runs(runs.isotonic.inverse(target.level))
        variance = float(runs.noise.at(at) * runs.family.variance(target.level))
        step = spacing(runs.levels.finite, at)
        slope = partial(local_slope, runs.levels, at, variance, step)
        if target.slope is not None:
            slope = partial(Slope, target.slope)
        noise = runs.noise
        return cls(
            variance=variance,
            source=noise.source,
            find_slope=slope,
            spacing=step,
            df=noise.df,
            is_local=noise.local is not None,
        )


class Intervals(Protocol):
    """A confidence interval at every level."""

    @property
    def kind(self) -> str:
        """Its name, such as "wald" or "bootstrap"."""

    def limits(self, alpha: float) -> tuple[float, float]:
        """Not yet cut at the bounds; an open side is infinite."""


@dataclass(frozen=True)
class Estimate:
    """One method's answer for one target: the crossing, its interval, and the findings.

    All its x are on the unit scale. ``Answer`` is the same result in the user's units.
    """

    point: float  # infinite when the crossing lies beyond the runs, and NaN if on no known side
    interval: Intervals
    std_err: float
    nuisance: Nuisance
    curve: Curve  # the runs that the estimate rests on
    target: Target
    chosen: Method | None = None  # the pipeline sets it; read it as ``method``
    estimator: str = ""  # what gave the point, if not that method's own estimator
    holds: tuple[float, float] = NOTHING  # the interval is widened to hold these x
    line: Line | None = None  # of the second stage
    unresampled: Intervals | None = None  # stands in for a bootstrap's interval in the checks
    crossing: Crossing | None = None  # the spline's interval, even if another has overridden it
    is_withheld: bool = False  # the data do not determine the point, so only limits are reported
    planner: Estimate | None = None  # the paper's estimate, if that still designs the next stage
    preamble: tuple[Finding, ...] = ()  # why the default chose as it did, or a shift is uncertain
    notes: tuple[Finding, ...] = ()  # on this target
    findings: tuple[Finding, ...] = ()  # on the curve

    @property
    def kind(self) -> str:
        """The name of the interval, such as "wald"."""
        return self.interval.kind

    @property
    def method(self) -> Method:
        """The method that was named, or that the default chose."""
        assert self.chosen is not None
        return self.chosen

    @property
    def replaces_its_planner(self) -> bool:
        """Whether the default set the paper's estimate aside, though it keeps that design."""
        return self.planner is not None and self.planner.method.name != self.method.name

    @property
    def is_widened(self) -> bool:
        """Whether a rule has widened the interval to hold some x."""
        return self.holds[0] <= self.holds[1]

    @property
    def is_smooth(self) -> bool:
        """Whether this is the spline's own interval, with a slope that can be planned from."""
        if self.crossing is None or self.crossing is not self.interval:
            return False
        return not self.is_widened and not self.crossing.jump

    @property
    def warned(self) -> bool:
        return any(one.warning for one in self.notes)

    def has(self, code: str) -> bool:
        """Whether a check or a rule found this."""
        return any(one.code == code for one in (*self.notes, *self.findings))

    def holding(self, lower: float, upper: float) -> Estimate:
        """The same estimate, with its interval widened to hold these two x at every level."""
        return replace(self, holds=(min(self.holds[0], lower), max(self.holds[1], upper)))

    @property
    def beyond(self) -> str | None:
        """The status if there is no estimate within the bounds, and otherwise None."""
        if self.curve.floor - ROUNDING <= self.point <= 1 + ROUNDING:
            return None
        if np.isnan(self.point):
            return "no_trend"
        return "above_range" if self.point > 1 else "below_range"

    def uncut(self, alpha: float) -> tuple[float, float]:
        """The two limits before they are cut at the bounds. An open side is infinite."""
        lower, upper = self._reference if alpha == REFERENCE_ALPHA else self.interval.limits(alpha)
        return min(lower, self.holds[0]), max(upper, self.holds[1])

    @cached_property
    def _reference(self) -> tuple[float, float]:
        return self.interval.limits(REFERENCE_ALPHA)

    def cut(self, alpha: float) -> tuple[bool, bool]:
        """Whether each limit stops at a bound, though the crossing may lie beyond it."""
        lower, upper = self.uncut(alpha)
        below, above = lower < self.curve.floor - ROUNDING, upper > 1 + ROUNDING
        # A relative target cannot lie at its own baseline or top, so a limit there says nothing.
        ends = [x for x, _ in self.target.baseline_and_top]
        at_baseline = bool(ends) and lower <= ends[0] + ROUNDING
        at_top = len(ends) == 2 and upper >= ends[1] - ROUNDING
        if self.beyond:
            return False, False
        return bool(below or at_baseline), bool(above or at_top)

    def noted(self, *notes: Finding) -> Estimate:
        """The same estimate, with these further findings on its target."""
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def limits(self, alpha: float) -> tuple[float, float, str]:
        """The interval cut at the bounds, and the status."""
        if self.beyond == "no_trend":
            return -np.inf, np.inf, self.beyond
        lower, upper = self.uncut(alpha)
        lower = within_bounds(lower, self.curve.floor)
        upper = within_bounds(upper, self.curve.floor)
        if self.beyond == "above_range":
            return lower, np.inf, self.beyond
        if self.beyond == "below_range":
            return -np.inf, upper, self.beyond
        if self.is_withheld:
            return lower, upper, "undetermined"
        if self.curve.is_extrapolated(self.point):
            return lower, upper, "extrapolated"
        return lower, upper, "at_bound" if any(self.cut(alpha)) else "ok"

    def open_limits(self, alpha: float) -> tuple[float, float]:
        """The interval, infinite on a side where the bounds cut it."""
        lower, upper, _ = self.limits(alpha)
        below, above = self.cut(alpha)
        return -np.inf if below else lower, np.inf if above else upper

    def window(self, alpha: float) -> tuple[float, float]:
        """The range of the bounds in which the crossing is still plausible."""
        lower, upper, _ = self.limits(alpha)
        return max(lower, self.curve.floor), min(upper, 1.0)

    @property
    def noise_in_x(self) -> float:
        """The variance of one further run, carried through the slope to the x axis."""
        slope = self.nuisance.slope.value
        if slope <= 0:
            return np.inf
        return self.nuisance.variance / self.curve.runs.sample.run_weight / slope**2
