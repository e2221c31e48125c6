"""Shapes at the target that no method's theory covers: a jump and a plateau."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._numerics.isotonic import ROUNDING
from .estimate import REFERENCE_ALPHA, Estimate, Target, Widened
from .ratio import LikelihoodRatio

# A jump is one gap that holds this share of the rise, is this much steeper than the rest of it,
# and stands this many standard errors clear of the noise.
JUMP_SHARE = 0.7
JUMP_STEEPNESS = 3.0
JUMP_Z = 4.0
NEIGHBOURS = 3  # gaps on each side, against which a jump on a rising background is measured


def allow_for_jump(estimate: Estimate) -> Estimate:
    """The data cannot say where within a gap a jump lies, so the interval must span the gap."""
    curve, target = estimate.curve, estimate.target
    gap = _jump(curve, target)
    if gap is None or estimate.beyond:
        return estimate
    left, right = gap
    point = estimate.point if left <= estimate.point <= right else (left + right) / 2
    note = Note(
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval is the likelihood-ratio one. Runs in the gap would narrow it.",
        gap,
    )
    interval = LikelihoodRatio.of(curve, target)
    return replace(estimate, point=point, interval=interval, std_err=np.nan, notes=(note,))


def _jump(curve: Curve, target: Target) -> tuple[float, float] | None:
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
        total, span = fit[last] - fit[first], x[last] - curve.within_runs(x[first])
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


def allow_for_plateau(estimate: Estimate) -> Estimate:
    """Where the response equals the target over a stretch, every x there is an answer."""
    curve, target = estimate.curve, estimate.target
    if curve.family.counts or estimate.beyond:  # counts equal a target by chance all the time
        return estimate
    fit, levels = curve.isotonic.fit, curve.levels
    start, stop = fit.searchsorted([target.level - ROUNDING, target.level + ROUNDING])
    if stop - start < 2 or abs(levels.mean[start:stop] - target.level).max() > ROUNDING:
        return estimate
    first, last = curve.within_runs(levels.x[start]), float(levels.x[stop - 1])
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
