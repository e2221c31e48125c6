"""The likelihood-ratio method, in one stage or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._inference.estimate import (
    REFERENCE_ALPHA,
    Estimate,
    Interval,
    Nuisance,
    Target,
    Widened,
)
from .._inference.ratio import LikelihoodRatio, critical_value
from .._inference.wald import chernoff_quantile
from .._numerics.variance import t_quantile
from .._planning.stretch import FEWEST_SPREAD, Stretch, inside
from . import sequential

# The next stage covers the 99% interval and a quarter of its length more on each side
# (after Tang, Banerjee, Michailidis and Mankad, arXiv:1304.4637).
SEARCH_ALPHA = 0.01
SEARCH_MARGIN = 0.25
LENGTH_FACTOR = 0.96  # the median length reached over its first-order value, found by simulation
FEWEST_DF = 4  # below this the variance is too rough to be treated as known


@dataclass(frozen=True)
class Closed:
    """An interval whose open sides stop at the ends of the stretch that was searched."""

    inner: Interval
    lower: float
    upper: float

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = self.inner.limits(alpha)
        return (self.lower if np.isinf(lower) else lower), (
            self.upper if np.isinf(upper) else upper
        )


def one_stage(curve: Curve, target: Target) -> Estimate:
    notes = []
    if curve.noise.df < FEWEST_DF and curve.noise.variance > 0:
        notes.append(
            caution(
                "The variance rests on very few runs, which the likelihood-ratio interval does "
                'not allow for. Add runs, or use fit("spline").'
            )
        )
    return Estimate(
        curve.isotonic.inverse(target.level),
        LikelihoodRatio.of(curve, target),
        np.nan,
        Nuisance.of(curve, target),
        curve,
        target,
        curve.isotonic,
        len(curve.sample),
        tuple(notes),
    )


def search_window(estimate: Estimate) -> tuple[float, float]:
    lower, upper = estimate.window(SEARCH_ALPHA)
    margin = SEARCH_MARGIN * (upper - lower)
    return lower - margin, upper + margin


def fit(curve: Curve, target: Target) -> Estimate:
    """Each spread-out stage replaces the interval of the one before: pooling them undercovers."""
    if sequential.is_used(curve):
        return sequential.fit(curve, target)
    estimate = one_stage(curve.first, target)
    if curve.sample.last_stage == 1:
        return estimate
    later = curve.later(target.index)
    for stage in np.unique(later.stage):
        runs = later[later.stage == stage]
        if len(runs.levels) >= FEWEST_SPREAD:
            estimate = _refined(estimate, Curve.of(runs, curve.settings), curve, target)
        else:
            unused = Note(
                f"Stage {stage} is not used: the likelihood-ratio interval needs runs spread over "
                f"at least {FEWEST_SPREAD} distinct x, and it has {len(runs.levels)}."
            )
            estimate = replace(estimate, notes=(*estimate.notes, unused))
    return estimate


def _refined(previous: Estimate, stage: Curve, curve: Curve, target: Target) -> Estimate:
    own = one_stage(stage, target)
    x = stage.levels.x
    lower, upper = search_window(previous)
    lower, upper = min(lower, x[0]), max(upper, x[-1])
    # The variance is estimated, which costs most of a point of coverage at usual sizes. The paper
    # ignores that in one stage; here the cut-off grows as a t quantile does over a normal one.
    tail, ratio = REFERENCE_ALPHA / 2, LikelihoodRatio.of(stage, target)
    allowance = (t_quantile(tail, stage.noise.df) / ndtri(tail)) ** 2
    interval: Interval = Closed(replace(ratio, variance=allowance * ratio.variance), lower, upper)
    point, notes = own.point, own.notes
    if np.isinf(point):
        pooled = LikelihoodRatio.of(curve, target)
        point = curve.isotonic.inverse(target.level)
        interval = Widened(pooled, point, point)
        if np.isfinite(point):
            missed = caution(
                "The last stage, from {x}={0} to {1}, does not cross the target, so all stages are "
                "pooled and the interval may be too short. next_stage places runs that settle it.",
                x[0],
                x[-1],
            )
            notes = (*notes, missed)
    return replace(
        own,
        point=point,
        interval=interval,
        curve=curve,
        fitted=curve.isotonic,
        nobs=previous.nobs + own.nobs,
        notes=notes,
    )


def design(estimate: Estimate) -> Stretch:
    if sequential.is_used(estimate.curve):
        return sequential.design(estimate)
    return inside(estimate, *search_window(estimate), None)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The length goes as the cube root of the spacing of the next stage."""
    if sequential.is_used(estimate.curve):
        return sequential.size(estimate, length, alpha)
    stretch = design(estimate)
    level = (critical_value(alpha) / critical_value(REFERENCE_ALPHA)) ** (2 / 3)
    scale = length / (2 * LENGTH_FACTOR * level * chernoff_quantile(REFERENCE_ALPHA))
    return 4 * estimate.noise_in_x * (stretch.upper - stretch.lower) / scale**3
