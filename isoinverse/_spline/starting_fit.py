"""A rough curve with no smoothness assumed, which starts the fit and scales its priors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .._numerics.family import Counts, Family
from .._numerics.guards import NEGLIGIBLE, ROUNDING, TINY
from .._numerics.levels import Levels
from .._typing import Array
from . import constants, variance
from .observations import Known

NO_SCATTER = ROUNDING**2  # a smaller mean square on the unit scale is rounding error


class StartingFit(NamedTuple):
    """At each distinct x: an isotonic fit on the link scale, and its noise."""

    curve: Array
    error: Array  # the standard error of the mean there
    variance: Array  # of a run of unit weight; one for counts

    @classmethod
    def of(
        cls, levels: Levels, u: Array, family: Family, known: Known, exact: Array
    ) -> StartingFit:
        """``exact`` marks the x at which no reading is censored."""
        weight = levels.weight
        rising = isotonic_regression(levels.mean, weights=weight).x
        if isinstance(family, Counts):
            mean = family.with_half_event(rising, weight)
            curve = np.maximum.accumulate(family.link(mean))
            return cls(curve, (weight * family.variance(mean)) ** -0.5, np.ones(len(u)))
        if known.sigma2 is None:
            variances = _variances(levels, rising, u, known, exact)
        else:
            variances = np.full(len(u), known.sigma2)
        variances = np.maximum(
            variances, variance.least(rising, weight / variances, levels, known.step)
        )
        return cls(rising, np.sqrt(variances / weight), variances)

    @property
    def rise(self) -> float:
        """The height of the curve, or its noise if it is flat."""
        return float(max(np.ptp(self.curve), min(self.error.min(), 1)))


def _variances(levels: Levels, curve: Array, u: Array, known: Known, exact: Array) -> Array:
    """The variance function, from the scatter of replicates and from pseudo-residuals elsewhere."""
    height = variance.heights(curve, curve)
    squares = np.array(levels.scatter)
    df = levels.count - 1.0
    seen_at = height.copy()
    if known.pseudo_residuals is not None:
        pseudo = known.pseudo_residuals**2
        inner = np.arange(len(levels) - 1 - len(pseudo), len(levels) - 1)
        single = levels.count[inner] == 1
        at = inner[single]
        usable = _not_a_jump(pseudo)[single] / 2
        squares[at] = usable * pseudo[single]
        df[at] = usable
        # A pseudo-residual has the noise of its neighbours too.
        seen_at[at] = (height[at - 1] + height[at] + height[at + 1]) / 3
    shows_noise = exact & variance.shows_noise(
        levels.mean, levels.count, levels.scatter, known.step
    )
    if df @ shows_noise < 1:
        # Too few x are free of censoring, so use the partly censored ones too.
        shows_noise = exact | (squares > NO_SCATTER * levels.weight)
    if df @ shows_noise >= 1:
        squares = squares * shows_noise
        df = df * shows_noise
    df += NEGLIGIBLE
    rounding = known.step**2 / 12 * levels.weight / levels.count + ROUNDING**2.5
    squares = np.maximum(squares, df * rounding)
    rise = np.ptp(curve) ** 2 * levels.weight.sum() / levels.count.sum()
    function = variance.VarianceFunction.of(variance.shapes(seen_at, u), squares, df, known, rise)
    return np.exp(function.log_mean(variance.shapes(height, u)))


def _not_a_jump(squares: Array) -> Array:
    """A weight for each squared pseudo-residual. A jump or a knee inflates two, and no others."""
    if len(squares) <= 4:
        return np.ones(len(squares))
    padded = np.concatenate(([np.inf] * 3, squares, [np.inf] * 3))
    below, above = padded[:-6] + padded[1:-5], padded[5:-1] + padded[6:]
    limit = constants.JUMP_RATIO * np.minimum(below, above)
    return (limit / (squares + TINY)).clip(NEGLIGIBLE, 1) ** 2
