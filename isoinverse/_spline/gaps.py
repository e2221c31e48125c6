"""Gaps between doses in which the curve rises so sharply that the doses do not resolve its slope.

With no dose on the slope, the curve may cross anywhere in the gap. With one, it may be as steep as
one likes about that dose. A limit that falls in such a gap therefore moves to the gap's end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.family import Family
from .._numerics.guards import TINY
from .._typing import Array
from . import constants
from .basis import Basis


@dataclass(frozen=True)
class Gaps:
    """For each gap, how far a limit moves: 0 if the slope is resolved, and 1 to the gap's end."""

    x: Array
    down: Array  # for a lower limit
    up: Array

    @classmethod
    def of(cls, x: Array, basis: Basis, linear: Array, family: Family) -> Gaps:
        """``x`` has the distinct doses, and ``linear`` the fit along the grid of the ``basis``."""
        u = basis.warp(x)
        grid = basis.warp(basis.grid)
        curve = family.mean(linear)
        # Counts may go on to none or all beyond the doses. Measurements are taken to level off.
        further = np.zeros(2)
        if family.counts:
            further = abs(family.mean(np.array([-np.inf, np.inf])) - curve[[0, -1]])

        def slope(left: Array, right: Array) -> Array:
            rise = np.interp(right, grid, curve) - np.interp(left, grid, curve)
            return rise / (right - left + TINY)

        def slope_beside(gaps: int) -> Array:
            """For each run of so many gaps, the steeper slope beside it over the slope within."""
            left, right = u[:-gaps], u[gaps:]
            length = right - left + TINY
            below = slope(np.maximum(left - length, u[0]), left)
            above = slope(right, np.minimum(right + length, u[-1]))
            below[0], above[-1] = further / length[[0, -1]]
            return np.maximum(below, above) / (slope(left, right) + TINY)

        # The end doses have one gap each, and three doses leave nothing beside their two gaps.
        about_dose = np.full(len(x), np.inf)
        if len(x) > 3:
            about_dose[1:-1] = constants.TWO_GAPS * slope_beside(2)
        alone = slope_beside(1)
        down, up = (
            np.interp(np.minimum(alone, pair), constants.UNRESOLVED, (1, 0))
            for pair in (about_dose[:-1], about_dose[1:])
        )
        return cls(x, down, up)

    def _map(self, side: int) -> tuple[Array, Array]:
        """The piecewise-linear map that widens a limit, as its x before and after widening.

        Within a gap whose slope is not resolved, a limit moves toward the dose on this ``side``.
        """
        left, right = self.x[:-1], self.x[1:]
        end, start, share = (left, right, self.down) if side < 0 else (right, left, self.up)
        corner = start + constants.RAMP * (end - start)
        moved = np.where(share == 1, end, corner + share * (end - corner))
        before, after = (np.append(np.c_[left, inner], self.x[-1]) for inner in (corner, moved))
        return before, after

    def widened(self, limit: Array, side: int) -> Array:
        """Move lower limits (``side`` is -1) or upper ones (1)."""
        if not (self.down.any() or self.up.any()):
            return limit
        within = (limit > self.x[0]) & (limit < self.x[-1])
        return np.where(within, np.interp(limit, *self._map(side)), limit)

    def reach(self, x: Array, side: int) -> Array:
        """The inverse of that: the band's edge on this ``side`` has, at x, its value from here."""
        if not (self.down.any() or self.up.any()):
            return x
        before, after = self._map(-side)
        within = (x > self.x[0]) & (x < self.x[-1]) & ~np.isin(x, self.x)
        return np.where(within, np.interp(x, after, before), x)

    def jump(self, at: float) -> tuple[float, float] | None:
        """The gap that holds this x, if no dose lies on the slope."""
        gap = int(self.x.searchsorted(at)) - 1
        if 0 <= gap < len(self.down) and min(self.down[gap], self.up[gap]) > 0.5:
            return float(self.x[gap]), float(self.x[gap + 1])
        return None
