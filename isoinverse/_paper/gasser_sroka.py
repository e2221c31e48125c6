"""The variance estimator of Gasser, Sroka and Jennen-Steinmetz (1986), as in Section 4.

Each inner response is compared with the line through its two neighbours:

    e_i = (a_i y_(i-1) + b_i y_(i+1) - y_i) / (a_i^2 + b_i^2 + 1)^(1/2),

with a_i = (x_(i+1) - x_i) / (x_(i+1) - x_(i-1)) and b_i = 1 - a_i. The estimate S^2 is the mean of
the squares of these pseudo-residuals. The paper has no replicates or weights: those parts are ours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from .._numerics.guards import ROUNDING
from .._numerics.levels import Levels
from .._typing import Array

# Neighbouring pseudo-residuals are correlated: each is worth 18/35 of a degree of freedom.
PSEUDO_DF = 18 / 35
NO_NOISE = ROUNDING**2  # a smaller variance on the unit scale is rounding error


class Source(Enum):
    """Where a variance comes from."""

    KNOWN = auto()
    FAMILY = auto()
    OVERDISPERSED = auto()
    REPLICATES = auto()
    PSEUDO_RESIDUALS = auto()
    PSEUDO_RESIDUALS_AND_REPLICATES = auto()
    RESIDUALS = auto()  # of the spline


@dataclass(frozen=True)
class Noise:
    """The variance of a run of unit weight; for counts, the dispersion."""

    variance: float
    df: float
    source: Source
    local: Callable[[Any], Any] | None = None  # the variance function, if it is not constant

    def at(self, x: Any) -> Any:
        """The variance of a run of unit weight at this x."""
        return self.variance if self.local is None else self.local(x)

    def precision(self, x: Any) -> Any:
        """What the weight of a run at ``x`` is multiplied by: one, unless the variance is local."""
        return 1.0 if self.local is None else self.variance / self.local(x)


def pseudo_residuals(levels: Levels) -> Array:
    """The e_i, for weighted means."""
    x = levels.x
    y = levels.mean
    variance = 1 / levels.weight
    a = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    b = 1 - a
    scale = np.sqrt(a * a * variance[:-2] + b * b * variance[2:] + variance[1:-1])
    return (a * y[:-2] + b * y[2:] - y[1:-1]) / scale


def constant_noise(levels: Levels) -> Noise:
    """S^2. Ample replicates stand alone, since pseudo-residuals take curvature for noise."""
    squares = float(levels.scatter.sum())
    df = float(levels.count.sum() - len(levels))
    if levels.replicated:
        variance = squares / df
        source = Source.REPLICATES
    else:
        pseudo = pseudo_residuals(levels.finite)
        variance = (squares + float(pseudo @ pseudo)) / (df + len(pseudo))
        source = Source.PSEUDO_RESIDUALS_AND_REPLICATES if df else Source.PSEUDO_RESIDUALS
        df += PSEUDO_DF * len(pseudo)
    return Noise(variance if variance > NO_NOISE * levels.weight[0] else 0.0, df, source)
