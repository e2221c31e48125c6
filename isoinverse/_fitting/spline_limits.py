"""The spline's confidence limits, its prediction limits on new readings, and their inverse."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from .._numerics.family import Counts
from .._numerics.guards import ONE_SIGMA_ALPHA, ROUNDING, t_quantile
from .._spline.bands import NO_X, SIDES, Band, RefittedLimits
from .._spline.pivot import Pivot
from .._typing import Array
from . import cluster_effects
from .curve import Prediction

if TYPE_CHECKING:
    from .spline_curve import SplineCurve

PREDICTIONS_AT_ONCE = 1000


def reading_variance(curve: SplineCurve, weight: Array | float) -> Array:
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


def _squared_margin(curve: SplineCurve, variance: Array, alpha: float) -> Array:
    """The squared half-width that a reading of this variance would have about a known curve.

    A count's noise is that at the curve's own mean, as in Wilson's interval.
    """
    fit = curve.spline
    quantiles = t_quantile(alpha / 2, fit.noise_table.df[:, -variance.shape[1] :])
    return fit.weight @ (quantiles**2 * variance)


class InvertedBand:
    """Confidence limits on the x of unknown samples: where the prediction band holds a reading."""

    def __init__(self, curve: SplineCurve, alpha: float, weighted: bool) -> None:
        self._curve, self._alpha = curve, alpha
        self._unit = 1.0 if weighted else curve.reading_weight(curve.spline.x)
        self._refits = None
        if curve.spline.needs_refits:
            self._refits = RefittedLimits(curve.spline, alpha, curve.cluster_df)

    def __call__(self, level: Array, size: float) -> tuple[Array, Array]:
        curve, fit = self._curve, self._curve.spline
        weight = size * self._unit
        variance = reading_variance(curve, weight)
        if self._refits is None:
            lower, upper = Band.wald(fit, self._alpha, variance, curve.cluster_df).inverse(level)
        else:
            lower, upper = self._by_refits(self._refits, level, variance)
        lower, upper = fit.gaps.widened(lower, -1), fit.gaps.widened(upper, 1)
        if (other := curve.constant_cv) is None:
            return lower, upper
        in_standards = float(np.mean(weight / curve.reading_weight(fit.x)))
        other_lower, other_upper = InvertedBand(other, self._alpha, False)(level, in_standards)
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


def prediction(curve: SplineCurve, x: Array, covariates: Array | None, alpha: float) -> Prediction:
    """The limits on the mean and on a run. The standard error is half of the 68% interval."""
    mean = curve.predict(x, covariates)

    def holding_the_mean(limits_of: Callable[[SplineCurve], Array]) -> Array:
        lower, upper = _widest(curve, limits_of)
        return np.array([np.minimum(lower, mean), np.maximum(upper, mean)])

    on_the_mean = cache(lambda one: _curve_limits(one, x, covariates, alpha))

    def on_a_run(one: SplineCurve) -> Array:
        variance = _with_controls(one, reading_variance(one, one.reading_weight(one.spline.x)))
        if not one.spline.needs_refits:
            return _curve_limits(one, x, covariates, alpha, variance)
        margin = one.spline.along(_squared_margin(one, variance, alpha), x)
        return mean + SIDES[:, None] * np.sqrt((on_the_mean(one) - mean) ** 2 + margin)

    lower, upper = holding_the_mean(lambda one: _curve_limits(one, x, covariates, ONE_SIGMA_ALPHA))
    return Prediction(
        std_err=(upper - lower) / 2,
        on_the_mean=holding_the_mean(on_the_mean),
        on_a_run=None if curve.runs.family.counts else holding_the_mean(on_a_run),
    )


def band(curve: SplineCurve, x: Array, alpha: float, exact_at: Array) -> Array:
    """The confidence limits on the mean at these rising x, with refits at some further x."""
    lower, upper = _widest(curve, lambda one: _curve_limits(one, x, None, alpha, None, exact_at))
    # What a rising curve rules out at one dose, it rules out beyond it. Below the doses its form is
    # assumed, so a limit there narrows no other.
    dosed, among_doses = x > -np.inf, x >= curve.spline.lowest
    lower[among_doses] = np.maximum.accumulate(lower[among_doses])
    lower[dosed] = np.minimum.accumulate(lower[dosed][::-1])[::-1]
    upper[dosed] = np.minimum.accumulate(upper[dosed][::-1])[::-1]
    return np.array([lower, upper])


def _widest(curve: SplineCurve, limits_of: Callable[[SplineCurve], Array]) -> Array:
    """Some limits of this curve, widened to hold those of any fit with a constant CV."""
    each = np.array([limits_of(one) for one in (curve, curve.constant_cv) if one is not None])
    return np.array([each.min(axis=(0, 1)), each.max(axis=(0, 1))])


def _with_controls(curve: SplineCurve, variance: Array) -> Array:
    """Put the variance of a reading at the controls before that along the grid."""
    noise = curve.spline.noise_table.variance
    return np.c_[variance[:, :1] * (noise[:, :1] / noise[:, 1:2]), variance]


def _curve_limits(
    curve: SplineCurve,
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
    curve: SplineCurve,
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
