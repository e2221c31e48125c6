"""Everything that overrides a method's estimate or interval, in the order in which it applies.

1. A jump across the target; for the spline, also separated trials, or a curve too rough for it.
2. A plateau at the target.
3. A turn, where the data cross a target that the monotone fit does not.
4. No trend, whether or not the fit reaches the target; for a share of the span, no span.
5. Censoring that hides an end of a span.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._diagnostics import monotone, residual_checks
from .._estimators import spline, targets
from .._estimators.estimate import NOTHING, REFERENCE_ALPHA, Estimate, within_bounds
from .._estimators.lr import LR
from .._fitting import trend
from .._fitting.runs import Runs
from .._fitting.target import Target
from .._numerics.guards import ROUNDING, t_quantile
from .._text.findings import caution, note

# A jump is one gap that holds this share of the rise, is this much steeper than the rest of it,
# and stands this many standard errors clear of the noise.
JUMP_SHARE = 0.7
JUMP_STEEPNESS = 3.0
JUMP_Z = 4.0
NEIGHBOURS = 3  # gaps on each side, against which a jump on a rising background is measured
CROSSING_ALPHA = 0.005  # the chance that noise puts some part clearly across the target
CROSSING_TREND_ALPHA = 0.01  # one-sided: the trend without which the spline gives no crossing
WARNED_TREND_ALPHA = 0.025  # and without which the paper's methods warn
FEWEST_FOR_TREND = 8  # runs: with fewer, even a clean line fails the test
ROUGH_ALPHA = 1e-4  # strict, since the test rejects too often on pooled stages


def at_the_target(estimate: Estimate) -> Estimate:
    """Allow for a shape at the target that the method's theory does not cover."""
    if estimate.method.fits_a_spline:
        estimate = _spline_jump(estimate)
    elif estimate.method.assumes_smoothness:
        estimate = _jump(estimate)
    return _plateau(estimate)


def _jump(estimate: Estimate) -> Estimate:
    """The data cannot say where within a gap a jump lies, so the interval must span the gap."""
    runs, target = estimate.curve.runs, estimate.target
    gap = _jump_gap(runs, target)
    if gap is None or estimate.beyond:
        return estimate
    left, right = gap
    point = estimate.point if left <= estimate.point <= right else (left + right) / 2
    return replace(
        estimate,
        point=point,
        interval=runs.likelihood_ratio(target.level),
        holds=NOTHING,
        std_err=np.nan,
        notes=(note("jump", *gap),),
    )


def _jump_gap(runs: Runs, target: Target) -> tuple[float, float] | None:
    """The two x between which the isotonic fit jumps across the target, if it does."""
    isotonic = runs.isotonic
    fit, weight, x = isotonic.fit, runs.levels.weight, runs.levels.x
    index = isotonic.crossing(target.level)
    left, right = isotonic.gap(index)
    if np.isinf(left) or np.isinf(right):
        return None
    rise = fit[index] - fit[index - 1]
    variance = runs.noise.at(right) * runs.family.variance((fit[index] + fit[index - 1]) / 2)

    def dominates(reach: int) -> bool:
        """Whether the gap holds most of the rise over so many gaps on each side, and steeply."""
        first, last = max(index - 1 - reach, 0), min(index + reach, len(x) - 1)
        total = fit[last] - fit[first]
        span = x[last] - runs.sample.within_runs(x[first])
        steep = rise * (span - (right - left)) >= JUMP_STEEPNESS * (total - rise) * (right - left)
        return bool(steep and rise >= JUMP_SHARE * total)

    def is_clear(weight_below: float, weight_above: float) -> bool:
        return bool(rise * rise > JUMP_Z**2 * variance * (1 / weight_below + 1 / weight_above))

    is_separated = runs.family.has_trials and rise > 1 - ROUNDING
    dominates_the_range = dominates(len(x)) and is_clear(
        weight[fit == fit[index - 1]].sum(), weight[fit == fit[index]].sum()
    )
    # Any step of a noisy isotonic fit dominates its neighbours, so here its own two x must show it.
    dominates_nearby = is_clear(weight[index - 1], weight[index]) and dominates(NEIGHBOURS)
    is_a_jump = is_separated or dominates_the_range or dominates_nearby
    return (float(left), float(right)) if is_a_jump else None


def _spline_jump(estimate: Estimate) -> Estimate:
    """The spline spans a jump itself. Elsewhere, test its estimate with no smoothness assumed."""
    assert estimate.crossing is not None
    curve, level, gap = estimate.curve, estimate.target.level, estimate.crossing.jump
    if spline.separation(estimate) is not None:
        # The slope has no estimate, so the pivot is too sure.
        lower, upper = curve.reweighted.likelihood_ratio(level).limits(REFERENCE_ALPHA)
        estimate = estimate.holding(lower, upper)
    if gap:
        return estimate.noted(note("spline_jump", *gap))
    limits = curve.runs.settings.censored
    if limits is not None and limits.excludes(curve.scale.y_to_user(level)):
        return estimate  # no reading shows that level, so an isotonic fit cannot test the spline
    ratio = curve.reweighted.likelihood_ratio(level)
    if ratio.variance == 0 or ratio.holds(estimate.point, ROUGH_ALPHA):
        return estimate
    point = ratio.isotonic.inverse(level)
    notes = (caution("too_rough"),)
    if estimate.target.is_relative and point == -np.inf:  # it cannot lie before its own baseline
        point = curve.runs.levels.finite.x[0]
    isotonic_estimate = replace(
        estimate, point=point, std_err=np.nan, notes=notes, estimator=LR.name
    )
    if curve.runs.sample.is_plain and not estimate.target.is_relative:
        return replace(isotonic_estimate, interval=ratio)
    # That interval knows nothing of clusters, covariates or a relative level, so both are held.
    return isotonic_estimate.holding(*ratio.limits(REFERENCE_ALPHA))


def plateau(estimate: Estimate) -> tuple[float, float] | None:
    """The first and last x at which the mean response equals the target, if there are several."""
    curve, level = estimate.curve, estimate.target.level
    if curve.runs.family.counts or estimate.beyond:  # counts equal a target by chance all the time
        return None
    fit, levels = curve.runs.isotonic.fit, curve.runs.levels
    start, stop = fit.searchsorted([level - ROUNDING, level + ROUNDING])
    if stop - start < 2 or abs(levels.mean[start:stop] - level).max() > ROUNDING:
        return None
    return curve.runs.sample.within_runs(levels.x[start]), float(levels.x[stop - 1])


def _plateau(estimate: Estimate) -> Estimate:
    """Where the response equals the target over a range, every x there is a crossing."""
    if (ends := plateau(estimate)) is None:
        return estimate
    first, last = ends
    lower, upper = estimate.uncut(REFERENCE_ALPHA)
    is_held = lower <= first and last <= upper
    estimate = estimate.noted(note("plateau", *ends) if is_held else caution("long_plateau", *ends))
    if estimate.method.fits_a_spline:  # the plateau may reach as far as the runs beside it
        x = estimate.curve.runs.levels.finite.x
        first, last = x[(x.searchsorted(ends) + np.array([-1, 1])).clip(0, len(x) - 1)]
    return estimate.holding(first, last)


def turn(estimate: Estimate) -> Estimate:
    """A monotone fit may never reach a target that the data plainly cross."""
    if not np.isinf(estimate.point):
        return estimate
    runs, level = estimate.curve.reweighted, estimate.target.level
    doses = runs.levels.finite
    parts = monotone.in_parts(doses)
    if not parts.mean.min() < level < parts.mean.max():
        if not residual_checks.outliers(estimate):
            return estimate
        parts = doses  # an outlier may be lost in the mean of its part
    variance = monotone.mean_variance(parts, runs.noise) * runs.family.variance(level)
    margin = t_quantile(CROSSING_ALPHA / len(parts), runs.noise.df) * np.sqrt(variance)
    is_unreplicated = not (runs.family.counts or doses.replicated)
    if is_unreplicated and (monotone.turn(estimate) or residual_checks.outliers(estimate)):
        margin = 0 * margin  # the turn itself has inflated the noise
    distance = parts.mean - level
    if not ((distance > margin).any() and (distance < -margin).any()):
        return estimate
    gaps = np.flatnonzero(np.diff(distance > 0))
    first_gap = slice(gaps[0], gaps[0] + 2)
    left, right = parts.x[first_gap]
    before, after = distance[first_gap]
    return replace(
        estimate.holding(left, parts.x[gaps[-1] + 1]).noted(caution("first_crossing", left, right)),
        estimator="first crossing",
        point=float(left + (right - left) * before / (before - after)),
        std_err=np.nan,
    )


def no_trend(estimate: Estimate) -> Estimate:
    """With no trend the crossing may be anywhere: within the range too, if the data straddle it."""
    if trend.is_clear(estimate.curve.reweighted):
        return estimate
    means = monotone.in_parts(estimate.curve.runs.levels).mean
    lower, upper = estimate.window(REFERENCE_ALPHA)
    if not (lower < upper and means.min() < estimate.target.level < means.max()):
        return replace(estimate, point=np.nan, notes=())
    anywhere = estimate.holding(-np.inf, np.inf)
    notes = (caution("scatter_about_target"),)
    return replace(anywhere, point=within_bounds(estimate.point), std_err=np.nan, notes=notes)


def doubtful_trend(estimate: Estimate) -> Estimate:
    """Noise about the target crosses it by chance, which is no estimate.

    The paper's methods keep a crossing that is their own, and warn. So does a fit of several
    stages, whose later runs crowd at the crossing and show little of any trend.
    """
    runs = estimate.curve.runs
    if estimate.method.assumes_a_curve:  # which has a test of trend of its own
        return estimate
    if estimate.beyond or runs.sample.directed or runs.settings.slopes is not None:
        return estimate
    if estimate.target.is_relative or np.isnan(runs.settings.targets[0]):
        return estimate
    staged = runs.sample.last_stage > 1
    if estimate.has("scatter_about_target"):
        return estimate if staged else replace(estimate, point=np.nan, notes=())
    if runs.sample.runs < FEWEST_FOR_TREND or estimate.has("first_crossing"):
        return estimate
    by_spline = estimate.method.fits_a_spline
    alpha = CROSSING_TREND_ALPHA if by_spline else WARNED_TREND_ALPHA
    if trend.is_clear(estimate.curve.reweighted, True, alpha) or monotone.turn(estimate):
        return estimate
    if by_spline and not staged:
        return replace(estimate, point=np.nan, notes=())
    return estimate.noted(caution("scatter_about_target"))


def no_span(estimate: Estimate) -> Estimate:
    """A share of a span that cannot be told from noise has no estimate."""
    if estimate.target.no_span:
        return replace(estimate, point=np.nan, notes=())
    return estimate.noted(*targets.remarks(estimate.curve, estimate.target))


def hidden_end(estimate: Estimate) -> Estimate:
    """A share of a span has limits but no estimate if every reading at one end of it is censored.

    The data then bound that response on one side only, so the prior alone would place it.
    """
    sample, kind = estimate.curve.runs.sample, estimate.curve.runs.settings.relative
    if sample.censored is None or estimate.beyond or not (kind and kind.needs_a_span):
        return estimate
    is_hidden = (sample.censored[sample.x == x].all() for x, _ in estimate.target.baseline_and_top)
    if not any(is_hidden):
        return estimate
    return replace(estimate, is_withheld=True).noted(note("withheld"))
