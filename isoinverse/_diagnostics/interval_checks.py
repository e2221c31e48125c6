"""Checks of what each method's own confidence interval assumes."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._estimators import one_stage, spline, two_stage
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._numerics.levels import FINE_GRID
from .._paper.tsp import Line
from .._text.findings import Finding, caution, note

# A bias of this many standard errors takes a 95% interval down to about 92.5%.
TOLERABLE_BIAS = 0.45
# The paper's 95% interval is doubted unless it holds the spline's interval at this alpha. By
# simulation, that leaves most straight lines to the paper, and what is left of bent curves covers.
HOLDS = 0.25
FEWEST_VARIANCE_DF = 4  # below this the variance is too rough to be treated as known
BY_THE_SLOPE = ("wald", "asymptotic")  # the intervals that are built on stage one's slope
BY_THE_LINE = ("asymptotic", "bootstrap")


def coarse_grid(estimate: Estimate) -> list[Finding]:
    """Chernoff's limit needs many x, and noise that spans several of the gaps between them."""
    if estimate.kind not in BY_THE_SLOPE:
        return []
    if (size := estimate.curve.runs.first_size) < FINE_GRID:
        return [caution("few_x", size=size)]
    gap = one_stage.crossing_gap(estimate)
    length = np.ptp(estimate.interval.limits(REFERENCE_ALPHA))
    return [caution("coarse_grid")] if estimate.kind == "wald" and gap <= length < 2 * gap else []


def slope(estimate: Estimate) -> list[Finding]:
    """The local-quadratic slope should be positive at the paper's own bandwidth."""
    if estimate.kind not in BY_THE_SLOPE:
        return []
    if estimate.nuisance.slope.value == 0:
        return [caution("no_slope")]
    return [note("widened_bandwidth")] if estimate.nuisance.slope.widened else []


def few_resampled(estimate: Estimate) -> list[Finding]:
    """The bootstrap needs enough runs at L and U."""
    if estimate.kind != "bootstrap":
        return []
    later = two_stage.near_l_and_u(estimate.curve.runs.later(estimate.target.index))
    runs = two_stage.runs_at_ends(two_stage.at_set_points(later))
    if runs >= two_stage.ADVISED_RUNS:
        return []
    return [caution("few_resampled", runs=runs, advised=two_stage.ADVISED_RUNS)]


def _seedless_limits(estimate: Estimate) -> tuple[float, float]:
    """No check reads the bootstrap's own limits, so that no seed can decide a warning."""
    return (estimate.unresampled or estimate.interval).limits(REFERENCE_ALPHA)


def extrapolation(estimate: Estimate) -> list[Finding]:
    """The second-stage line should cross the target between L and U."""
    if estimate.line is None or estimate.kind not in BY_THE_LINE:
        return []
    first, last = estimate.line.x[[0, -1]]
    point = estimate.point
    if first <= point <= last:
        return []
    lower, upper = _seedless_limits(estimate)
    # Stage one's interval misses one time in twenty by design; a near miss does little harm.
    is_far = max(first - point, point - last) > (last - first) / 2
    if is_far or lower > last or upper < first:
        return [caution("far_extrapolated", first, last)]
    return [note("extrapolated", first, last)]


def curvature(estimate: Estimate) -> list[Finding]:
    """Compare where a smoother of all stages crosses the target with where its chord does."""
    if (line := estimate.line) is None or estimate.kind not in BY_THE_LINE:
        return []
    smooth, level = estimate.curve.runs.smooth, estimate.target.level
    chord = Line.through(line.x, smooth(line.x), line.weight, line.runs)
    bias = abs(chord.inverse(level) - smooth.inverse(level))
    lower, upper = _seedless_limits(estimate)
    std_err = (upper - lower) / (2 * ndtri(1 - REFERENCE_ALPHA / 2))
    if not (np.isfinite(bias) and bias > TOLERABLE_BIAS * std_err > 0):
        return []
    return [caution("curvature", line.x[0], line.x[-1], bias=bias / std_err)]


def few_df(estimate: Estimate) -> list[Finding]:
    """The likelihood-ratio interval treats the variance as known."""
    if estimate.method.assumes_smoothness or estimate.kind == "repeated likelihood ratio":
        return []
    if estimate.nuisance.df >= FEWEST_VARIANCE_DF or estimate.nuisance.variance == 0:
        return []
    return [caution("few_df")]


def wald_against_the_spline(estimate: Estimate) -> list[Finding]:
    """Hold a Wald interval against the spline's, unless it is already widened or doubted."""
    if estimate.kind != "wald" or estimate.is_widened or estimate.warned:
        return []
    return against_the_spline(estimate)


def against_the_spline(estimate: Estimate) -> list[Finding]:
    """The paper's interval should hold the middle of the spline's."""
    curve = estimate.curve
    if estimate.beyond or curve.runs.noise.variance == 0:
        return []
    inner = np.clip(spline.crossing(curve.checking_spline, estimate.target).limits(HOLDS), 0, 1)
    lower, upper = _seedless_limits(estimate)
    return [] if lower <= inner[0] and inner[1] <= upper else [caution("spline_disagrees", *inner)]


def convergence(estimate: Estimate) -> list[Finding]:
    """The spline's priors that carry weight should have reached their modes."""
    curve = estimate.curve
    return [caution("not_converged")] if curve.by_spline and not curve.spline.converged else []
