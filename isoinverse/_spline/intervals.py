"""The two ways to read a pivot along the curve: limits on x, and a band on the response."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from .basis import POINTS_PER_INTERVAL
from .function import Function
from .pivot import Pivot
from .posterior import Posterior

# Beside the grid, the pivot is taken at these multiples of the estimate's standard error.
NEARBY = np.r_[-np.geomspace(30, 0.7, 12), 0, np.geomspace(0.7, 30, 12)]
FINE = 6  # standard errors
FEW_DOSES = 40
# Refits are costly, so they are made in rounds, at these shares of the way to each 95% limit as it
# then stands. Wald's statistic gives the first limits.
USUAL_SCORE = 1.96
SHARES = np.array([0.5, 1, 1.35, 2.1, 4])
NEAR_SCORE = 0.05  # a limit is found once a refit has come this near to its score
SCORE_STEP = 1.2  # an interval is also divided if the score changes across it by more than this
FAR_SCORE = 2.6  # unless it lies beyond this
MOST_ROUNDS = 6

BaselineAndTop = Sequence[tuple[float, float]]  # each an x, and the share of the response there


def above_level(
    fit: Posterior,
    x: Array,
    level: float,
    baseline_and_top: BaselineAndTop = (),
    error: float = 0.0,
) -> Function:
    """The curve less a level, on the link scale. A relative one moves with the baseline and top.

    ``error`` is the standard error of the log of its distance from the first of those.
    """
    curve, parts = (
        fit.curve(x),
        [fit.curve(np.array([at]), shifted=False) for at, _ in baseline_and_top],
    )
    shares = np.array([share for _, share in baseline_and_top])
    means = np.array([fit.weight @ fit.family.mean(part.value[:, 0]) for part in parts])
    rule = partial(_difference, fit.family, level - shares @ means, shares[:, None, None])
    function = Function.composed(rule, [curve, *parts])
    if not error:
        return function
    # The log of a ratio is near its difference over the geometric mean of its two terms.
    product = abs(curve.value - parts[0].value) * abs(level - means[0])
    return function._replace(added=function.added + error**2 * product)


def _difference(
    family: Family, constant: float, shares: Array, linear: Array
) -> tuple[Array, Array]:
    """The first linear predictor, less the link of a constant plus shares of the others' means."""
    means = family.mean(linear[1:])
    level = family.possible(constant + (shares * means).sum(axis=0))
    derivatives = np.ones_like(linear)
    derivatives[1:] = -shares * family.variance(means) / family.variance(level)
    return linear[0] - family.link(level), derivatives


@dataclass(frozen=True, eq=False)
class Crossing:
    """The confidence interval for the x at which the curve reaches a level."""

    fit: Posterior
    at: float  # the estimate, or the end of the runs that is nearest to it
    pivot: Pivot  # of the curve less the level, there
    x: Array
    score: Array  # of the curve less the level, at each of those x
    kind = "spline"

    @classmethod
    def of(
        cls,
        fit: Posterior,
        level: float,
        baseline_and_top: BaselineAndTop = (),
        level_error: float = 0.0,
        cluster_df: float | None = None,
    ) -> Crossing:
        def pivot_at(x: Array) -> Pivot:
            return Pivot.of(
                fit, above_level(fit, x, level, baseline_and_top, level_error), 0, cluster_df
            )

        first, last = fit.x[[0, -1]]
        at = float(min(max(fit.inverse(level), first), last))
        pivot = pivot_at(np.array([at]))
        slope = fit.slope(at) / max(fit.family.variance(fit(np.array(at))), NEGLIGIBLE**2)
        error = pivot.error[0] / max(slope, NEGLIGIBLE**2)
        # The whole grid is used near the estimate, and the knots and any few doses elsewhere.
        parts = _coarse_grid(fit), fit.x[abs(fit.x - at) < FINE * error], at + error * NEARBY
        x = np.unique(np.concatenate(parts).clip(first, last))
        score = pivot_at(x).score(refitted=False)
        if pivot.refits:
            x, score = _refitted(lambda new: pivot_at(new).score(), x, score, at)
        return cls(fit, at, pivot, x, score)

    @property
    def jump(self) -> tuple[float, float] | None:
        return self.fit.gaps.jump(self.at)

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = _passages(self.x, self.score, self.at, -ndtri(alpha / 2))
        widened = self.fit.gaps.widened
        return float(widened(np.array(lower), -1)), float(widened(np.array(upper), 1))


def _coarse_grid(fit: Posterior, stride: int = POINTS_PER_INTERVAL) -> Array:
    doses = fit.gaps.x if len(fit.gaps.x) <= FEW_DOSES else np.empty(0)
    return np.union1d(fit.x[::stride], doses)


def _refitted(
    score_at: Callable[[Array], Array], x: Array, score: Array, at: float
) -> tuple[Array, Array]:
    """From Wald's scores to those of refits, at enough x for a straight line to serve between."""

    def toward(limits: Array) -> Array:
        return (at + np.outer(limits - at, SHARES)).clip(x[0], x[-1]).ravel()

    x = np.unique(np.r_[x[0], at, x[-1], toward(np.clip(_passages(x, score, at), x[0], x[-1]))])
    score = score_at(x)
    for _ in range(MOST_ROUNDS):
        limits = np.array(_passages(x, score, at))
        missed = abs(score - [[-USUAL_SCORE], [USUAL_SCORE]]).min(axis=1) > NEAR_SCORE
        near = np.minimum(abs(score[:-1]), abs(score[1:])) < FAR_SCORE
        steep = np.flatnonzero(near & (np.diff(score) > SCORE_STEP))
        thirds = np.linspace(x[steep], x[steep + 1], 4)
        new = np.setdiff1d(np.append(thirds, toward(limits[missed & np.isfinite(limits)])), x)
        if not len(new):
            break
        places = x.searchsorted(new)
        x, score = np.insert(x, places, new), np.insert(score, places, score_at(new))
    return x, score


def _passages(
    x: Array, score: Array, at: float, wanted: float = USUAL_SCORE
) -> tuple[float, float]:
    """Where the score first reaches that size on each side of the estimate.

    The curve rises, so what is ruled out at one x is ruled out beyond it too.
    """
    split = int(x.searchsorted(at))
    lower = _first_passage(x[split::-1], -score[split::-1], wanted, -np.inf)
    return lower, _first_passage(x[split:], score[split:], wanted, np.inf)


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
        exact_at: Sequence[float] = (),
    ) -> Band:
        """On the link scale. ``added`` is the variance of the readings, along the grid."""
        pivot = Pivot.of(fit, fit.curve(fit.x), added, cluster_df)
        if not pivot.refits:
            return cls(fit, *pivot.limits(alpha))
        # Refits on a coarse grid say how many standard errors away each edge lies. It takes in
        # the grid's points on each side of those that the band should be ``exact_at``.
        beside = (fit.x.searchsorted(exact_at)[:, None] - [0, 1]).clip(0, len(fit.x) - 1)
        x = np.union1d(_coarse_grid(fit, POINTS_PER_INTERVAL // 2), fit.x[beside])
        coarse = Pivot.of(fit, fit.curve(x), cluster_df=cluster_df)
        multiples = (np.array(coarse.limits(alpha)) - coarse.mean) / coarse.error
        return cls(fit, *(pivot.mean + pivot.error * PchipInterpolator(x, multiples, 1)(fit.x)))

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
