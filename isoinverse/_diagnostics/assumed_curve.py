"""The checks of a parametric fit: against the spline, and of the controls that a line omits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._estimators import spline
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.target import Target
from .._numerics.guards import NEGLIGIBLE
from .._parametric.curve import FIT_ALPHA
from .._text.findings import Finding, caution, note
from .variance_checks import is_heteroscedastic

AGREEMENT = 1e-3  # of the range: a smaller difference is only the spline's own approximation


def against_the_spline(estimate: Estimate) -> list[Finding]:
    """Warn if the assumed curve and the spline each cross outside the other's interval.

    One such condition alone would not do. A line's interval is much shorter than the spline's, so
    the spline's own sampling error often takes it outside.
    """
    curve = estimate.curve.checking_spline
    if np.isnan(curve.runs.settings.targets[0]):
        return []
    level = estimate.target.level
    crossing = curve.spline.inverse(level)
    data_range = curve.spline.x[[0, -1]]

    def holds(limits: Sequence[float], x: float) -> bool:
        """Beyond the runs, the spline can say only on which side of them a crossing lies."""
        lower, point, upper = np.clip([limits[0], x, limits[1]], *data_range)
        return bool(lower - AGREEMENT <= point <= upper + AGREEMENT)

    if holds(estimate.open_limits(REFERENCE_ALPHA), crossing):
        return []
    if np.isinf(crossing):
        return [caution("spline_differs", answer=note("spline_does_not_cross"))]
    limits = spline.crossing(curve, Target(level)).limits(REFERENCE_ALPHA)
    if holds(limits, estimate.point):
        return []
    ends = curve.scale.ordered(np.clip(limits, *data_range))
    return [caution("spline_differs", answer=note("spline_crosses", crossing, *ends))]


def natural_response(estimate: Estimate) -> list[Finding]:
    """A line on the logit or probit scale starts at none or all, so the controls should too."""
    curve, family = estimate.curve, estimate.curve.runs.family
    if curve.fits_controls:
        return []
    if not (family.has_trials and curve.runs.sample.has_control):
        return []
    start = min(0.0, family.sign)  # on the unit scale, where a falling proportion starts at -1
    controls = curve.runs.levels.mean[0]
    if controls - start <= NEGLIGIBLE:
        return []
    return [caution("natural_response", share=abs(controls))]


def misfit(estimate: Estimate) -> list[Finding]:
    """The test of fit should pass."""
    pvalue = estimate.curve.test_of_fit().pvalue
    return [caution("curve_misfit", pvalue=pvalue)] if pvalue < FIT_ALPHA else []


def unequal_variance(estimate: Estimate) -> list[Finding]:
    """A variance that is taken to be constant should be."""
    return [caution("unequal_variance_of_a_curve")] if is_heteroscedastic(estimate.curve) else []
