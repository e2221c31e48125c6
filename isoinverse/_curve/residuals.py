"""Residuals that need no curve: within replicates, or from the line through neighbours."""

from __future__ import annotations

import numpy as np

from .._input.sample import Sample
from .._numerics.variance import pseudo_residuals, replicates_suffice
from .._typing import Array

MOST_RESIDUALS = 20_000  # ample to see a change in the noise
PSEUDO_INFLATION = 1.8  # of the variance of a mean of the roots of correlated pseudo-residuals


def curve_free_residuals(sample: Sample, smooth_too: bool = False) -> tuple[Array, Array, Array]:
    """Each one's level, value and worth as an observation."""
    levels = sample.levels
    parts: list[tuple[Array, Array, Array]] = [(np.empty(0), np.empty(0), np.empty(0))]
    if len(levels) < len(sample):
        ends = np.cumsum(levels.count)
        rows = np.arange(0, len(sample), len(sample) // MOST_RESIDUALS + 1)
        level = ends.searchsorted(rows, side="right")
        rows, level = rows[levels.count[level] > 1], level[levels.count[level] > 1]
        variance = np.maximum(1 / sample.weight[rows] - 1 / levels.weight[level], 1e-300)
        residual = (sample.y[rows] - levels.mean[level]) / np.sqrt(variance)
        parts.append((level, residual, 1 - 1 / levels.count[level]))
    if not replicates_suffice(levels):
        size = len(levels.finite)
        if size > MOST_RESIDUALS:  # evenly spaced stretches of ten neighbours
            starts = np.arange(0, size - 10, 10 * size // MOST_RESIDUALS)
            level = (starts[:, None] + np.arange(10)).ravel()
        else:
            level = np.arange(size)
        pseudo = pseudo_residuals(levels.finite[level])
        # Noise makes neighbours alternate in sign. If they do not, they show the curve instead.
        if smooth_too or pseudo[1:] @ pseudo[:-1] < 0:
            parts.append((level[1:-1], pseudo, np.full(len(pseudo), 1 / PSEUDO_INFLATION)))
    rank, residual, worth = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    return rank, residual, worth
