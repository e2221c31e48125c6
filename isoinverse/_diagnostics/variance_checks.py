"""Checks of the variance of the noise."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from .._data.sample import Sample
from .._estimators.estimate import Estimate
from .._fitting.curve import Curve
from .._fitting.outliers import curve_free_residuals
from .._numerics.guards import ROUNDING, TINY
from .._paper.gasser_sroka import Source
from .._paper.local_quadratic import polynomial
from .._text.findings import Finding, caution, note
from .residual_checks import outlying

FALSE_ALARMS = 0.01  # at most, for each check
SD_RATIO = 1.5  # a smaller change in the noise is not worth a warning, however significant
FEWEST_STEPS = 4  # counts at fewer x step one way too often for it to mean anything
LARGE_COUNT = 100  # events
FEWEST_LEFT = 3  # residual degrees of freedom, to see overdispersion
NOTED_RATIO = 2.0  # a smaller change in the spline's noise gets no note


def overdispersion(estimate: Estimate) -> list[Finding]:
    """Say so if counts scatter more than their family allows."""
    if not estimate.curve.runs.family.counts:
        return []
    noise = estimate.curve.dispersion
    if noise.source is not Source.OVERDISPERSED:
        return []
    # With clusters a dispersion is always allowed for, so it is noted only if it is significant.
    clustered = estimate.curve.runs.sample.cluster is not None
    if clustered and chdtrc(noise.df, noise.df * noise.variance) > FALSE_ALARMS:
        return []
    return [
        note("overdispersed", dispersion=noise.variance, family=estimate.curve.runs.family.name)
    ]


def variance_function(estimate: Estimate) -> list[Finding]:
    """Say how much the spline's variance changes along the curve, if it does."""
    if not estimate.curve.by_spline or (fit := estimate.curve.spline).variance_weights is None:
        return []
    x = fit.x[fit.x >= fit.lowest]
    sd = np.sqrt(fit.noise(x))
    if sd.max() < NOTED_RATIO * sd.min():
        return []
    ratio = float(f"{sd.max() / sd.min():.2g}")
    return [note("variance_function", *x[[sd.argmax(), sd.argmin()]], ratio=ratio)]


def constant_cv(estimate: Estimate) -> list[Finding]:
    """Say so if the intervals also allow for a constant coefficient of variation."""
    curve = estimate.curve
    return [note("constant_cv")] if curve.by_spline and curve.checking_spline.constant_cv else []


def unequal_variance(estimate: Estimate) -> list[Finding]:
    """A variance that is taken to be constant should be."""
    return [caution("unequal_variance")] if is_heteroscedastic(estimate.curve) else []


def is_heteroscedastic(curve: Curve) -> bool:
    """Whether a variance that is taken to be constant fails Levene's test, outliers aside."""
    settings, sample = curve.reweighted.settings, curve.reweighted.sample
    follows_response = curve.by_spline and settings.variance != "constant"
    if curve.runs.family.counts or settings.local or follows_response:
        return False
    if sample.censored is not None or curve.reweighted.noise.variance == 0 or not _levene(sample):
        return False
    outliers = outlying(curve) if sample is curve.rows else np.empty(0, int)
    return not len(outliers) or _levene(sample.without(outliers))  # an outlier is not a noisy range


def _levene(sample: Sample) -> bool:
    """Regress the root of each absolute residual on the rank of x and its square, as Levene did."""
    rank, residual, weight = curve_free_residuals(sample)
    df = weight.sum() - 3
    if df < 3 or np.ptp(rank) < 2:
        return False
    size = np.sqrt(abs(residual))
    rank = 2 * rank / rank.max() - 1
    fitted = np.polynomial.polynomial.polyval(rank, polynomial(rank, size, weight, 2))
    explained = weight @ (fitted - np.average(size, weights=weight)) ** 2
    if explained <= ROUNDING * weight.sum() or fitted.max() ** 2 < SD_RATIO * fitted.min() ** 2:
        return False
    unexplained = weight @ (size - fitted) ** 2 + TINY
    return bool(fdtrc(2, df, explained / 2 / (unexplained / df)) <= FALSE_ALARMS)


def large_counts(estimate: Estimate) -> list[Finding]:
    """With one large count at each of a few x, a bend and overdispersion look alike."""
    curve, levels = estimate.curve, estimate.curve.runs.levels
    if not (curve.by_spline and curve.runs.family.counts) or curve.runs.sample.cluster is not None:
        return []
    events = levels.weight * curve.runs.family.variance(levels.mean)
    if len(levels) < len(curve.rows) or np.count_nonzero(events > LARGE_COUNT) < len(levels) / 2:
        return []
    if curve.spline.overdispersed or np.count_nonzero(events) - curve.spline.edf > FEWEST_LEFT:
        return []
    return [note("large_counts")]


def cumulative_counts(estimate: Estimate) -> list[Finding]:
    """One cohort counted again and again can only step one way, and keeps its size."""
    sample = estimate.curve.reweighted.sample
    if sample.cluster is not None:
        return []
    if not sample.family.counts or not FEWEST_STEPS <= len(sample) == len(sample.levels):
        return []
    steps = np.diff(sample.y)
    is_binary = sample.family.has_trials and sample.weight[0] <= 1
    if is_binary or np.ptp(sample.weight) > 0 or steps.min() < 0 or np.count_nonzero(steps) < 2:
        return []
    # Independent counts on a steep curve step one way too. These are the chances of each step.
    mean = estimate.curve.checking_spline(sample.x)
    variance = sample.family.variance(mean) / sample.weight
    spread = np.sqrt(variance[1:] + variance[:-1] + TINY)
    chances = ndtr((np.diff(mean) + 0.5 / sample.weight[0]) / spread)
    is_suspect = estimate.curve.runs.settings.timed or chances.prod() < FALSE_ALARMS
    return [caution("cumulative")] if is_suspect else []
