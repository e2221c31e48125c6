"""The steps around the spline's one fit, from a group's rows to its Curve.

Single trials are pooled, a robust fit sets outliers aside, and runs at one x in one cluster are
averaged. After the fit, the effects of covariates and clusters are taken out for the checks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._data.settings import Settings
from .._paper.gasser_sroka import Noise, Source
from .._spline.posterior import Posterior
from . import clusters, covariates, outliers, spline
from .curve import Curve
from .runs import Runs


def spline_curve(runs: Runs) -> Curve:
    given, settings = runs.sample, runs.settings
    pooled, cell = given.trials_pooled()
    if pooled is given and runs.sample.is_plain and not settings.robust:
        return Curve(runs, given, _evened(runs, runs.spline), given.size, runs.spline, given)
    pooled = covariates.oriented(pooled)
    if not settings.robust:
        return replace(_fitted(pooled, settings), nobs=given.size)
    adjusted, kept = pooled, np.ones(len(pooled), bool)
    # Outliers bend the covariates' coefficients, and covariates hide outliers: so look twice.
    for _ in range(1 if pooled.covariates is None else 2):
        if pooled.covariates is not None:
            adjusted = covariates.adjusted(pooled, _fitted(pooled[kept], settings).spline)
        kept = outliers.sound(Runs(adjusted, settings))
    if kept.all():
        return replace(_fitted(pooled, settings), nobs=given.size)
    aside = adjusted[~kept] if cell is None else given[~kept[cell]]
    curve = _fitted(covariates.oriented(pooled[kept].settled()), settings)
    return replace(curve, nobs=len(given) - len(aside), set_aside=aside)


def mirrored(curve: Curve) -> Curve:
    """The same runs, taken to move the other way."""
    if curve.given is None:
        return Curve.of(Runs(curve.sample.mirrored(), curve.settings))
    found = _fitted(curve.given.mirrored(), curve.settings)
    return replace(found, nobs=curve.nobs, set_aside=curve.set_aside)


def _fitted(given: Sample, settings: Settings) -> Curve:
    cells = given if given.cluster is None else clusters.averaged(given)
    rough, start = covariates.roughly_adjusted(cells)
    posterior = spline.posterior(cells, settings, clusters.roughly_adjusted(rough).levels, start)
    fitted = rows = covariates.adjusted(given, posterior)
    if cells is not given:
        fitted = clusters.adjusted(covariates.adjusted(cells, posterior), posterior)
    runs = Runs(fitted, settings)
    return Curve(runs, rows, _evened(runs, posterior), given.size, posterior, given)


def _evened(runs: Runs, fit: Posterior) -> Runs:
    """The runs, weighted by the variance that their replicates or neighbours show."""
    sample, settings = runs.sample, replace(runs.settings, local=False)
    if runs.family.counts:
        dispersion, df = float(fit.weight @ fit.scale), float(fit.df[fit.weight.argmax()])
        if not fit.overdispersed:
            return Runs(sample, settings, Noise(dispersion, np.inf, Source.FAMILY))
        return Runs(sample, settings, Noise(dispersion, df, Source.OVERDISPERSED))
    if fit.variance_weights is None or settings.variance == "constant":
        return Runs(sample, settings)
    levels = runs.levels.binned_with_control
    precision = 1 / fit.pilot_variance
    if len(levels) < len(runs.levels):  # so many that their bins serve as well
        bins = sample.take(sample.x.searchsorted(levels.x).clip(0, len(sample) - 1))
        bins = replace(bins, x=levels.x, y=levels.mean, weight=levels.weight * precision)
        return Runs(bins.as_single_runs(), settings, Noise(1.0, sample.size, Source.RESIDUALS))
    factor = precision[sample.level]
    factor *= sample.size / (sample.weight @ factor)
    scatter = None if sample.scatter is None else sample.scatter * factor
    evened = replace(sample, weight=sample.weight * factor, scatter=scatter)
    return Runs(evened, settings, unweighted=Runs(sample, settings))
