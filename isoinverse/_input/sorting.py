"""The order that sorts a column, in time nearly proportional to its length."""

from __future__ import annotations

import numpy as np

from .._smoothing.levels import CHUNK
from .._typing import Array


def sort_with_order(x: Array) -> tuple[Array, Array]:
    """``np.sort(x)`` and ``np.argsort(x)``.

    argsort jumps about in memory, and slows down once x outgrows the cache. Packing the leading
    bits of each value and its position into one integer lets the much faster plain sort do both.
    """
    low, high = x.min(), x.max()
    if len(x) <= CHUNK or not 1e-280 < high / 2 - low / 2 < 1e280:
        order = np.argsort(x)
        return x[order], order
    bits = len(x).bit_length()
    mask, stretch = (1 << bits) - 1, 2.0 ** (62 - bits) / (high - low)
    keys = np.empty(len(x), np.int64)
    for start in range(0, len(x), CHUNK):
        leading = ((x[start : start + CHUNK] - low) * stretch).astype(np.int64)
        keys[start : start + CHUNK] = leading << bits | np.arange(start, start + len(leading))
    keys.sort()
    order = np.bitwise_and(keys, mask, out=keys)
    ordered = x.take(order)

    # Values that share their leading bits are still in the order of their rows.
    swapped = np.flatnonzero(ordered[1:] < ordered[:-1])
    if len(swapped):
        slack = 2 / stretch
        starts = ordered.searchsorted(ordered[swapped] - slack)
        stops = ordered.searchsorted(ordered[swapped] + slack, side="right")
        if (stops - starts).sum() < CHUNK:
            rows = np.unique(np.concatenate([*map(np.arange, starts, stops)]))
        else:
            rows = np.arange(len(x))
        again = rows[np.argsort(ordered[rows])]
        ordered[rows], order[rows] = ordered[again], order[again]
    return ordered, order
