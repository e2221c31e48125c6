"""What a design rule gives: a stretch of the unit scale, and how many x to spread over it."""

from __future__ import annotations

from dataclasses import dataclass

from .._inference.estimate import Estimate

FEWEST_SPREAD = 5  # distinct x for a stage to count as spread out
NARROWEST = 1e-6  # keeps the points distinct when noise-free data leave no doubt


@dataclass(frozen=True)
class Stretch:
    lower: float
    upper: float
    points: int | None  # None: every run at an x of its own


def inside(estimate: Estimate, lower: float, upper: float, points: int | None) -> Stretch:
    """Cut a stretch at the bounds. Toward a target out of reach, span at least the last gap."""
    x = estimate.curve.levels.finite.x
    if estimate.beyond == "above_range":
        lower = min(lower, x[max(int(x.searchsorted(1.0, side="right")) - 2, 0)])
    elif estimate.beyond == "below_range":
        upper = max(upper, x[min(int(x.searchsorted(0.0)) + 1, len(x) - 1)])
    lower = min(max(lower, 0.0), 1 - NARROWEST)
    return Stretch(lower, min(max(upper, lower + NARROWEST), 1.0), points)
