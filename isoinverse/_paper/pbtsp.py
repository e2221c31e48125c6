"""The bootstrapped two-stage procedure, PBTSP (Sections 2.3 and 4).

The second-stage responses are resampled within each x, and the line is fitted and inverted again.
With q_l and q_u the quantiles of d2* - d2, the confidence interval is [d2 - q_u, d2 - q_l]. As in
Section 4, a resample's estimate is cut at 0 and 1, and is stage one's if its line does not rise.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._numerics.family import Counts
from .._numerics.guards import NEGLIGIBLE
from .._numerics.levels import Levels
from .._typing import Array
from .tsp import Line

CHUNK = 1 << 15  # draws in a piece. A seed's draws depend on it, so it must not change
MOST_PAIRED = 128  # values whose table of pairwise sums still fits in the cache


@dataclass(frozen=True)
class Bootstrap:
    """The basic (reflected) interval. The percentile interval does not reproduce Table 1."""

    estimate: float
    replicates: Array
    kind = "bootstrap"

    @classmethod
    def of(cls, line: Line, target: float, errors: Iterable[Array], stage_one: float) -> Bootstrap:
        """``errors`` has, for each x, the resampled means less the observed one."""
        height, slope = line.height, line.slope
        for error, on_height, on_slope in zip(errors, *line.loadings, strict=True):
            height = height + on_height * error
            slope = slope + on_slope * error
        crossings = line.centre + (target - height) / np.maximum(slope, NEGLIGIBLE)
        replicates = np.where(slope > NEGLIGIBLE, crossings.clip(0, 1), stage_one)
        return cls(line.inverse(target), replicates)

    @property
    def std_err(self) -> float:
        return float(self.replicates.std(ddof=1))

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = 2 * self.estimate - np.quantile(self.replicates, [1 - alpha / 2, alpha / 2])
        return float(lower), float(upper)


def resampled_errors(
    y: Array, weight: Array, levels: Levels, n_boot: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Resample the runs within each x (step 2 of Section 2.3). They are sorted by x."""
    root = np.sqrt(weight)
    residuals = root * (y - np.repeat(levels.mean, levels.count))
    stops = np.cumsum(levels.count)
    for stop, count, total in zip(stops, levels.count, levels.weight, strict=True):
        rows = slice(stop - count, stop)
        pool = residuals[rows]
        if count == 1:  # a lone run has no scatter of its own, and borrows that of the others
            pool = residuals[np.repeat(levels.count > 1, levels.count)]
        # Sorted, so that a seed gives the same interval for any order of the rows.
        yield resampled_sums(np.sort(pool - pool.mean()), np.sort(root[rows]) / total, n_boot, rng)


def count_errors(
    levels: Levels, family: Counts, dispersion: float, n_boot: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Draw counts from their family. For rows of 0 and 1, that is resampling them."""
    for mean, weight in zip(family.sign * levels.mean, levels.weight, strict=True):
        size = family.whole_size(weight)
        if not family.support[0] < mean < family.support[1]:
            mean = (mean * size + 0.5) / (size + 1)  # or the draws would all agree
        draws = family.draw(mean, size, rng, n_boot)
        yield family.sign * np.sqrt(dispersion * size / weight) * (draws / size - mean)


def resampled_sums(values: Array, coef: Array, n_boot: int, rng: np.random.Generator) -> Array:
    """``n_boot`` draws of ``coef @ rng.choice(values, len(coef))``, for sorted ``coef``."""
    if coef[0] == coef[-1] and len(coef) > 1 and len(values) <= MOST_PAIRED:
        # One draw from the table of all pairwise sums stands for two draws from the values.
        pairs, odd = divmod(len(coef), 2)
        sums = _sums(np.add.outer(values, values).ravel(), coef[:pairs], n_boot, rng)
        return sums + _sums(values, coef[:1], n_boot, rng) if odd else sums
    return _sums(values, coef, n_boot, rng)


def _sums(values: Array, coef: Array, n_boot: int, rng: np.random.Generator) -> Array:
    """``n_boot`` draws of ``coef @ rng.choice(values, len(coef))``, a chunk at a time."""
    sums = np.zeros(n_boot)
    for first in range(0, len(coef), CHUNK):
        part = coef[first : first + CHUNK]
        rows = CHUNK // len(part)
        for start in range(0, n_boot, rows):
            shape = min(rows, n_boot - start), len(part)
            sums[start : start + rows] += values.take(_indices(len(values), shape, rng)) @ part
    return sums


def _indices(size: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Random whole numbers from 0 up to ``size``."""
    if size > MOST_PAIRED**2:
        return rng.integers(size, size=shape)
    # Scaling raw 32-bit words is twice as fast, and at this size even to 4 parts in a million.
    count = shape[0] * shape[1]
    words = rng.bit_generator.random_raw((count + 1) // 2).view(np.uint32)[:count]
    words = np.multiply(words, size, dtype=np.int64)
    words >>= 32
    return words.reshape(shape)
