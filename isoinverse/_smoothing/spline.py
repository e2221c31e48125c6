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
POINTS_PER_SEGMENT = 12  # of the grid on which the curve is tabulated
SLOPE_FLOOR = 0.3  # in mean slopes: how much a flat stretch may still bend
MOST_STEPS = 25
SETTLED = 0.05  # scoring stops when no fitted value moves by this many standard errors
LONGEST_STEP = 2.0  # on the link scale; it keeps early steps from overshooting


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
        # A fit that uses half its parameters is held back by the knots, not by the penalty.
        if posterior.edf < prior.segments / 2 or prior.segments >= MOST_SEGMENTS:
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
    return Spline(x, monotone, np.sqrt(variance), family, posterior.scale, posterior.edf, df)


def smooth(
    levels: Levels, warp: Warp, family: Family, prior: Prior, scale: float | None
) -> tuple[Smoother, Posterior]:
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

    if start is None:
        linear, variance = family.link(_rough_mean(levels, family)), np.zeros(len(levels))
    else:
        linear, variance = matrix @ start.coef, start.variance(matrix)
    for _ in range(MOST_STEPS):
        mean = family.mean(linear)
        spread = np.maximum(family.variance(mean), 1e-100)
        gradient = spread if family.counts else mean
        weight = levels.weight * gradient**2 / spread
        score = levels.weight * (levels.mean - mean) * gradient / spread
        if family.counts:
            # Half of Firth's correction: it keeps the fit finite where none or all respond.
            leverage = np.minimum(weight * variance, 1.0)
            score += leverage / 2 * (family.sign / 2 - (mean if family.name == "binomial" else 0))
        smoother = Smoother(matrix, linear + score / weight, weight, penalty, lean)
        posterior = smoother.average(scale)
        step, variance = matrix @ posterior.coef - linear, posterior.variance(matrix)
        if np.all(step * step < SETTLED**2 * variance):
            break
        linear = linear + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    return smoother, posterior


def _rough_mean(levels: Levels, family: Family) -> Array:
    """A starting curve that is strictly inside the range of the family."""
    if not family.counts:
        window = np.ones(min(5, len(levels)))
        total = np.convolve(levels.mean * levels.weight, window, "same")
        return total / np.convolve(levels.weight, window, "same")
    fit = rising_fit(levels.mean, levels.weight)
    _, block = np.unique(fit, return_inverse=True)
    weight = np.bincount(block, levels.weight)[block]
    return (fit * weight + family.sign / 2) / (weight + 1)


@cache
def grid(segments: int) -> tuple[Array, Array]:
    u = np.linspace(0, 1, segments * POINTS_PER_SEGMENT + 1)
    return u, basis(u, segments)
