"""Confidence limits on the curve, prediction limits on new readings, and the inverse of those."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from .._estimators.spline import ONE_SIGMA_ALPHA
from .._fitting import cluster_effects
from .._fitting.runs import Curve
from .._numerics.family import Counts
from .._numerics.guards import ROUNDING, t_quantile
from .._spline.bands import NO_X, SIDES, Band, RefittedLimits
from .._spline.pivot import Pivot
from .._typing import Array
from .answer import held_within
from .fitted_values import Places

PREDICTIONS_AT_ONCE = 1000


def reading_weight(curve: Curve) -> Array:
    """The weight of one measurement, trial or unit of exposure, along the grid.

    A measurement weighs what the standards beside it do. Weights usually follow a power of x, so
    they are interpolated on logarithmic scales. Where x is not positive, the variance is linear.
    """
    grid = curve.spline.x
    if curve.runs.family.counts:
        return np.full(len(grid), abs(curve.scale.y_unit))
    standards = curve.rows.levels.binned
    weight = standards.weight / standards.count
    linear = 1 / np.interp(grid, standards.x, 1 / weight)
    at, x = curve.scale.to_user_roughly(grid), curve.scale.to_user_roughly(standards.x)
    if not (x > 0).any():
        return linear
    least = x[x > 0].min()
    log_x, log_weight = (curve.scale.ordered(np.log(values[x > 0])) for values in (x, weight))
    by_power = np.exp(np.interp(np.log(at.clip(least)), log_x, log_weight))
    return np.where(at >= least, by_power, linear)


def reading_variance(curve: Curve, weight: Array | float) -> Array:
    """The variance of a new reading of this weight, under each prior and along the grid.

    For counts it is a multiple of the family's variance. With clusters, the reading comes from a
    new cluster.
    """
    fit = curve.spline
    noise = fit.noise_table.variance[:, 1:]
    if curve.runs.sample.cluster is None:
        return noise / weight
    # The fit's noise is that of a cluster's mean at one x, which holds the noise of its runs.
    within = cluster_effects.within(curve)[0]
    shared = np.maximum(noise - within, 0) / curve.runs.sample.weight.mean()
    between = 0.0 if fit.clusters is None else fit.clusters.variance_at(fit.linear)
    return between * fit.family.variance(fit(fit.x)) + shared + within / weight


def _squared_margin(curve: Curve, variance: Array, alpha: float) -> Array:
    """The squared half-width that a reading of this variance would have about a known curve.

    A count's noise is that at the curve's own mean, as in Wilson's interval.
    """
    fit = curve.spline
    quantiles = t_quantile(alpha / 2, fit.noise_table.df[:, -variance.shape[1] :])
    return fit.weight @ (quantiles**2 * variance)


class ReadingLimits:
    """Confidence limits on the x of unknown samples: where the prediction band holds a reading."""

    def __init__(self, curve: Curve, alpha: float) -> None:
        self._curve, self._alpha = curve, alpha
        self._refits = None
        if curve.assumed is None and curve.spline.needs_refits:
            self._refits = RefittedLimits(curve.spline, alpha, curve.cluster_df)

    def estimates(self, level: Array) -> Array:
        """The x at which the curve has each level; infinite if it does not reach it."""
        if self._curve.assumed is not None:
            return self._curve.assumed.crossing(level)
        spline = self._curve.spline
        return np.interp(level, spline(spline.x), spline.x, -np.inf, np.inf)

    def __call__(self, level: Array, weight: Array | float) -> tuple[Array, Array]:
        """The limits on the unit scale, for readings of one weight. An open side is infinite."""
        curve, fit = self._curve, self._curve.spline
        if curve.assumed is not None:
            weight_along_grid = np.broadcast_to(weight, fit.x.shape)
            weights = np.interp(self.estimates(level), fit.x, weight_along_grid)
            return curve.assumed.reading_limits(level, np.nan_to_num(weights, nan=1.0), self._alpha)
        variance = reading_variance(curve, weight)
        if self._refits is None:
            lower, upper = Band.wald(fit, self._alpha, variance, curve.cluster_df).inverse(level)
        else:
            lower, upper = self._by_refits(self._refits, level, variance)
        lower, upper = fit.gaps.widened(lower, -1), fit.gaps.widened(upper, 1)
        if (other := curve.constant_cv) is None:
            return lower, upper
        in_other = np.mean(weight / reading_weight(curve)) * reading_weight(other)
        other_lower, other_upper = ReadingLimits(other, self._alpha)(level, in_other)
        return np.minimum(lower, other_lower), np.maximum(upper, other_upper)

    def _by_refits(
        self, refits: RefittedLimits, level: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Refit beside the limits as they stand, until they lie between refitted nodes."""
        fit = self._curve.spline
        mean = fit(fit.x)
        margin = _squared_margin(self._curve, variance, self._alpha) * fit.family.variance(mean)
        while True:
            band = refits.band()
            below = np.sqrt((fit.family.mean(band.lower) - mean) ** 2 + margin)
            above = np.sqrt((fit.family.mean(band.upper) - mean) ** 2 + margin)
            lower, upper = Band(fit, mean - below, mean + above).inverse(level)
            # The band's lower edge gives the upper limit, and its upper edge the lower.
            if not refits.refit_beside(np.maximum(upper, fit.x[0]), np.maximum(lower, fit.x[0])):
                return lower, upper


def columns(at: Places, alpha: float) -> dict[str, Array]:
    """The columns of statsmodels' predictions, in the user's units."""
    curve, scale = at.answer.curve, at.answer.curve.scale
    if curve.assumed is not None:
        return _of_an_assumed_curve(curve, scale.to_unit(at.x), alpha)
    mean = at.answer.predict(at.x, at.covariates, by_spline=True)
    is_known = ~np.isnan(mean)
    x = scale.to_unit(at.x)[is_known]
    covariates = None if at.covariates is None else at.covariates[is_known]

    def in_user_units(unit_limits: Array) -> Array:
        """The lower limit first, and never on the wrong side of the mean."""
        limits = np.full((2, len(mean)), np.nan)
        limits[:, is_known] = scale.y_to_user(unit_limits)
        return np.array(
            [np.minimum(limits.min(axis=0), mean), np.maximum(limits.max(axis=0), mean)]
        )

    def widest(limits_of: Callable[[Curve], Array]) -> Array:
        """The limits on this curve, widened to hold those of any fit with a constant CV."""
        each = np.array([limits_of(one) for one in (curve, curve.constant_cv) if one is not None])
        return in_user_units(np.array([each[:, 0].min(axis=0), each[:, 1].max(axis=0)]))

    on_the_curve = cache(lambda one: _curve_limits(one, x, covariates, alpha))

    def on_a_run(one: Curve) -> Array:
        variance = _with_controls(one, reading_variance(one, reading_weight(one)))
        if not one.spline.needs_refits:
            return _curve_limits(one, x, covariates, alpha, variance)
        centre = scale.y_to_unit(mean[is_known])  # the run's own error is added in quadrature
        margin = one.spline.along(_squared_margin(one, variance, alpha), x)
        return centre + SIDES[:, None] * np.sqrt((on_the_curve(one) - centre) ** 2 + margin)

    one_sigma = widest(lambda one: _curve_limits(one, x, covariates, ONE_SIGMA_ALPHA))
    table = {"mean": mean, "mean_se": (one_sigma[1] - one_sigma[0]) / 2}
    table["mean_ci_lower"], table["mean_ci_upper"] = widest(on_the_curve)
    if not curve.runs.family.counts:
        table["obs_ci_lower"], table["obs_ci_upper"] = widest(on_a_run)
    return table


def band(curve: Curve, x: Array, alpha: float, exact_at: Array) -> Array:
    """The confidence limits on the spline at these rising x, with refits at some further x."""
    fits = [one for one in (curve, curve.constant_cv) if one is not None]
    each = np.array([_curve_limits(one, x, None, alpha, None, exact_at) for one in fits])
    lower, upper = each[:, 0].min(axis=0), each[:, 1].max(axis=0)
    dosed = x > -np.inf  # what a rising curve rules out at one dose, it rules out beyond it
    lower[dosed] = np.maximum.accumulate(lower[dosed])
    upper[dosed] = np.minimum.accumulate(upper[dosed][::-1])[::-1]
    return np.array([lower, upper])


def _of_an_assumed_curve(curve: Curve, x: Array, alpha: float) -> dict[str, Array]:
    """The same columns for a parametric fit, by the delta method."""
    assert curve.assumed is not None
    assumed, scale = curve.assumed, curve.scale
    held = held_within(curve, x)
    mean = assumed(held)
    error, lower, upper = assumed.band(held, alpha)
    # The curve is monotone, so where it is held one limit still stands and the other is open.
    lower = np.where(x < held - ROUNDING, curve.runs.family.mean(-np.inf), lower)
    upper = np.where(x > held + ROUNDING, curve.runs.family.mean(np.inf), upper)
    table = {"mean": scale.y_to_user(mean), "mean_se": abs(scale.y_unit) * error}
    on_the_curve = scale.y_to_user(np.array([lower, upper]))
    table["mean_ci_lower"], table["mean_ci_upper"] = np.sort(on_the_curve, axis=0)
    if not curve.runs.family.counts:
        variance = assumed.residuals.dispersion / np.interp(
            held, curve.spline.x, reading_weight(curve)
        )
        margin = assumed.residuals.quantile(alpha) ** 2 * variance
        on_a_run = mean + SIDES[:, None] * np.sqrt((np.array([lower, upper]) - mean) ** 2 + margin)
        table["obs_ci_lower"], table["obs_ci_upper"] = np.sort(scale.y_to_user(on_a_run), axis=0)
    return table


def _with_controls(curve: Curve, variance: Array) -> Array:
    """Put the variance of a reading at the controls before that along the grid."""
    noise = curve.spline.noise_table.variance
    return np.c_[variance[:, :1] * (noise[:, :1] / noise[:, 1:2]), variance]


def _curve_limits(
    curve: Curve,
    x: Array,
    covariates: Array | None,
    alpha: float,
    added: Array | None = None,
    exact_at: Array = NO_X,
) -> Array:
    """Both limits on the mean at each x, or on a new run whose variance is ``added``."""
    fit = curve.spline
    is_control = (x == -np.inf) & fit.predictor.control
    on_grid = np.where(is_control, x, x.clip(*fit.x[[0, -1]]))
    if covariates is not None:
        limits = _row_by_row(curve, on_grid, covariates, alpha, added)
    elif fit.needs_refits:
        distinct, row = np.unique(on_grid, return_inverse=True)
        limits = _row_by_row(curve, distinct, None, alpha, added, exact_at)[:, row]
    else:
        band = Band.wald(fit, alpha, 0.0 if added is None else added[:, 1:], curve.cluster_df)
        limits = (band.rising() if added is None else band).at(on_grid)
        if is_control.any():
            limits[:, is_control] = _row_by_row(curve, np.array([-np.inf]), None, alpha, added)
    # The curve is monotone, so beyond the runs one limit still holds and the other is open.
    limits[0, (x < fit.x[0] - ROUNDING) & ~is_control] = -np.inf
    limits[1, x > fit.x[-1] + ROUNDING] = np.inf
    limits = fit.family.mean(limits)
    if isinstance(fit.family, Counts) and curve.runs.sample.is_plain:
        # Wilson's interval holds better than others where none of the controls respond.
        noise, controls = curve.reweighted.noise, curve.runs.levels[:1]
        dispersion = noise.variance if fit.overdispersed else 1
        share = t_quantile(alpha / 2, noise.df) ** 2 * dispersion / controls.weight[0]
        limits[:, is_control] = fit.family.score_interval(controls.mean[0], share)[:, None]
    return limits


def _row_by_row(
    curve: Curve,
    x: Array,
    covariates: Array | None,
    alpha: float,
    added: Array | None,
    exact_at: Array = NO_X,
) -> Array:
    """Both limits on the link scale, from a pivot for each row."""
    fit = curve.spline
    limits = np.empty((2, len(x)))
    # Where the doses do not resolve the slope, each edge takes its value from further out.
    sources = [fit.gaps.reach(x, side) for side in SIDES]
    refits = None
    if fit.needs_refits:
        refits = RefittedLimits(fit, alpha, curve.cluster_df, exact_at)
        refits.refit_beside(*sources)
    for start in range(0, len(x), PREDICTIONS_AT_ONCE):
        rows = slice(start, start + PREDICTIONS_AT_ONCE)
        for edge, source in enumerate(sources):
            function = fit.curve(source[rows], None if covariates is None else covariates[rows])
            variance = 0.0 if added is None else fit.along(added, source[rows])
            pivot = Pivot.of(fit, function, variance, curve.cluster_df)
            if refits is None:
                limits[edge, rows] = pivot.limit(alpha, SIDES[edge])
            else:
                limits[edge, rows] = refits.limit(pivot, edge)
    return limits
