"""Sorting a column, in time nearly proportional to its length."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .levels import CHUNK

ROUNDING_ERROR = 4e-15  # relative: a few operations' worth, or a spreadsheet's fifteen digits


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


def merge_near_ties(ordered: Array) -> None:
    """Make values that differ only by rounding, as 0.3 and 0.1 * 3 do, one value. In place."""
    for start in range(0, len(ordered), CHUNK):
        part = ordered[start : start + CHUNK + 1]
        step = part[1:] - part[:-1]
        near = step <= ROUNDING_ERROR * abs(part[1:])
        if step[near].any():
            leader = np.where(near, 0, np.arange(1, len(part)))
            part[1:] = part[np.maximum.accumulate(leader)]
