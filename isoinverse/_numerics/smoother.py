"""A light penalised spline for the paper's methods.

It gives their variance function, their test of overdispersion and their check of curvature. Their
released numbers rest on it, so the spline of ``_spline`` cannot take its place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import isotonic_regression

from .._typing import Array
from .family import FARTHEST, Family
from .guards import RELATIVE_ERROR, TINY
from .levels import FINE_GRID, Levels
from .penalised import Average, NormalEquations, Shape, Smoother, basis, centres, grid
from .warp import Warp

SLOPE_FLOOR = 0.3  # in mean slopes: how much a flat part may still bend
MOST_SCORINGS = 25
SCORED = 0.05  # scoring stops when no fitted value moves by this many standard errors
FULL_STEPS = 8  # later ones are halved, which ends any cycling
LONGEST_WORKING_RESIDUAL = 10.0  # of a working residual, on the link scale


@dataclass(frozen=True)
class Penalty:
    """How flexible a smoother is: its number of segments, and its prior for roughness."""

    segments: int
    edf_power: float  # the prior grows as this power of the effective df
    bend_length: float  # the share of the range over which curvature changes, on a fine grid
    adaptive: bool = False  # refit, letting steep parts bend more


@dataclass(frozen=True)
class Smooth:
    """A rising curve that shows only the bends that are plain."""

    x: Array
    y: Array

    def __call__(self, x: Array) -> Array:
        return np.interp(x, self.x, self.y)

    def inverse(self, target: float) -> float:
        return float(np.interp(target, self.y, self.x, -np.inf, np.inf))


def rising_smooth(levels: Levels, warp: Warp, family: Family, scale: float | None) -> Smooth:
    """Smooth the levels, with more segments until they suffice, and make the result rise."""
    penalty = Penalty(12, edf_power=0, bend_length=0.15)
    while True:
        _, posterior = smooth(levels, warp, family, penalty, scale)
        if penalty.segments >= 96 or posterior.edf <= penalty.segments / 2:
            break
        penalty = replace(penalty, segments=2 * penalty.segments)
    u, matrix = grid(penalty.segments)
    variance = posterior.variance(matrix)
    linear = isotonic_regression(matrix @ posterior.coef, weights=variance.min() / variance).x
    return Smooth(warp.inverse(u), family.mean(linear))


@cache
def _twice_summed(segments: int) -> Array:
    """Turns second differences back into coefficients."""
    return np.linalg.pinv(np.diff(np.eye(segments + 3), 2, axis=0))


def _straight(stiffness: Array, bend_length: float) -> Shape:
    """A line, less likely by the integral of stiffness * (f2**2 + (bend_length * f3)**2).

    f2 and f3 are the second and third derivatives, and ``stiffness`` has a value at each knot.
    """
    segments = len(stiffness) - 1
    between = (stiffness[1:] + stiffness[:-1]) / 2 * (bend_length * segments) ** 2
    penalty = np.diag(stiffness)
    penalty.flat[: -1 : segments + 2] += between
    penalty.flat[segments + 2 :: segments + 2] += between
    penalty -= np.diag(between, 1) + np.diag(between, -1)
    rough = _twice_summed(segments) @ np.linalg.inv(np.linalg.cholesky(penalty)).T
    free = np.array([np.ones(segments + 3), centres(segments)]).T
    return Shape(np.zeros(segments + 3), free, rough)


def smooth(
    levels: Levels, warp: Warp, family: Family, penalty: Penalty, scale: float | None
) -> tuple[Smoother, Average]:
    """A penalised spline through the levels: its fits, and their average.

    ``scale`` is the dispersion, or None if it is to be estimated.
    """
    levels = family.off_the_edge(levels, scale or 1.0)
    matrix = basis(warp(levels.x), penalty.segments)
    segments = penalty.segments
    bend_length = penalty.bend_length if len(levels) >= FINE_GRID else 0.0

    def fitted(stiffness: Array, start: Average | None) -> tuple[Smoother, Average]:
        shape = _straight(stiffness, bend_length)
        if not family.is_linear:
            return _scored(matrix, levels, family, scale, shape, penalty.edf_power, start)
        scatter = levels.scatter.sum()
        df = levels.count.sum() - len(levels)
        smoother = Smoother(
            NormalEquations.of(matrix, levels.mean, levels.weight, scatter, df), shape
        )
        return smoother, smoother.average(scale, penalty.edf_power)

    smoother, posterior = fitted(np.ones(segments + 1), None)
    if not penalty.adaptive:
        return smoother, posterior
    rise = np.maximum(posterior.coef[2:] - posterior.coef[:-2], 0)
    return fitted((rise / max(rise.mean(), RELATIVE_ERROR) + SLOPE_FLOOR) ** -2, posterior)


def _scored(
    matrix: Array,
    levels: Levels,
    family: Family,
    scale: float | None,
    shape: Shape,
    edf_power: float,
    start: Average | None,
) -> tuple[Smoother, Average]:
    """Fisher scoring on the link scale."""
    linear = family.link(family.starting_mean(levels)) if start is None else matrix @ start.coef
    for count in range(MOST_SCORINGS):
        mean = family.mean(linear)
        spread = np.maximum(family.variance(mean), TINY)
        gradient = np.maximum(family.derivative(mean), TINY)
        # A fit far out in a tail would ask for a huge step at next to no weight. Trading the one
        # for the other leaves the score, and so the solution, as it is.
        working = (levels.mean - mean) / gradient
        excess = np.maximum(abs(working) / LONGEST_WORKING_RESIDUAL, 1.0)
        weight = levels.weight * gradient**2 / spread * excess
        smoother = Smoother(NormalEquations.of(matrix, linear + working / excess, weight), shape)
        posterior = smoother.average(scale, edf_power)
        step = matrix @ posterior.coef - linear
        if np.all(step * step < SCORED**2 * posterior.variance(matrix)):
            break
        linear = linear + (step if count < FULL_STEPS else step / 2)
        linear = linear.clip(-FARTHEST, FARTHEST)
    return smoother, posterior
