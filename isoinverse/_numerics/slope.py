"""The local-quadratic slope of Section 4, and the spacing of the runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from .levels import Levels

BANDWIDTH_CONSTANT = 2.275  # Fan and Gijbels' C(1, 2) for the Epanechnikov kernel
FEWEST_LEVELS = 4  # a quadratic through three points would smooth nothing
BANDWIDTH_GROWTH = 1.5
WIDEST = 20.0  # in ranges of x: by then the kernel is flat and the quadratic global
FLAT = 1e-9  # a smaller slope on the unit scale is rounding error


@dataclass(frozen=True)
class Slope:
    value: float  # zero when the data show no rise at all
    bandwidth: float = np.nan
    widened: bool = False


def spacing(levels: Levels, at: float) -> float:
    """D = 1 / (n g): the stretch of x per unit of weight near ``at``. On a grid, its step."""
    # The isotonic estimate at a point rests on about m ** (2/3) of the m levels.
    reach = int(np.ceil(len(levels) ** (2 / 3) / 2))
    index = int(levels.x.searchsorted(at))
    first, last = max(index - reach, 0), min(index + reach, len(levels) - 1)
    weight = levels.weight[first : last + 1]
    return float((levels.x[last] - levels.x[first]) / (weight.sum() - (weight[0] + weight[-1]) / 2))


def local_slope(levels: Levels, at: float, variance: float, step: float) -> Slope:
    """The slope at ``at``, with the bandwidth 2.275 (variance * step / f3**2) ** (1/7)."""
    levels = levels.binned
    offset = levels.x - at
    span = offset[-1] - offset[0]
    widest = WIDEST * span
    third = 0.0
    if len(levels) > 3:
        quintic = polynomial(offset / span, levels.mean, levels.weight, min(5, len(levels) - 1))
        third = 6 * quintic[3] / span**3
    planned = widest
    if abs(third) > FLAT:
        planned = min(BANDWIDTH_CONSTANT * (variance * step / third**2) ** (1 / 7), widest)

    distance = abs(offset)
    rank = min(FEWEST_LEVELS, len(levels)) - 1
    enough = np.partition(distance, rank)[rank]
    bandwidth = planned if planned > enough else BANDWIDTH_GROWTH * enough
    while True:
        near = distance < bandwidth
        scaled = offset[near] / bandwidth
        kernel = levels.weight[near] * (1 - scaled * scaled)
        slope = polynomial(scaled, levels.mean[near], kernel, 2)[1] / bandwidth
        if slope > FLAT:
            return Slope(slope, bandwidth, bandwidth > planned)
        if bandwidth >= widest:
            overall = polynomial(offset / span, levels.mean, levels.weight, 1)[1] / span
            return Slope(overall if overall > FLAT else 0.0, bandwidth, True)
        bandwidth = min(BANDWIDTH_GROWTH * bandwidth, widest)


def polynomial(x: Array, y: Array, weight: Array, degree: int) -> Array:
    """Weighted least-squares coefficients, the constant first."""
    root = np.sqrt(weight)
    basis = np.vander(x, degree + 1, increasing=True) * root[:, None]
    pivots = np.zeros(degree + 1, np.int32)  # LAPACK directly: numpy's wrapper triples the time
    return lapack.dgelsy(basis, y * root, pivots, 1e-14, 64)[1][: degree + 1]
