"""A rough curve with no smoothness assumed, which starts the fit and scales its priors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE, ROUNDING, TINY
from .._numerics.levels import Levels
from .._typing import Array
from . import constants, variance
from .observations import Known


class Pilot(NamedTuple):
    """At each distinct x: an isotonic fit on the link scale, and its noise."""

    curve: Array
    error: Array  # the standard error of the mean there
    variance: Array  # of a run of unit weight; one for counts

    @classmethod
    def of(cls, levels: Levels, u: Array, family: Family, known: Known, exact: Array) -> Pilot:
        """``exact`` marks the x at which no reading is censored."""
        weight = levels.weight
        rising = isotonic_regression(levels.mean, weights=weight).x
        if family.counts:  # half an event keeps the link finite
            mean = (rising * weight + family.sign / 2) / (weight + (family.name == "binomial"))
            curve = np.maximum.accumulate(family.link(mean))
            return cls(curve, (weight * family.variance(mean)) ** -0.5, np.ones(len(u)))
        found = np.full(len(u), known.sigma2 or 0.0)
        if known.sigma2 is None:
            squares, df = _squared_residuals(levels, known.pseudo_residuals)
            shown = variance.shows_noise(levels.mean, levels.count, levels.scatter, known.step)
            if df @ (shown & exact) >= 1:
                squares, df = squares * (shown & exact), df * (shown & exact)
            df += NEGLIGIBLE
            shapes = variance.shapes(variance.heights(rising, rising), u)
            rounding = known.step**2 / 12 * weight / levels.count + ROUNDING**2.5
            squares = np.maximum(squares, df * rounding)
            rise = np.ptp(rising) ** 2 * weight.sum() / levels.count.sum()
            function = variance.VarianceFunction.of(shapes, squares, df, known, rise)
            found = np.exp(function.log_mean(shapes))
        found = np.maximum(found, variance.least(rising, weight / found, levels, known.step))
        return cls(rising, np.sqrt(found / weight), found)

    @property
    def rise(self) -> float:
        """The height of the curve, or its noise if it is flat."""
        return float(max(np.ptp(self.curve), min(self.error.min(), 1)))


def _squared_residuals(levels: Levels, neighbours: Array | None) -> tuple[Array, Array]:
    """Sums of squares at each x and their degrees of freedom: of replicates, or of neighbours."""
    squares, df = np.array(levels.scatter), levels.count - 1.0
    if neighbours is None:
        return squares, df
    pseudo, usable = neighbours**2, np.ones(len(neighbours))
    if len(pseudo) > 4:  # a jump or a knee inflates two neighbours, and no others
        padded = np.concatenate(([np.inf] * 3, pseudo, [np.inf] * 3))
        below, above = padded[:-6] + padded[1:-5], padded[5:-1] + padded[6:]
        limit = constants.JUMP_RATIO * np.minimum(below, above)
        usable = (limit / (pseudo + TINY)).clip(NEGLIGIBLE, 1) ** 2
    inner = slice(len(levels) - len(pseudo) - 1, -1)
    squares[inner] += usable * pseudo / 2
    df[inner] += usable / 2
    return squares, df
