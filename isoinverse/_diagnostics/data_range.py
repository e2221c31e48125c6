"""Findings on the ends of the data: an estimate or a limit beyond them, and the controls."""

from __future__ import annotations

import numpy as np

from .._data.table import Table
from .._estimators import targets
from .._estimators.estimate import Estimate
from .._fitting.runs import Curve
from .._text.digits import plain, significant
from .._text.findings import Finding, caution, note, out_of_range
from . import monotone

LARGEST_PROPORTION = 1.05  # that noise may give


def of_the_estimate(estimate: Estimate, table: Table, target: float, alpha: float) -> list[Finding]:
    """``target`` is as the user gave it."""
    if estimate.beyond is None:
        return [*_below_the_doses(estimate, alpha), *_cut_limits(estimate, table, alpha)]
    if estimate.target.no_span:
        return [out_of_range("no_span")]
    if estimate.beyond == "no_trend":
        return [out_of_range("no_trend", target=target)]
    return [_not_reached(estimate, target)]


def _not_reached(estimate: Estimate, target: float) -> Finding:
    curve, level = estimate.curve, plain(target)
    if curve.runs.settings.relative is not None:
        level = significant(curve.scale.y_to_user(estimate.target.level))
    code, end = ("not_reached", 1.0) if estimate.beyond == "above_range" else ("already_past", 0.0)
    side = curve.scale.status(estimate.beyond or "")
    advice = [note(f"further_{side}")]
    if _ends_on_a_plateau(estimate):
        height = curve.scale.y_to_user(estimate.fitted(np.array([end]))[0])
        advice = [note("levelled_off", height=height), *_blank_advice(estimate)]
    if _may_mix_percentages(curve, target):
        advice.append(note("percentages"))
    at = curve.runs.sample.within_runs(end)
    return out_of_range(code, at, then=advice + _cure(curve, end), level=level, limit=note(side))


def _ends_on_a_plateau(estimate: Estimate) -> bool:
    """Whether the spline has risen and then levelled off, so that further x would not help."""
    curve = estimate.curve
    if not curve.by_spline or estimate.beyond != "above_range":
        return False
    return monotone.is_clear(curve.reweighted) and targets.has_levelled_off(curve)


def _blank_advice(estimate: Estimate) -> list[Finding]:
    """A measurement that falls to a floor may only be showing the reading of a blank."""
    curve = estimate.curve
    falls = curve.scale.y_unit < 0
    return [note("subtract_blank")] if falls and not curve.runs.family.counts else []


def _may_mix_percentages(curve: Curve, target: float) -> bool:
    """Whether the target would be reached if it were a hundred times as large, or as small."""
    if curve.runs.family.has_trials or curve.runs.settings.relative is not None:
        return False
    low, high = np.sort(curve.scale.y_to_user(curve.runs.isotonic.fit[[0, -1]]))
    as_percent = max(-low, high) <= LARGEST_PROPORTION < target and low < target / 100 < high
    return bool(as_percent or 0 < target < 1 < low < 100 * target < high)


def _cut_limits(estimate: Estimate, table: Table, alpha: float) -> list[Finding]:
    """A limit at a bound that the user gave is no surprise."""
    curve, scale = estimate.curve, estimate.curve.scale
    given = scale.ordered(np.equal(table.bounds or np.nan, scale.bounds))
    cuts, start = np.array(estimate.cut(alpha)) & ~given, -np.inf if curve.floor else 0.0
    sides = zip(cuts, scale.ordered(("cut_lower", "cut_upper")), (start, 1.0), strict=True)
    found, controls = [], curve.runs.sample.has_control
    for cut, code, end in sides:
        if not cut:
            continue
        if not end > 0 and estimate.target.is_relative and (curve.floor or not controls):
            found.append(out_of_range("cut_at_baseline", end))
        elif end > 0 and _is_benchmark(estimate):
            found.append(note("benchmark_cut", end))
        else:
            found.append(out_of_range(code, end, then=_cure(curve, end)))
    return found


def _is_benchmark(estimate: Estimate) -> bool:
    """Whether the target is a benchmark response, for which only the near limit is used."""
    settings = estimate.curve.runs.settings
    is_risk = estimate.curve.runs.family.has_trials and settings.relative in (
        "control",
        "difference",
    )
    return settings.relative == "sd" or (is_risk and settings.targets[estimate.target.index] <= 0.1)


def _below_the_doses(estimate: Estimate, alpha: float) -> list[Finding]:
    fit = estimate.curve.posterior
    if fit is None or not fit.decay or estimate.limits(alpha)[0] >= fit.lowest:
        return []
    return [note("below_the_doses")]


def _cure(curve: Curve, end: float) -> list[Finding]:
    """For a crossing that may lie between the controls and the lowest dose."""
    if end or curve.by_spline or not (curve.runs.sample.has_control and curve.scale.decay):
        return []
    return [note("spline_reaches_controls")]


def of_the_baseline(
    estimate: Estimate, table: Table, target: float, controls: bool
) -> list[Finding]:
    """What becomes of any ``controls``; with none, whether the baseline may be the wrong end."""
    curve, relative = estimate.curve, estimate.curve.runs.settings.relative
    if not controls:
        lopsided = relative is not None and (relative, target) != ("span", 0.5)
        unsaid = table.start is None and table.control_group is None
        return [caution("wrong_end")] if lopsided and unsaid and curve.scale.span < 0 else []
    use = "as_lowest_dose"
    if curve.by_spline:
        use = "for_baseline" if estimate.target.is_relative else "for_noise"
    bridge = "" if curve.posterior is not None and curve.posterior.decay else "not_bridged"
    code = "controls" if np.isfinite(curve.scale.control_x) else "controls_without_x"
    return [note(code, -np.inf, use=note(use), bridge=note(bridge))]
