"""The likelihood-ratio method, in one stage or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._fitting.curve import Curve
from .._fitting.runs import Runs
from .._fitting.spline_curve import IsotonicCurve
from .._fitting.target import Target
from .._numerics.guards import t_quantile
from .._paper.likelihood_ratio import LikelihoodRatio, critical_value
from .._paper.osp import chernoff_quantile
from .._text.findings import caution, note
from . import sequential
from .declaration import PAPER, STOPPING_RULE, Method, Region, inside
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance
from .sequential import FEWEST_SPREAD

# The next stage covers the 99% interval and a quarter of its length more on each side
# (after Tang, Banerjee, Michailidis and Mankad, arXiv:1304.4637).
SEARCH_ALPHA = 0.01
SEARCH_MARGIN = 0.25
LENGTH_FACTOR = 0.96  # the median length reached over its first-order value, found by simulation


@dataclass(frozen=True)
class LastStage:
    """The interval of one stage alone. An open side stops at the end of the range searched."""

    ratio: LikelihoodRatio
    lower: float
    upper: float
    kind = "staged likelihood ratio"

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = self.ratio.limits(alpha)
        return self.lower if np.isinf(lower) else lower, self.upper if np.isinf(upper) else upper


def of_one_stage(runs: Runs, target: Target) -> Estimate:
    """The inverse of the isotonic fit to these runs, with its likelihood-ratio interval."""
    point = runs.isotonic.inverse(target.level)
    ratio = runs.likelihood_ratio(target.level)
    return Estimate(point, ratio, np.nan, Nuisance.of(runs, target), IsotonicCurve.of(runs), target)


def search_window(estimate: Estimate) -> tuple[float, float]:
    """The range over which the next stage is spread."""
    lower, upper = estimate.window(SEARCH_ALPHA)
    margin = SEARCH_MARGIN * (upper - lower)
    return lower - margin, upper + margin


def fit(curve: Curve, target: Target) -> Estimate:
    """Each spread-out stage replaces the interval of the one before: pooling them undercovers."""
    if sequential.is_used(curve):
        return sequential.fit(curve, target)
    estimate = of_one_stage(curve.runs.first, target)
    if curve.runs.sample.last_stage == 1:
        return estimate
    later = curve.runs.later(target.index)
    for stage in np.unique(later.stage):
        runs = later[later.stage == stage]
        if len(runs.levels) >= FEWEST_SPREAD:
            estimate = _refined(estimate, Runs(runs, curve.runs.settings), curve, target)
        else:
            figures = {"stage": stage, "fewest": FEWEST_SPREAD, "size": len(runs.levels)}
            estimate = estimate.noted(note("unused_stage", **figures))
    return estimate


def _refined(previous: Estimate, stage: Runs, curve: Curve, target: Target) -> Estimate:
    """The estimate from one later ``stage`` alone; from all runs, if that misses the target."""
    of_stage = of_one_stage(stage, target)
    x = stage.levels.x
    lower, upper = search_window(previous)
    lower, upper = min(lower, x[0]), max(upper, x[-1])
    # The variance is estimated, which costs most of a point of coverage at usual sizes. The paper
    # ignores that in one stage; here the cut-off grows as a t quantile does over a normal one.
    tail = REFERENCE_ALPHA / 2
    ratio = stage.likelihood_ratio(target.level)
    allowance = (t_quantile(tail, stage.noise.df) / ndtri(tail)) ** 2
    interval = LastStage(replace(ratio, variance=allowance * ratio.variance), lower, upper)
    both_stages = replace(curve, nobs=previous.curve.nobs + of_stage.curve.nobs)
    if np.isfinite(of_stage.point):
        return replace(of_stage, interval=interval, curve=both_stages)

    point = curve.runs.isotonic.inverse(target.level)
    pooled_ratio = curve.runs.likelihood_ratio(target.level)
    pooled = replace(of_stage, point=point, interval=pooled_ratio, curve=both_stages)
    pooled = pooled.holding(point, point)
    return pooled.noted(caution("pooled_stages", x[0], x[-1])) if np.isfinite(point) else pooled


def design(estimate: Estimate) -> Region:
    """Spread the next stage over the widened interval; in a sequential experiment, use two x."""
    if sequential.is_used(estimate.curve):
        return sequential.two_points(estimate)
    return inside(estimate, *search_window(estimate), None)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The length goes as the cube root of the spacing of the next stage."""
    if sequential.is_used(estimate.curve):
        return sequential.size(estimate, length, alpha)
    region = design(estimate)
    level = (critical_value(alpha) / critical_value(REFERENCE_ALPHA)) ** (2 / 3)
    scale = length / (2 * LENGTH_FACTOR * level * chernoff_quantile(REFERENCE_ALPHA))
    return 4 * estimate.noise_in_x * (region.upper - region.lower) / scale**3


LR = Method(
    name="lr",
    title="isotonic inverse with a likelihood-ratio interval",
    description=f"the isotonic regression, as in {PAPER}",
    fit=fit,
    design=design,
    size=size,
    assumes_smoothness=False,
    options=(STOPPING_RULE,),
    first_share=0.25,
    fewest_runs=FEWEST_SPREAD,
)
