"""How a method is declared: its estimator, its plan for further runs, and its options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fitting.curve import Curve
from .._fitting.parametric_steps import Form
from .._fitting.relative import RelativeKind
from .._fitting.runs import Runs
from .._fitting.spline_curve import IsotonicCurve
from .._fitting.target import Target
from .._numerics.guards import TINY
from .._text.digits import plain
from .._typing import Array
from . import targets
from .estimate import Estimate

PAPER = "Tang, Banerjee and Michailidis (2011)"
ONE_STAGE = range(1, 2)
TWO_STAGES = range(2, 3)
ANY_STAGES = range(1, 1000)
# Options that are not one argument: a width, a guess or stages="auto"; later runs for several
# targets that do not say which they are for; and beta, K or gamma with no rule.
STOPPING_RULE, UNASSIGNED, TUNING = "a stopping rule", "unassigned runs", "tuning"
FROM_THE_NOISE = 'relative="sd"'  # a relative target that rests on the variance at the baseline
# Every method has these unless it says that it lacks them. The link is a statsmodels family's.
LOCAL_VARIANCE, EXPERIMENT, A_LINK = 'variance="local"', "run_experiment", "a link"
COMMON_NOISE, COMMON_SHAPE = 'common="noise"', 'common="shape"'
NO_INTERCEPT = "a formula with no intercept"
USUAL_OPTIONS = (LOCAL_VARIANCE, "slope", EXPERIMENT, A_LINK)
LEAST_SHARE = 0.1  # of a stage, for the controls: they show whether the baseline has drifted
NARROWEST = 1e-6  # keeps the points distinct when noise-free data leave no uncertainty


def _uncorrelated(estimate: Estimate) -> float:
    return 0.0


@dataclass(frozen=True)
class Method:
    """An estimation method: how it fits, how it plans further runs, and what it can do.

    Other code asks these fields, and never compares a method's name.
    """

    name: str  # that ``fit`` takes
    title: str  # in the first note of every summary
    description: str  # in the methods paragraph, after "found by inverting"
    fit: Callable[[Any, Target], Estimate]  # it takes the kind of Curve that ``curve`` gives
    design: Callable[[Estimate], Region]  # where the next runs go
    size: Callable[[Estimate, float, float], float]  # the further runs for a length, at an alpha
    curve: Callable[[Runs], Curve] = IsotonicCurve.of  # what is fitted before any target is asked
    target: Callable[[Any, int], Target] = targets.target  # the level for a target's index
    # The correlation of the curve's error at the estimate with the mean at the lowest x.
    correlation_with_controls: Callable[[Estimate], float] = _uncorrelated
    interval: str | None = None  # the kind that it gives unless a rule overrides it
    slope: str = "local-quadratic slope"  # what a summary calls its slope at the estimate
    options: tuple[str, ...] = ()  # those that it supports, of the ones that not all methods do
    lacks: tuple[str, ...] = ()  # of the USUAL_OPTIONS
    form: Form | None = None  # what fits its curve, if it assumes one
    fits_a_spline: bool = False  # its estimates have a posterior, and a slope to plan from
    assumes_smoothness: bool = True  # so a jump at the target needs a rule of its own
    planned_by: Method | None = None  # the method that designs its later stages, if not itself
    stages: range = ANY_STAGES  # that an experiment may have
    first_share: float = 0.5  # of the budget, that stage one gets by default
    fewest_runs: int = 2  # in a later stage, for each target

    @property
    def assumes_a_curve(self) -> bool:
        """Whether it is parametric. It then runs only if it is named, and has no overrides."""
        return self.form is not None

    def supports(self, option: str) -> bool:
        return option in self.options or (option in USUAL_OPTIONS and option not in self.lacks)

    def effect(
        self,
        value: float,
        relative: RelativeKind | None,
        rising: bool | None = None,
        binomial: bool = False,
    ) -> str:
        """What a target means. ``rising`` is as seen from the baseline, or None if not known."""
        if relative is None:
            return "" if np.isnan(value) else plain(value)  # a curve alone has no target
        describe = relative.words_for_asymptotes if self.assumes_a_curve else relative.words
        return describe(value, rising, binomial)

    @property
    def planner(self) -> Method:
        """The method that designs the later stages."""
        return self.planned_by or self

    @property
    def has_the_papers_design(self) -> bool:
        """Whether the next runs go to the paper's two points, L and U."""
        return self.supports(TUNING)

    @property
    def estimator(self) -> str:
        """The title without what it says of the interval."""
        return self.title.partition(" with ")[0].partition(",")[0]

    @property
    def called(self) -> str:
        """How a message refers to the method."""
        return "the spline" if self.fits_a_spline else f'"{self.name}"'


@dataclass(frozen=True)
class Allotment:
    """How a stage is shared between the estimate and the x that a relative level rests on.

    The first entry of each array is for the estimate.
    """

    noise: Array  # what one run at each place adds to the standard error
    in_hand: Array  # the runs that would give each place its present precision

    def sizes(self, total: int) -> Array:
        """Share the runs in proportion to the noise (Neyman's allocation), counting those in hand.

        The estimate gets half or more.
        """
        ideal = self.noise / self.noise.sum() * (total + self.in_hand.sum())
        wanted = np.maximum(ideal - self.in_hand, 0)
        shares = wanted[1:] / max(wanted.sum(), 2 * wanted[1:].sum(), TINY)
        fewest = int(total >= 2 * len(self.noise))
        at_the_ends = np.maximum((total * np.maximum(shares, LEAST_SHARE)).astype(int), fewest)
        if total - at_the_ends.sum() < 2:  # the estimate needs two runs for a slope
            at_the_ends[:] = 0
        return np.r_[total - at_the_ends.sum(), at_the_ends]


@dataclass(frozen=True)
class Region:
    """What a design gives: a part of the unit scale, and how many x to spread over it."""

    lower: float
    upper: float
    points: int | None  # None: every run at an x of its own
    baseline_and_top: tuple[float, ...] = ()  # further x to run at, for a relative level
    allotment: Allotment | None = None
    interior: bool = False  # the ends are left out
    lower_share: float | None = None  # of the runs, if two points do not share them evenly


def inside(estimate: Estimate, lower: float, upper: float, points: int | None) -> Region:
    """Cut a region at the bounds. Toward a target out of reach, span at least the last gap."""
    x = estimate.curve.runs.levels.finite.x
    if estimate.beyond == "above_range":
        lower = min(lower, x[max(int(x.searchsorted(1.0, side="right")) - 2, 0)])
    elif estimate.beyond == "below_range":
        upper = max(upper, x[min(int(x.searchsorted(0.0)) + 1, len(x) - 1)])
    # Runs go below the lowest dose only after an estimate there, and at most twice as far.
    least = 0.0 if estimate.beyond else max(min(2 * estimate.point, 0.0), estimate.curve.floor)
    lower = min(max(lower, least), 1 - NARROWEST)
    return Region(lower, min(max(upper, lower + NARROWEST), 1.0), points)
