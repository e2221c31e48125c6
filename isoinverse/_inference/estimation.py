"""The steps that every estimate goes through: the method, the direction, overrides and checks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._diagnostics import checks, trend
from .._estimators import targets
from .._estimators.estimate import Estimate
from .._estimators.table import METHODS
from .._fitting import steps
from .._fitting.curve import Curve
from .._fitting.runs import Runs
from . import overrides


def curve_for(method: str, runs: Runs) -> Curve:
    return steps.spline_curve(runs) if method == "spline" else Curve.of(runs)


def named(method: str, curve: Curve) -> list[Estimate]:
    """The method's own estimate for each target, with the notes of every check."""
    indices = range(len(curve.settings.targets))
    return checks.of_curves([checked(method, curve, index) for index in indices])


def checked(method: str, curve: Curve, index: int) -> Estimate:
    """One target's estimate, with the notes on its own interval."""
    return checks.of_target(directed(method, curve, index))


def pilot(method: str, curve: Curve, index: int) -> Estimate:
    """An estimate to plan the paper's next stage from, with the direction taken as it stands."""
    target = targets.target(curve, index)
    if curve.settings.relative == "span":
        start, top = targets.ends(curve)
        target = replace(target, no_span=top <= start or not trend.is_clear(curve.evened, True))
    found = METHODS[method].fit(curve, target)
    return overrides.at_the_target(replace(found, method=method))


def directed(method: str, curve: Curve, index: int) -> Estimate:
    """An estimate that lies beyond the runs on one side only if the data show which."""
    found = overrides.turn(pilot(method, curve, index))
    if curve.settings.relative is not None:
        return _from_the_baseline(found)
    if curve.sample.directed or curve.settings.slopes is not None or np.isfinite(found.point):
        return found
    if not curve.sample.has_control:
        return overrides.no_trend(found)
    # A response that starts at the controls can only reach the target by moving toward it.
    levels, level = curve.levels, found.target.level
    doses_past = np.average(levels.finite.mean, weights=levels.finite.weight) < level
    doses_past |= trend.parts(levels).mean[-1] < level
    if levels.mean[0] > level and (doses_past or not trend.is_clear(found.curve.evened)):
        return overrides.turn(pilot(method, steps.mirrored(curve), index))
    return found


def _from_the_baseline(found: Estimate) -> Estimate:
    """Take a direction in which a relative target is reached; else that from baseline to end."""
    curve, means = found.curve, trend.parts(found.curve.levels).mean
    change, falls = found.target.level - targets.ends(curve)[0], means[-1] < means[0]
    # A monotone fit in the wrong direction is flat, and would hide a target that the data pass.
    if not curve.sample.directed and (falls or (found.beyond and means.min() < means[0] - change)):
        other = overrides.turn(pilot("spline", steps.mirrored(curve), found.target.index))
        ours, theirs = ((not one.beyond, not one.target.no_span) for one in (found, other))
        if theirs > ours or (theirs == ours and falls):
            found = other
    return overrides.no_span(found)
