"""The variance of the noise, constant or as a function of x, with no curve assumed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._typing import Array
from ..exceptions import Unfit
from .basis import grid
from .family import Family
from .levels import CHUNK, Levels
from .smoother import Penalty, smooth
from .warp import Warp

# Neighbouring pseudo-residuals are correlated: each is worth 18/35 of a degree of freedom.
PSEUDO_DF = 18 / 35
NO_NOISE = 1e-20  # a smaller variance on the unit scale is rounding error
PENALTY = Penalty(8, lean=1, bend_length=0.15)  # squared residuals show no detail
SMALLEST_SHARE = 1e-7  # of the pooled variance: keeps weights finite where runs agree exactly


@dataclass(frozen=True)
class Noise:
    """The variance of a run of unit weight; for counts, the dispersion."""

    variance: float
    df: float
    source: str
    local: VarianceFunction | None = None

    def at(self, x: Any) -> Any:
        return self.variance if self.local is None else self.local(x)

    def precision(self, x: Any) -> Any:
        """What the weight of a run at ``x`` is multiplied by: one, unless the variance is local."""
        return 1.0 if self.local is None else self.variance / self.local(x)


@dataclass(frozen=True)
class VarianceFunction:
    x: Array
    log_variance: Array

    def __call__(self, x: Any) -> Any:
        return np.exp(np.interp(x, self.x, self.log_variance))


def t_quantile(tail: Any, df: Any) -> Any:
    """The upper ``tail`` quantile of t. A known variance has infinite ``df``."""
    if isinstance(df, np.ndarray):
        return -stdtrit(np.minimum(df, 1e9), tail)
    return -float(stdtrit(min(df, 1e9), tail))


def pseudo_residuals(levels: Levels) -> Array:
    """Each inner mean's distance from the line through its neighbours, at unit weight.

    They are those of Gasser, Sroka and Jennen-Steinmetz (1986).
    """
    residuals = np.empty(max(len(levels) - 2, 0))
    for start in range(0, len(residuals), CHUNK):
        part = slice(start, start + CHUNK + 2)
        x, y, spread = levels.x[part], levels.mean[part], 1 / levels.weight[part]
        a = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
        b = 1 - a
        scale = np.sqrt(a * a * spread[:-2] + b * b * spread[2:] + spread[1:-1])
        residuals[start : start + CHUNK] = (a * y[:-2] + b * y[2:] - y[1:-1]) / scale
    return residuals


def replicates_suffice(levels: Levels) -> bool:
    """Whether to leave out the pseudo-residuals, which take curvature for noise."""
    if levels.count.strides == (0,):  # no x is repeated
        return False
    mostly_replicated = 2 * np.count_nonzero(levels.count > 1) >= len(levels)
    few_doses = len(levels) <= 10 and levels.count.sum() >= 2 * len(levels)
    return bool(mostly_replicated or few_doses)


def constant_noise(levels: Levels) -> Noise:
    squares, df = float(levels.scatter.sum()), float(levels.count.sum() - len(levels))
    if replicates_suffice(levels):
        variance, source = squares / df, "replicates"
    else:
        pseudo = pseudo_residuals(levels.finite)
        variance = (squares + float(pseudo @ pseudo)) / (df + len(pseudo))
        source = "Gasser-Sroka and replicates" if df else "Gasser-Sroka"
        df += PSEUDO_DF * len(pseudo)
    return Noise(variance if variance > NO_NOISE * levels.weight[0] else 0.0, df, source)


def squared_residuals(levels: Levels) -> Levels:
    """Local estimates of the variance, weighted by their degrees of freedom."""
    finite = levels.finite
    squares, df = np.array(finite.scatter), finite.count - 1.0
    if not replicates_suffice(finite):
        squares[1:-1] += PSEUDO_DF * pseudo_residuals(finite) ** 2
        df[1:-1] += PSEUDO_DF
    has = df > 0
    return Levels(
        finite.x[has], squares[has] / df[has], df[has], finite.count[has], finite.scatter[has]
    )


def local_squares(levels: Levels) -> Levels:
    squares = squared_residuals(levels)
    if len(squares) < 3:
        raise Unfit(
            'variance="local" needs at least 5 distinct x, or replicates at 3. Add runs, or use '
            'variance="constant".'
        )
    return squares


def local_noise(levels: Levels, warp: Warp) -> Noise:
    """Smooth the squared residuals with a penalised spline for the log of the variance."""
    pooled, squares = constant_noise(levels), local_squares(levels)
    if pooled.variance == 0:
        return pooled
    squares = squares.binned
    relative = np.maximum(squares.mean / pooled.variance, SMALLEST_SHARE)
    squares = Levels(squares.x, relative, squares.weight / 2, squares.count, squares.scatter)
    _, posterior = smooth(squares, warp, Family("gamma"), PENALTY, 1.0)
    u, matrix = grid(PENALTY.segments)
    function = VarianceFunction(
        warp.inverse(u),
        np.clip(matrix @ posterior.coef, np.log(SMALLEST_SHARE), -np.log(SMALLEST_SHARE))
        + np.log(pooled.variance),
    )
    return Noise(pooled.variance, pooled.df, f"{pooled.source}, local", function)
