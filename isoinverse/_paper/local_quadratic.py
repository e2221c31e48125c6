"""The slope f'(d0), from a local quadratic fit with the Epanechnikov kernel (Section 4).

The bandwidth is 2.275 (sigma^2 / (n g f3^2))^(1/7), where f3, the third derivative at the estimate,
comes from a quintic through all the runs. Widening a bandwidth that gives no slope is our rule.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.guards import NEGLIGIBLE
from .._numerics.levels import Levels
from .._typing import Array

BANDWIDTH_CONSTANT = 2.275  # Fan and Gijbels' C(1, 2) for the Epanechnikov kernel
FEWEST_LEVELS = 4  # a quadratic through three points would smooth nothing
BANDWIDTH_GROWTH = 1.5
WIDEST = 20.0  # in ranges of x: by then the kernel is flat and the quadratic global


@dataclass(frozen=True)
class Slope:
    """An estimate of f'(d0), with the bandwidth that gave it."""

    value: float  # zero when the data show no rise at all
    bandwidth: float = np.nan
    widened: bool = False


def local_slope(levels: Levels, at: float, variance: float, step: float) -> Slope:
    """The slope at ``at``. ``step`` is 1 / (n g), the spacing of the runs."""
    levels = levels.binned
    offset = levels.x - at
    span = offset[-1] - offset[0]
    widest = WIDEST * span
    third = 0.0
    if len(levels) > 3:
        quintic = polynomial(offset / span, levels.mean, levels.weight, min(5, len(levels) - 1))
        third = 6 * quintic[3] / span**3
    planned = widest
    if abs(third) > NEGLIGIBLE:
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
        if slope > NEGLIGIBLE:
            return Slope(slope, bandwidth, bandwidth > planned)
        if bandwidth >= widest:
            overall = polynomial(offset / span, levels.mean, levels.weight, 1)[1] / span
            return Slope(overall if overall > NEGLIGIBLE else 0.0, bandwidth, True)
        bandwidth = min(BANDWIDTH_GROWTH * bandwidth, widest)


def polynomial(x: Array, y: Array, weight: Array, degree: int) -> Array:
    """Weighted least-squares coefficients, the constant first."""
    # Asking for the full result keeps numpy from warning of x that all but tie.
    return np.polynomial.polynomial.polyfit(x, y, degree, w=np.sqrt(weight), full=True)[0]
