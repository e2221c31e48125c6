"""The checks of a parametric fit: against the spline, and of the controls that a line omits."""

from __future__ import annotations

import numpy as np

from .._estimators import spline
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, Target
from .._numerics.guards import NEGLIGIBLE
from .._text.findings import Finding, caution, note

AGREEMENT = 1e-3  # of the range: a smaller difference is only the spline's own approximation


def against_the_spline(estimate: Estimate) -> list[Finding]:
    """The spline's crossing of the same response should lie within the parametric interval."""
    curve = estimate.curve.spline_check
    if curve is None or np.isnan(curve.runs.settings.targets[0]):
        return []
    lower, upper = estimate.open_limits(REFERENCE_ALPHA)
    level = estimate.target.level
    crossing = curve.spline.inverse(level)
    # If the spline does not reach the level, it says only that the crossing lies beyond the runs.
    first, last = curve.spline.x[[0, -1]]
    least, greatest = min(crossing, last), max(crossing, first)
    earliest = -np.inf if crossing < first else least
    latest = np.inf if crossing > last else greatest
    if lower - AGREEMENT <= latest and earliest <= upper + AGREEMENT:
        return []
    if np.isinf(crossing):
        return [caution("spline_differs", answer=note("spline_does_not_cross"))]
    limits = np.clip(spline.crossing(curve, Target(level)).limits(REFERENCE_ALPHA), first, last)
    ends = curve.scale.ordered(limits)
    return [caution("spline_differs", answer=note("spline_crosses", crossing, *ends))]


def natural_response(estimate: Estimate) -> list[Finding]:
    """A line on the logit or probit scale starts at none or all, so the controls should too."""
    curve, family = estimate.curve, estimate.curve.runs.family
    if curve.assumed is None or curve.assumed.fits_controls:
        return []
    if not (family.has_trials and curve.runs.sample.has_control):
        return []
    start = min(0.0, family.sign)  # on the unit scale, where a falling proportion starts at -1
    controls = curve.runs.levels.mean[0]
    if controls - start <= NEGLIGIBLE:
        return []
    return [caution("natural_response", share=abs(controls))]
