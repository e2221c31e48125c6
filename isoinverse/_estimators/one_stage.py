"""The one-stage procedure on a curve: stage one's isotonic inverse, with its Wald interval."""

from __future__ import annotations

import numpy as np

from .._data.options import Tuning
from .._fitting.curve import Curve
from .._fitting.spline_curve import IsotonicCurve
from .._fitting.target import Target
from .._numerics.levels import FINE_GRID
from .._paper.osp import Wald
from .._paper.stage_two import BETA, sampling_points, second_size
from .._text.findings import caution, note
from .declaration import ONE_STAGE, PAPER, TUNING, UNASSIGNED, Method, Region, inside
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance, within_bounds

COARSE_GAP = 1 / 30  # of the range: an estimate that snaps to a run across more gets a warning


def fit(curve: Curve, target: Target) -> Estimate:
    """Invert stage one's isotonic fit. The interval always holds the gap of the crossing."""
    first = curve.runs.first
    point = first.isotonic.inverse(target.level)
    nuisance = Nuisance.of(first, target)
    wald = Wald(point, nuisance.chernoff_scale)
    interval = first.likelihood_ratio(target.level) if np.isinf(point) else wald
    estimate = Estimate(point, interval, wald.std_err, nuisance, IsotonicCurve.of(first), target)
    gap = crossing_gap(estimate)
    if np.isinf(point) or np.ptp(wald.limits(REFERENCE_ALPHA)) >= gap:
        return estimate
    is_coarse = wald.scale > 0 and gap > COARSE_GAP and first.first_size >= FINE_GRID
    gravity = caution if is_coarse else note
    ends = first.isotonic.gap(first.isotonic.crossing(target.level))
    return estimate.holding(*ends).noted(gravity("widened_to_gap", *ends))


def crossing_gap(estimate: Estimate) -> float:
    """The length of the gap between runs in which the isotonic fit reaches the target."""
    isotonic = estimate.curve.runs.isotonic
    left, right = isotonic.gap(isotonic.crossing(estimate.target.level))
    return right - left if np.isfinite([left, right]).all() else 0.0


def second_stage(stage_one: Estimate, tuning: Tuning | None = None) -> Region:
    """L and U, from an estimate that rests on stage one."""
    tuning = tuning or Tuning()
    sample = stage_one.curve.runs.sample
    centre = within_bounds(sample.within_runs(stage_one.point))
    if tuning.K is not None and tuning.gamma is not None:
        return inside(stage_one, *sampling_points(centre, sample.runs, tuning.K, tuning.gamma), 2)
    lower, upper = stage_one.window(2 * (tuning.beta or BETA))
    if tuning.rule == "lr-centered" and not stage_one.beyond:
        lower, upper = centre - (upper - lower) / 2, centre + (upper - lower) / 2
    return inside(stage_one, lower, upper, 2)


def second_stage_size(estimate: Estimate, length: float, alpha: float) -> float:
    """The runs at L and U that would give the two-stage interval this length."""
    return second_size(estimate.noise_in_x, length, alpha)


OSP = Method(
    name="osp",
    title="isotonic inverse with a Wald interval, which can be too short on a bent curve",
    description=f"the isotonic regression of stage one, as in the one-stage procedure of {PAPER}",
    fit=fit,
    design=second_stage,
    size=second_stage_size,
    interval="wald",
    options=(UNASSIGNED, TUNING),
    stages=ONE_STAGE,
    first_share=1.0,
    fewest_runs=4,
)
