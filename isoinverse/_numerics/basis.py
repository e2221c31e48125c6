"""Cubic B-splines on even knots over [0, 1]."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from .._typing import Array

POINTS_PER_SEGMENT = 12  # of the grid on which a curve is tabulated


def basis(u: Array, segments: int) -> Array:
    """A row for each u."""
    knots = np.arange(-3, segments + 4) / segments
    return BSpline.construct_fast(knots, np.eye(segments + 3), 3)(np.maximum(u, 0))


@cache
def centres(segments: int) -> Array:
    """Where each B-spline peaks. As coefficients, they give the line u."""
    return (np.arange(segments + 3) - 1) / segments


@cache
def grid(segments: int) -> tuple[Array, Array]:
    u = np.linspace(0, 1, segments * POINTS_PER_SEGMENT + 1)
    return u, basis(u, segments)
