"""The steps around a parametric fit, from the rows of one group or of several to their Curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._numerics.levels import Levels
from .._paper.gasser_sroka import Noise, Source
from .._parametric.curve import AssumedCurve
from .._parametric.problem import Cells, Problem
from .._spline.constants import LEAST_DOSE
from ..exceptions import Unfit
from . import dispersion, steps, trend
from .parametric_curve import ParametricCurve
from .parametric_units import UserUnits, fixed_on_the_unit_scale
from .runs import Runs
from .settings import Settings

Form = Callable[[Problem], AssumedCurve]  # fits one kind of curve


def curve(form: Form, runs: Runs) -> ParametricCurve:
    """Fit one group alone."""
    sample, assumed = fitted(form, runs)
    return of_group(assumed, sample, runs.settings)


def fitted(form: Form, runs: Runs) -> tuple[Sample, AssumedCurve]:
    """The assumed curve, with the sample in the direction that it settles unless that was given."""
    settings, sample = runs.settings, steps.oriented(runs.sample)
    if "hill_slope" in settings.fixed:
        sample = _with_the_fixed_slope(sample, settings)
    assumed = form(_problem(sample, settings))
    if not (assumed.rises or sample.directed):
        sample = sample.mirrored()
        assumed = form(_problem(sample, settings))
    has_its_variance = sample.family.counts or settings.weighted or settings.sigma is not None
    if not (has_its_variance or settings.variance == "constant"):
        assumed = assumed.with_variance_function(may_be_constant=not settings.local)
    if not (assumed.fits_controls or settings.starts_at_zero):
        assumed.reach = (0.0, 1.0)  # a line has no controls to reach down to
    return sample, assumed


def _with_the_fixed_slope(sample: Sample, settings: Settings) -> Sample:
    """The sign of a Hill slope gives the direction, which the data must not contradict."""
    slope = settings.fixed["hill_slope"]
    if slope * sample.scale.y_unit * sample.scale.x_direction < 0:
        if sample.directed or trend.is_clear(Runs(sample, settings), from_controls=True):
            moves = "falls" if slope > 0 else "rises"
            raise Unfit(
                f"fixed has hill_slope={slope:g}, but the response {moves}. "
                f"The slope of a falling curve is negative, so give {-slope:g}.",
                "sign of the slope",
            )
        sample = sample.mirrored()
    return replace(sample, directed=True)


def _problem(sample: Sample, settings: Settings) -> Problem:
    """Pool the rows, and put the options on the unit scale."""
    scale, cells, can_be_tested = sample.scale, _cells(sample), True
    if sample.single_trials and sample.all_or_none:  # they show no scatter
        cells = replace(cells, count=np.ones(len(cells), int), scatter=np.zeros(len(cells)))
        as_levels = Levels(cells.x, cells.mean, cells.weight, cells.count, cells.scatter)
        can_be_tested = dispersion.are_ample(as_levels, sample.family)
    start = 0.0
    if scale.decay and not scale.bounded and (sample.has_control or settings.starts_at_zero):
        start = np.log(LEAST_DOSE) / scale.decay  # the controls are data too, as for the spline
    return Problem(
        cells=cells,
        family=sample.family,
        units=UserUnits(scale),
        reach=(start, 1.0),
        known_variance=settings.known_variance(scale.y_unit),
        can_be_tested=can_be_tested,
        link=settings.link,
        through_origin=settings.through_origin,
        fixed=fixed_on_the_unit_scale(settings.fixed, scale),
    )


def _cells(sample: Sample) -> Cells:
    """The means of the runs that agree in x, group and covariates."""
    if sample.is_plain:
        one = sample.levels
        no_group, no_covariates = np.zeros(len(one), int), np.zeros((len(one), 0))
        return Cells(one.x, one.mean, one.weight, one.count, one.scatter, no_group, no_covariates)
    further = () if sample.covariates is None else sample.covariates.T
    means = sample.merged(sample.cells(sample.x_index, sample.group, *further))
    assert means.count is not None and means.scatter is not None
    group = np.zeros(len(means), int) if means.group is None else means.group.astype(int)
    covariates = np.zeros((len(means), 0)) if means.covariates is None else means.covariates
    return Cells(means.x, means.y, means.weight, means.count, means.scatter, group, covariates)


def of_group(assumed: AssumedCurve, given: Sample, settings: Settings) -> ParametricCurve:
    """One group's Curve, from the fit and that group's rows."""
    family, residuals = given.family, assumed.residuals
    rows = replace(given, covariates=None, group=None) if not given.is_plain else given
    if given.covariates is not None:
        effect = np.nan_to_num(assumed(given.x, given.covariates) - assumed(given.x))
        rows = replace(rows, y=family.clipped(given.y - effect))

    source = Source.RESIDUALS if settings.sigma is None else Source.KNOWN
    if family.counts:
        source = Source.OVERDISPERSED if np.isfinite(residuals.df) else Source.FAMILY
    for_the_checks = replace(settings, local=False)
    reweighted = Runs(rows, for_the_checks)
    if assumed.variance_function is not None:
        # Controls that a line omits are weighted as its lowest dose is.
        on_axis = rows.x if assumed.fits_controls else np.maximum(rows.x, assumed.cells.ends[0])
        factor = 1 / assumed.relative_variance(assumed(on_axis))
        scatter = None if rows.scatter is None else rows.scatter * factor
        evened = replace(rows, weight=rows.weight * factor, scatter=scatter)
        reweighted = Runs(evened, for_the_checks, unweighted=reweighted)
    return ParametricCurve(
        runs=Runs(rows, settings, Noise(residuals.dispersion, residuals.df, source)),
        given=given,
        rows=rows,
        reweighted=reweighted,
        nobs=given.size if assumed.fits_controls else given[given.x > -np.inf].size,
        assumed=assumed,
    )
