"""The monotone penalised spline and its band."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._typing import Array
from .family import Family
from .isotonic import rising_fit
from .levels import FINE_GRID, Levels
from .penalised import Posterior, Smoother, basis, roughness_penalty
from .warp import Warp

MOST_SEGMENTS = 96
STEEPEST = 0.25  # of the whole rise: if one segment holds more, the knots are too far apart
POINTS_PER_SEGMENT = 12  # of the grid on which the curve is tabulated
SLOPE_FLOOR = 0.3  # in mean slopes: how much a flat stretch may still bend
MOST_STEPS = 25
SETTLED = 0.05  # scoring stops when no fitted value moves by this many standard errors
FULL_STEPS = 8  # later ones are halved, which ends any cycling
LONGEST_STEP = 10.0  # of a working residual, on the link scale
FARTHEST = 30.0  # on the link scale: a probability any nearer to one would round to it


@dataclass(frozen=True)
class Prior:
    segments: int
    # How hard it leans toward rough curves, which keeps a shoulder from being smoothed away.
    lean: float
    # The share of the range over which curvature is taken to change. That shortens intervals by a
    # tenth, but only a fine grid can show when it is wrong, so on a few doses it is not assumed.
    bend_length: float
    adaptive: bool  # refit, letting steep parts bend more


# Chosen by simulation, on random curves of the shapes that vignettes/methods.md lists.
MEASUREMENTS = Prior(24, lean=4, bend_length=0.15, adaptive=True)
COUNTS = Prior(24, lean=1, bend_length=0.6, adaptive=True)  # the link takes out most of the bend
SKETCH = Prior(12, lean=0, bend_length=0.15, adaptive=False)  # shows only bends that are plain


@dataclass(frozen=True)
class Spline:
    """A rising curve and its standard error, on the link scale, tabulated over ``x``."""

    x: Array
    linear: Array
    error: Array
    family: Family
    scale: float
    edf: float
    df: float  # of the scale
    posterior: Posterior  # the joint uncertainty of the coefficients

    def __call__(self, x: Array) -> Array:
        return self.family.mean(np.interp(x, self.x, self.linear))

    def inverse(self, target: float) -> float:
        """Where the curve reaches the target; infinite beyond the runs."""
        level = self.family.link(target)
        if not self.linear[0] - 1e-10 <= level <= self.linear[-1] + 1e-10:
            return np.inf if level > self.linear[-1] else -np.inf
        index = self._step(int(self.linear.searchsorted(level)))
        return float(np.interp(level, self.linear[index], self.x[index]))

    def slope(self, at: float) -> float:
        index = self._step(int(self.x.searchsorted(at)))
        (left, right), (low, high) = self.x[index], self.family.mean(self.linear[index])
        return float((high - low) / (right - left))

    def _step(self, index: int) -> slice:
        index = min(max(index, 1), len(self.x) - 1)
        return slice(index - 1, index + 1)


def fit_spline(
    levels: Levels,
    warp: Warp,
    family: Family,
    prior: Prior,
    scale: float | None = None,
    df: float = np.inf,
) -> Spline:
    """Fit the curve. ``scale`` is a known variance or dispersion, on ``df`` degrees of freedom."""
    while True:
        _, posterior = smooth(levels, warp, family, prior, scale)
        if prior.segments >= MOST_SEGMENTS or not _cramped(posterior, levels, family):
            break
        prior = replace(prior, segments=2 * prior.segments)
    u, matrix = grid(prior.segments)
    linear, variance = matrix @ posterior.coef, posterior.variance(matrix)
    variance[1:-1] += (np.diff(linear, 2) / 8) ** 2  # the error of interpolating in the table
    x = warp.inverse(u)
    x[0], x[-1] = warp.lower, warp.upper
    if scale is None:
        df = min(df, max(levels.count.sum() - posterior.edf, 1.0))
    monotone = rising_fit(linear, variance.min() / variance)
    return Spline(
        x, monotone, np.sqrt(variance), family, posterior.scale, posterior.edf, df, posterior
    )


def _cramped(posterior: Posterior, levels: Levels, family: Family) -> bool:
    """Whether the knots hold the fit back, overall or where the curve is steepest."""
    segments = len(posterior.coef) - 3
    if posterior.edf > segments / 2:
        return True
    heights = family.mean(posterior.coef[1:-1].clip(-FARTHEST, FARTHEST))
    return len(levels) > 2 * segments and np.diff(heights).max() > STEEPEST * np.ptp(heights)


def smooth(
    levels: Levels, warp: Warp, family: Family, prior: Prior, scale: float | None
) -> tuple[Smoother, Posterior]:
    levels = _off_the_edge(levels, family) if family.counts else levels
    matrix = basis(warp(levels.x), prior.segments)
    bend_length = prior.bend_length if len(levels) >= FINE_GRID else 0.0
    penalty = roughness_penalty(np.ones(prior.segments + 1), bend_length)
    smoother, pilot = _smooth_once(matrix, levels, family, scale, penalty, prior.lean)
    if not prior.adaptive:
        return smoother, pilot
    rise = np.maximum(pilot.coef[2:] - pilot.coef[:-2], 0)
    penalty = roughness_penalty((rise / max(rise.mean(), 1e-12) + SLOPE_FLOOR) ** -2, bend_length)
    return _smooth_once(matrix, levels, family, scale, penalty, prior.lean, pilot)


def _smooth_once(
    matrix: Array,
    levels: Levels,
    family: Family,
    scale: float | None,
    penalty: Array,
    lean: float,
    start: Posterior | None = None,
) -> tuple[Smoother, Posterior]:
    """One penalised fit: least squares, or Fisher scoring on the link scale."""
    if family.name == "gaussian":
        scatter, df = levels.scatter.sum(), levels.count.sum() - len(levels)
        smoother = Smoother(matrix, levels.mean, levels.weight, penalty, lean, scatter, df)
        return smoother, smoother.average(scale)

    linear = family.link(_rough_mean(levels, family)) if start is None else matrix @ start.coef
    for count in range(MOST_STEPS):
        mean = family.mean(linear)
        spread = np.maximum(family.variance(mean), 1e-100)
        gradient = spread if family.counts else mean
        # A fit far out in a tail would ask for a huge step at next to no weight. Trading the one
        # for the other leaves the score, and so the solution, as it is.
        pull = (levels.mean - mean) / gradient
        excess = np.maximum(abs(pull) / LONGEST_STEP, 1.0)
        weight = levels.weight * gradient**2 / spread * excess
        smoother = Smoother(matrix, linear + pull / excess, weight, penalty, lean)
        posterior = smoother.average(scale)
        step = matrix @ posterior.coef - linear
        if np.all(step * step < SETTLED**2 * posterior.variance(matrix)):
            break
        linear = linear + (step if count < FULL_STEPS else step / 2)
        linear = linear.clip(-FARTHEST, FARTHEST)
    return smoother, posterior


def _off_the_edge(levels: Levels, family: Family) -> Levels:
    """Spread one made-up run over all the levels, so that none or all responding stays finite."""
    extra = 1 / len(levels)
    total = levels.weight * levels.mean
    if family.name == "poisson":
        return replace(levels, mean=(total + family.sign * extra / 2) / levels.weight)
    overall = (total.sum() + family.sign / 2) / (levels.weight.sum() + 1)
    weight = levels.weight + extra
    return replace(levels, mean=(total + extra * overall) / weight, weight=weight)


def _rough_mean(levels: Levels, family: Family) -> Array:
    if family.counts:
        return rising_fit(levels.mean, levels.weight)
    window = np.ones(min(5, len(levels)))
    total = np.convolve(levels.mean * levels.weight, window, "same")
    return total / np.convolve(levels.weight, window, "same")


@cache
def grid(segments: int) -> tuple[Array, Array]:
    u = np.linspace(0, 1, segments * POINTS_PER_SEGMENT + 1)
    return u, basis(u, segments)
