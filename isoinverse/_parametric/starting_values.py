"""Starting values for the logistic, from a lattice of midpoints and steepnesses.

Given those two, the curve is linear in its asymptotes. So weighted least squares gives the best
asymptotes at every point of the lattice at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._numerics.family import Counts, Family
from .._numerics.guards import RELATIVE_ERROR
from .._numerics.levels import Levels
from .._typing import Array
from .curve import Level

MOST_MEANS = 32  # more are merged
STEEPNESSES = 2.0 ** np.arange(9)  # in logits over the range of the doses
BEYOND = np.array([0.1, 0.25, 0.5, 1])  # midpoints outside the doses, in ranges of them
START_COUNT = 3  # one among the shallow curves, one among the steep, and one between
OFF_THE_EDGE = 1e-4  # an asymptote of counts starts at least this far within its range


class Row(NamedTuple):
    """One further observation, which says that the curve has a level at some x."""

    x: float
    level: Level
    weight: float
    mean: float  # about what that level is, for the variance of a count


class Lattice:
    """Many logistic shapes, with the normal equations of the asymptotes for each."""

    def __init__(self, levels: Levels, family: Family, is_free: Array) -> None:
        """``is_free`` says of the bottom and the top whether it is fitted."""
        self._family = family
        self._is_free = is_free
        doses = levels.finite.at_most(MOST_MEANS)
        x, y, weight = doses.x, doses.mean, doses.weight
        if len(levels.finite) < len(levels):
            x, y, weight = (
                np.r_[-np.inf, x],
                np.r_[levels.mean[0], y],
                np.r_[levels.weight[0], weight],
            )
        if isinstance(family, Counts):
            weight = weight / family.variance(family.with_half_event(y, weight))

        first, last = doses.x[[0, -1]]
        within = np.interp(np.arange(0, len(doses) - 0.9, 0.25), range(len(doses)), doses.x)
        midpoints = np.r_[first - (last - first) * BEYOND, within, last + (last - first) * BEYOND]
        self._steepness = np.repeat(STEEPNESSES / (last - first), len(midpoints))
        self._midpoint = np.tile(midpoints, len(STEEPNESSES))
        columns = self._columns(x)
        self._gram = np.einsum("ilx,jlx->ijl", columns * weight, columns)
        self._moment = columns @ (weight * y)

    def _columns(self, x: Array) -> Array:
        """The derivatives of the mean in the bottom and the top, by shape and by x."""
        z = self._steepness[:, None] * (x - self._midpoint[:, None])
        return np.array([expit(-z), expit(z)])

    def starts(self) -> list[Array]:
        """The parameters of the best shape in each range of steepness."""
        theta, squares = self._solved(self._gram, self._moment)
        parts = np.array_split(np.arange(len(squares)), START_COUNT)
        return [theta[part[squares[part].argmin()]] for part in parts]

    def best(self, row: Row) -> Array:
        """The parameters of the best shape, once this row is added to the data."""
        level = row.level
        column = self._columns(np.array([row.x]))[..., 0] - [[level.by_bottom], [level.by_top]]
        weight = row.weight / self._family.variance(self._family.possible(row.mean))
        gram = self._gram + weight * column[:, None] * column
        theta, squares = self._solved(gram, self._moment + weight * level.constant * column)
        return theta[squares.argmin()]

    def _solved(self, gram: Array, moment: Array) -> tuple[Array, Array]:
        """The four parameters of each shape, and its sum of squares up to a constant."""
        family = self._family
        (a, b), (_, d) = gram + RELATIVE_ERROR * np.eye(2)[..., None] * (gram[0, 0] + gram[1, 1])
        if self._is_free.all():
            bottom = (d * moment[0] - b * moment[1]) / (a * d - b * b)
            top = (a * moment[1] - b * moment[0]) / (a * d - b * b)
            bottom, top = family.clipped(np.array([bottom, top]), OFF_THE_EDGE)
        else:
            bottom, top = np.sort(family.sign * np.array(family.support))[:, None] * np.ones(len(a))
            if self._is_free[0]:
                bottom = family.clipped((moment[0] - b * top) / a, OFF_THE_EDGE)
        squares = a * bottom**2 + 2 * b * bottom * top + d * top**2
        squares -= 2 * (bottom * moment[0] + top * moment[1])
        return np.c_[bottom, top, self._midpoint, np.log(self._steepness)], squares
