"""From one group's checked runs to its estimates. Every fit of every method takes this path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._diagnostics import checks, monotone, stages
from .._estimators.declaration import Method
from .._estimators.estimate import Estimate
from .._estimators.spline import SPLINE
from .._fitting import steps, trend
from .._fitting.curve import Curve
from .._fitting.runs import Runs
from .._fitting.spline_curve import IsotonicCurve
from .._fitting.stage_shift import StageShift
from .._text.findings import Finding, note
from ..exceptions import Unfit
from . import default, overrides


def estimates(
    named: Method | None,
    runs: Runs,
    curve: Curve | None = None,
    failures: dict[int, Unfit] | None = None,
) -> list[Estimate]:
    """Each target's estimate by the ``named`` method or the default, with every check's findings.

    The ``curve`` may be fitted already. If ``failures`` is given, a target that cannot be answered
    goes there and the others go on.
    """
    # 1. Choose the method, unless it is named. The sample's direction is settled already.
    reasons: list[Finding] = []
    if named is None:
        method, to_fit, reasons = default.first_choice(runs)
    else:
        method, to_fit = named, runs
    # 2. Fit the curve.
    curve = curve or method.curve(to_fit)
    # 3. For each target: estimate, apply the overrides, and check the interval.
    by_target = _checked(method, curve, failures)
    # 4. The default gives up the paper's method for the spline if a check objects.
    shift = _stage_shift(curve, by_target)
    objection = None
    if named is None and not method.fits_a_spline:
        objection = note("stages_differ") if shift else default.objection(by_target)
    if objection:
        reasons.append(note("spline_in_place", method=method.name, because=objection))
        by_target = _checked(SPLINE, SPLINE.curve(to_fit), failures)
    if reasons and runs.sample.last_stage == 1:  # the second stage is still the paper's
        pairs = zip(by_target, planners(method, runs), strict=True)
        by_target = [replace(one, planner=planner) for one, planner in pairs]
    if reasons:
        by_target = [replace(one, preamble=tuple(reasons)) for one in by_target]
    # 5. Warn of a shift between two stages. The default's interval then holds both crossings.
    if shift:
        by_target = [stages.with_shift(one, shift, widen=named is None) for one in by_target]
    # 6. Check the curve.
    return checks.of_curves(by_target)


def _stage_shift(curve: Curve, by_target: list[Estimate]) -> StageShift | None:
    """Test all the curve's runs for a shift, in the direction that the estimates took."""
    if not by_target:
        return None
    runs = curve.runs
    if by_target[0].curve.scale.y_unit * curve.scale.y_unit < 0:
        runs = Runs(runs.sample.mirrored(), runs.settings)
    return StageShift.found_in(runs)


def unchecked(method: Method, runs: Runs) -> list[Estimate]:
    """The same estimates without the checks, for an experiment that is still under way."""
    curve = method.curve(runs)
    return [estimate(method, curve, index) for index in range(len(runs.settings.targets))]


def planners(method: Method, runs: Runs) -> list[Estimate]:
    """Estimates to plan the paper's next stage from, with the direction taken as it stands."""
    curve = IsotonicCurve.of(runs)
    return [_as_directed(method, curve, index) for index in range(len(runs.settings.targets))]


def _checked(method: Method, curve: Curve, failures: dict[int, Unfit] | None) -> list[Estimate]:
    """Each target's estimate, with the findings on its own interval."""
    by_target = []
    for index in range(len(curve.runs.settings.targets)):
        try:
            unchecked_estimate = overrides.doubtful_trend(estimate(method, curve, index))
            by_target.append(checks.of_target(unchecked_estimate))
        except Unfit as reason:
            if failures is None:
                raise
            failures[index] = reason.with_traceback(None)
    return by_target


def _as_directed(method: Method, curve: Curve, index: int) -> Estimate:
    """One target's estimate, with the curve taken to move in the direction that it has."""
    target = method.target(curve, index)
    kind = curve.runs.settings.relative
    if kind is not None and kind.needs_a_span:
        baseline, top = curve.checking_spline.ends
        has_span = top > baseline and trend.is_clear(curve.reweighted, from_controls=True)
        target = replace(target, no_span=not has_span)
    return overrides.at_the_target(replace(method.fit(curve, target), chosen=method))


def estimate(method: Method, curve: Curve, index: int) -> Estimate:
    """One target's estimate. It lies beyond the runs on one side only if the data show which."""
    if method.assumes_a_curve:  # its own form answers for the shape, and the spline checks that
        return replace(method.fit(curve, method.target(curve, index)), chosen=method)
    as_directed = overrides.turn(_as_directed(method, curve, index))
    sample, settings = curve.runs.sample, curve.runs.settings
    if settings.relative is not None:
        return _from_the_baseline(as_directed)
    direction_is_given = sample.directed or settings.slopes is not None
    if direction_is_given or np.isfinite(as_directed.point):
        return as_directed
    if not sample.has_control:
        return overrides.no_trend(as_directed)

    # A response that starts at the controls can only reach the target by moving toward it.
    levels, level = curve.runs.levels, as_directed.target.level
    mean_of_doses = np.average(levels.finite.mean, weights=levels.finite.weight)
    doses_fall_below = min(mean_of_doses, monotone.in_parts(levels).mean[-1]) < level
    starts_above = levels.mean[0] > level
    if starts_above and (doses_fall_below or not trend.is_clear(as_directed.curve.reweighted)):
        return overrides.turn(_as_directed(method, steps.mirrored(curve), index))
    return as_directed


def _from_the_baseline(rising: Estimate) -> Estimate:
    """Take a direction in which a relative target is reached; else that from baseline to end.

    A monotone fit in the wrong direction is flat, and would hide a target that the data pass.
    """
    curve, best = rising.curve, rising
    means = monotone.in_parts(curve.runs.levels).mean
    change = rising.target.level - curve.checking_spline.ends[0]
    ends_lower = means[-1] < means[0]
    reached_only_downward = rising.beyond and means.min() < means[0] - change
    if not curve.runs.sample.directed and (ends_lower or reached_only_downward):
        mirrored = _as_directed(rising.method, steps.mirrored(curve), rising.target.index)
        falling = overrides.turn(mirrored)
        is_a_tie = _merit(falling) == _merit(rising)
        if _merit(falling) > _merit(rising) or (is_a_tie and ends_lower):
            best = falling
    return overrides.hidden_end(overrides.no_span(best))


def _merit(estimate: Estimate) -> int:
    """Rank a direction: first by whether it reaches the target, then by whether it has a span."""
    reaches_the_target, has_span = not estimate.beyond, not estimate.target.no_span
    return 2 * reaches_the_target + has_span
