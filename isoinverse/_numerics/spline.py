"""The monotone penalised spline and its band."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._typing import Array
from . import shapes
from .basis import basis, grid
from .family import Family
from .isotonic import rising_fit
from .levels import FINE_GRID, Levels
from .penalised import Equations, Posterior, Shape, Smoother, mixture
from .warp import Warp

MOST_SEGMENTS = 96
STEEPEST = 0.25  # of the whole rise: if one segment holds more, the knots are too far apart
SLOPE_FLOOR = 0.3  # in mean slopes: how much a flat stretch may still bend
BELIEF = -2.0  # the lean with which the line is weighed against the S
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
    # The share of the range over which curvature is taken to change. That shortens intervals,
    # but only a fine grid can show when it is wrong, so on a few doses it is not assumed.
    bend_length: float
    adaptive: bool  # refit, letting steep parts bend more
    # If given, also try an S, and average the two by their evidence. Noise could hide a departure
    # from it of this many standard errors of the overall mean.
    hidden: float | None = None


# Chosen by simulation, on random curves of the shapes that vignettes/methods.md lists.
MEASUREMENTS = Prior(24, lean=6, bend_length=0.07, adaptive=True, hidden=7)
# Later stages show the curve near the answer, so it needs less room to hide a bend; and once the
# runs have closed in on the answer, that room would only blur the slope.
TWO_STAGES = Prior(24, lean=2, bend_length=0.15, adaptive=True, hidden=4.5)
CLOSED_IN = Prior(24, lean=0, bend_length=0.4, adaptive=True)
COUNTS = Prior(24, lean=2, bend_length=0.6, adaptive=True)  # the link takes out most of the bend
OVER_A_FLOOR = replace(COUNTS, lean=5)  # but not if the controls respond too
OVERDISPERSED = replace(COUNTS, lean=1)  # the extra variance has taken up part of any bend
SKETCH = Prior(12, lean=0, bend_length=0.15, adaptive=False)  # shows only bends that are plain


@dataclass(frozen=True)
class Spline:
    """A rising curve and its standard error, on the link scale, tabulated over ``x``."""

    x: Array
    linear: Array
    error: Array
    family: Family
    df: float  # of the scale
    posterior: Posterior  # the joint uncertainty of the coefficients
    levels: Levels  # those fitted, with any controls
    warp: Warp
    segments: int

    @property
    def has_control(self) -> bool:
        return bool(self.levels.x[0] == -np.inf)

    @property
    def table(self) -> Array:
        """The basis at ``x``."""
        return grid(self.segments, self.has_control)[1]

    def basis(self, x: Array) -> Array:
        return basis(self.warp(x), self.segments, self.has_control)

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

    def slope_doubt(self, at: float) -> float:
        """The standard error of the slope on the link scale, as a share of it."""
        change = np.diff(self.table[self._step(int(self.x.searchsorted(at)))], axis=0)
        rise = max(float(change[0] @ self.posterior.coef), 1e-100)
        return float(np.sqrt(self.posterior.variance(change)[0]) / rise)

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
    spent: int = 0,
) -> Spline:
    """Fit the curve. ``scale`` is a known variance or dispersion, on ``df`` degrees of freedom.

    ``spent`` degrees of freedom have already been taken from the residuals.
    """
    while True:
        _, posterior = smooth(levels, warp, family, prior, scale, spent)
        coef = posterior.coef[: prior.segments + 3]
        if prior.segments >= MOST_SEGMENTS or not _cramped(coef, posterior.edf, levels, family):
            break
        prior = replace(prior, segments=2 * prior.segments)
    u, matrix = grid(prior.segments, bool(levels.x[0] == -np.inf))
    linear, variance = matrix @ posterior.coef, posterior.variance(matrix)
    variance[1:-1] += (np.diff(linear, 2) / 8) ** 2  # the error of interpolating in the table
    x = warp.inverse(u)
    x[0], x[-1] = warp.lower, warp.upper
    if scale is None:
        df = min(df, posterior.df)
    monotone = rising_fit(linear, variance.min() / variance)
    error = np.sqrt(variance)
    return Spline(x, monotone, error, family, df, posterior, levels, warp, prior.segments)


def _cramped(coef: Array, edf: float, levels: Levels, family: Family) -> bool:
    """Whether the knots hold the fit back, overall or where the curve is steepest."""
    segments = len(coef) - 3
    if edf > segments / 2:
        return True
    heights = family.mean(coef[1:-1].clip(-FARTHEST, FARTHEST))
    return len(levels) > 2 * segments and np.diff(heights).max() > STEEPEST * np.ptp(heights)


def smooth(
    levels: Levels, warp: Warp, family: Family, prior: Prior, scale: float | None, spent: int = 0
) -> tuple[Smoother, Posterior]:
    levels = off_the_edge(levels, family, scale or 1.0) if family.counts else levels
    control, segments = bool(levels.x[0] == -np.inf), prior.segments
    matrix = basis(warp(levels.x), segments, control)
    bend_length = prior.bend_length if len(levels) - control >= FINE_GRID else 0.0
    data = None
    if family.name == "gaussian":
        scatter, df = levels.scatter.sum(), levels.count.sum() - len(levels)
        df -= min(spent, max(levels.count.sum() - 3, 0))
        data = Equations.of(matrix, levels.mean, levels.weight, scatter, df)

    def fitted(stiffness: Array, start: Posterior | None) -> tuple[Smoother, Posterior]:
        shape = shapes.straight(stiffness, bend_length, control)
        if data is None:
            return _scored(matrix, levels, family, scale, shape, prior.lean, start)
        smoother = Smoother(data, shape)
        return smoother, smoother.average(scale, prior.lean)

    smoother, posterior = fitted(np.ones(segments + 1), None)
    if prior.adaptive:
        rise = np.maximum(posterior.coef[2 : segments + 3] - posterior.coef[: segments + 1], 0)
        smoother, posterior = fitted(
            (rise / max(rise.mean(), 1e-12) + SLOPE_FLOOR) ** -2, posterior
        )
    if prior.hidden and data is not None:
        shape, noise = shapes.sigmoid(data, segments, control, scale, posterior.scale, prior.hidden)
        other = Smoother(data, shape, noise)
        share = expit(other.evidence(scale) - smoother.evidence(scale, BELIEF))
        posterior = mixture([posterior, other.average(scale)], np.array([1 - share, share]))
    return smoother, posterior


def _scored(
    matrix: Array,
    levels: Levels,
    family: Family,
    scale: float | None,
    shape: Shape,
    lean: float,
    start: Posterior | None,
) -> tuple[Smoother, Posterior]:
    """Fisher scoring on the link scale."""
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
        smoother = Smoother(Equations.of(matrix, linear + pull / excess, weight), shape)
        posterior = smoother.average(scale, lean)
        step = matrix @ posterior.coef - linear
        if np.all(step * step < SETTLED**2 * posterior.variance(matrix)):
            break
        linear = linear + (step if count < FULL_STEPS else step / 2)
        linear = linear.clip(-FARTHEST, FARTHEST)
    return smoother, posterior


def off_the_edge(levels: Levels, family: Family, dispersion: float) -> Levels:
    """Spread one made-up run over all the levels, so that none or all responding stays finite."""
    extra = dispersion / len(levels)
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


def prior_for(family: Family, levels: Levels, stages: int, dispersion: float) -> Prior:
    if family.counts:
        floor = levels.x[0] == -np.inf and family.variance(levels.mean[0]) > 0
        return OVER_A_FLOOR if floor else OVERDISPERSED if dispersion > 1 else COUNTS
    if len(levels) < FINE_GRID or stages == 1:
        return MEASUREMENTS
    return TWO_STAGES if stages == 2 else CLOSED_IN
