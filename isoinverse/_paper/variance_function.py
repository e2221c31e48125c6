"""The variance as a function of x, for unequal variances (Section 5).

The paper smooths squared first differences with a kernel. We smooth squared pseudo-residuals, by a
penalised spline for the logarithm of the variance, which keeps it positive.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._numerics.family import Poisson
from .._numerics.levels import Levels
from .._numerics.penalised import grid
from .._numerics.smoother import Penalty, smooth
from .._numerics.warp import Warp
from .._typing import Array
from ..exceptions import Unfit
from .gasser_sroka import PSEUDO_DF, Noise, constant_noise, pseudo_residuals

PENALTY = Penalty(8, edf_power=1, bend_length=0.15)  # squared residuals show no detail
SMALLEST_SHARE = 1e-7  # of the pooled variance: keeps weights finite where runs agree exactly


class Gamma(Poisson):
    """How squared residuals are distributed about their variance. It has the log link too."""

    def variance(self, mean: Any) -> Any:
        return mean**2

    def derivative(self, mean: Any) -> Any:
        return mean

    def off_the_edge(self, levels: Levels, dispersion: float) -> Levels:
        return levels

    def starting_mean(self, levels: Levels) -> Array:
        """A running mean, since the variance need not be monotone."""
        window = np.ones(min(5, len(levels)))
        total = np.convolve(levels.mean * levels.weight, window, "same")
        return total / np.convolve(levels.weight, window, "same")


def squared_residuals(levels: Levels) -> Levels:
    """Local estimates of the variance, weighted by their degrees of freedom."""
    finite = levels.finite
    squares = np.array(finite.scatter)
    df = finite.count - 1.0
    if not finite.replicated:
        squares[1:-1] += PSEUDO_DF * pseudo_residuals(finite) ** 2
        df[1:-1] += PSEUDO_DF
    has = df > 0
    return Levels(
        finite.x[has], squares[has] / df[has], df[has], finite.count[has], finite.scatter[has]
    )


def local_squares(levels: Levels) -> Levels:
    """The squared residuals, if there are enough of them to show a variance function."""
    squares = squared_residuals(levels)
    if len(squares) < 3:
        raise Unfit(
            'variance="local" needs at least 5 distinct x, or replicates at 3. Add runs, or use '
            'variance="constant".'
        )
    return squares


def local_noise(levels: Levels, warp: Warp) -> Noise:
    """Smooth the squared residuals with a penalised spline for the log of the variance."""
    pooled = constant_noise(levels)
    squares = local_squares(levels)
    if pooled.variance == 0:
        return pooled
    squares = squares.binned
    relative = np.maximum(squares.mean / pooled.variance, SMALLEST_SHARE)
    squares = Levels(squares.x, relative, squares.weight / 2, squares.count, squares.scatter)
    _, posterior = smooth(squares, warp, Gamma(), PENALTY, 1.0)
    u, matrix = grid(PENALTY.segments)
    logs = np.clip(matrix @ posterior.coef, np.log(SMALLEST_SHARE), -np.log(SMALLEST_SHARE))
    function = partial(_interpolated, warp.inverse(u), logs + np.log(pooled.variance))
    return Noise(pooled.variance, pooled.df, pooled.source, function)


def _interpolated(grid_x: Array, log_variance: Array, x: Any) -> Any:
    return np.exp(np.interp(x, grid_x, log_variance))
