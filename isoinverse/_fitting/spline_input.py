"""Handing a sample to the spline as arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.sample import FEWEST_X, Sample
from .._numerics.levels import Levels
from .._numerics.warp import Warp, equalising_warp
from .._paper.gasser_sroka import pseudo_residuals
from .._paper.isotonic import rising_fit
from .._paper.variance_function import local_squares
from .._spline import constants, variance
from .._spline.fit import fit
from .._spline.observations import Known, Observations
from .._spline.posterior import Posterior
from .._typing import Array
from . import dispersion
from .settings import Settings

FEWEST_TO_STOP = 28  # runs, before an experiment may stop: fewer say too little about the noise
FEWEST_EVENTS = 10  # the same for counts


def warp(sample: Sample, for_spline: bool = False) -> Warp:
    """The axis that evens out stage one. Later stages crowd round the estimate on purpose.

    The one ``for_spline`` also follows any runs that extend the range.
    """
    x = design = sample.levels.finite.x
    if sample.last_stage > 1:
        spread = (sample.stage == 1) | (for_spline and sample.outward)
        first = np.unique(sample.x[spread & (sample.x > -np.inf)])
        design = first if len(first) >= FEWEST_X else x
    return equalising_warp(design, x[0], x[-1], for_spline)


def posterior(
    sample: Sample, settings: Settings, levels: Levels | None = None, start: Array | None = None
) -> Posterior:
    """Fit the spline to a Sample.

    With covariates, ``levels`` are the means less a ``start`` for their coefficients.
    """
    levels = (sample.levels if levels is None else levels).binned_with_control
    if settings.variance == "local":
        local_squares(sample.levels)  # which refuses runs too few to show it
    data = _pooled(sample, levels)
    if (effects := _design_effects(sample, data, levels)) is not None:
        data = replace(data, weight=data.weight / effects, scatter=data.scatter / effects)
    if sample.family.counts:
        # Replicates that pass their test are pooled, so that any layout of the counts agrees.
        dispersed = effects is not None or dispersion.replicates_measure_it(data, sample)
        known = Known(borrowed=settings.borrowed, dispersed=dispersed)
        if not dispersed:
            data = replace(data, count=np.ones(len(data.x)), scatter=np.zeros(len(data.x)))
    else:
        y_unit, borrowed = sample.scale.y_unit, settings.borrowed
        exact = sample.y if sample.censored is None else sample.y[sample.censored == 0]
        known = Known(
            variance=settings.variance,
            sigma2=settings.known_variance(y_unit),
            step=0.0 if sample.summarised else variance.rounding_step(exact),
            pseudo_residuals=pseudo_residuals(levels.finite) if levels.count.min() == 1 else None,
            borrowed=borrowed and borrowed._replace(variance=borrowed.variance / y_unit**2),
        )
    if data.group is not None:
        known = replace(known, straight=_most_doses(data.group, data.x) <= 2)
    # Shifts are along x itself, so its axis is not warped.
    axis = warp(sample, True) if sample.group is None else Warp(*levels.finite.x[[0, -1]])
    known = replace(known, decay=sample.scale.decay)
    fitted = fit(data, levels, axis, sample.family, known, start)
    if effects is not None:  # the dispersion is reported against the family's own variance
        along = np.interp(np.append(-1, fitted.x), data.x.clip(-1), effects)
        table = fitted.noise_table._replace(variance=fitted.noise_table.variance * along)
        fitted = replace(fitted, noise_table=table)
    return replace(fitted, widening=widening(sample))


def _design_effects(sample: Sample, data: Observations, levels: Levels) -> Array | None:
    """What a random effect on the link scale multiplies each count's variance by.

    Clusters that each lie at one x have no effects in the fit, and theirs would pass for the curve.
    """
    if sample.cluster is None or not sample.family.counts or data.crossed.any():
        return None
    means = rising_fit(levels.mean, levels.weight)[levels.nearest(data.x)]
    return 1 + constants.BATCH_SD**2 * data.weight / data.count * sample.family.variance(means)


def _most_doses(group: Array, x: Array) -> int:
    """The largest number of distinct x in any group."""
    pairs = np.unique(np.c_[group, x][np.isfinite(x)], axis=0)
    return int(np.bincount(pairs[:, 0].astype(int)).max())


def _pooled(sample: Sample, levels: Levels) -> Observations:
    """Runs that the model cannot tell apart are pooled, which changes nothing but the time."""
    keys = sample.group, sample.cluster, sample.censored
    if sample.covariates is None and all(key is None for key in keys):
        return Observations(levels.x, levels.mean, levels.weight, levels.count, levels.scatter)
    if sample.covariates is None:
        limit = None if sample.censored is None else sample.y * abs(sample.censored)
        first = np.unique(levels.nearest(sample.x), return_inverse=True)[1]
        sample = sample.merged(sample.cells(first, *keys, limit))
    return observations(sample)


def observations(sample: Sample) -> Observations:
    """The rows of a Sample as the spline takes them, with no pooling."""
    has_censoring = sample.censored is not None and sample.censored.any()
    return Observations(
        x=sample.x,
        y=sample.y,
        weight=sample.weight,
        count=np.ones(len(sample)) if sample.count is None else sample.count,
        scatter=np.zeros(len(sample)) if sample.scatter is None else sample.scatter,
        censored=sample.censored if has_censoring else None,
        covariates=sample.covariates,
        group=sample.group,
        cluster=sample.cluster,
    )


def _events(sample: Sample) -> float:
    """The sum of the variances of the counts, which is about the number of their rare events."""
    levels = sample.levels
    return float(levels.weight @ sample.family.variance(rising_fit(levels.mean, levels.weight)))


def may_stop(sample: Sample) -> bool:
    """Whether the runs say enough about the noise for an experiment to stop at a width."""
    if sample.family.counts:  # a few counts easily fall into a false step
        return _events(sample) >= FEWEST_EVENTS
    return sample.size >= FEWEST_TO_STOP


def widening(sample: Sample) -> float:
    """What standard errors are multiplied by, for runs that were placed by the runs before them."""
    if sample.last_stage <= 2 or np.isin(sample.x, sample.x[sample.stage == 1]).all():
        return 1.0
    factor = 1.0
    if sample.family.counts:  # with many events, they behave as measurements do
        factor += constants.STAGED_COUNTS / np.sqrt(2 + _events(sample))
    could_have_stopped = may_stop(sample[sample.stage < sample.last_stage])
    return factor * constants.STOPPING if could_have_stopped else factor
