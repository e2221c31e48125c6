"""Findings on the ends of the data: an estimate or a limit beyond them, and the controls."""

from __future__ import annotations

import numpy as np

from .._data.table import Table
from .._estimators.estimate import Estimate
from .._fitting import trend
from .._fitting.curve import Curve
from .._fitting.relative import has_levelled_off, starts_level
from .._text.digits import plain, significant
from .._text.findings import Finding, caution, note, out_of_range

LARGEST_PROPORTION = 1.05  # that noise may give


def of_the_estimate(estimate: Estimate, table: Table, target: float, alpha: float) -> list[Finding]:
    """The findings on an estimate or a limit beyond the data. ``target`` is the user's value."""
    if estimate.beyond is None:
        findings = _below_the_doses(estimate, alpha) + _cut_limits(estimate, table, alpha)
        if estimate.curve.is_extrapolated(estimate.point):
            return [note("beyond_the_data"), *findings]
        return findings
    if estimate.target.no_span:
        return [out_of_range("no_span")]
    if estimate.beyond == "no_trend":
        return [out_of_range("no_trend", target=target)]
    return [_not_reached(estimate, target)]


def _not_reached(estimate: Estimate, target: float) -> Finding:
    """The warning that the target lies beyond one end of the range, with advice."""
    curve = estimate.curve
    level = plain(target)
    if curve.runs.settings.relative is not None:
        level = significant(curve.scale.y_to_user(estimate.target.level))
    code, end = ("not_reached", 1.0) if estimate.beyond == "above_range" else ("already_past", 0.0)
    side = curve.scale.status(estimate.beyond or "")
    at = curve.within_reach(end)
    if estimate.method.assumes_a_curve:
        at = curve.within_reach(estimate.point)
        if curve.is_extrapolated(at):
            code = f"curve_{code}"
        reaches_it_later = np.isfinite(estimate.point)
        advice = [note("widen_to_extrapolate" if reaches_it_later else "beyond_the_asymptote")]
        if estimate.has("no_slope_but_a_limit"):
            advice = []
    elif _ends_on_a_plateau(estimate):
        height = curve.scale.y_to_user(curve(np.array([end]))[0])
        advice = [note("levelled_off", height=height), *_blank_advice(estimate)]
    else:
        advice = [note(f"further_{side}")]
    if _may_mix_percentages(curve, target):
        advice.append(note("percentages"))
    return out_of_range(
        code, at, then=advice + _controls_advice(curve, end), level=level, limit=note(side)
    )


def _ends_on_a_plateau(estimate: Estimate) -> bool:
    """Whether the spline has risen and then levelled off, so that further x would not help."""
    curve = estimate.curve
    if not curve.by_spline or estimate.beyond != "above_range":
        return False
    return trend.is_clear(curve.reweighted) and has_levelled_off(curve.checking_spline)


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
    """A finding for each limit that is cut where the data end, and not at the user's bound."""
    curve, scale = estimate.curve, estimate.curve.scale
    is_users_bound = scale.ordered(np.equal(table.bounds or np.nan, scale.bounds))
    near_is_cut, far_is_cut = np.array(estimate.cut(alpha)) & ~is_users_bound
    near_code, far_code = scale.ordered(("cut_lower", "cut_upper"))
    findings = []
    is_cut_at_zero = curve.floor and curve.is_extrapolated(-np.inf)  # a bound of 0 on a log axis
    if near_is_cut and not is_cut_at_zero:
        start = -np.inf if curve.floor else 0.0
        if estimate.target.is_relative and (curve.floor or estimate.target.has_baseline_on_axis):
            findings.append(out_of_range("cut_at_baseline", start))
        else:
            findings.append(out_of_range(near_code, start, then=_controls_advice(curve, start)))
    if far_is_cut and _is_benchmark(estimate):
        findings.append(note("benchmark_cut", 1.0))
    elif far_is_cut:
        findings.append(out_of_range(far_code, 1.0))
    return findings


def _is_benchmark(estimate: Estimate) -> bool:
    """Whether the target is a benchmark response, for which only the near limit is used."""
    settings, family = estimate.curve.runs.settings, estimate.curve.runs.family
    value = settings.targets[estimate.target.index]
    return settings.relative is not None and settings.relative.is_benchmark(value, family)


def _below_the_doses(estimate: Estimate, alpha: float) -> list[Finding]:
    """A note if the interval reaches between the controls and the lowest dose."""
    curve = estimate.curve
    if not curve.reaches_controls or curve.is_extrapolated(-np.inf):
        return []
    lowest = curve.spline.lowest if curve.by_spline else curve.runs.levels.finite.x[0]
    code = "below_the_doses" if curve.by_spline else "curve_below_the_doses"
    return [note(code)] if estimate.limits(alpha)[0] < lowest else []


def _controls_advice(curve: Curve, end: float) -> list[Finding]:
    """Advice for a crossing that may lie between the controls and the lowest dose."""
    has_controls_on_a_log_axis = curve.runs.sample.has_control and curve.scale.decay
    reaches_the_controls = curve.by_spline or curve.floor
    if end or reaches_the_controls or not has_controls_on_a_log_axis:
        return []
    return [note("spline_reaches_controls")]


def _without_controls(estimate: Estimate, table: Table) -> list[Finding]:
    """A change from the lowest dose is no change from the controls if that dose has an effect.

    A span has a note of its own, and an assumed curve is measured from its asymptote.
    """
    curve, relative = estimate.curve, estimate.curve.runs.settings.relative
    if relative is None or relative.needs_a_span or not estimate.target.has_baseline_on_axis:
        return []
    is_untreated = table.control_group is not None or curve.scale.control_x == 0
    if is_untreated or starts_level(curve.checking_spline) or not trend.is_clear(curve.reweighted):
        return []
    gravity = caution if relative.depends_on_zero else note
    return [gravity("no_controls", curve.rows.x[0])]


def of_the_baseline(estimate: Estimate, table: Table, controls: bool) -> list[Finding]:
    """What becomes of any ``controls``, or what it means that there are none."""
    curve = estimate.curve
    if not controls:
        return _without_controls(estimate, table)
    if estimate.method.assumes_a_curve:
        return [] if curve.fits_controls else [note("controls_left_out")]
    use = "as_lowest_dose"
    if curve.by_spline:
        use = "for_baseline" if estimate.target.is_relative else "for_noise"
    bridge = "" if curve.reaches_controls else "not_bridged"
    code = "controls" if np.isfinite(curve.scale.control_x) else "controls_without_x"
    return [note(code, -np.inf, use=note(use), bridge=note(bridge))]
