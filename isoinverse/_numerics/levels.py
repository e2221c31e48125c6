"""Runs pooled by distinct x."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array

FINE_GRID = 15  # distinct x: with fewer they are "a few doses"; the paper's Table 1 has 40 or more
CHUNK = 1 << 15  # long series are worked through in pieces that stay in the processor's cache
# Smoothers see at most about this many bins: far finer than any bandwidth or knot spacing.
MOST_BINS = 2048


@dataclass(frozen=True)
class Levels:
    """The distinct x in rising order. A first x of minus infinity is a zero dose under a log."""

    x: Array
    mean: Array
    weight: Array
    count: Array
    scatter: Array  # weighted sum of squares about the mean

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, part: slice | Array) -> Levels:
        return Levels(
            self.x[part], self.mean[part], self.weight[part], self.count[part], self.scatter[part]
        )

    @property
    def finite(self) -> Levels:
        """The levels that have a place on the axis."""
        return self[1:] if self.x[0] == -np.inf else self

    @property
    def binned(self) -> Levels:
        """The finite levels, merged into narrow bins when there are very many."""
        finite = self.finite
        return finite if len(finite) <= MOST_BINS else self._bins

    @property
    def binned_with_control(self) -> Levels:
        if len(self.finite) == len(self) or len(self) <= MOST_BINS:
            return self.binned if len(self) > MOST_BINS else self
        pairs = zip(astuple(self[:1]), astuple(self.binned), strict=True)
        return Levels(*map(np.concatenate, pairs))

    @cached_property
    def _bins(self) -> Levels:
        finite = self.finite
        # Edges by rank resolve the dense parts, and edges by width the sparse tails.
        by_rank = np.linspace(0, len(finite), MOST_BINS // 2, endpoint=False).astype(int)
        edges = np.linspace(finite.x[0], finite.x[-1], MOST_BINS // 2, endpoint=False)
        return finite.merged(np.union1d(by_rank, np.searchsorted(finite.x, edges)))

    def nearest(self, x: Array) -> Array:
        """The index of the level that is nearest to each of the sorted ``x``."""
        ends = x.searchsorted((self.x[1:] + self.x[:-1]) / 2, side="right")
        return np.repeat(np.arange(len(self)), np.diff(ends, prepend=0, append=len(x)))

    def merged(self, starts: Array) -> Levels:
        """One level for each stretch that begins at an index in ``starts``."""
        weight, mean, between = _pooled(self.mean, self.weight, starts)
        return Levels(
            np.add.reduceat(self.x * self.weight, starts) / weight,
            mean,
            weight,
            np.add.reduceat(self.count, starts),
            np.add.reduceat(self.scatter, starts) + between,
        )


def pool(x: Array, y: Array, weight: Array) -> Levels:
    """Pool runs that are sorted by x."""
    is_new = np.ones(len(x), dtype=bool)
    np.not_equal(x[1:], x[:-1], out=is_new[1:])
    if is_new.all():
        return Levels(x, y, weight, np.broadcast_to(1, len(x)), np.broadcast_to(0.0, len(x)))
    starts = np.flatnonzero(is_new)
    total, mean, scatter = _pooled(y, weight, starts)
    return Levels(x[starts], mean, total, _sizes(starts, len(x)), scatter)


def _sizes(starts: Array, length: int) -> Array:
    return np.concatenate((starts[1:], [length])) - starts


def _pooled(y: Array, weight: Array, starts: Array) -> tuple[Array, Array, Array]:
    total = np.add.reduceat(weight, starts)
    mean = np.add.reduceat(weight * y, starts) / total
    squares = np.repeat(mean, _sizes(starts, len(y)))
    squares -= y
    squares *= squares
    squares *= weight
    return total, mean, np.add.reduceat(squares, starts)


def sums(codes: Array, values: Array, size: int) -> Array:
    """The total of each column of ``values`` for each code."""
    rows = np.arange(len(codes) + 1)
    return sparse.csc_array((np.ones(len(codes)), codes, rows), (size, len(codes))) @ values
