"""Knots that follow the runs and the rise, and the basis on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.warp import Warp
from .._typing import Array
from . import constants

CONTROL_AT = -0.5  # where the controls stand on the axis
POINTS_PER_CELL = 8  # of the table between two knots
APART = 1e-9  # keeps the knots distinct where two x all but coincide
CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2


@dataclass(frozen=True)
class Axis:
    """The slope is a broken line with a corner at each knot, so the curve is its integral.

    The coefficients are the height, the step up from any controls, and the slope at each knot.
    """

    warp: Warp
    knots: Array
    control: bool
    gap: float  # the mean distance between runs

    @classmethod
    def through(cls, warp: Warp, u: Array, rise: Array, control: bool) -> Axis:
        """``rise`` is how far the response has risen by each of the runs' ``u``, in any units."""
        fewest, most = constants.KNOTS
        size = min(fewest + int(1.2 * np.sqrt(len(u))), most)
        at = np.union1d(u, CHEBYSHEV)
        measures = (
            at,
            np.interp(at, CHEBYSHEV, np.linspace(0, 1, len(CHEBYSHEV))),
            np.interp(at, u, np.arange(len(u)) / (len(u) - 1)),
            np.interp(at, u, rise / (rise[-1] + 1e-9)),
        )
        total = np.dot(constants.KNOT_SHARES, measures)
        even = np.linspace(0, 1, size)
        knots = np.interp(even * total[-1], total, at)
        return cls(warp, knots + APART * (even - knots), control, 1 / (len(u) - 1))

    @cached_property
    def edges(self) -> Array:
        """Of the stretch of the axis that each slope stands for."""
        middles = (self.knots[1:] + self.knots[:-1]) / 2
        return np.concatenate(([CONTROL_AT] * self.control, [0], middles, [1]))

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def table(self) -> Array:
        """The x at which a curve is tabulated."""
        cells = np.arange((len(self.knots) - 1) * POINTS_PER_CELL + 1) / POINTS_PER_CELL
        x = self.warp.inverse(np.interp(cells, np.arange(len(self.knots)), self.knots))
        x[0], x[-1] = self.warp.lower, self.warp.upper
        return x

    def basis(self, x: Array) -> Array:
        """A row for each x. It is held at the ends, and minus infinity means the controls."""
        cell = self.knots[1:] - self.knots[:-1]
        passed = ((self.warp(x)[:, None] - self.knots[:-1]) / cell).clip(0, 1)
        to_next = passed * passed * (cell / 2)
        matrix = np.zeros((len(x), 1 + len(self.widths)))
        matrix[:, 0] = 1
        if self.control:
            matrix[:, 1] = -CONTROL_AT * (x > -np.inf)
        matrix[:, 1 + self.control : -1] = passed * cell - to_next
        matrix[:, 2 + self.control :] += to_next
        return matrix
