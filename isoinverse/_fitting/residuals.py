"""Residuals that need no curve: within replicates, or from the line through neighbours."""

from __future__ import annotations

import numpy as np

from .._data.sample import Sample
from .._numerics.guards import TINY
from .._paper.gasser_sroka import pseudo_residuals
from .._typing import Array

MOST_RESIDUALS = 20_000  # ample to see a change in the noise
MOST_A_ROW = 100  # of a table of means
PSEUDO_INFLATION = 1.8  # of the variance of a mean of the roots of correlated pseudo-residuals


def curve_free_residuals(sample: Sample, smooth_too: bool = False) -> tuple[Array, Array, Array]:
    """The position of each one's x among the levels, its value, and its degrees of freedom."""
    sample = sample.expanded(MOST_A_ROW)
    levels = sample.levels
    parts: list[tuple[Array, Array, Array]] = [(np.empty(0), np.empty(0), np.empty(0))]
    if len(levels) < len(sample):
        ends = np.cumsum(levels.count)
        rows = np.arange(0, len(sample), len(sample) // MOST_RESIDUALS + 1)
        level = ends.searchsorted(rows, side="right")
        rows, level = rows[levels.count[level] > 1], level[levels.count[level] > 1]
        variance = np.maximum(1 / sample.weight[rows] - 1 / levels.weight[level], TINY)
        residual = (sample.y[rows] - levels.mean[level]) / np.sqrt(variance)
        parts.append((level, residual, 1 - 1 / levels.count[level]))
    if not levels.replicated:
        size = len(levels.finite)
        if size > MOST_RESIDUALS:  # evenly spaced groups of ten neighbours
            starts = np.arange(0, size - 10, 10 * size // MOST_RESIDUALS)
            level = (starts[:, None] + np.arange(10)).ravel()
        else:
            level = np.arange(size)
        pseudo = pseudo_residuals(levels.finite[level])
        # Noise makes neighbours alternate in sign. If they do not, they show the curve instead.
        if smooth_too or pseudo[1:] @ pseudo[:-1] < 0:
            parts.append((level[1:-1], pseudo, np.full(len(pseudo), 1 / PSEUDO_INFLATION)))
    rank, residual, df = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    return rank, residual, df
