"""The paper's design on a fit: runs at the two points L and U."""

from __future__ import annotations

from .._data.options import Tuning
from .._estimators import lr, osp
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._paper.design import BETA, sampling_points, second_size
from .region import Region, inside


def second_stage(pilot: Estimate, tuning: Tuning | None = None) -> Region:
    """L and U, from an estimate that rests on stage one."""
    tuning, sample = tuning or Tuning(), pilot.curve.sample
    centre = within_bounds(sample.within_runs(pilot.point))
    if tuning.K is not None and tuning.gamma is not None:
        return inside(pilot, *sampling_points(centre, sample.runs, tuning.K, tuning.gamma), 2)
    lower, upper = pilot.window(2 * (tuning.beta or BETA))
    if tuning.rule == "lr-centered" and not pilot.beyond:
        lower, upper = centre - (upper - lower) / 2, centre + (upper - lower) / 2
    return inside(pilot, lower, upper, 2)


def tuned(estimate: Estimate, tuning: Tuning) -> Region:
    """L and U by the user's rule, whichever method gave the estimate."""
    curve, target = estimate.curve, estimate.target
    if tuning.rule in ("lr", "lr-centered"):
        return second_stage(lr.one_stage(curve.runs.first, target), tuning)
    return second_stage(osp.fit(curve, target), tuning)


def second_stage_size(estimate: Estimate, length: float, alpha: float) -> float:
    return second_size(estimate.noise_in_x, length, alpha)


def repeat(estimate: Estimate) -> Region:
    """More runs at L and U; or, if they missed the crossing, a pair as far apart around it."""
    assert estimate.line is not None
    lower, upper = estimate.line.x[0], estimate.line.x[-1]
    if estimate.beyond:
        lower, upper = estimate.window(REFERENCE_ALPHA)
    elif not lower <= estimate.point <= upper:
        half_width = (upper - lower) / 2
        lower, upper = estimate.point - half_width, estimate.point + half_width
    return inside(estimate, lower, upper, 2)


def repeat_size(estimate: Estimate, length: float, alpha: float) -> float:
    assert estimate.line is not None
    lower, upper = estimate.window(alpha)
    return estimate.line.runs * (((upper - lower) / length) ** 2 - 1)
