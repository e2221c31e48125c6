"""The designs of the likelihood-ratio method: in fixed stages, and with a stopping rule."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators import sequential
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._estimators.lr import search_window
from .._estimators.sequential import Repeated
from .._numerics.guards import ROUNDING, TINY
from .._paper.likelihood_ratio import critical_value
from .._paper.osp import chernoff_quantile
from .._typing import Array
from .region import Region, inside

LENGTH_FACTOR = 0.96  # the median length reached over its first-order value, found by simulation
SHRINK = 0.25  # a stage draws each limit in to no less than this share of its distance
MARGIN = 0.97  # of the goal, which moves a little with the estimate
BOTH = 0.1  # of the runs needed in all, added to each side's, since the estimate may move
SPLITS = np.linspace(0.25, 0.75, 11)  # that are tried for the estimate between the two x


def design(estimate: Estimate) -> Region:
    if sequential.is_used(estimate.curve):
        return two_points(estimate)
    return inside(estimate, *search_window(estimate), None)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The length goes as the cube root of the spacing of the next stage."""
    if sequential.is_used(estimate.curve):
        return _sequential_size(estimate, length, alpha)
    region = design(estimate)
    level = (critical_value(alpha) / critical_value(REFERENCE_ALPHA)) ** (2 / 3)
    scale = length / (2 * LENGTH_FACTOR * level * chernoff_quantile(REFERENCE_ALPHA))
    return 4 * estimate.noise_in_x * (region.upper - region.lower) / scale**3


def _plan(estimate: Estimate, length: float, alpha: float) -> tuple[Array, Array]:
    """The two x, so far apart, that need the fewest further runs to become the limits.

    Those runs are given for unit noise and slope.
    """
    (lower, upper), point = estimate.window(alpha), estimate.point
    interval, runs = Repeated.of(estimate.curve, estimate.target), estimate.curve.levels.x
    starts = np.r_[point - length * SPLITS, lower, upper - length].clip(lower, upper - length)
    pairs = np.array([starts, starts + length])
    gaps = np.array(
        [runs.searchsorted(pairs[0] - ROUNDING), runs.searchsorted(pairs[1] + ROUNDING)]
    )
    known, where = np.unique(gaps, return_inverse=True)
    shown = np.array([*map(interval.ratio.excess, known.tolist())])[where.reshape(gaps.shape)]
    lacking = 1 - shown / (interval.cutoff(alpha) * interval.ratio.variance + TINY)
    distance = np.maximum((pairs - point) * [[-1], [1]], length / 100)
    needed = np.maximum(lacking, 0) * interval.cutoff(alpha) / distance**2
    best = needed.sum(axis=0).argmin()
    return pairs[:, best], needed[:, best]


def two_points(estimate: Estimate, goal: float = 0.0, alpha: float = REFERENCE_ALPHA) -> Region:
    """Two x about the estimate. ``goal`` is the length to aim at."""
    lower, upper = estimate.window(alpha)
    if estimate.beyond or lower == upper:
        return inside(estimate, lower, upper, 3)
    length = min(max(SHRINK * (upper - lower), MARGIN * goal), upper - lower)
    (first, last), needed = _plan(estimate, length, alpha)
    nearest = estimate.point + SHRINK * (np.array([lower, upper]) - estimate.point)
    first, last = min(first, nearest[0]), max(last, nearest[1])
    needed += BOTH * needed.sum() + TINY
    return replace(inside(estimate, first, last, 2), lean=needed[0] / needed.sum())


def _sequential_size(estimate: Estimate, length: float, alpha: float) -> float:
    lower, upper = estimate.window(alpha)
    slope = sequential.local_line(estimate.curve, estimate.target, lower, upper)[1]
    if slope == 0:
        return np.inf
    noise = estimate.nuisance.variance / estimate.curve.sample.run_weight / slope**2
    return noise * float(_plan(estimate, min(MARGIN * length, upper - lower), alpha)[1].sum())
