"""The two ways to read a pivot along the curve: limits on x, and a band on the response."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._numerics.guards import NEGLIGIBLE, TINY
from .._typing import Array
from .basis import POINTS_PER_INTERVAL
from .pivot import Pivot
from .posterior import Posterior
from .predictor import Function

# Beside the grid, the pivot is taken at these multiples of the estimate's standard error.
NEARBY = np.r_[-np.geomspace(30, 0.7, 12), 0, np.geomspace(0.7, 30, 12)]
FINE = 6  # standard errors
FEW_DOSES = 40
NEWTON_STEPS = 4
LEAST_RATE = 0.1  # keeps a step finite where the curve can never meet the level

Anchors = Sequence[tuple[float, float]]  # each an x, and the share of the response there


def above_level(fit: Posterior, x: Array, level: float, anchors: Anchors = ()) -> Function:
    """The curve less a level, on the link scale. A relative level moves with its ``anchors``."""
    family, curve = fit.family, fit.curve(x)
    if not anchors:
        return curve._replace(value=curve.value - family.link(level))
    parts = [fit.curve(np.array([at]), shifted=False) for at, _ in anchors]
    shares = np.array([share for _, share in anchors])[:, None, None]
    at_mode = np.array([part.value for part in parts])
    constant = level - fit.weight @ (shares * family.mean(at_mode)).sum(axis=0)

    def link_level(responses: Array) -> tuple[Array, Array]:
        """The level when the anchors have these linear predictors, and its derivative in each."""
        means = family.mean(responses)
        found = family.possible(constant + (shares * means).sum(axis=0))
        return family.link(found), shares * family.variance(means) / family.variance(found)

    linked, chains = link_level(at_mode)
    function = curve
    for part, chain in zip(parts, chains, strict=True):
        function = function.plus(part, -chain)
    function = function._replace(value=curve.value - linked)
    if not family.counts:
        return function
    # The link makes the level a curved function of the anchors. Newton's method finds how far the
    # coefficients must move, along their conditional mean, for the curve to meet it exactly.
    variance = fit.covariance(function, function) + TINY
    own = fit.covariance(curve, function) / variance
    theirs = np.array([fit.covariance(part, function) for part in parts]) / variance
    distance = function.value
    for _ in range(NEWTON_STEPS):
        linked, chains = link_level(at_mode - distance * theirs)
        rate = np.maximum(own - (chains * theirs).sum(axis=0), LEAST_RATE)
        distance = distance + (curve.value - distance * own - linked) / rate
    return function._replace(value=distance)


@dataclass(frozen=True, eq=False)
class Crossing:
    """The confidence interval for the x at which the curve reaches a level."""

    fit: Posterior
    at: float  # the estimate, or the end of the runs that is nearest to it
    function: Function  # the curve less the level, there
    pivot: Pivot  # of that
    x: Array
    score: Array  # of the curve less the level, at each of those x
    kind = "spline"

    @classmethod
    def of(
        cls,
        fit: Posterior,
        level: float,
        anchors: Anchors = (),
        added: float = 0.0,
        cluster_df: float | None = None,
    ) -> Crossing:
        """``added`` is the variance of the level on the link scale, beyond that of its anchors."""
        first, last = fit.x[[0, -1]]
        at = float(min(max(fit.inverse(level), first), last))
        function = above_level(fit, np.array([at]), level, anchors)
        pivot = Pivot.of(fit, function, added, cluster_df)
        slope = fit.slope(at) / max(fit.family.variance(fit(np.array(at))), NEGLIGIBLE**2)
        error = pivot.error[0] / max(slope, NEGLIGIBLE**2)
        # The whole grid is used near the estimate, and the knots and any few doses elsewhere.
        grid = fit.x[abs(fit.x - at) < FINE * error]
        doses = fit.gaps.x if len(fit.gaps.x) <= FEW_DOSES else np.empty(0)
        parts = fit.x[::POINTS_PER_INTERVAL], grid, doses, at + error * NEARBY
        x = np.unique(np.concatenate(parts).clip(first, last))
        along = Pivot.of(fit, above_level(fit, x, level, anchors), added, cluster_df)
        return cls(fit, at, function, pivot, x, along.score())

    @property
    def jump(self) -> tuple[float, float] | None:
        return self.fit.gaps.jump(self.at)

    def limits(self, alpha: float) -> tuple[float, float]:
        """The curve rises, so what is ruled out at one x is ruled out beyond it too."""
        wanted, split = -ndtri(alpha / 2), int(self.x.searchsorted(self.at))
        lower = _first_passage(self.x[split::-1], -self.score[split::-1], wanted, -np.inf)
        upper = _first_passage(self.x[split:], self.score[split:], wanted, np.inf)
        widened = self.fit.gaps.widened
        return float(widened(np.array(lower), -1)), float(widened(np.array(upper), 1))


def _first_passage(x: Array, score: Array, wanted: float, never: float) -> float:
    passed = int(np.argmax(score >= wanted))
    if score[passed] < wanted:
        return never
    pair = slice(max(passed - 1, 0), passed + 1)
    return float(np.interp(wanted, score[pair], x[pair]))


@dataclass(frozen=True, eq=False)
class Band:
    """Pointwise limits along the grid, on the curve or on new readings."""

    fit: Posterior
    lower: Array
    upper: Array

    @classmethod
    def of(
        cls,
        fit: Posterior,
        alpha: float,
        added: Array | float = 0.0,
        cluster_df: float | None = None,
    ) -> Band:
        """On the link scale. ``added`` is the variance of the readings, along the grid."""
        return cls(fit, *Pivot.of(fit, fit.curve(fit.x), added, cluster_df).limits(alpha))

    def rising(self) -> Band:
        """What is ruled out at one x is ruled out beyond it too."""
        upper = np.minimum.accumulate(self.upper[::-1])[::-1]
        return Band(self.fit, np.maximum.accumulate(self.lower), upper)

    def at(self, x: Array) -> Array:
        """The two edges at any x."""
        edges = ((self.lower, -1), (self.upper, 1))
        return np.array([np.interp(self.fit.gaps.reach(x, s), self.fit.x, e) for e, s in edges])

    def inverse(self, level: Array) -> tuple[Array, Array]:
        """Limits on the x at which a rising band holds each level. An open side is infinite."""
        lower = np.interp(level, self.upper, self.fit.x, left=-np.inf)
        upper = np.interp(level, self.lower, self.fit.x, right=np.inf)
        return self.fit.gaps.widened(lower, -1), self.fit.gaps.widened(upper, 1)
