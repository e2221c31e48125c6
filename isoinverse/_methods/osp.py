"""The one-stage procedure (Section 2.1), and the paper's design of a second stage."""

from __future__ import annotations

from .._curve.curve import Curve
from .._inference import wald
from .._inference.estimate import (
    Estimate,
    Target,
    within_bounds,
)
from .._input.options import Tuning
from .._planning.stretch import Stretch, inside
from . import lr

BETA = 0.025  # the paper's choice

fit = wald.estimate


def design(estimate: Estimate) -> Stretch:
    return _two_points(estimate, Tuning())


def tuned_design(curve: Curve, target: Target, tuning: Tuning) -> Stretch:
    """L and U from stage one (Sections 2.2 and 4)."""
    by_lr = tuning.rule in ("lr", "lr-centered")
    return _two_points(lr.one_stage(curve.first, target) if by_lr else fit(curve, target), tuning)


def _two_points(pilot: Estimate, tuning: Tuning) -> Stretch:
    centre = within_bounds(pilot.curve.sample.within_runs(pilot.point))
    if tuning.K is not None and tuning.gamma is not None:
        half_width = tuning.K * pilot.curve.sample.runs**-tuning.gamma
        return inside(pilot, centre - half_width, centre + half_width, 2)
    lower, upper = pilot.window(2 * (tuning.beta or BETA))
    if tuning.rule == "lr-centered" and not pilot.beyond:
        lower, upper = centre - (upper - lower) / 2, centre + (upper - lower) / 2
    return inside(pilot, lower, upper, 2)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """Runs at L and U for a two-stage interval, which uses the second stage alone."""
    ratio = 1 / wald.chernoff_quantile(2 * BETA)
    return estimate.noise_in_x * (2 * wald.two_stage_quantile(alpha, ratio) / length) ** 2
