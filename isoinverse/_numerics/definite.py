"""Stacks of positive definite matrices, by Cholesky's method, which takes half the time of LU.

LU takes over where rounding has left a matrix short of definite.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv, dtrtri

from .._typing import Array


def inverses(matrices: Array) -> tuple[Array, Array]:
    """The inverse of each, and the log of its determinant."""
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
    logs = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
    roots = np.array([dtrtri(root.T, overwrite_c=True)[0] for root in roots])
    return roots @ roots.transpose(0, 2, 1), logs


def solutions(matrices: Array, sides: Array) -> Array:
    """As ``np.linalg.solve``."""
    solved = np.empty(sides.shape)
    for index, (matrix, side) in enumerate(zip(matrices, sides, strict=True)):
        _, solved[index], failed = dposv(matrix.T, side, True)
        if failed:
            solved[index] = np.linalg.solve(matrix, side)
    return solved
