"""The steps around the spline's one fit, from a group's rows to its Curve.

Single trials are pooled, a robust fit sets outliers aside, and runs at one x in one cluster are
averaged. After the fit, the effects of covariates and clusters are taken out for the checks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .._data.sample import Sample, rises
from .._numerics.guards import NEGLIGIBLE
from .._paper.gasser_sroka import Noise, Source
from .._spline.posterior import Posterior
from .._typing import Array
from . import cluster_effects, constant_cv, outliers, spline_input
from .curve import Curve
from .runs import Runs
from .settings import Settings
from .spline_curve import IsotonicCurve, SplineCurve

FLAT_PARTS = 12  # of the range of x, within each of which the curve is first taken to be flat


def spline_curve(runs: Runs) -> SplineCurve:
    """Fit the spline to one group's runs, after a robust fit has set any outliers aside."""
    given, settings = runs.sample, runs.settings
    pooled, cell = given.trials_pooled()
    if pooled is given and runs.sample.is_plain and not settings.robust:
        return _curve(runs, rows=given, posterior=runs.spline, given=given)
    pooled = oriented(pooled)
    if not settings.robust:
        return replace(_fitted(pooled, settings), nobs=given.size)
    adjusted = pooled
    kept = np.ones(len(pooled), bool)
    # Outliers bend the covariates' coefficients, and covariates hide outliers: so look twice.
    for _ in range(1 if pooled.covariates is None else 2):
        if pooled.covariates is not None:
            adjusted = adjusted_for_covariates(pooled, _fitted(pooled[kept], settings).spline)
        kept = outliers.sound(Runs(adjusted, settings))
    if kept.all():
        return replace(_fitted(pooled, settings), nobs=given.size)
    aside = adjusted[~kept] if cell is None else given[~kept[cell]]
    curve = _fitted(oriented(pooled[kept].settled()), settings)
    return replace(curve, nobs=len(given) - len(aside), set_aside=aside)


def mirrored(curve: Curve) -> Curve:
    """The same runs, taken to move the other way."""
    if curve.is_isotonic:
        return IsotonicCurve.of(Runs(curve.runs.sample.mirrored(), curve.runs.settings))
    refitted = _fitted(curve.given.mirrored(), curve.runs.settings)
    return replace(refitted, nobs=curve.nobs, set_aside=curve.set_aside)


def _fitted(given: Sample, settings: Settings) -> SplineCurve:
    """Fit the spline to these rows, and take the covariates' and clusters' effects out of them."""
    cells = given if given.cluster is None else cluster_effects.averaged(given)
    rough, start = roughly_adjusted_for_covariates(cells)
    posterior = spline_input.posterior(
        cells, settings, cluster_effects.roughly_adjusted(rough).levels, start
    )
    fitted = rows = adjusted_for_covariates(given, posterior)
    if cells is not given:
        fitted = cluster_effects.adjusted(adjusted_for_covariates(cells, posterior), posterior)
    return _curve(Runs(fitted, settings), rows=rows, posterior=posterior, given=given)


def _curve(runs: Runs, rows: Sample, posterior: Posterior, given: Sample) -> SplineCurve:
    weighted = constant_cv.weighted(runs) if given.is_plain else None
    return SplineCurve(
        runs=runs,
        given=given,
        rows=rows,
        reweighted=_reweighted(runs, posterior),
        nobs=given.size,
        posterior=posterior,
        constant_cv=None if weighted is None else SplineCurve.through(weighted),
    )


def _reweighted(runs: Runs, fit: Posterior) -> Runs:
    """The runs, weighted by the variance that their replicates or neighbours show."""
    sample = runs.sample
    settings = replace(runs.settings, local=False)
    if runs.family.counts:
        dispersion = float(fit.weight @ fit.scale)
        df = float(fit.df[fit.weight.argmax()])
        if not fit.overdispersed:
            return Runs(sample, settings, Noise(dispersion, np.inf, Source.FAMILY))
        return Runs(sample, settings, Noise(dispersion, df, Source.OVERDISPERSED))
    if fit.variance_weights is None or settings.variance == "constant":
        return Runs(sample, settings)
    levels = runs.levels.binned_with_control
    precision = 1 / fit.starting_variance
    if len(levels) < len(runs.levels):  # so many that their bins serve as well
        bins = sample.take(sample.x.searchsorted(levels.x).clip(0, len(sample) - 1))
        bins = replace(bins, x=levels.x, y=levels.mean, weight=levels.weight * precision)
        return Runs(bins.as_single_runs(), settings, Noise(1.0, sample.size, Source.RESIDUALS))
    factor = precision[sample.x_index]
    factor *= sample.size / (sample.weight @ factor)
    scatter = None if sample.scatter is None else sample.scatter * factor
    reweighted = replace(sample, weight=sample.weight * factor, scatter=scatter)
    return Runs(reweighted, settings, unweighted=Runs(sample, settings))


def _rough_coefficients(sample: Sample, y: Array) -> Array:
    """Regress ``y`` on the covariates, within narrow parts of the range."""
    assert sample.covariates is not None
    columns, level = sample.covariates, sample.x_index
    parts = min(FLAT_PARTS, max(len(sample) // 4, 2))
    part = level if sample.levels.replicated else level * parts // (level[-1] + 1)
    size = np.maximum(np.bincount(part), 1)
    spread = np.ptp(columns, axis=0)
    spread[spread == 0] = 1

    def centred(values: Array) -> Array:
        return values - (np.bincount(part, values) / size)[part]

    matrix = LinearOperator(
        columns.shape,
        lambda coef: centred(columns @ (coef / spread)),
        lambda values: centred(values) @ columns / spread,
        dtype=float,
    )
    return lsqr(matrix, centred(y), atol=NEGLIGIBLE, btol=NEGLIGIBLE, iter_lim=40)[0] / spread


def oriented(sample: Sample) -> Sample:
    """The sample, made to rise once the covariates are allowed for."""
    if sample.covariates is None or sample.directed:
        return sample
    y = sample.family.stabilised(sample.y)
    rough = replace(sample, y=y - sample.covariates @ _rough_coefficients(sample, y))
    return sample if rises(rough.levels) else sample.mirrored()


def roughly_adjusted_for_covariates(sample: Sample) -> tuple[Sample, Array | None]:
    """The rows less rough effects, and the coefficients of those. Counts start with none."""
    if sample.covariates is None or sample.family.counts:
        return sample, None
    coef = _rough_coefficients(sample, sample.y)
    return replace(sample, y=sample.y - sample.covariates @ coef), coef


def adjusted_for_covariates(sample: Sample, fit: Posterior) -> Sample:
    """The rows as they would be with the covariates where they are held."""
    if sample.covariates is None:
        return sample
    effect = sample.covariates @ fit.effects
    held = fit.linear_at(sample.x)
    y, weight = sample.family.without_effect(sample.y, sample.weight, effect, held)
    return replace(sample, y=y, weight=weight)
