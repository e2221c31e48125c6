"""The band for new readings: the curve's own error, and the noise of the readings."""

from __future__ import annotations

import numpy as np

from .._fitting import clusters
from .._fitting.curve import Curve
from .._numerics.quantiles import t_quantile
from .._spline.intervals import Band
from .._typing import Array


def reading_weight(curve: Curve) -> Array:
    """The weight of one measurement, trial or unit of exposure, along the grid."""
    if curve.family.counts:
        return np.full(len(curve.spline.x), abs(curve.scale.y_unit))
    standards = curve.rows.levels.binned  # a reading weighs what a standard near it does
    return np.interp(curve.spline.x, standards.x, standards.weight / standards.count)


def variance(curve: Curve, size: float) -> Array:
    """Of the mean of ``size`` new readings, for each prior along the grid. For counts it is a
    multiple of the family's variance. With clusters, the readings come from one new cluster."""
    noise, weight = curve.spline.noise_table.variance[:, 1:], size * reading_weight(curve)
    if curve.sample.cluster is None:
        return noise / weight
    # The fit's noise is that of a cluster's mean at one x, which holds the noise of its runs.
    within, fit = clusters.within(curve)[0], curve.spline
    between = 0.0 if fit.clusters is None else fit.clusters.variance
    shared = np.maximum(noise - within, 0) / curve.sample.weight.mean()
    return between * fit.family.variance(fit(fit.x)) + shared + within / weight


def band(curve: Curve, size: float, alpha: float) -> Band:
    """Limits on the mean of ``size`` new readings, on the response's scale."""
    fit, family = curve.spline, curve.family
    if not family.counts:
        return Band.of(fit, alpha, variance(curve, size), curve.cluster_df)
    # A count's noise is that at the curve's own mean, as in Wilson's interval, and it is added to
    # the curve's limits in quadrature.
    own, mean = Band.of(fit, alpha, cluster_df=curve.cluster_df).rising(), fit(fit.x)
    squared = fit.weight @ (t_quantile(alpha / 2, fit.df)[:, None] ** 2 * variance(curve, size))
    down, up = (
        np.sqrt((family.mean(edge) - mean) ** 2 + squared * family.variance(mean))
        for edge in (own.lower, own.upper)
    )
    lower = np.minimum.accumulate((mean - down)[::-1])[::-1]
    return Band(fit, lower, np.maximum.accumulate(mean + up))
