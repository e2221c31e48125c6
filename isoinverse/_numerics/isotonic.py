"""The isotonic fit and where it crosses a level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from .._typing import Array
from .family import Family
from .levels import CHUNK, FINE_GRID, MOST_BINS, Levels

# A mean this close to the target has reached it, so that rounding cannot move an estimate.
ROUNDING = 1e-10
PLAIN_TREND = 0.6  # a rank correlation that settles the direction without two isotonic fits


def rising_fit(y: Array, weight: Array) -> Array:
    if len(y) <= CHUNK:
        return isotonic_regression(y, weights=weight).x if len(y) > 1 else y
    # Runs pooled within a piece stay pooled in the whole, so long series can be done in cache.
    parts = (slice(start, start + CHUNK) for start in range(0, len(y), CHUNK))
    blocks = [_blocks(y[part], weight[part]) for part in parts]
    means, weights, sizes = map(np.concatenate, zip(*blocks, strict=True))
    return np.repeat(isotonic_regression(means, weights=weights).x, sizes)


def _blocks(y: Array, weight: Array) -> tuple[Array, Array, Array]:
    found = isotonic_regression(y, weights=weight)
    return found.x[found.blocks[:-1]], found.weights.copy(), np.diff(found.blocks)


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
    if len(ranks) >= FINE_GRID and trend**2 > PLAIN_TREND**2 * (place @ place) * (
        centred @ centred
    ):
        return bool(trend > 0)
    up = ranks - rising_fit(ranks, levels.weight)
    down = ranks + rising_fit(-ranks, levels.weight)
    return bool(levels.weight @ (up * up - down * down) <= 0)


@dataclass(frozen=True)
class Isotonic:
    """A rising step function. Gap ``k`` lies between levels ``k - 1`` and ``k``."""

    levels: Levels
    fit: Array

    @classmethod
    def of(cls, levels: Levels) -> Isotonic:
        return cls(levels, rising_fit(levels.mean, levels.weight))

    def __call__(self, x: Array) -> Array:
        first = int(self.levels.x[0] == -np.inf)
        step = np.searchsorted(self.levels.x, x + ROUNDING * abs(x.clip(-1, 1)), side="right") - 1
        return self.fit[np.where(x == -np.inf, 0, np.maximum(step, first))]

    def crossing(self, target: float) -> int:
        """The gap in which the fit reaches the target."""
        return int(self.fit.searchsorted(target - ROUNDING))

    def gap(self, index: int) -> tuple[float, float]:
        x = self.levels.x
        return (x[index - 1] if index else -np.inf), (x[index] if index < len(x) else np.inf)

    def inverse(self, target: float) -> float:
        """The smallest x at which the fit reaches the target; infinite beyond the runs."""
        index = self.crossing(target)
        left, right = self.gap(index)
        if left == -np.inf and self.fit[index] > target + ROUNDING:
            return -np.inf
        return float(right)

    def excess_deviance(self, index: int, target: float, family: Family) -> float:
        """How much worse the best curve fits when it must cross the target in this gap."""
        crossing = self.crossing(target)
        if index == crossing:
            return 0.0
        # The fit changes only between the crossing and the far end of the block that is cut.
        if index < crossing:
            start, stop = int(self.fit.searchsorted(self.fit[index])), crossing
        else:
            start, stop = crossing, int(self.fit.searchsorted(self.fit[index - 1], side="right"))
        y, weight = self.levels.mean[start:stop], self.levels.weight[start:stop]
        cut = index - start
        held = np.full(len(y), target)
        if index < crossing:
            held[:cut] = np.minimum(rising_fit(y[:cut], weight[:cut]), target)
        else:
            held[cut:] = np.maximum(rising_fit(y[cut:], weight[cut:]), target)
        return float(weight @ (family.deviance(y, held) - family.deviance(y, self.fit[start:stop])))
