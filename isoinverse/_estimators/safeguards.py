"""Shapes at the target that no method's theory covers: a jump and a plateau."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._smoothing.isotonic import ROUNDING
from .estimate import REFERENCE_ALPHA, Estimate, Note, Widened, caution
from .lr import LikelihoodRatio
from .study import Study, Target

# A jump is one gap that holds this share of the rise, is this much steeper than the rest of it,
# and stands this many standard errors clear of the noise.
JUMP_SHARE = 0.7
JUMP_STEEPNESS = 3.0
JUMP_Z = 4.0
NEIGHBOURS = 3  # gaps on each side, against which a jump on a rising background is measured


def allow_for_jump(estimate: Estimate, target: Target) -> Estimate:
    """The data cannot say where within a gap a jump lies, so the interval must span the gap."""
    study = estimate.study
    gap = _jump(study, target)
    if gap is None or estimate.beyond:
        return estimate
    left, right = gap
    point = estimate.point if left <= estimate.point <= right else (left + right) / 2
    note = Note(
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval is the likelihood-ratio one. Runs in the gap would narrow it.",
        gap,
    )
    interval = LikelihoodRatio.of(study, target)
    return replace(estimate, point=point, interval=interval, std_err=np.nan, notes=(note,))


def _jump(study: Study, target: Target) -> tuple[float, float] | None:
    isotonic = study.isotonic
    fit, weight = isotonic.fit, study.levels.weight
    index = isotonic.crossing(target.level)
    left, right = isotonic.gap(index)
    if np.isinf(left) or np.isinf(right):
        return None
    rise, x = fit[index] - fit[index - 1], study.levels.x
    variance = study.noise.at(right) * study.family.variance((fit[index] + fit[index - 1]) / 2)

    def dominates(reach: int) -> bool:
        first, last = max(index - 1 - reach, 0), min(index + reach, len(x) - 1)
        total, span = fit[last] - fit[first], x[last] - study.within_runs(x[first])
        steep = rise * (span - (right - left)) >= JUMP_STEEPNESS * (total - rise) * (right - left)
        return bool(steep and rise >= JUMP_SHARE * total)

    def is_clear(below: float, above: float) -> bool:
        return bool(rise * rise > JUMP_Z**2 * variance * (1 / below + 1 / above))

    found = study.family.name == "binomial" and rise > 1 - ROUNDING  # perfect separation
    if dominates(len(x)):
        found |= is_clear(weight[fit == fit[index - 1]].sum(), weight[fit == fit[index]].sum())
    # Any step of a noisy isotonic fit dominates its neighbours, so here its own two x must show it.
    found = found or (is_clear(weight[index - 1], weight[index]) and dominates(NEIGHBOURS))
    return (float(left), float(right)) if found else None


def allow_for_plateau(estimate: Estimate, target: Target) -> Estimate:
    """Where the response equals the target over a stretch, every x there is an answer."""
    study = estimate.study
    if study.family.counts or estimate.beyond:  # counts equal a target by chance all the time
        return estimate
    fit, levels = study.isotonic.fit, study.levels
    start, stop = fit.searchsorted([target.level - ROUNDING, target.level + ROUNDING])
    if stop - start < 2 or abs(levels.mean[start:stop] - target.level).max() > ROUNDING:
        return estimate
    first, last = study.within_runs(levels.x[start]), float(levels.x[stop - 1])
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
