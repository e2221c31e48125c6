"""Confidence limits on the curve, and prediction limits on new readings."""

from __future__ import annotations

import numpy as np

from .._estimators.spline import ONE_SIGMA_ALPHA
from .._fitting import cluster_effects
from .._fitting.runs import Curve
from .._numerics.family import Counts
from .._numerics.guards import ROUNDING, t_quantile
from .._spline.intervals import Band
from .._spline.pivot import Pivot
from .._typing import Array
from .fitted_values import Places

ROWS_AT_ONCE = 1000


def reading_weight(curve: Curve) -> Array:
    """The weight of one measurement, trial or unit of exposure, along the grid."""
    if curve.runs.family.counts:
        return np.full(len(curve.spline.x), abs(curve.scale.y_unit))
    standards = curve.rows.levels.binned  # a reading weighs what a standard near it does
    return np.interp(curve.spline.x, standards.x, standards.weight / standards.count)


def variance(curve: Curve, weight: Array | float) -> Array:
    """Of a new reading of this weight, for each prior along the grid. For counts it is a
    multiple of the family's variance. With clusters, the readings come from one new cluster."""
    noise = curve.spline.noise_table.variance[:, 1:]
    if curve.runs.sample.cluster is None:
        return noise / weight
    # The fit's noise is that of a cluster's mean at one x, which holds the noise of its runs.
    within, fit = cluster_effects.within(curve)[0], curve.spline
    between = 0.0 if fit.clusters is None else fit.clusters.variance
    shared = np.maximum(noise - within, 0) / curve.runs.sample.weight.mean()
    return between * fit.family.variance(fit(fit.x)) + shared + within / weight


def band(curve: Curve, weight: Array | float, alpha: float) -> Band:
    """Limits on a new reading of this weight, on the response's scale."""
    fit, family = curve.spline, curve.runs.family
    if not family.counts:
        return Band.of(fit, alpha, variance(curve, weight), curve.cluster_df)
    # A count's noise is that at the curve's own mean, as in Wilson's interval, and it is added to
    # the curve's limits in quadrature.
    own, mean = Band.of(fit, alpha, cluster_df=curve.cluster_df).rising(), fit(fit.x)
    squared = fit.weight @ (t_quantile(alpha / 2, fit.df)[:, None] ** 2 * variance(curve, weight))
    down, up = (
        np.sqrt((family.mean(edge) - mean) ** 2 + squared * family.variance(mean))
        for edge in (own.lower, own.upper)
    )
    lower = np.minimum.accumulate((mean - down)[::-1])[::-1]
    return Band(fit, lower, np.maximum.accumulate(mean + up))


def columns(at: Places, alpha: float) -> dict[str, Array]:
    """Those of statsmodels' predictions, in the user's units."""
    curve, scale = at.answer.curve, at.answer.curve.scale
    mean, x = at.answer.predict(at.x, at.covariates, by_spline=True), scale.to_unit(at.x)
    known = ~np.isnan(mean)
    covariates = None if at.covariates is None else at.covariates[known]

    def limits(level: float, new_run: bool) -> Array:
        found = np.full((2, len(mean)), np.nan)
        found[:, known] = scale.y_to_user(_limits(curve, x[known], covariates, level, new_run))
        return np.array([np.minimum(found.min(axis=0), mean), np.maximum(found.max(axis=0), mean)])

    (lower, upper), one_sigma = limits(alpha, False), limits(ONE_SIGMA_ALPHA, False)
    found = {"mean": mean, "mean_se": (one_sigma[1] - one_sigma[0]) / 2}
    found |= {"mean_ci_lower": lower, "mean_ci_upper": upper}
    if not curve.runs.family.counts:
        found["obs_ci_lower"], found["obs_ci_upper"] = limits(alpha, True)
    return found


def _limits(curve: Curve, x: Array, covariates: Array | None, alpha: float, new_run: bool) -> Array:
    fit = curve.spline
    control = (x == -np.inf) & fit.predictor.control
    within = np.where(control, x, x.clip(*fit.x[[0, -1]]))
    added = variance(curve, reading_weight(curve)) if new_run else np.zeros((1, len(fit.x)))
    found, direct = np.empty((2, len(x))), np.arange(len(x))
    if covariates is None:
        band = Band.of(fit, alpha, added, curve.cluster_df)
        found, direct = (band if new_run else band.rising()).at(within), np.flatnonzero(control)
    ratio = fit.noise_table.variance[:, :1] / fit.noise_table.variance[:, 1:2]
    added = np.c_[added[:, :1] * ratio, np.broadcast_to(added, (len(ratio), len(fit.x)))]
    for start in range(0, len(direct), ROWS_AT_ONCE):
        rows = direct[start : start + ROWS_AT_ONCE]
        for edge, side in enumerate((-1, 1)):
            at = fit.gaps.reach(within[rows], side)
            function = fit.curve(at, None if covariates is None else covariates[rows])
            pivot = Pivot.of(fit, function, fit.along(added, at), curve.cluster_df)
            found[edge, rows] = pivot.limit(alpha, side)
    # The curve is monotone, so beyond the runs one limit still holds and the other is open.
    found[0, (x < fit.x[0] - ROUNDING) & ~control] = -np.inf
    found[1, x > fit.x[-1] + ROUNDING] = np.inf
    found = curve.runs.family.mean(found)
    if isinstance(curve.runs.family, Counts) and curve.runs.sample.is_plain:
        # Wilson's interval holds better than others where none of the controls respond.
        noise, first = curve.reweighted.noise, curve.runs.levels[:1]
        dispersion = noise.variance if fit.overdispersed else 1
        share = t_quantile(alpha / 2, noise.df) ** 2 * dispersion / first.weight[0]
        found[:, control] = curve.runs.family.score_interval(first.mean[0], share)[:, None]
    return found
