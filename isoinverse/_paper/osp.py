"""The one-stage procedure, OSP (Section 2.1). With estimated sigma and slope it is POSP.

The estimate d1 is the inverse of the isotonic fit. By Theorem 2.1,

    n^(1/3) (d1 - d0)  ->  C Z,    C = [4 sigma^2 / (f'(d0)^2 g(d0))]^(1/3),

where Z has Chernoff's distribution and g is the density of the design.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from .._numerics.levels import Levels
from ..distributions import chernoff


def spacing(levels: Levels, at: float) -> float:
    """1 / (n g): the length of x for each unit of weight near ``at``. On a grid it is the step."""
    # The isotonic estimate at a point rests on about m ** (2/3) of the m distinct x.
    reach = int(np.ceil(len(levels) ** (2 / 3) / 2))
    index = int(levels.x.searchsorted(at))
    first, last = max(index - reach, 0), min(index + reach, len(levels) - 1)
    weight = levels.weight[first : last + 1]
    return float((levels.x[last] - levels.x[first]) / (weight.sum() - (weight[0] + weight[-1]) / 2))


def chernoff_scale(variance: float, slope: float, spacing: float) -> float:
    """C n^(-1/3), the scale of the estimate's error."""
    return float((4 * variance * spacing / slope**2) ** (1 / 3)) if slope else np.inf


@lru_cache(maxsize=256)
def chernoff_quantile(alpha: float) -> float:
    """The upper alpha / 2 quantile of Z."""
    return float(chernoff.isf(alpha / 2))


@cache
def chernoff_sd() -> float:
    return float(chernoff.std())


@dataclass(frozen=True)
class Wald:
    """The Wald-type confidence interval d1 -/+ n^(-1/3) C q, with q a quantile of Z."""

    estimate: float
    scale: float
    kind = "wald"

    @property
    def std_err(self) -> float:
        return self.scale * chernoff_sd()

    def limits(self, alpha: float) -> tuple[float, float]:
        half_width = chernoff_quantile(alpha) * self.scale
        return self.estimate - half_width, self.estimate + half_width
