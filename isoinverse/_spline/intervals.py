"""The confidence interval for the x at which the curve reaches a level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from .basis import POINTS_PER_INTERVAL
from .function import Function
from .pivot import Pivot
from .posterior import Posterior

# Beside the grid, the pivot is taken at these multiples of the estimate's standard error.
NEARBY_ERRORS = np.r_[-np.geomspace(30, 0.7, 12), 0, np.geomspace(0.7, 30, 12)]
FINE = 6  # standard errors
FEW_DOSES = 40
# Refits are costly, so they are made in rounds, at these shares of the way to each 95% limit as it
# then stands. Wald's statistic gives the first limits.
USUAL_SCORE = 1.96
SHARES = np.array([0.5, 1, 1.35, 2.1, 4])
NEAR_SCORE = 0.025  # a limit is found once a refit has come this near to its score
SCORE_STEP = 1.2  # an interval is also divided if the score changes across it by more than this
FAR_SCORE = 2.6  # unless it lies beyond this
MOST_REFINEMENTS = 6
LINK_REACH = 2.0  # above a relative level, on the link scale: the link's tangent takes over there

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
    curve = fit.curve(x)
    parts = [fit.curve(np.array([at]), shifted=False) for at, _ in baseline_and_top]
    shares = np.array([share for _, share in baseline_and_top])
    means = np.array([fit.weight @ fit.family.mean(part.value[:, 0]) for part in parts])
    bend = np.inf
    if parts and fit.family.counts:
        bend = fit.family.link(level) + LINK_REACH
    rule = partial(_difference, fit.family, level - shares @ means, shares[:, None, None], bend)
    function = Function.composed(rule, [curve, *parts])._replace(is_tested=True)
    if not error:
        return function
    # The log of a ratio is near its difference over the geometric mean of its two terms.
    product = abs(curve.value - parts[0].value) * abs(level - means[0])
    return function._replace(added=function.added + error**2 * product)


def _difference(
    family: Family, constant: float, shares: Array, bend: float, linear: Array
) -> tuple[Array, Array]:
    """The first linear predictor, less the link of a constant plus shares of the others' means.

    A refit may move that level to where the link is infinite, as when 50% is added to a baseline
    risk of 50%. So above the ``bend`` both terms follow the link's tangent, which keeps them
    finite and leaves their difference zero at the same places.
    """
    means = family.mean(linear)
    level = constant + (shares * means[1:]).sum(axis=0)
    at_bend = family.mean(bend)
    level_on_link = family.possible(np.minimum(level, at_bend))
    value = np.minimum(linear[0], bend) - family.link(level_on_link)
    derivatives = np.ones_like(linear)
    derivatives[1:] = -shares * family.variance(means[1:]) / family.variance(level_on_link)
    if np.isfinite(bend):
        tangent = 1 / family.variance(at_bend)
        value += tangent * (np.maximum(means[0], at_bend) - np.maximum(level, at_bend))
        derivatives[0] = np.where(linear[0] > bend, tangent * family.variance(means[0]), 1)
    return value, derivatives


@dataclass(frozen=True, eq=False)
class Crossing:
    """The confidence interval for the x at which the curve reaches a level."""

    fit: Posterior
    at: float  # the estimate, or the end of the runs that is nearest to it
    pivot: Pivot  # of the curve less the level, there
    x: Array
    score: Array  # of the curve less the level, at each of those x
    holds: Crossing | None = None  # another fit's interval, which this one is widened to hold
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
        """Score the curve against the level at enough x to give the limits at any alpha."""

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
        parts = coarse_grid(fit), fit.x[abs(fit.x - at) < FINE * error], at + error * NEARBY_ERRORS
        x = np.unique(np.concatenate(parts).clip(first, last))
        score = pivot_at(x).wald_score()
        if pivot.refits:
            x, score = _refitted(lambda new: pivot_at(new).score(), x, score, at, fit.lowest)
        return cls(fit, at, pivot, x, score)

    @property
    def jump(self) -> tuple[float, float] | None:
        """The gap between doses in which the curve crosses, if no dose lies on its slope."""
        return self.fit.gaps.jump(self.at)

    def limits(self, alpha: float) -> tuple[float, float]:
        """The x at which the score first becomes significant on each side; infinite if never."""
        lower, upper = _passages(self.x, self.score, self.at, -ndtri(alpha / 2))
        widened = self.fit.gaps.widened
        lower, upper = float(widened(np.array(lower), -1)), float(widened(np.array(upper), 1))
        if self.holds is None:
            return lower, upper
        other_lower, other_upper = self.holds.limits(alpha)
        return min(lower, other_lower), max(upper, other_upper)


def coarse_grid(fit: Posterior) -> Array:
    """The knots, and the doses too if they are few."""
    doses = fit.gaps.x if len(fit.gaps.x) <= FEW_DOSES else np.empty(0)
    return np.union1d(fit.x[::POINTS_PER_INTERVAL], doses)


def _refitted(
    score_at: Callable[[Array], Array], x: Array, score: Array, at: float, lowest_dose: float
) -> tuple[Array, Array]:
    """From Wald's scores to those of refits, at enough x for a straight line to serve between."""

    def toward(limits: Array) -> Array:
        return (at + np.outer(limits - at, SHARES)).clip(x[0], x[-1]).ravel()

    wald_limits = np.clip(_passages(x, score, at), x[0], x[-1])
    x = np.unique(np.r_[x[0], lowest_dose, at, x[-1], toward(wald_limits)])
    score = score_at(x)
    for _ in range(MOST_REFINEMENTS):
        limits = np.array(_passages(x, score, at))
        missed = abs(score - [[-USUAL_SCORE], [USUAL_SCORE]]).min(axis=1) > NEAR_SCORE
        near = np.minimum(abs(score[:-1]), abs(score[1:])) < FAR_SCORE
        steep = np.flatnonzero(near & (np.diff(score) > SCORE_STEP))
        thirds = np.linspace(x[steep], x[steep + 1], 4)
        new = np.setdiff1d(np.append(thirds, toward(limits[missed & np.isfinite(limits)])), x)
        if not len(new):
            break
        places = x.searchsorted(new)
        x = np.insert(x, places, new)
        score = np.insert(score, places, score_at(new))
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
    """The x at which the score first reaches the ``wanted`` value, or else ``never``."""
    passed = int(np.argmax(score >= wanted))
    if score[passed] < wanted:
        return never
    pair = slice(max(passed - 1, 0), passed + 1)
    return float(np.interp(wanted, score[pair], x[pair]))
