"""Checks of what each method's own confidence interval assumes."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._estimators import osp, spline, two_stage
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._numerics.levels import FINE_GRID
from .._paper.tsp import Line
from .._text.notes import Note, caution

# A bias of this many standard errors takes a 95% interval down to about 92.5%.
TOLERABLE_BIAS = 0.45
# The paper's 95% interval is doubted unless it holds the spline's interval at this alpha. By
# simulation, that leaves most straight lines to the paper, and what is left of bent curves covers.
HOLDS = 0.25
FEWEST_DF = 4  # below this the variance is too rough to be treated as known
BY_THE_SLOPE = ("wald", "asymptotic")  # the intervals that are built on stage one's slope
BY_THE_LINE = ("asymptotic", "bootstrap")


def coarse_grid(estimate: Estimate) -> list[Note]:
    """Chernoff's limit needs many x, and noise that spans several of the gaps between them."""
    if estimate.kind not in BY_THE_SLOPE:
        return []
    advice = 'Use fit("spline") or fit("lr").'
    if (size := estimate.curve.runs.first_size) < FINE_GRID:
        text = (
            f"The Wald interval needs a fine grid, and stage one has {size} distinct x: too few "
            "for it to be trusted."
        )
        return [caution(text, advice=advice)]
    gap, length = osp.crossing_gap(estimate), np.ptp(estimate.interval.limits(REFERENCE_ALPHA))
    if estimate.kind != "wald" or not gap <= length < 2 * gap:
        return []
    text = (
        "The Wald interval is hardly wider than the gap between neighbouring x, so it may miss: "
        "there are too few distinct x for so little noise."
    )
    return [caution(text, advice=advice)]


def slope(estimate: Estimate) -> list[Note]:
    """The local-quadratic slope should be positive at the paper's own bandwidth."""
    if estimate.kind not in BY_THE_SLOPE:
        return []
    if estimate.nuisance.slope.value == 0:
        text = "Stage one shows no slope near the target, so the interval is the whole range."
        return [caution(text, advice='Check direction, or use fit("lr"), which needs no slope.')]
    if estimate.nuisance.slope.widened:
        text = "The bandwidth was widened: the paper's held too few x or gave no usable slope."
        return [Note(text)]
    return []


def few_resampled(estimate: Estimate) -> list[Note]:
    """The bootstrap needs enough runs at L and U."""
    if estimate.kind != "bootstrap":
        return []
    runs = two_stage.runs_at_ends(estimate.curve.runs.later(estimate.target.index))
    if runs >= two_stage.ADVISED_RUNS:
        return []
    text = f"With {runs} second-stage runs at one x the bootstrap interval is too short."
    advice = f'Run at least {two_stage.ADVISED_RUNS} at each, or use fit("spline").'
    return [caution(text, advice=advice)]


def _seedless_limits(estimate: Estimate) -> tuple[float, float]:
    """No check reads the bootstrap's own limits, so that no seed can decide a warning."""
    return (estimate.unresampled or estimate.interval).limits(REFERENCE_ALPHA)


def extrapolation(estimate: Estimate) -> list[Note]:
    """The second-stage line should cross the target between L and U."""
    if estimate.line is None or estimate.kind not in BY_THE_LINE:
        return []
    (first, last), point = estimate.line.x[[0, -1]], estimate.point
    if first <= point <= last:
        return []
    lower, upper = _seedless_limits(estimate)
    # Stage one's interval misses one time in twenty by design; a near miss does little harm.
    far = max(first - point, point - last) > (last - first) / 2
    text = "The second stage, from {x}={0} to {1}, missed the target: the line is extrapolated."
    if far or lower > last or upper < first:
        cure = 'The interval may be wrong. Use fit("spline"), or add runs from next_stage.'
        return [caution(text, first, last, advice=cure)]
    return [Note(text, (first, last))]


def curvature(estimate: Estimate) -> list[Note]:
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
    text = (
        "The curve bends between {x}={0} and {1}, which may shift the estimate by about "
        f"{bias / std_err:.1f} standard errors."
    )
    return [caution(text, line.x[0], line.x[-1], advice='fit("spline") allows for the bend.')]


def few_df(estimate: Estimate) -> list[Note]:
    """The likelihood-ratio interval treats the variance as known."""
    if estimate.method != "lr" or estimate.kind == "repeated likelihood ratio":
        return []
    if estimate.nuisance.df >= FEWEST_DF or estimate.nuisance.variance == 0:
        return []
    text = (
        "The variance rests on very few runs, which the likelihood-ratio interval does not allow "
        'for. Add runs, or use fit("spline").'
    )
    return [caution(text)]


def wald_against_the_spline(estimate: Estimate) -> list[Note]:
    if estimate.kind != "wald" or estimate.is_widened or estimate.warned:
        return []
    return against_the_spline(estimate)


def against_the_spline(estimate: Estimate) -> list[Note]:
    """The paper's interval should hold the middle of the spline's."""
    curve = estimate.curve
    if estimate.beyond or curve.runs.noise.variance == 0:
        return []
    inner = np.clip(spline.crossing(curve, estimate.target).limits(HOLDS), 0, 1)
    lower, upper = _seedless_limits(estimate)
    if lower <= inner[0] and inner[1] <= upper:
        return []
    text = (
        "The curve may bend or flatten near the target: a spline puts the estimate between {x}={0} "
        "and {1}, partly outside the paper's interval."
    )
    return [caution(text, *inner, advice='fit("spline") allows for that.')]


def convergence(estimate: Estimate) -> list[Note]:
    """The spline's priors that carry weight should have reached their modes."""
    if not estimate.curve.by_spline or estimate.curve.spline.converged:
        return []
    text = "The spline's fit did not converge, so its interval may be wrong."
    return [caution(text, advice="Look at plot(), to see whether the curve follows the data.")]
