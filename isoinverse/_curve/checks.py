"""Checks of the assumptions that all methods share."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from .._input.sample import Sample
from .._numerics.isotonic import ROUNDING
from .._numerics.levels import MOST_BINS
from .._numerics.slope import polynomial
from .._numerics.variance import Noise, pseudo_residuals, replicates_suffice, t_quantile
from .._typing import Array
from .notes import Note, caution

FALSE_ALARMS = 0.01  # at most, for each check
SD_RATIO = 1.5  # a smaller change in the noise is not worth a warning, however significant
MOST_RESIDUALS = 20_000  # ample to see such a change
PSEUDO_INFLATION = 1.8  # of the variance of a mean of the roots of correlated pseudo-residuals
STRETCHES = 12  # the range is cut into this many to look for a fall


def check(sample: Sample, noise: Noise, local: bool) -> list[Note]:
    unequal = [] if local else _unequal_variance(sample, noise)
    return [*_overdispersed(sample, noise), *unequal, *_not_monotone(sample, noise)]


def _overdispersed(sample: Sample, noise: Noise) -> list[Note]:
    if noise.source != "overdispersed":
        return []
    text = (
        f"The counts are overdispersed: their variance is {noise.variance:.1f} times the "
        f"{sample.family.name} one. The interval allows for that."
    )
    return [Note(text)]


def _unequal_variance(sample: Sample, noise: Noise) -> list[Note]:
    """Regress the root of each absolute residual on the rank of x and its square, as Levene did."""
    if sample.family.counts or noise.variance == 0:
        return []
    rank, residual, worth = _residuals(sample)
    df = worth.sum() - 3
    if df < 3 or np.ptp(rank) < 2:
        return []
    size = np.sqrt(abs(residual))
    rank = 2 * rank / rank.max() - 1
    constant, linear, square = polynomial(rank, size, worth, 2)
    fitted = constant + rank * (linear + rank * square)
    explained = worth @ (fitted - worth @ size / worth.sum()) ** 2
    unexplained = worth @ (size - fitted) ** 2
    if explained <= ROUNDING * worth.sum() or fitted.max() ** 2 < SD_RATIO * fitted.min() ** 2:
        return []
    if fdtrc(2, df, explained / 2 / max(unexplained / df, 1e-300)) > FALSE_ALARMS:
        return []
    return [
        caution(
            "The variance is unequal: the noise changes with {x}, so the interval may be too short "
            'or too long. Pass variance="local".'
        )
    ]


def _residuals(sample: Sample) -> tuple[Array, Array, Array]:
    """Residuals that need no curve: each one's level, value and worth as an observation."""
    levels = sample.levels
    parts: list[tuple[Array, Array, Array]] = [(np.empty(0), np.empty(0), np.empty(0))]
    if len(levels) < len(sample):
        ends = np.cumsum(levels.count)
        rows = np.arange(0, len(sample), len(sample) // MOST_RESIDUALS + 1)
        level = ends.searchsorted(rows, side="right")
        rows, level = rows[levels.count[level] > 1], level[levels.count[level] > 1]
        variance = np.maximum(1 / sample.weight[rows] - 1 / levels.weight[level], 1e-300)
        residual = (sample.y[rows] - levels.mean[level]) / np.sqrt(variance)
        parts.append((level, residual, 1 - 1 / levels.count[level]))
    if not replicates_suffice(levels):
        level = np.arange(len(levels.finite))
        if len(level) > MOST_RESIDUALS:  # evenly spaced stretches of ten neighbours
            level = (level[: -10 : 10 * len(level) // MOST_RESIDUALS, None] + np.arange(10)).ravel()
        pseudo = pseudo_residuals(levels.finite[level])
        # Noise makes neighbours alternate in sign. If they do not, they show the curve instead.
        if pseudo[1:] @ pseudo[:-1] < 0:
            parts.append((level[1:-1], pseudo, np.full(len(pseudo), 1 / PSEUDO_INFLATION)))
    rank, residual, worth = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    return rank, residual, worth


def _not_monotone(sample: Sample, noise: Noise) -> list[Note]:
    """Test the largest fall between two stretches, with Bonferroni's correction."""
    levels = sample.levels if len(sample.levels) <= MOST_BINS else sample.levels.binned
    size = min(len(levels), STRETCHES)
    parts = levels.merged(np.arange(size) * len(levels) // size)
    fall = np.triu(parts.mean[:, None] - parts.mean)
    if fall.max() <= ROUNDING:
        return []
    if sample.family.counts:
        total = parts.mean * parts.weight
        shared = (total[:, None] + total) / (parts.weight[:, None] + parts.weight)
        variance = noise.variance * sample.family.variance(shared) / parts.weight
    else:
        # A stretch's own scatter guards against taking a noisy stretch for a fall.
        own = parts.scatter / np.maximum(parts.count - 1, 1)
        variance = np.tile(np.maximum(noise.at(parts.x), own) / parts.weight, (size, 1))
    z = fall / np.sqrt(np.maximum(variance + variance.T, ROUNDING**2))
    if z.max() < t_quantile(FALSE_ALARMS / (size * (size - 1) / 2), noise.df):
        return []
    start, stop = (sample.within_runs(parts.x[index]) for index in divmod(int(z.argmax()), size))
    return [
        caution(
            "The data are not monotone: the response turns back between {x}={0} and {1}. Check "
            "direction, or fit only a stretch of {x} in which it moves one way.",
            start,
            stop,
        )
    ]
