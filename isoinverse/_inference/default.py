"""The default method, ``method="auto"``. The data alone decide it, and no seed does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.sample import ANY_TARGET
from .._diagnostics import interval_checks, variance_checks
from .._estimators import methods, two_stage
from .._estimators.declaration import Method
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._estimators.one_stage import OSP
from .._estimators.spline import SPLINE
from .._estimators.two_stage import PBTSP
from .._fitting.runs import Runs
from .._fitting.spline_curve import IsotonicCurve
from .._numerics.family import Family
from .._numerics.levels import FINE_GRID
from .._paper.variance_function import squared_residuals
from .._text.findings import Finding, note

# The Wald interval is of no use if its variance is this many times the spline's at the estimate.
MOST_VARIANCE_RATIO = 9.0


def suits_the_paper(family: Family, first_size: int) -> bool:
    """Whether these are measurements, with enough distinct x in stage one."""
    return not family.counts and first_size >= FINE_GRID


def by_design(runs: Runs) -> Method:
    """The paper's procedure on the paper's kind of data, and else the spline."""
    sample = runs.sample
    target_count = len(runs.settings.targets)
    has_spline_options = not all(map(OSP.supports, methods.asked_for(runs.settings)))
    if (
        has_spline_options
        or not sample.is_plain
        or not suits_the_paper(runs.family, runs.first_size)
    ):
        return SPLINE
    if sample.last_stage == 1:
        return OSP
    runs_are_unassigned = target_count > 1 and np.all(sample.aim == ANY_TARGET)
    if sample.last_stage > 2 or runs_are_unassigned:
        return SPLINE
    for later in map(runs.later, range(target_count)):
        has_two_points = len(later) > 0 and len(later.levels) == 2
        if not has_two_points or two_stage.runs_at_ends(later) < two_stage.FEWEST_RUNS:
            return SPLINE
    return PBTSP


def first_choice(runs: Runs) -> tuple[Method, Runs, list[Finding]]:
    """The method to try, the runs with the variance that it should take, and the reasons."""
    method = by_design(runs)
    if method.fits_a_spline:
        return method, runs, _far_runs(runs)
    if not _has_local_variance(runs):
        return method, runs, []
    return method, Runs(runs.sample, replace(runs.settings, local=True)), [note("local_variance")]


def _far_runs(runs: Runs) -> list[Finding]:
    """The reason for the spline, if a second stage of the paper's kind has runs far off."""
    if runs.sample.last_stage != 2 or not suits_the_paper(runs.family, runs.first_size):
        return []
    indices = range(len(runs.settings.targets))
    return [one for i in indices for one in two_stage.far_runs("far_runs_used", runs, i)][:1]


def objection(estimates: list[Estimate]) -> Finding | None:
    """The first reason for which the spline should take the place of the paper's method."""
    return next(filter(None, map(_objection, estimates)), None)


def _has_local_variance(runs: Runs) -> bool:
    """Whether the user left the variance open, the check fails, and the runs can show how."""
    if runs.settings.variance is not None or runs.settings.sigma is not None:
        return False
    return (
        variance_checks.is_heteroscedastic(IsotonicCurve.of(runs))
        and len(squared_residuals(runs.levels)) > 2
    )


def _objection(estimate: Estimate) -> Finding | None:
    """Why the paper's estimate should not be the default's."""
    if estimate.warned:
        return next(one for one in estimate.notes if one.warning)
    sample = estimate.curve.runs.sample
    if sample.has_control and sample.scale.decay and estimate.open_limits(REFERENCE_ALPHA)[0] < 0:
        return note("below_the_paper")
    if estimate.beyond:
        return None
    if estimate.is_widened or estimate.kind not in ("wald", "bootstrap"):
        return note("runs_far_apart")
    if estimate.kind == "bootstrap":
        return next(iter(interval_checks.against_the_spline(estimate)), None)
    if (
        estimate.nuisance.variance
        > MOST_VARIANCE_RATIO * estimate.curve.checking_spline.spline.noise(estimate.point)
    ):
        return note("noisier_elsewhere")
    return None
