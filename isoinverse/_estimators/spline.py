"""The spline as a method: its estimate, and its design of three points about that."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._fitting import cluster_effects, steps
from .._fitting.spline_curve import SplineCurve
from .._fitting.target import Target
from .._numerics.guards import NEGLIGIBLE, ONE_SIGMA_ALPHA, ROUNDING, TINY
from .._paper.gasser_sroka import Source
from .._paper.local_quadratic import Slope
from .._spline.intervals import Crossing
from .._spline.pivot import Pivot
from .declaration import (
    COMMON_NOISE,
    COMMON_SHAPE,
    FROM_THE_NOISE,
    STOPPING_RULE,
    UNASSIGNED,
    Allotment,
    Method,
    Region,
    inside,
)
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance

LEVELS = 3  # of a later stage: two give the slope, and the third shows a bend
SPAN = 0.6  # of the current interval: wider wastes runs, narrower loses the slope
# An overestimated slope stops an experiment too soon, and counts easily fall into a false step.
WIDE_SPAN = 0.9  # so those get runs further apart
# A short interval shows no slope, so the runs reach at least the geometric mean of its half-length
# and this share of the x over which the curve, at its present slope, would make its whole rise.
REACH = 0.07
# A count tells little once nearly none or all respond, so its runs stay within this much of the
# target on the link scale.
INFORMATIVE = 4.0
INFLATION = 1.15  # the median length reached over its first-order value, found by simulation


def crossing(curve: SplineCurve, target: Target) -> Crossing:
    """The spline's confidence interval for this target, at every level."""
    interval = Crossing.of(
        curve.spline, target.level, target.baseline_and_top, target.error, curve.cluster_df
    )
    if curve.constant_cv is None:
        return interval
    return replace(interval, holds=crossing(curve.constant_cv, target))


def fit(curve: SplineCurve, target: Target) -> Estimate:
    """Invert the averaged spline. The standard error is half the length of the 68% interval."""
    spline = curve.spline
    interval = crossing(curve, target)
    variance = spline.noise(interval.at) * curve.runs.family.variance(target.level)
    source = curve.reweighted.noise.source if spline.variance_weights is None else Source.RESIDUALS
    nuisance = Nuisance(float(variance), source, partial(Slope, spline.slope(interval.at)))
    std_err = np.ptp(np.clip(interval.limits(ONE_SIGMA_ALPHA), *spline.x[[0, -1]])) / 2
    point = spline.inverse(target.level)
    return Estimate(point, interval, float(std_err), nuisance, curve, target, crossing=interval)


def design(estimate: Estimate, stopping: bool = False) -> Region:
    """Three points about the estimate, and for a relative target the x that it rests on.

    ``stopping`` says that the experiment may stop at a width.
    """
    lower, upper = estimate.window(REFERENCE_ALPHA)
    if separation(estimate) is not None:  # no slope is known, so divide the interval evenly
        return replace(inside(estimate, lower, upper, None), interior=True)
    if not estimate.is_smooth:  # a jump or a rough part: search all of it
        return inside(estimate, lower, upper, None)
    if not estimate.beyond:
        point = estimate.point
        span = _span(estimate, upper - lower, stopping)
        lower, upper = point + span * (lower - point), point + span * (upper - point)
        if estimate.curve.runs.family.counts:
            first, last = informative(estimate)
            lower, upper = max(lower, first), min(upper, last)
    region = inside(estimate, lower, upper, LEVELS)
    if not estimate.target.is_relative or estimate.beyond == "above_range":
        return region
    places = [x for x, _ in estimate.target.baseline_and_top]
    return replace(region, baseline_and_top=tuple(places), allotment=_allotment(estimate))


def informative(estimate: Estimate) -> tuple[float, float]:
    """The range of x in which a count still says much about the target."""
    fit = estimate.curve.spline
    levels = fit.family.link(estimate.target.level) + np.array([-INFORMATIVE, INFORMATIVE])
    first, last = np.interp(levels, fit.linear, fit.x, -np.inf, np.inf)
    return first, last


def _span(estimate: Estimate, length: float, stopping: bool) -> float:
    """The share of an interval of this ``length`` that the next runs should span."""
    foot, top = estimate.curve.spline(np.array([estimate.curve.floor, 1.0]))
    rise = 2 * max(min(estimate.target.level - foot, top - estimate.target.level), 0)
    reach = REACH * rise / max(estimate.nuisance.slope.value, rise, NEGLIGIBLE)
    span = WIDE_SPAN if stopping or estimate.curve.runs.family.counts else SPAN
    return max(span, float(np.sqrt(2 * reach / max(length, ROUNDING))))


def _allotment(estimate: Estimate) -> Allotment:
    """The noise and the runs in hand at the estimate and at each x that its level rests on."""
    curve, fit, family = estimate.curve, estimate.curve.spline, estimate.curve.runs.family
    at = curve.runs.sample.within_runs(np.nan_to_num(estimate.point, nan=0.5))
    x, share = np.transpose([(at, 1.0), *estimate.target.baseline_and_top])
    pivot = Pivot.of(fit, fit.curve(x))
    # Half an event keeps counts of none from seeming to be known exactly.
    spread = family.variance(family.mean(pivot.mean)) + family.counts * 0.5 / curve.runs.sample.runs
    variance = fit.noise(x) * spread / curve.runs.sample.run_weight
    in_hand = variance / ((pivot.error * spread) ** 2 + TINY)
    return Allotment(abs(share) * np.sqrt(variance), in_hand)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The further runs for this length. Their precision adds to the precision in hand."""
    lower, upper = estimate.window(alpha)
    goal_variance, present_variance = (
        np.array([length, upper - lower]) / (2 * ndtri(alpha / 2))
    ) ** 2
    floor = present_variance * between_clusters(estimate)
    noise = estimate.noise_in_x
    if goal_variance <= floor:
        return np.inf
    if estimate.target.is_relative:
        shares = _allotment(estimate).noise
        noise *= (shares.sum() / shares[0]) ** 2
    return INFLATION**2 * noise * (1 / (goal_variance - floor) - 1 / (present_variance - floor))


def between_clusters(estimate: Estimate) -> float:
    """The share of the variance that no further runs in the same clusters can remove."""
    curve, crossing = estimate.curve, estimate.crossing
    if crossing is None or curve.runs.sample.cluster is None:
        return 0.0
    fit, pivot = curve.spline, crossing.pivot
    within_variance = np.interp(crossing.at, fit.x, cluster_effects.within(curve)[0])
    within_share = min(within_variance / fit.noise(crossing.at), 1)
    # What the noise of the observations gives the estimate, were the clusters' effects known.
    rows, gradient = fit.rows, pivot.function.gradient
    of_the_prior = (gradient @ fit.prior_cov * gradient).sum(axis=(1, 2))
    information = rows.precision * fit.family.variance(fit.family.mean(rows.predictor))
    of_the_noise = (fit.covariances(pivot.function)[:, 0] ** 2 * information) @ rows.copies
    removable = within_share * (fit.weight @ (of_the_noise + of_the_prior)) / pivot.error[0] ** 2
    return float(np.clip(1 - removable, 0, 0.999))


def correlation_with_controls(estimate: Estimate) -> float:
    """The correlation of the curve's error at the estimate with the mean at the lowest x."""
    assert estimate.crossing is not None
    fit, pivot = estimate.curve.spline, estimate.crossing.pivot
    rows = fit.rows
    first = rows.data.x == rows.data.x[0]
    precision = rows.precision * fit.family.variance(fit.family.mean(rows.predictor)) * rows.copies
    by_row = fit.covariances(pivot.function)[:, 0] * precision
    loading = fit.weight @ by_row[:, first].sum(1)  # how the estimate moves with that mean
    return float(loading / np.sqrt(fit.weight @ precision[:, first].sum(1)) / pivot.error[0])


def separation(estimate: Estimate) -> tuple[float, float] | None:
    """The gap with none responding on one side and all on the other, if the trials have one."""
    levels = estimate.curve.runs.levels.finite
    if not estimate.curve.runs.family.has_trials or estimate.beyond:
        return None
    steps = np.flatnonzero(np.diff(levels.mean))
    if len(steps) != 1 or levels.mean[-1] - levels.mean[0] < 1 - ROUNDING:
        return None
    lower, upper = levels.x[steps[0] : steps[0] + 2].clip(0, 1)
    return (lower, upper) if lower < upper else None


SPLINE = Method(
    name="spline",
    title="monotone spline, a model average of smooth curves",
    description="the spline",
    fit=fit,
    design=design,
    size=size,
    correlation_with_controls=correlation_with_controls,
    fits_a_spline=True,
    curve=steps.spline_curve,
    interval="spline",
    slope="spline slope",
    options=(
        "relative",
        FROM_THE_NOISE,
        "clusters",
        "a covariate",
        "censored",
        "robust",
        COMMON_NOISE,
        COMMON_SHAPE,
        "a curve with no target",
        "calibrate",
        "get_prediction",
        "compare_targets",
        STOPPING_RULE,
        UNASSIGNED,
    ),
    first_share=0.4,
)
