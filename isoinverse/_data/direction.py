"""Which way the response moves, where the user did not say."""

from __future__ import annotations

import numpy as np

from .._numerics.guards import ROUNDING
from .._numerics.levels import FINE_GRID, MOST_BINS, Levels
from .._paper.isotonic import rising_fit

CLEAR_TREND = 0.6  # a rank correlation that settles the direction without two isotonic fits


def rises(levels: Levels) -> bool:
    """Whether a rising curve fits the levels at least as well as a falling one."""
    if len(levels) > MOST_BINS:
        levels = levels.binned
    # Ranks, so that a wild run or a noisy end cannot outvote the rest.
    ordered = np.sort(levels.mean)
    ranks = ordered.searchsorted(levels.mean - ROUNDING) + ordered.searchsorted(
        levels.mean + ROUNDING
    )
    place, centred = np.arange(len(ranks)) - (len(ranks) - 1) / 2, ranks - len(ranks)
    trend = place @ centred
    if len(ranks) >= FINE_GRID and trend**2 > CLEAR_TREND**2 * (place @ place) * (
        centred @ centred
    ):
        return bool(trend > 0)
    up = ranks - rising_fit(ranks, levels.weight)
    down = ranks + rising_fit(-ranks, levels.weight)
    return bool(levels.weight @ (up * up - down * down) <= 0)
