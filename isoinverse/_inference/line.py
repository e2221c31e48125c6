"""The second-stage line and its inverse (Sections 2.2 and 4), which TSP and PBTSP share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._input.sample import Sample
from .._numerics.slope import FLAT
from .._numerics.variance import NO_NOISE
from .._typing import Array
from ..exceptions import Unfit
from . import wald
from .estimate import (
    REFERENCE_ALPHA,
    Estimate,
    Interval,
    Line,
    Nuisance,
    Target,
    Widened,
    within_bounds,
)
from .ratio import LikelihoodRatio

# A bias of this many standard errors takes a 95% interval down to about 92.5%.
TOLERABLE_BIAS = 0.45

# Adds an interval to an estimate that has its line; also given stage one's estimate.
AddInterval = Callable[[Estimate, Sample, Target, float], Estimate]


def second_stage(curve: Curve, target: Target) -> Sample:
    later = curve.later(target.index)
    if len(later) == 0:
        raise Unfit(
            "this method needs a second stage, and there is none for this target. Pass stage= "
            "(and aimed_at= with several targets) if the data hold one. Otherwise "
            'fit("osp").next_stage(n) designs it.'
        )
    if len(later.levels) < 2:
        raise Unfit(
            "the second stage has one distinct x, and a line needs at least 2. Add runs at "
            'another x, or use fit("spline").'
        )
    return later


def through(x: Array, y: Array, weight: Array, runs: int) -> Line:
    total = weight.sum()
    centre, height = weight @ x / total, weight @ y / total
    lever = weight * (x - centre)
    return Line(x, weight, centre, height, lever @ (y - height) / (lever @ (x - centre)), runs)


def crossing(line: Line, level: float) -> float:
    return line.centre + (level - line.height) / line.slope if line.slope > FLAT else np.nan


def fit(curve: Curve, target: Target, later: Sample, add_interval: AddInterval) -> Estimate:
    first, levels = curve.first, later.levels
    weight = levels.weight * first.noise.precision(levels.x)
    line = through(levels.x, levels.mean, weight, later.runs)
    point = crossing(line, target.level)
    pooled = LikelihoodRatio.of(curve, target)
    nobs = len(first.sample) + len(later)
    estimate = Estimate(
        point,
        pooled,
        np.nan,
        Nuisance.of(first, target),
        curve,
        target,
        curve.isotonic,
        nobs,
        line=line,
    )
    ends = levels.x[0], levels.x[-1]

    if estimate.beyond:
        lower, upper = pooled.limits(REFERENCE_ALPHA)
        if (point > 1 and upper >= 1) or (point < 0 and lower <= 0):
            return estimate
        why = "is flat or slopes the wrong way" if np.isnan(point) else "crosses out of bounds"
        stage_one = wald.estimate(curve, target)
        fallen_back = caution(
            f"The second-stage line from {{x}}={{0}} to {{1}} {why}, so the estimate and interval "
            "are stage one's.",
            *ends,
            advice='fit("spline") uses both stages.',
        )
        return replace(stage_one, notes=(fallen_back, *stage_one.notes), line=line)

    if _noise_free(curve, later):
        exact = Note(
            "The runs show no noise, so the interval is the gap between the runs on either side "
            "of the target."
        )
        return replace(estimate, interval=Widened(pooled, point, point), notes=(exact,))

    fallback = within_bounds(first.isotonic.inverse(target.level))
    estimate = add_interval(estimate, later, target, fallback)
    doubts = _missed(point, estimate.interval, *ends) + _bent(estimate, line, target)
    return replace(estimate, notes=(*estimate.notes, *doubts))


def _noise_free(curve: Curve, later: Sample) -> bool:
    if curve.family.counts or curve.known_variance is not None:
        return False
    levels = later.levels
    if len(later) == len(levels):
        return curve.first.noise.variance == 0
    return bool(levels.scatter.sum() <= NO_NOISE * levels.weight.sum())


def _missed(point: float, interval: Interval, first: float, last: float) -> list[Note]:
    if first <= point <= last:
        return []
    lower, upper = interval.limits(REFERENCE_ALPHA)
    # Stage one's interval misses one time in twenty by design; a near miss does little harm.
    far = max(first - point, point - last) > (last - first) / 2
    text = "The second stage, from {x}={0} to {1}, missed the target: the line is extrapolated."
    if far or lower > last or upper < first:
        cure = 'The interval may be wrong. Use fit("spline"), or add runs from next_stage.'
        return [caution(text, first, last, advice=cure)]
    return [Note(text, (first, last))]


def _bent(estimate: Estimate, line: Line, target: Target) -> list[Note]:
    """Compare where a spline through all stages crosses the target with where its chord does."""
    spline = estimate.curve.sketch
    chord = through(line.x, spline(line.x), line.weight, line.runs)
    bias = abs(crossing(chord, target.level) - spline.inverse(target.level))
    lower, upper = estimate.interval.limits(REFERENCE_ALPHA)
    std_err = (upper - lower) / (2 * ndtri(1 - REFERENCE_ALPHA / 2))
    if not (np.isfinite(bias) and bias > TOLERABLE_BIAS * std_err > 0):
        return []
    text = (
        "The curve bends between {x}={0} and {1}, which may shift the estimate by about "
        f"{bias / std_err:.1f} standard errors."
    )
    return [caution(text, line.x[0], line.x[-1], advice='fit("spline") allows for the bend.')]
