"""Design rules. Each gives a stretch of the unit scale and how many x to spread over it."""

from __future__ import annotations

from dataclasses import dataclass

from .._estimators import lr, osp
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._estimators.study import Study, Target

RULES = ("wald", "lr", "lr-centered")
BETA = 0.025  # the paper's choice
SPLINE_LEVELS = 3  # two give the slope, and the third shows a bend
SPLINE_SPAN = 0.6  # of the current interval: wider wastes runs, narrower loses the slope
NARROWEST = 1e-6  # keeps the points distinct when noise-free data leave no doubt


@dataclass(frozen=True)
class Tuning:
    """The user's choices for the paper's two-point design."""

    rule: str | None = None
    beta: float | None = None
    K: float | None = None
    gamma: float | None = None


@dataclass(frozen=True)
class Stretch:
    lower: float
    upper: float
    points: int | None  # None: every run at an x of its own


def two_points(study: Study, target: Target, tuning: Tuning) -> Stretch:
    """L and U from stage one (Sections 2.2 and 4)."""
    alpha = 2 * (tuning.beta or BETA)
    by_lr = tuning.rule in ("lr", "lr-centered")
    pilot = lr.one_stage(study.first, target) if by_lr else osp.fit(study, target)
    return _two_points(pilot, alpha, tuning)


def _two_points(pilot: Estimate, alpha: float, tuning: Tuning) -> Stretch:
    centre = within_bounds(pilot.study.within_runs(pilot.point))
    if tuning.K is not None and tuning.gamma is not None:
        half_width = tuning.K * pilot.study.sample.runs**-tuning.gamma
        return _inside(pilot, centre - half_width, centre + half_width, 2)
    lower, upper = pilot.window(alpha)
    if tuning.rule == "lr-centered" and not pilot.beyond:
        lower, upper = centre - (upper - lower) / 2, centre + (upper - lower) / 2
    return _inside(pilot, lower, upper, 2)


def after_osp(estimate: Estimate) -> Stretch:
    return _two_points(estimate, 2 * BETA, Tuning())


def after_line(estimate: Estimate) -> Stretch:
    """More runs at L and U; or, if they missed the answer, a pair as far apart around it."""
    assert estimate.line is not None
    lower, upper = estimate.line.x[0], estimate.line.x[-1]
    if estimate.beyond:
        lower, upper = estimate.window(REFERENCE_ALPHA)
    elif not lower <= estimate.point <= upper:
        half_width = (upper - lower) / 2
        lower, upper = estimate.point - half_width, estimate.point + half_width
    return _inside(estimate, lower, upper, 2)


def after_lr(estimate: Estimate) -> Stretch:
    return _inside(estimate, *lr.search_window(estimate), None)


def after_spline(estimate: Estimate) -> Stretch:
    lower, upper = estimate.window(REFERENCE_ALPHA)
    if not estimate.beyond:
        point = estimate.point
        lower, upper = point + SPLINE_SPAN * (lower - point), point + SPLINE_SPAN * (upper - point)
    return _inside(estimate, lower, upper, SPLINE_LEVELS)


def _inside(estimate: Estimate, lower: float, upper: float, points: int | None) -> Stretch:
    """Cut a stretch at the bounds. Toward a target out of reach, span at least the last gap."""
    x = estimate.study.levels.finite.x
    if estimate.beyond == "above_range":
        lower = min(lower, x[max(int(x.searchsorted(1.0, side="right")) - 2, 0)])
    elif estimate.beyond == "below_range":
        upper = max(upper, x[min(int(x.searchsorted(0.0)) + 1, len(x) - 1)])
    lower = min(max(lower, 0.0), 1 - NARROWEST)
    return Stretch(lower, min(max(upper, lower + NARROWEST), 1.0), points)
