"""The checks of a parametric fit, and the notes on what it did."""

from __future__ import annotations

from contextlib import suppress
from typing import cast

import numpy as np

from .._estimators import spline, targets
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.parametric_curve import ParametricCurve
from .._fitting.relative import has_levelled_off, starts_level
from .._fitting.target import Target
from .._numerics.guards import NEGLIGIBLE
from .._parametric.residuals import FIT_ALPHA
from .._text.findings import Finding, caution, note
from .._typing import Array
from ..exceptions import Unfit
from . import monotone
from .variance_checks import is_heteroscedastic

AGREEMENT = 1e-3  # of the range: a smaller difference is only the spline's own approximation


def differ(one: Array, other: Array) -> bool:
    """Whether each of two estimates, given with its limits, lies outside the other's interval.

    One such condition alone would not do. A line's interval is much shorter than the spline's, so
    the spline's own sampling error often takes it outside.
    """
    return _is_outside(one[0], other[1:]) and _is_outside(other[0], one[1:])


def _is_outside(point: float, limits: Array) -> bool:
    return bool(point < limits[0] - AGREEMENT or point > limits[1] + AGREEMENT)


def against_the_spline(estimate: Estimate) -> list[Finding]:
    """Warn if the assumed curve and the spline cross the target at different x."""
    if np.isnan(estimate.curve.runs.settings.targets[0]) or estimate.has("no_slope_but_a_limit"):
        return []
    curve, target = estimate.curve.checking_spline, _for_the_spline(estimate)
    first, last = curve.spline.x[[0, -1]]
    crossing = curve.spline.inverse(target.level)

    def within_the_runs(*x: float) -> Array:
        """Beyond the runs, the spline can say only on which side of them a crossing lies."""
        return np.clip(x, first, last) / np.ptp(curve.runs.levels.finite.x)

    ours = within_the_runs(estimate.point, *estimate.open_limits(REFERENCE_ALPHA))
    if not _is_outside(within_the_runs(crossing)[0], ours[1:]):
        return []
    limits = spline.crossing(curve, target).limits(REFERENCE_ALPHA)
    if not differ(ours, within_the_runs(crossing, *limits)):
        return []
    if np.isinf(crossing):
        return [caution("spline_differs", answer=note("spline_does_not_cross"))]
    ends = curve.scale.ordered(np.clip(limits, first, last))
    return [caution("spline_differs", answer=note("spline_crosses", crossing, *ends))]


def _for_the_spline(estimate: Estimate) -> Target:
    """The same relative target if the data show the asymptotes, and otherwise the same response."""
    curve, kind = estimate.curve.checking_spline, estimate.curve.runs.settings.relative
    if kind is None:
        return Target(estimate.target.level)
    shows_the_baseline = curve.runs.sample.has_control or starts_level(curve)
    if shows_the_baseline and (has_levelled_off(curve) or not kind.needs_a_span):
        with suppress(Unfit):  # the observed baseline may leave no room for that change
            return targets.target(curve, estimate.target.index)
    return Target(estimate.target.level)


def form(estimate: Estimate) -> list[Finding]:
    """Say what was done beyond the textbook's fit."""
    curve = cast(ParametricCurve, estimate.curve)
    findings = [note(code) for code in curve.assumed.remarks]
    if (function := curve.assumed.variance_function) is not None:
        findings.append(note("power_of_the_mean", ratio=float(f"{function.sd_ratio:.2g}")))
    return findings


def omitted_response(estimate: Estimate) -> list[Finding]:
    """A quantal line that leaves out the controls takes it that none of them responded."""
    curve, family = estimate.curve, estimate.curve.runs.family
    if curve.fits_controls or not (family.has_trials and curve.runs.sample.has_control):
        return []
    start = min(0.0, family.sign)  # on the unit scale, where a falling proportion starts at -1
    controls = curve.given.levels.mean[0]
    if controls - start <= NEGLIGIBLE:
        return []
    return [caution("omitted_response", share=abs(controls))]


def misfit(estimate: Estimate) -> list[Finding]:
    """The test of fit should pass."""
    pvalue = estimate.curve.test_of_fit().pvalue
    return [caution("curve_misfit", pvalue=pvalue)] if pvalue < FIT_ALPHA else []


def unequal_variance(estimate: Estimate) -> list[Finding]:
    """The variance should be as the fit has it."""
    if not is_heteroscedastic(estimate.curve):
        return []
    settings = estimate.curve.runs.settings
    is_imposed = settings.variance == "constant" and not (settings.weighted or settings.sigma)
    return [caution("variance_not_constant" if is_imposed else "variance_not_followed")]


def turn(estimate: Estimate) -> list[Finding]:
    """A response with no trend has no direction to turn from, unless its runs show it clearly."""
    return monotone.turn(estimate, by_shape=estimate.curve.has_trend)
