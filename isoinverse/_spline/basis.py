"""The basis of the curve: its slope is a broken line with a corner at each knot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.guards import NEGLIGIBLE
from .._numerics.levels import Levels
from .._numerics.warp import Warp
from .._typing import Array
from . import constants

POINTS_PER_INTERVAL = 8  # of the grid, between two knots
MOST_PARTS = 48  # of the starting fit, in which bends are looked for
CHEBYSHEV = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2


@dataclass(frozen=True)
class Basis:
    """The integrals of the hat functions on the knots, which lie on the axis u = warp(x)."""

    warp: Warp
    knots: Array

    @classmethod
    def through(cls, warp: Warp, initial: Levels) -> Basis:
        """Place knots toward the ends, at the distinct x, and where a starting fit bends.

        That ``initial`` fit lies on the warped axis, and its weights are its precisions.
        """
        u = initial.x.clip(0, 1)
        coarse = initial.at_most(MOST_PARTS)
        size = min(constants.FEWEST_KNOTS + int(np.sqrt(len(u) / 2)), constants.MOST_KNOTS)
        places = np.union1d(u, CHEBYSHEV)
        measure = np.arcsin(np.sqrt(places)) * 2 / np.pi
        # Runs that crowd together draw no knots, unless the curve is seen to rise between them.
        rises = np.diff(initial.mean) ** 2 / (1 / initial.weight[1:] + 1 / initial.weight[:-1])
        rank = np.append(0, np.cumsum(np.minimum(np.diff(u) / constants.CROWDED + rises / 4, 1)))
        measure += constants.KNOTS_AT_RUNS * np.interp(places, u, rank / rank[-1])
        bends = constants.KNOTS_AT_BENDS * np.append(0, np.cumsum(_bends(coarse)))
        measure += np.interp(places, coarse.x, bends)
        even = np.linspace(0, 1, size)
        knots = np.interp(even * measure[-1], measure, places)
        return cls(warp, knots + NEGLIGIBLE * (even - knots))  # distinct, though two x all but tie

    @cached_property
    def grid(self) -> Array:
        """The x at which a curve is tabulated."""
        intervals = np.arange(len(self.knots))
        steps = np.arange(intervals[-1] * POINTS_PER_INTERVAL + 1) / POINTS_PER_INTERVAL
        x = self.warp.inverse(np.interp(steps, intervals, self.knots))
        x[0], x[-1] = self.warp.lower, self.warp.upper
        return x

    def __call__(self, u: Array) -> Array:
        """The basis at each u, along a new last axis. Beyond the knots the curve is a line."""
        width = np.diff(self.knots)
        passed = ((u[..., None] - self.knots[:-1]) / width).clip(0, 1)
        to_next = passed * passed * (width / 2)
        matrix = np.zeros((*u.shape, len(self.knots)))
        matrix[..., :-1] = passed * width - to_next
        matrix[..., 1:] += to_next
        matrix[..., 0] += np.minimum(u, 0)
        matrix[..., -1] += np.maximum(u - 1, 0)
        return matrix

    def slopes(self, u: Array, at_knots: Array) -> Array:
        """The slope of several curves, each at its own row of u."""
        pairs = zip(u, at_knots, strict=True)
        return np.array([np.interp(places, self.knots, slopes) for places, slopes in pairs])


def _bends(initial: Levels) -> Array:
    """For each gap, the log of the factor by which it is surely steeper than what lies beside."""
    places = initial.x[:-1] + np.diff(initial.x) * np.arange(-1, 3)[:, None]
    rises = np.diff(np.interp(places, initial.x, initial.mean), axis=0)
    errors = np.interp(places, initial.x, initial.weight**-0.5)
    margins = 2 * np.hypot(errors[1:], errors[:-1])
    below, _, above = rises + margins
    below[0] = above[-1] = np.inf
    return np.log(np.maximum((rises[1] - margins[1]) / np.minimum(below, above), 1))
