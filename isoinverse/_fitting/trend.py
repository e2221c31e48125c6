"""Whether the response rises with x at all, with no curve assumed."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc, chdtrc

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE, ROUNDING
from .._numerics.levels import Levels
from .._paper.gasser_sroka import Noise
from .._paper.isotonic import rising_fit
from .._typing import Array
from .runs import Runs

TREND_ALPHA = 0.003  # of each of two tests, so that about one flat curve in 200 shows a rise
REWEIGHTED_ALPHA = 0.0003  # weights that the same runs gave make the tests reject too often
MOST_BLOCKS = 40  # an isotonic fit to pure noise has more with a chance below 1e-12


def is_clear(runs: Runs, from_controls: bool = False, alpha: float = TREND_ALPHA) -> bool:
    """Whether the doses show a rise. Controls on a log axis count only if they are asked for."""
    if runs.unweighted is not None and is_clear(runs.unweighted, from_controls, alpha):
        return True
    levels = runs.levels.binned_with_control if from_controls else runs.levels.binned
    if runs.unweighted is not None:
        alpha *= REWEIGHTED_ALPHA / TREND_ALPHA
    return rises(levels, runs.family, runs.noise, alpha)


def rises(levels: Levels, family: Family, noise: Noise, alpha: float) -> bool:
    """Test for a rise: by an isotonic fit, and by a line, which suits very few x.

    The first is Bartholomew's test, whose null distribution is a mixture over the number of blocks
    in the fit. The response rises if either p-value is below ``alpha``.
    """
    weight = levels.weight
    mean = np.average(levels.mean, weights=levels.weight)
    y = levels.mean - mean
    place = np.arange(len(levels), dtype=float)
    place = place - np.average(place, weights=weight)
    isotonic = weight @ rising_fit(y, weight) ** 2
    line = max(weight @ (place * y), 0) ** 2 / (weight @ place**2)
    total = weight @ y**2 + levels.scatter.sum()
    rows = levels.count.sum()
    if isotonic <= ROUNDING**2 * weight.sum():
        return False

    def chance(explained: Any, df: Array) -> Array:
        if noise.df == np.inf:
            return chdtrc(df, explained / (noise.variance * family.variance(mean)))
        residual_df = np.maximum(rows - 1 - df, NEGLIGIBLE)
        return betainc(residual_df / 2, df / 2, max(1 - explained / total, 0))

    blocks = _block_chances(len(levels))
    by_isotonic = blocks[1:] @ chance(isotonic, np.arange(1, len(blocks)))
    return bool(min(by_isotonic, chance(line, np.ones(1))[0] / 2) < alpha)


@lru_cache(maxsize=64)
def _block_chances(size: int) -> Array:
    """The chance that an isotonic fit to that many equal means has 1, 2, ... blocks."""
    chances = np.ones(1)
    for count in range(2, size + 1):
        chances = np.convolve(chances, [1 - 1 / count, 1 / count])[:MOST_BLOCKS]
    return chances
