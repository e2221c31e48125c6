"""Runs pooled by distinct x."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array

FINE_GRID = 15  # distinct x: with fewer they are "a few doses"; the paper's Table 1 has 40 or more
# Smoothers see at most about this many bins: far finer than any bandwidth or knot spacing.
MOST_BINS = 2048


@dataclass(frozen=True)
class Levels:
    """The rows of a Sample pooled by distinct x, in rising order: a mean for each.

    Stages, clusters and covariates are left behind. A first x of minus infinity is a dose of zero
    under a log.
    """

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

    @cached_property
    def replicated(self) -> bool:
        """Whether replicates alone can measure the noise, with no help from neighbouring x."""
        mostly = 2 * np.count_nonzero(self.count > 1) >= len(self)
        return bool(mostly or (len(self) <= 10 and self.count.sum() >= 2 * len(self)))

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
        """The same bins, after the controls if there are any."""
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

    def at_most(self, size: int) -> Levels:
        """The levels, merged evenly by rank if there are more than so many."""
        return self if len(self) <= size else self.merged(np.arange(size) * len(self) // size)

    def nearest(self, x: Array) -> Array:
        """The index of the level that is nearest to each of the sorted ``x``."""
        ends = x.searchsorted((self.x[1:] + self.x[:-1]) / 2, side="right")
        return np.repeat(np.arange(len(self)), np.diff(ends, prepend=0, append=len(x)))

    def merged(self, starts: Array) -> Levels:
        """One level for each part that begins at an index in ``starts``."""
        weight, mean, between = _pooled(self.mean, self.weight, starts)
        return Levels(
            np.add.reduceat(self.x * self.weight, starts) / weight,
            mean,
            weight,
            np.add.reduceat(self.count, starts),
            np.add.reduceat(self.scatter, starts) + between,
        )


def pool(x: Array, y: Array, weight: Array, count: Array | None, scatter: Array | None) -> Levels:
    """Pool rows that are sorted by x. Each is one run, unless it has a count and a scatter."""
    if count is None or scatter is None:
        count = np.ones(len(x), np.int32)
        scatter = np.zeros(len(x))
    starts = np.flatnonzero(np.append(True, x[1:] != x[:-1]))
    if len(starts) == len(x):
        return Levels(x, y, weight, count, scatter)
    total, mean, between = _pooled(y, weight, starts)
    counts = np.add.reduceat(count, starts, dtype=np.int64)
    return Levels(x[starts], mean, total, counts, np.add.reduceat(scatter, starts) + between)


def _sizes(starts: Array, length: int) -> Array:
    """The length of each part that begins at an index in ``starts``."""
    return np.concatenate((starts[1:], [length])) - starts


def _pooled(y: Array, weight: Array, starts: Array) -> tuple[Array, Array, Array]:
    """The total weight, the weighted mean and the sum of squares about it, for each part."""
    total = np.add.reduceat(weight, starts)
    mean = np.add.reduceat(weight * y, starts) / total
    squares = np.repeat(mean, _sizes(starts, len(y)))
    squares -= y
    squares *= squares
    squares *= weight
    return total, mean, np.add.reduceat(squares, starts)


def sums(codes: Array, values: Array, size: int, weight: Array | None = None) -> Array:
    """The total of each column of ``values`` for each code, weighted if need be."""
    entries = np.ones(len(codes)) if weight is None else weight
    return (
        sparse.csc_array((entries, codes, np.arange(len(codes) + 1)), (size, len(codes))) @ values
    )
