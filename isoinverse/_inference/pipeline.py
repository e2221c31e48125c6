"""From one group's checked runs to its estimates. Every fit of every method takes this path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._diagnostics import checks, monotone
from .._estimators import targets
from .._estimators.estimate import Estimate
from .._estimators.methods import METHODS
from .._fitting import steps
from .._fitting.runs import Curve, Runs
from .._text.findings import note
from ..exceptions import Unfit
from . import default, overrides


def estimates(
    name: str, runs: Runs, curve: Curve | None = None, failures: dict[int, Unfit] | None = None
) -> list[Estimate]:
    """Each target's estimate by the method of this name, with the findings of every check.

    The ``curve`` may be fitted already. If ``failures`` is given, a target that cannot be answered
    goes there and the others go on.
    """
    # 1. Choose the method, unless it is named. The sample's direction is settled already.
    method, chosen, why = default.first_choice(runs) if name == "auto" else (name, runs, [])
    # 2. Fit the curve.
    curve = curve or METHODS[method].curve(chosen)
    # 3. For each target: estimate, apply the overrides, and check the interval.
    found = _checked(method, curve, failures)
    # 4. The default gives up the paper's method for the spline if a check objects.
    if name == "auto" and method != "spline" and (objection := default.objection(found)):
        why.append(note("spline_in_place", method=method, because=objection))
        found = _checked("spline", METHODS["spline"].curve(chosen), failures)
    if why and method == "osp":  # the second stage is still the paper's
        pairs = zip(found, planners(method, runs), strict=True)
        found = [replace(one, planner=planner) for one, planner in pairs]
    # 5. Check the curve.
    return checks.of_curves([replace(one, preamble=tuple(why)) for one in found] if why else found)


def unchecked(method: str, runs: Runs) -> list[Estimate]:
    """The same estimates without the checks, for an experiment that is still under way."""
    curve = METHODS[method].curve(runs)
    return [estimate(method, curve, index) for index in range(len(runs.settings.targets))]


def planners(method: str, runs: Runs) -> list[Estimate]:
    """Estimates to plan the paper's next stage from, with the direction taken as it stands."""
    curve = Curve.of(runs)
    return [_as_directed(method, curve, index) for index in range(len(runs.settings.targets))]


def _checked(method: str, curve: Curve, failures: dict[int, Unfit] | None) -> list[Estimate]:
    found = []
    for index in range(len(curve.runs.settings.targets)):
        try:
            own = overrides.doubtful_trend(estimate(method, curve, index))
            found.append(checks.of_target(own))
        except Unfit as reason:
            if failures is None:
                raise
            failures[index] = reason.with_traceback(None)
    return found


def _as_directed(method: str, curve: Curve, index: int) -> Estimate:
    target = targets.target(curve, index)
    if curve.runs.settings.relative == "span":
        start, top = targets.ends(curve)
        target = replace(
            target, no_span=top <= start or not monotone.is_clear(curve.reweighted, True)
        )
    found = METHODS[method].fit(curve, target)
    return overrides.at_the_target(replace(found, method=method))


def estimate(method: str, curve: Curve, index: int) -> Estimate:
    """One target's estimate. It lies beyond the runs on one side only if the data show which."""
    found = overrides.turn(_as_directed(method, curve, index))
    if curve.runs.settings.relative is not None:
        return _from_the_baseline(found)
    if (
        curve.runs.sample.directed
        or curve.runs.settings.slopes is not None
        or np.isfinite(found.point)
    ):
        return found
    if not curve.runs.sample.has_control:
        return overrides.no_trend(found)
    # A response that starts at the controls can only reach the target by moving toward it.
    levels, level = curve.runs.levels, found.target.level
    doses_past = np.average(levels.finite.mean, weights=levels.finite.weight) < level
    doses_past |= monotone.in_parts(levels).mean[-1] < level
    if levels.mean[0] > level and (doses_past or not monotone.is_clear(found.curve.reweighted)):
        return overrides.turn(_as_directed(method, steps.mirrored(curve), index))
    return found


def _from_the_baseline(found: Estimate) -> Estimate:
    """Take a direction in which a relative target is reached; else that from baseline to end."""
    curve, means = found.curve, monotone.in_parts(found.curve.runs.levels).mean
    change, falls = found.target.level - targets.ends(curve)[0], means[-1] < means[0]
    # A monotone fit in the wrong direction is flat, and would hide a target that the data pass.
    if not curve.runs.sample.directed and (
        falls or (found.beyond and means.min() < means[0] - change)
    ):
        other = overrides.turn(_as_directed("spline", steps.mirrored(curve), found.target.index))
        ours, theirs = ((not one.beyond, not one.target.no_span) for one in (found, other))
        if theirs > ours or (theirs == ours and falls):
            found = other
    return overrides.no_span(found)
