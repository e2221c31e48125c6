"""Cubic B-splines on even knots over [0, 1]."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._typing import Array

POINTS_PER_SEGMENT = 12  # of the grid on which a curve is tabulated
# The four cubic B-splines on one segment, by powers of the position within it.
CUBICS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def basis(u: Array, segments: int) -> Array:
    """A row for each u. scipy's sparse version costs ten times more."""
    position = np.maximum(u, 0) * segments
    segment = np.minimum(position.astype(int), segments - 1)
    matrix = np.zeros((len(u), segments + 3))
    values = np.vander(position - segment, 4, increasing=True) @ CUBICS
    matrix[np.arange(len(u))[:, None], segment[:, None] + np.arange(4)] = values
    return matrix


@cache
def centres(segments: int) -> Array:
    """Where each B-spline peaks. As coefficients, they give the line u."""
    return (np.arange(segments + 3) - 1) / segments


@cache
def grid(segments: int) -> tuple[Array, Array]:
    u = np.linspace(0, 1, segments * POINTS_PER_SEGMENT + 1)
    return u, basis(u, segments)
