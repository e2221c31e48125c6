"""Whether the response moves at all, and whether it turns back."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc, chdtrc

from .._input.sample import Sample
from .._numerics.isotonic import ROUNDING, rising_fit
from .._numerics.levels import Levels
from .._numerics.variance import Noise, replicates_suffice, t_quantile
from .._typing import Array
from .checks import FALSE_ALARMS
from .notes import Note, caution

PARTS = 12  # the range is cut into this many to look for a fall
TREND_LEVEL = 0.003  # of each of two tests, so that about one flat curve in 200 shows a rise
REWEIGHTED_LEVEL = 0.0003  # weights that the same runs gave make the tests reject too often
MOST_BLOCKS = 40  # an isotonic fit to pure noise has more with a chance below 1e-12
# Without replicates a bell passes for noise. It is still a turn if it falls back by this share of
# the whole range, and a curve with one peak leaves this share of the misfit of a monotone one.
TURN_DEPTH = 0.3
TURN_MISFIT = 0.05
FEWEST_FOR_TURN = 6  # fewer x have one peak too often by chance


def stretches(levels: Levels) -> Levels:
    """The levels merged into a few, each placed at one of its x. The controls stay apart."""
    if len(levels) <= PARTS:
        return levels
    levels = levels.binned_with_control
    first = len(levels) - len(levels.finite)
    starts = np.r_[:first, first + np.arange(PARTS) * len(levels.finite) // PARTS]
    parts = levels.merged(starts)
    parts.x[:] = levels.x[(starts + np.append(starts[1:], len(levels)) - 1) // 2]
    return parts


def rises_clearly(sample: Sample, noise: Noise, level: float = TREND_LEVEL) -> bool:
    """Test the doses for a rise: by an isotonic fit, and by a line, which suits very few x."""
    levels = sample.levels.binned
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
            return chdtrc(df, explained / (noise.variance * sample.family.variance(mean)))
        left = np.maximum(rows - 1 - df, 1e-9)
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


def turn(sample: Sample, noise: Noise) -> list[Note]:
    """Test the largest fall between two stretches, with Bonferroni's correction."""
    parts = stretches(sample.levels)
    size, fall = len(parts), np.triu(parts.mean[:, None] - parts.mean)
    if fall.max() <= ROUNDING:
        return []
    if sample.family.counts:
        total = parts.mean * parts.weight
        shared = (total[:, None] + total) / (parts.weight[:, None] + parts.weight)
        variance = noise.variance * sample.family.variance(shared) / parts.weight
    else:
        variance = np.tile(mean_variance(parts, noise), (size, 1))
    z = fall / np.sqrt(np.maximum(variance + variance.T, ROUNDING**2))
    if z.max() < t_quantile(FALSE_ALARMS / (size * (size - 1) / 2), noise.df):
        unsure = noise.df < np.inf and not replicates_suffice(sample.levels.finite)
        deep = size >= FEWEST_FOR_TURN and fall.max() > TURN_DEPTH * np.ptp(parts.mean)
        if not (unsure and deep and _has_one_peak(parts)):
            return []
        z = fall
    start, stop = (float(parts.x[index]) for index in divmod(int(z.argmax()), size))
    text = (
        "The data are not monotone: the response turns back between {x}={0} and {1}. Check "
        "direction, or fit only a stretch of {x} in which it moves one way."
    )
    return [caution(text, start, stop)]


def mean_variance(parts: Levels, noise: Noise) -> Array:
    """A stretch's own scatter guards against taking a noisy stretch for a precise one."""
    own = parts.scatter / np.maximum(parts.count - 1, 1)
    return np.maximum(noise.at(parts.x), own) / parts.weight


def _has_one_peak(parts: Levels) -> bool:
    """Or one trough."""

    def misfit(sign: int, part: slice) -> float:
        y, weight = sign * parts.mean[part], parts.weight[part]
        return float(weight @ (y - rising_fit(y, weight)) ** 2)

    cuts = ((sign, cut) for sign in (1, -1) for cut in range(1, len(parts)))
    best = min(misfit(sign, slice(cut)) + misfit(-sign, slice(cut, None)) for sign, cut in cuts)
    return best < TURN_MISFIT * misfit(1, slice(None))
