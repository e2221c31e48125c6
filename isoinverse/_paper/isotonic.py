"""The isotonic regression of stage one, and its inverse (steps 2 and 3 of Section 2.1).

d1 = inf {x : fit(x) >= theta0}
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from .._numerics.guards import ROUNDING
from .._numerics.levels import Levels
from .._typing import Array


def rising_fit(y: Array, weight: Array) -> Array:
    """The weighted least-squares fit among sequences that do not fall."""
    return isotonic_regression(y, weights=weight).x if len(y) > 1 else y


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
