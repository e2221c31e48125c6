"""The spline method: where a monotone spline through all stages could reach the target."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._inference.crossing import Crossing
from .._inference.estimate import (
    REFERENCE_ALPHA,
    Either,
    Estimate,
    Interval,
    Nuisance,
    Target,
)
from .._inference.ratio import LikelihoodRatio
from .._numerics.isotonic import ROUNDING
from .._numerics.slope import FLAT, Slope
from .._planning.stretch import Allotment, Stretch, inside

ONE_SIGMA_ALPHA = 2 * float(ndtr(-1))
LEVELS = 3  # of a later stage: two give the slope, and the third shows a bend
SPAN = 0.6  # of the current interval: wider wastes runs, narrower loses the slope
STOPPING_SPAN = 0.9  # an experiment that stops at a width does so too soon if the slope is in doubt
# A short interval shows no slope, so the runs reach at least the geometric mean of its half-length
# and this share of the x over which the curve, at its present slope, would make its whole rise.
REACH = 0.07
# After so few counts the interval runs far into the tails, where a run tells next to nothing.
FEW_COUNTS = 40
FEW_COUNTS_SPAN = 0.15
INFLATION = 1.15  # the median length reached over its first-order value, found by simulation
ROUGH_ALPHA = 1e-4  # strict, since the test rejects too often on pooled stages


def fit(curve: Curve, target: Target) -> Estimate:
    spline, interval, evened = curve.spline, Crossing(curve, target), curve.evened
    variance = spline.noise(interval.at) * curve.family.variance(target.level)
    source = "residuals" if spline.scatter else evened.noise.source
    lower, upper = interval.limits(ONE_SIGMA_ALPHA)
    std_err = (curve.sample.within_runs(upper) - curve.sample.within_runs(lower)) / 2
    nuisance = Nuisance(float(variance), source, partial(Slope, spline.slope(interval.at)))
    point, nobs = spline.inverse(target.level), curve.preparation.nobs
    estimate = Estimate(point, interval, std_err, nuisance, curve, target, spline, nobs)
    if interval.jump:
        text = (
            "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
            "crosses, so the interval spans it. Runs in the gap would narrow it."
        )
        return estimate.noted(Note(text, interval.jump))
    return _unless_too_rough(estimate, LikelihoodRatio.of(evened, target))


def is_smooth(estimate: Estimate) -> bool:
    """Whether the spline's slope at the estimate can be planned from."""
    return isinstance(estimate.interval, Crossing) and not estimate.interval.jump


def _unless_too_rough(estimate: Estimate, ratio: LikelihoodRatio) -> Estimate:
    """Put the estimate to the likelihood-ratio test, which assumes no smoothness."""
    if ratio.variance == 0 or ratio.holds(estimate.point, ROUGH_ALPHA):
        return estimate
    point = ratio.isotonic.inverse(ratio.target)
    doubt = caution(
        "The curve is too rough near the target for the spline to follow, so the estimate and "
        'interval are the likelihood-ratio ones. Design any further runs with fit("lr").'
    )
    # That interval knows nothing of clusters, further terms or a relative level.
    plain = estimate.curve.is_plain and not estimate.target.anchors
    interval: Interval = ratio if plain else Either(estimate.interval, ratio)
    return replace(
        estimate,
        point=point,
        interval=interval,
        std_err=np.nan,
        notes=(doubt,),
    )


def design(estimate: Estimate, stopping: bool = False) -> Stretch:
    lower, upper = estimate.window(REFERENCE_ALPHA)
    if not is_smooth(estimate):  # a jump or a rough stretch: search all of it
        return inside(estimate, lower, upper, None)
    if not estimate.beyond:
        point, span = estimate.point, _span(estimate, upper - lower, stopping)
        lower, upper = point + span * (lower - point), point + span * (upper - point)
    stretch = inside(estimate, lower, upper, LEVELS)
    if not estimate.target.anchors or estimate.beyond == "above_range":
        return stretch
    places = [x for x, _ in estimate.target.anchors]
    return replace(stretch, anchors=tuple(places), allotment=_allotment(estimate))


def _span(estimate: Estimate, length: float, stopping: bool) -> float:
    if estimate.curve.family.counts and estimate.curve.sample.runs < FEW_COUNTS:
        return FEW_COUNTS_SPAN
    foot, top = estimate.curve.spline(np.array([0.0, 1.0]))
    rise = 2 * min(estimate.target.level - foot, top - estimate.target.level)
    reach = REACH * rise / max(estimate.nuisance.slope.value, rise, FLAT)
    return max(
        STOPPING_SPAN if stopping else SPAN, float(np.sqrt(2 * reach / max(length, ROUNDING)))
    )


def _allotment(estimate: Estimate) -> Allotment:
    """The noise and the runs in hand at the answer and at each x that its level rests on."""
    curve, joint, noise, runs = estimate.curve, estimate.curve.joint, [], []
    at = curve.sample.within_runs(np.nan_to_num(estimate.point, nan=0.5))
    for x, weight in ((at, 1.0), *estimate.target.anchors):
        variance = joint.control_variance
        if x > -np.inf:
            variance = curve.spline.noise(x) * curve.family.variance(curve.spline(np.array(x)))
        variance, vector = variance / curve.sample.run_weight, joint.vector_at(x)
        noise.append(abs(weight) * np.sqrt(variance))
        runs.append(variance / max(vector @ joint.cov @ vector, 1e-300))
    return Allotment(np.array(noise), np.array(runs))


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The precision of the new runs adds to the precision in hand."""
    lower, upper = estimate.window(alpha)
    goal, now = (np.array([length, upper - lower]) / (2 * ndtri(alpha / 2))) ** 2  # variances
    floor, noise = now * between_clusters(estimate), estimate.noise_in_x
    if goal <= floor:
        return np.inf
    if estimate.target.anchors:
        shares = _allotment(estimate).noise
        noise *= (shares.sum() / shares[0]) ** 2
    return INFLATION**2 * noise * (1 / (goal - floor) - 1 / (now - floor))


def between_clusters(estimate: Estimate) -> float:
    """The share of the variance that no further runs in the same clusters can remove."""
    curve, cells = estimate.curve, estimate.curve.preparation.cells
    if cells is None:
        return 0.0
    crossing, joint, spline = Crossing(curve, estimate.target), curve.joint, curve.spline
    share = np.interp(cells.sample.x, spline.x, curve.within_cells) / spline.noise(cells.sample.x)
    each = joint.row_variances() * share * cells.sample.weight / cells.weight
    within = joint.loadings(crossing.contrast) ** 2 @ each
    (scatter, shape), model = crossing.jackknife, crossing.variance
    between = (max(scatter, model - shape) - within) / max(scatter + shape, model)
    return float(np.clip(between, 0, 0.999))
