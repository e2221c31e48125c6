"""Whether the response moves with x at all."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc, chdtrc

from .._fitting.runs import Runs
from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE, ROUNDING
from .._numerics.levels import Levels
from .._paper.gasser_sroka import Noise
from .._paper.isotonic import rising_fit
from .._typing import Array

PARTS = 12  # the range is cut into this many to look for a fall
TREND_LEVEL = 0.003  # of each of two tests, so that about one flat curve in 200 shows a rise
REWEIGHTED_LEVEL = 0.0003  # weights that the same runs gave make the tests reject too often
MOST_BLOCKS = 40  # an isotonic fit to pure noise has more with a chance below 1e-12


def parts(levels: Levels) -> Levels:
    """The levels merged into a few, each placed at one of its x. The controls stay apart."""
    if len(levels) <= PARTS:
        return levels
    levels = levels.binned_with_control
    first = len(levels) - len(levels.finite)
    starts = np.r_[:first, first + np.arange(PARTS) * len(levels.finite) // PARTS]
    found = levels.merged(starts)
    found.x[:] = levels.x[(starts + np.append(starts[1:], len(levels)) - 1) // 2]
    return found


def is_clear(runs: Runs, from_controls: bool = False) -> bool:
    """Whether the doses show a rise. Controls on a log axis count only if they are asked for."""
    if runs.unweighted is not None and is_clear(runs.unweighted, from_controls):
        return True
    levels = runs.levels.binned_with_control if from_controls else runs.levels.binned
    level = TREND_LEVEL if runs.unweighted is None else REWEIGHTED_LEVEL
    return rises(levels, runs.family, runs.noise, level)


def rises(levels: Levels, family: Family, noise: Noise, level: float) -> bool:
    """Test for a rise: by an isotonic fit, and by a line, which suits very few x."""
    weight, mean = levels.weight, np.average(levels.mean, weights=levels.weight)
    y, place = levels.mean - mean, np.arange(len(levels), dtype=float)
    place = place - np.average(place, weights=weight)
    isotonic = weight @ rising_fit(y, weight) ** 2
    line = max(weight @ (place * y), 0) ** 2 / (weight @ place**2)
    total, rows = weight @ y**2 + levels.scatter.sum(), levels.count.sum()
    if isotonic <= ROUNDING**2 * weight.sum():
        return False

    def chance(explained: Any, df: Array) -> Array:
        if noise.df == np.inf:
            return chdtrc(df, explained / (noise.variance * family.variance(mean)))
        left = np.maximum(rows - 1 - df, NEGLIGIBLE)
        return betainc(left / 2, df / 2, max(1 - explained / total, 0))

    blocks = _block_chances(len(levels))
    by_isotonic = blocks[1:] @ chance(isotonic, np.arange(1, len(blocks)))
    return bool(min(by_isotonic, chance(line, np.ones(1))[0] / 2) < level)


@lru_cache(maxsize=64)
def _block_chances(size: int) -> Array:
    """The chance that an isotonic fit to that many equal means has 1, 2, ... blocks."""
    chances = np.ones(1)
    for count in range(2, size + 1):
        chances = np.convolve(chances, [1 - 1 / count, 1 / count])[:MOST_BLOCKS]
    return chances
