"""The default method, ``method="auto"``. The data alone decide it, and no seed does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.sample import ANY_TARGET
from .._diagnostics import checks, interval, noise
from .._estimators import two_stage
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.curve import Curve
from .._fitting.runs import Runs
from .._numerics.levels import FINE_GRID
from .._paper.variance_function import squared_residuals
from .._text.notes import Note
from . import estimation

SWAMPED = 9.0  # the Wald interval's variance over the spline's, where that interval is of no use


def splines_own(runs: Runs) -> list[str]:
    """What was asked for that only the spline can do."""
    settings, sample = runs.settings, runs.sample
    asked = {
        "relative": settings.relative is not None,
        "clusters": sample.cluster is not None,
        "a covariate": sample.covariates is not None,
        "censored": sample.censored is not None,
        "robust": settings.robust,
        "a curve with no target": np.isnan(settings.targets[0]),
    }
    return [name for name, wanted in asked.items() if wanted]


def by_design(runs: Runs) -> str:
    """The paper's procedure on the paper's kind of data, and else the spline."""
    sample, count = runs.sample, len(runs.settings.targets)
    if splines_own(runs) or runs.family.counts or runs.first_size < FINE_GRID:
        return "spline"
    if sample.last_stage == 1:
        return "osp"
    if sample.last_stage > 2 or (count > 1 and np.all(sample.aim == ANY_TARGET)):
        return "spline"
    for later in map(runs.later, range(count)):
        two_points = len(later) > 0 and len(later.levels) == 2
        if not two_points or two_stage.runs_at_ends(later) < two_stage.FEWEST_RUNS:
            return "spline"
    return "pbtsp"


def estimates(runs: Runs) -> list[Estimate]:
    """For each target that method's estimate, or the spline's if one of its checks fails."""
    method, indices = by_design(runs), range(len(runs.settings.targets))
    if method == "spline":
        return estimation.named(method, estimation.curve_for(method, runs))
    chosen, why = runs, []
    if _has_local_variance(runs):
        chosen = Runs(runs.sample, replace(runs.settings, local=True))
        why.append(Note("The noise changes with {x}, so the variance is taken to be local."))
    found = [estimation.checked(method, Curve.of(chosen), index) for index in indices]
    if objection := next(filter(None, map(_objection, found)), None):
        why.append(Note(f"The spline is used in place of {method}. {objection.text}", objection.at))
        curve = estimation.curve_for("spline", chosen)
        found = [estimation.checked("spline", curve, index) for index in indices]
    if why and method == "osp":  # the second stage is still the paper's
        pilots = (estimation.pilot(method, Curve.of(runs), index) for index in indices)
        found = [replace(one, planner=other) for one, other in zip(found, pilots, strict=True)]
    return checks.of_curves([replace(one, preamble=tuple(why)) for one in found])


def _has_local_variance(runs: Runs) -> bool:
    """Whether the user left the variance open, the check fails, and the runs can show how."""
    if runs.settings.variance is not None or runs.settings.sigma is not None:
        return False
    return noise.is_heteroscedastic(Curve.of(runs)) and len(squared_residuals(runs.levels)) > 2


def _objection(found: Estimate) -> Note | None:
    """Why the paper's estimate should not be the default's."""
    if found.warned:
        return next(note for note in found.notes if note.warning)
    sample = found.curve.sample
    if sample.has_control and sample.scale.decay and found.open_limits(REFERENCE_ALPHA)[0] < 0:
        return Note("The crossing may lie between the controls and the lowest dose.")
    if found.beyond:
        return None
    if found.is_widened or found.kind not in ("wald", "bootstrap"):
        return Note("The runs are too far apart for so steep a curve, or so little noise.")
    if found.kind == "bootstrap":
        return next(iter(interval.against_the_spline(found)), None)
    if found.nuisance.variance > SWAMPED * found.curve.spline.noise(found.point):
        return Note("The noise elsewhere is far larger than near the target.")
    return None
