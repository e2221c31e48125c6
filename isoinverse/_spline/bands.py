"""Pointwise confidence limits along the curve.

For measurements they are found at every point of the grid. For counts and censored readings each
limit needs refits, so it is found only at a few fixed nodes, and only at those that a question
needs. Between two nodes, its distance from the curve in standard errors is interpolated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .basis import POINTS_PER_INTERVAL
from .intervals import coarse_grid
from .pivot import Pivot
from .posterior import Posterior

SIDES = np.array([-1, 1])  # of the lower and the upper edge
LIMITS_AT_ONCE = 24  # bounds the memory of the refits
NO_X = np.empty(0)


@dataclass(frozen=True, eq=False)
class Band:
    """A lower and an upper edge along the grid, for the curve or for new readings."""

    fit: Posterior
    lower: Array
    upper: Array

    @classmethod
    def wald(
        cls,
        fit: Posterior,
        alpha: float,
        added: Array | float = 0.0,
        cluster_df: float | None = None,
    ) -> Band:
        """The band of a fit that needs no refits. ``added`` is the variance of new readings."""
        return cls(fit, *Pivot.of(fit, fit.curve(fit.x), added, cluster_df).limits(alpha))

    def rising(self) -> Band:
        """Narrow the band, since what a rising curve rules out at one x it rules out beyond it."""
        upper = np.minimum.accumulate(self.upper[::-1])[::-1]
        return Band(self.fit, np.maximum.accumulate(self.lower), upper)

    def at(self, x: Array) -> Array:
        """The two edges at any x, widened where the doses do not resolve the slope."""
        lower = np.interp(self.fit.gaps.reach(x, -1), self.fit.x, self.lower)
        upper = np.interp(self.fit.gaps.reach(x, 1), self.fit.x, self.upper)
        return np.array([lower, upper])

    def inverse(self, level: Array) -> tuple[Array, Array]:
        """The least and the greatest x at which the band holds each level; infinite if open."""
        rising = self.rising()
        lower = np.interp(level, rising.upper, self.fit.x, left=-np.inf)
        upper = np.interp(level, rising.lower, self.fit.x, right=np.inf)
        return lower, upper


class RefittedLimits:
    """Likelihood-ratio limits on the curve, which are found at each node when first needed.

    The nodes depend on the fit alone, so a limit at one x does not depend on what else is asked.
    A plot may add ``further`` nodes, where it draws an interval across the band.
    """

    def __init__(
        self, fit: Posterior, alpha: float, cluster_df: float | None, further: Array = NO_X
    ) -> None:
        self._fit, self._alpha, self._cluster_df = fit, alpha, cluster_df
        self._nodes = np.unique(
            np.r_[coarse_grid(fit), fit.x[:: POINTS_PER_INTERVAL // 2], further]
        )
        if fit.predictor.control:
            self._nodes = np.append(-np.inf, self._nodes)
        # For each edge and node, its distance from the curve in standard errors.
        self._multiples = np.full((2, len(self._nodes)), np.nan)
        self._along_grid = Pivot.of(fit, fit.curve(fit.x), cluster_df=cluster_df)

    def refit_beside(self, for_lower: Array, for_upper: Array) -> bool:
        """Find each edge at the nodes on both sides of these x. Say whether any was new."""
        is_needed = np.zeros(self._multiples.shape, bool)
        for on_edge, x in zip(is_needed, (for_lower, for_upper), strict=True):
            place = self._places(x)
            on_edge[np.floor(place).astype(int)] = True
            on_edge[np.ceil(place).astype(int)] = True
        edges, nodes = np.nonzero(is_needed & np.isnan(self._multiples))
        for start in range(0, len(nodes), LIMITS_AT_ONCE):
            edge, node = (index[start : start + LIMITS_AT_ONCE] for index in (edges, nodes))
            function = self._fit.curve(self._nodes[node])
            pivot = Pivot.of(self._fit, function, cluster_df=self._cluster_df)
            distance = abs(pivot.limit(self._alpha, SIDES[edge]) - pivot.mean)
            self._multiples[edge, node] = distance / pivot.error
        return len(nodes) > 0

    def _places(self, x: Array) -> Array:
        """Where each x lies among the nodes, as a fractional index."""
        first_dose = int(self._fit.predictor.control)
        indices = np.arange(first_dose, len(self._nodes))
        return np.where(x == -np.inf, 0, np.interp(x, self._nodes[first_dose:], indices))

    def limit(self, pivot: Pivot, edge: int) -> Array:
        """The lower (``edge`` is 0) or upper limit for a pivot of the curve at some x.

        It is only a guess unless the nodes beside that x have been refitted.
        """
        assert pivot.function.x is not None
        refitted = np.flatnonzero(~np.isnan(self._multiples[edge]))
        if not len(refitted):
            return pivot.mean + SIDES[edge] * pivot.rough_distance(self._alpha)
        places = self._places(pivot.function.x)
        multiples = np.interp(places, refitted, self._multiples[edge, refitted])
        return pivot.mean + SIDES[edge] * multiples * pivot.error

    def band(self) -> Band:
        """The band on the link scale, from the nodes that have been refitted so far."""
        return Band(self._fit, self.limit(self._along_grid, 0), self.limit(self._along_grid, 1))
