"""Shapes at the target that no method's theory covers: a jump, a plateau and a turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._curve import trend
from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._numerics.isotonic import ROUNDING
from .._numerics.variance import replicates_suffice, t_quantile
from .estimate import REFERENCE_ALPHA, Estimate, Target, Widened
from .ratio import LikelihoodRatio

# A jump is one gap that holds this share of the rise, is this much steeper than the rest of it,
# and stands this many standard errors clear of the noise.
JUMP_SHARE = 0.7
JUMP_STEEPNESS = 3.0
JUMP_Z = 4.0
NEIGHBOURS = 3  # gaps on each side, against which a jump on a rising background is measured
CROSSING_LEVEL = 0.005  # the chance that noise puts some stretch clearly across the target


def allow_for_jump(estimate: Estimate) -> Estimate:
    """The data cannot say where within a gap a jump lies, so the interval must span the gap."""
    curve, target = estimate.curve, estimate.target
    gap = jump(curve, target)
    if gap is None or estimate.beyond:
        return estimate
    left, right = gap
    point = estimate.point if left <= estimate.point <= right else (left + right) / 2
    note = Note(
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval is the likelihood-ratio one. Runs in the gap would narrow it.",
        gap,
    )
    return replace(
        estimate,
        point=point,
        interval=LikelihoodRatio.of(curve, target),
        std_err=np.nan,
        notes=(note,),
    )


def jump(curve: Curve, target: Target) -> tuple[float, float] | None:
    isotonic = curve.isotonic
    fit, weight = isotonic.fit, curve.levels.weight
    index = isotonic.crossing(target.level)
    left, right = isotonic.gap(index)
    if np.isinf(left) or np.isinf(right):
        return None
    rise, x = fit[index] - fit[index - 1], curve.levels.x
    variance = curve.noise.at(right) * curve.family.variance((fit[index] + fit[index - 1]) / 2)

    def dominates(reach: int) -> bool:
        first, last = max(index - 1 - reach, 0), min(index + reach, len(x) - 1)
        total, span = fit[last] - fit[first], x[last] - curve.sample.within_runs(x[first])
        steep = rise * (span - (right - left)) >= JUMP_STEEPNESS * (total - rise) * (right - left)
        return bool(steep and rise >= JUMP_SHARE * total)

    def is_clear(below: float, above: float) -> bool:
        return bool(rise * rise > JUMP_Z**2 * variance * (1 / below + 1 / above))

    found = curve.family.name == "binomial" and rise > 1 - ROUNDING  # perfect separation
    if dominates(len(x)):
        found |= is_clear(weight[fit == fit[index - 1]].sum(), weight[fit == fit[index]].sum())
    # Any step of a noisy isotonic fit dominates its neighbours, so here its own two x must show it.
    found = found or (is_clear(weight[index - 1], weight[index]) and dominates(NEIGHBOURS))
    return (float(left), float(right)) if found else None


def allow_for_turn(estimate: Estimate) -> Estimate:
    """A monotone fit may never reach a target that the data plainly cross."""
    if not np.isinf(estimate.point):
        return estimate
    findings, level = estimate.findings, estimate.target.level
    curve = findings.runs
    doses = curve.levels.finite
    parts = trend.stretches(doses)
    if not parts.mean.min() < level < parts.mean.max():
        if not any(note.rows for note in findings.disorder):
            return estimate
        parts = doses  # an odd row may be lost in the mean of its stretch
    variance = trend.mean_variance(parts, curve.noise) * curve.family.variance(level)
    margin = t_quantile(CROSSING_LEVEL / len(parts), curve.noise.df) * np.sqrt(variance)
    if findings.disorder and not (curve.family.counts or replicates_suffice(doses)):
        margin = 0 * margin  # the turn itself has inflated the noise
    distance = parts.mean - level
    if not ((distance > margin).any() and (distance < -margin).any()):
        return estimate
    gaps = np.flatnonzero(np.diff(distance > 0))
    (left, right), (before, after) = parts.x[gaps[0] :][:2], distance[gaps[0] :][:2]
    note = caution(
        "The data cross the target, though the monotone fit does not. The estimate is their first "
        "crossing, between {x}={0} and {1}, and the interval holds every crossing.",
        left,
        right,
    )
    return replace(
        estimate.noted(note),
        point=float(left + (right - left) * before / (before - after)),
        interval=Widened(estimate.interval, left, parts.x[gaps[-1] + 1]),
        std_err=np.nan,
    )


def allow_for_plateau(estimate: Estimate) -> Estimate:
    """Where the response equals the target over a stretch, every x there is an answer."""
    curve, target = estimate.curve, estimate.target
    if curve.family.counts or estimate.beyond:  # counts equal a target by chance all the time
        return estimate
    fit, levels = curve.isotonic.fit, curve.levels
    start, stop = fit.searchsorted([target.level - ROUNDING, target.level + ROUNDING])
    if stop - start < 2 or abs(levels.mean[start:stop] - target.level).max() > ROUNDING:
        return estimate
    first, last = curve.sample.within_runs(levels.x[start]), float(levels.x[stop - 1])
    text = (
        "The response is flat at the target from {x}={0} to {1}, so the answer is not unique. "
        "The interval holds the whole plateau"
    )
    lower, upper = estimate.interval.limits(REFERENCE_ALPHA)
    if lower <= first and last <= upper:
        note = Note(text + ".", (first, last))
    else:
        note = caution(text + "; choose a target above or below it for a sharper one.", first, last)
    interval = Widened(estimate.interval, first, last)
    return replace(estimate, interval=interval, notes=(*estimate.notes, note))
