"""The likelihood-ratio method for an experiment that may stop after any stage.

Each stage runs at two x about the estimate, until the data put the curve clearly under the target
at one x and clearly over it at another. No smoothness is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._data.sample import Sample
from .._fitting.curve import Curve
from .._fitting.target import Target
from .._numerics.guards import ROUNDING, TINY, t_quantile
from .._paper.likelihood_ratio import LikelihoodRatio
from .._typing import Array
from .declaration import Region, inside
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance

FEWEST_SPREAD = 5  # distinct x for a stage to count as spread out
# Stages that build on one another are worth about this many separate tests, as in Pocock's design.
LOOKS = 3
SHRINK = 0.25  # a stage draws each limit in to no less than this share of its distance
GOAL_SHARE = 0.97  # of the goal, which moves a little with the estimate
SPARE_SHARE = 0.1  # of the runs needed in all, added to each side's, since the estimate may move
SPLITS = np.linspace(0.25, 0.75, 11)  # that are tried for the estimate between the two x


@dataclass(frozen=True)
class Repeated:
    """The interval with a cut-off that allows for a test after every stage."""

    ratio: LikelihoodRatio
    df: float
    kind = "repeated likelihood ratio"

    @classmethod
    def of(cls, curve: Curve, target: Target) -> Repeated:
        return cls(curve.runs.likelihood_ratio(target.level), curve.runs.noise.df)

    def cutoff(self, alpha: float) -> float:
        """The critical value: a squared t quantile, with Bonferroni's correction for the looks."""
        return t_quantile(alpha / 2 / LOOKS, self.df) ** 2

    def limits(self, alpha: float) -> tuple[float, float]:
        return self.ratio.within(self.cutoff(alpha))


def is_used(curve: Curve) -> bool:
    """Whether these runs get the repeated interval, and not that of the last stage alone."""
    return curve.runs.settings.sequential or suits(curve.runs.sample)


def suits(sample: Sample) -> bool:
    """Whether two later stages or more are too little spread out to stand alone."""
    if sample.last_stage < 3:
        return False
    later = sample.stage > 1
    cells = np.unique(np.c_[sample.stage, sample.aim, sample.x][later], axis=0)
    stages, sizes = np.unique(cells[:, :2], axis=0, return_counts=True)
    return len(np.unique(stages[sizes < FEWEST_SPREAD, 0])) >= 2


def fit(curve: Curve, target: Target) -> Estimate:
    """The repeated interval, with an estimate from a line through the isotonic fit within it."""
    interval = Repeated.of(curve, target)
    point = curve.runs.isotonic.inverse(target.level)
    if np.isfinite(point):
        point = local_line(curve, target, *interval.limits(REFERENCE_ALPHA))[0]
    nuisance = Nuisance.of(curve.runs, target)
    return Estimate(point, interval, np.nan, nuisance, curve, target, estimator="pooled lr")


def local_line(curve: Curve, target: Target, lower: float, upper: float) -> tuple[float, float]:
    """Where a line through the isotonic fit within the limits reaches the target, and its slope."""
    levels = curve.runs.levels.finite
    near = levels[int(levels.x.searchsorted(lower)) : int(levels.x.searchsorted(upper, "right"))]
    fit = curve.runs.isotonic(near.x)
    if len(near) < 2 or fit[0] == fit[-1]:
        return curve.runs.isotonic.inverse(target.level), 0.0
    centre, height = (np.average(values, weights=near.weight) for values in (near.x, fit))
    apart = near.weight * (near.x - centre)
    margin = np.ptp(near.x) / 10
    slope = (apart @ fit) / (apart @ (near.x - centre))
    root = centre + (target.level - height) / slope
    return float(np.clip(root, near.x[0] + margin, near.x[-1] - margin)), float(slope)


def _plan(estimate: Estimate, length: float, alpha: float) -> tuple[Array, Array]:
    """The two x, ``length`` apart, that need the fewest further runs to become the limits.

    It also gives the runs needed at each, for unit noise and slope. A run at a distance d from
    the crossing then adds about d^2 to the likelihood-ratio statistic there.
    """
    lower, upper = estimate.window(alpha)
    interval = Repeated.of(estimate.curve, estimate.target)
    x = estimate.curve.runs.levels.x
    starts = np.r_[estimate.point - length * SPLITS, lower, upper - length]
    starts = starts.clip(lower, upper - length)
    pairs = np.array([starts, starts + length])  # a column for each pair that is tried
    gaps = np.array([x.searchsorted(pairs[0] - ROUNDING), x.searchsorted(pairs[1] + ROUNDING)])
    distinct_gaps, position = np.unique(gaps, return_inverse=True)
    excesses = np.array([interval.ratio.excess(gap) for gap in distinct_gaps.tolist()])
    evidence = excesses[position.reshape(gaps.shape)]
    lacking = 1 - evidence / (interval.cutoff(alpha) * interval.ratio.variance + TINY)
    distance = np.maximum((pairs - estimate.point) * [[-1], [1]], length / 100)
    needed = np.maximum(lacking, 0) * interval.cutoff(alpha) / distance**2
    best = needed.sum(axis=0).argmin()
    return pairs[:, best], needed[:, best]


def two_points(estimate: Estimate, goal: float = 0.0, alpha: float = REFERENCE_ALPHA) -> Region:
    """Two x about the estimate. ``goal`` is the length to aim at."""
    lower, upper = estimate.window(alpha)
    if estimate.beyond or lower == upper:
        return inside(estimate, lower, upper, 3)
    length = min(max(SHRINK * (upper - lower), GOAL_SHARE * goal), upper - lower)
    (first, last), needed = _plan(estimate, length, alpha)
    nearest = estimate.point + SHRINK * (np.array([lower, upper]) - estimate.point)
    first, last = min(first, nearest[0]), max(last, nearest[1])
    needed += SPARE_SHARE * needed.sum() + TINY
    return replace(inside(estimate, first, last, 2), lower_share=needed[0] / needed.sum())


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The further runs that would bring the repeated interval down to this length."""
    lower, upper = estimate.window(alpha)
    slope = local_line(estimate.curve, estimate.target, lower, upper)[1]
    if slope == 0:
        return np.inf
    noise = estimate.nuisance.variance / estimate.curve.runs.sample.run_weight / slope**2
    return noise * float(_plan(estimate, min(GOAL_SHARE * length, upper - lower), alpha)[1].sum())
