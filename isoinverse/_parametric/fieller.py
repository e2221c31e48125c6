"""Fieller's confidence limits for a ratio of two estimates, n / d.

With q a quantile of Student's t, the interval holds every r for which

    (n - r d)^2  <=  q^2 (V_nn - 2 r V_nd + r^2 V_dd).
"""

from __future__ import annotations

import numpy as np

from .._typing import Array


def roots(numerator: float, denominator: float, cov: Array, quantile: float) -> Array:
    """The real values of r at which the two sides are equal, in rising order."""
    scaled = quantile**2 * cov
    leading = denominator**2 - scaled[1, 1]
    middle = numerator * denominator - scaled[0, 1]
    # The discriminant is written out, since its largest terms cancel.
    along = np.array([denominator, -numerator])
    discriminant = along @ scaled @ along - scaled[0, 0] * scaled[1, 1] + scaled[0, 1] ** 2
    if leading == 0 or (discriminant < 0 and leading < 0):
        return np.empty(0)
    return np.sort((middle + np.array([-1, 1]) * np.sqrt(max(discriminant, 0))) / leading)


def limits(
    numerator: float, denominator: float, cov: Array, quantile: float
) -> tuple[float, float]:
    """The two limits. Both are open if the denominator is not significantly different from zero."""
    if denominator**2 <= quantile**2 * cov[1, 1]:
        return -np.inf, np.inf
    lower, upper = roots(numerator, denominator, cov, quantile)
    return float(lower), float(upper)
