"""Gaps between doses in which the curve rises so sharply that the doses do not resolve its slope.

With no dose on the slope, the curve may cross anywhere in the gap. With one, it may be as steep as
one likes about that dose. A limit that falls in such a gap therefore moves to the gap's end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.guards import TINY
from .._typing import Array
from . import constants


@dataclass(frozen=True)
class Gaps:
    """For each gap, how far a limit moves: 0 if the slope is resolved, and 1 to the gap's end."""

    x: Array
    down: Array  # for a lower limit
    up: Array

    @classmethod
    def of(cls, x: Array, grid: Array, curve: Array, beyond: Array) -> Gaps:
        """``x`` has the distinct doses, and ``curve`` the fitted response along the ``grid``.

        ``beyond`` is what the response is taken to be below the doses and above them.
        """
        places = x[:-1] + np.diff(x) * np.arange(-2, 4)[:, None]
        places[3] = x[1:]  # exactly, so that the last dose does not lie beyond itself
        rises = np.diff(np.interp(places, grid, curve, *beyond), axis=0) + TINY
        far_below, below, within, above, far_above = rises
        alone = np.maximum(below, above) / within
        with_below = np.maximum(far_below, above) / (below + within)
        with_above = np.maximum(below, far_above) / (within + above)
        with_below[0] = with_above[-1] = np.inf  # the first and last doses have one gap each
        down, up = (
            np.interp(np.minimum(alone, constants.TWO_GAPS * pair), constants.UNRESOLVED, (1, 0))
            for pair in (with_below, with_above)
        )
        return cls(x, down, up)

    def _map(self, side: int) -> tuple[Array, Array]:
        """The corners of the broken line that takes a limit to where it is moved."""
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
