"""How a method is declared: its estimator, its plan for further runs, and its options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._fitting.runs import Curve, Runs
from .._numerics.guards import TINY
from .._typing import Array
from .estimate import Estimate, Target

PAPER = "Tang, Banerjee and Michailidis (2011)"
ONE_STAGE, TWO_STAGES, ANY_STAGES = range(1, 2), range(2, 3), range(1, 1000)
# Options that are not one argument: a width, a guess or stages="auto"; later runs for several
# targets that do not say which they are for; and beta, K or gamma with no rule.
STOPPING_RULE, UNASSIGNED, TUNING = "a stopping rule", "unassigned runs", "tuning"
LEAST_SHARE = 0.1  # of a stage, for the controls: they show whether the baseline has drifted
NARROWEST = 1e-6  # keeps the points distinct when noise-free data leave no uncertainty


@dataclass(frozen=True)
class Method:
    name: str  # that ``fit`` takes
    title: str  # in the first note of every summary
    description: str  # in the methods paragraph, after "found by inverting"
    fit: Callable[[Curve, Target], Estimate]
    design: Callable[[Estimate], Region]  # where the next runs go
    size: Callable[[Estimate, float, float], float]  # the further runs for a length, at an alpha
    curve: Callable[[Runs], Curve] = Curve.of  # what is fitted before any target is asked
    interval: str | None = None  # the kind that it gives unless a rule overrides it
    options: tuple[str, ...] = ()  # those that it supports, of the ones that not all methods do
    planned_by: str | None = None  # the method that designs its later stages, if not itself
    stages: range = ANY_STAGES  # that an experiment may have
    first_share: float = 0.5  # of the budget, that stage one gets by default
    fewest_runs: int = 2  # in a later stage, for each target

    @property
    def estimator(self) -> str:
        """The title without what it says of the interval."""
        return self.title.partition(" with ")[0].partition(",")[0]


@dataclass(frozen=True)
class Allotment:
    """Shares runs between the estimate (first) and the x that a relative level rests on."""

    noise: Array  # what one run at each place adds to the standard error
    in_hand: Array  # the runs that would give each place its present precision

    def sizes(self, total: int) -> Array:
        """In proportion to the noise, counting the runs in hand. The estimate gets half or more."""
        ideal = self.noise / self.noise.sum() * (total + self.in_hand.sum())
        wanted = np.maximum(ideal - self.in_hand, 0)
        shares = wanted[1:] / max(wanted.sum(), 2 * wanted[1:].sum(), TINY)
        shares = np.maximum(shares, LEAST_SHARE)
        sizes = np.maximum((total * shares).astype(int), total >= 2 * len(self.noise))
        sizes *= total - sizes.sum() >= 2
        return np.r_[total - sizes.sum(), sizes]


@dataclass(frozen=True)
class Region:
    """What a design gives: a part of the unit scale, and how many x to spread over it."""

    lower: float
    upper: float
    points: int | None  # None: every run at an x of its own
    baseline_and_top: tuple[
        float, ...
    ] = ()  # further x to run at, where a relative level is estimated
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
