"""Sums of draws with replacement, in pieces small enough to stay in the processor's cache."""

from __future__ import annotations

import numpy as np

from .._typing import Array

CHUNK = 1 << 15  # draws in a piece. A seed's draws depend on it, so it must not change
MOST_PAIRED = 128  # values whose table of pairwise sums still fits in the cache


def resampled_sums(values: Array, coef: Array, n_boot: int, rng: np.random.Generator) -> Array:
    """``n_boot`` draws of ``coef @ rng.choice(values, len(coef))``, for sorted ``coef``."""
    if coef[0] == coef[-1] and len(coef) > 1 and len(values) <= MOST_PAIRED:
        # One draw from the table of all pairwise sums stands for two draws from the values.
        pairs, odd = divmod(len(coef), 2)
        sums = _sums(np.add.outer(values, values).ravel(), coef[:pairs], n_boot, rng)
        return sums + _sums(values, coef[:1], n_boot, rng) if odd else sums
    return _sums(values, coef, n_boot, rng)


def _sums(values: Array, coef: Array, n_boot: int, rng: np.random.Generator) -> Array:
    sums = np.zeros(n_boot)
    for first in range(0, len(coef), CHUNK):
        part = coef[first : first + CHUNK]
        rows = CHUNK // len(part)
        for start in range(0, n_boot, rows):
            shape = min(rows, n_boot - start), len(part)
            sums[start : start + rows] += values.take(_indices(len(values), shape, rng)) @ part
    return sums


def _indices(size: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    if size > MOST_PAIRED**2:
        return rng.integers(size, size=shape)
    # Scaling raw 32-bit words is twice as fast, and at this size even to 4 parts in a million.
    count = shape[0] * shape[1]
    words = rng.bit_generator.random_raw((count + 1) // 2).view(np.uint32)[:count]
    words = np.multiply(words, size, dtype=np.int64)
    words >>= 32
    return words.reshape(shape)
