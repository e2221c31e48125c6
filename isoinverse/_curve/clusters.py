"""Rows that are not independent: pooled into cells for the fit, and left out by cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._input.sample import Sample
from .._numerics.isotonic import rising_fit
from .._numerics.levels import sums
from .._numerics.variance import constant_noise
from .._typing import Array

CELL_BINS = 64  # of x, within a cluster: finer than the knots
HIGH_LEVERAGE = 0.1  # a cluster with less is left out to second order, and not exactly


@dataclass(frozen=True)
class Cells:
    """A cell is the rows of one cluster at one x, or in one narrow bin of x."""

    sample: Sample  # a row for each cell
    weight: Array  # of the rows in each, before it is cut for what they share
    within: float | None  # the variance of a run about its cell's mean, if the rows show it
    shared: float  # the variance that the rows of a cell share, over ``within``
    unit: float  # keeps the weight of a typical cell as it was
    offsets: Array | None = None  # what each cell shares with the rest of its cluster

    @property
    def levelled(self) -> Sample:
        """The cells less their clusters' offsets, which would otherwise pass for noise."""
        if self.offsets is None:
            return self.sample
        assert self.sample.cluster is not None
        spent = self.sample.spent + len(np.unique(self.sample.cluster)) - 1
        return replace(self.sample, y=self.sample.y - self.offsets, spent=spent)

    def worth(self, weight: Array | float, sway: Array | float = 1.0) -> Array | float:
        """The weight that a cell has in the fit."""
        return self.unit * weight / (1 + self.shared * sway * weight)


def pooled(rows: Sample) -> Cells:
    """The curve is smoothed against the scatter of cells, so that it does not chase one's luck."""
    assert rows.cluster is not None
    x, first = rows.levels.x, int(rows.has_control)
    if len(x) > CELL_BINS:  # edges by rank resolve the dense parts, and by width the sparse
        by_rank = x[np.linspace(first, len(x), CELL_BINS // 2, endpoint=False).astype(int)]
        x = np.union1d(
            np.r_[x[:first], by_rank], np.linspace(x[first], x[-1], CELL_BINS // 2 + 1)[:-1]
        )
    bins = np.repeat(np.arange(len(x)), np.diff(rows.x.searchsorted(x), append=len(rows)))
    key = bins * (int(rows.cluster.max()) + 1) + rows.cluster
    if rows.group is not None:
        key = key * (int(rows.group.max()) + 2) + rows.group + 1
    if key.max() < 4 * len(rows):  # numbering by a table is much faster than by sorting
        cell = (np.cumsum(np.bincount(key) > 0) - 1)[key]
    else:
        cell = np.unique(key, return_inverse=True)[1]
    weight = np.bincount(cell, rows.weight)
    member = np.empty(len(weight), int)
    member[cell] = np.arange(len(rows))

    def mean(values: Array) -> Array:
        return np.bincount(cell, rows.weight * values) / weight

    finite = np.maximum(rows.x, rows.levels.finite.x[0])
    at, y = rows.x[member] + mean(finite - finite[member][cell]), mean(rows.y)
    stage = np.full(len(weight), rows.last_stage)
    if rows.last_stage > 1:
        np.minimum.at(stage, cell, rows.stage)
    order = np.argsort(at, kind="stable")
    terms = None if rows.terms is None else np.array([mean(c) for c in rows.terms.T]).T[order]
    cells = replace(
        rows.take(member[order]),
        x=at[order],
        y=y[order],
        weight=weight[order],
        stage=stage[order],
        terms=terms,
    )
    within: float | None = 1.0
    if not rows.family.counts:
        df = len(rows) - len(cells)
        within = float(rows.weight @ (rows.y - y[cell]) ** 2 / df) if df else None
    typical, shared, offsets = float(weight.mean()), 0.0, _offsets(cells, bins[member][order])
    y = rows.family.steadied(cells.y) if offsets is None else cells.y - offsets
    between = constant_noise(replace(cells, y=y).levels).variance
    if within is not None and between > within:
        shared = (between / max(within, 1e-12 * between) - 1) / typical
    found = Cells(cells, cells.weight, within, shared, 1 + shared * typical, offsets)
    worth = found.worth(cells.weight, _sway(cells, typical / found.unit))
    return replace(found, sample=replace(cells, weight=np.asarray(worth)))


def _sway(cells: Sample, trials: float) -> Array | float:
    """How much a cluster moves counts at each cell, against the mean. A cell is worth ``trials``.

    It is halfway between a constant correlation within clusters, and a shift on the link scale.
    """
    if not cells.family.counts:
        return 1.0
    rough = np.repeat(rising_fit(cells.levels.mean, cells.levels.weight), cells.levels.count)
    variance = cells.family.variance(rough) + 0.5 / trials  # half an event, where there is none
    return np.sqrt(variance / variance.mean())


def _offsets(cells: Sample, bins: Array) -> Array | None:
    """By a two-way analysis of variance, if every cluster of measurements spans most of the x."""
    assert cells.cluster is not None
    codes, bins = (np.unique(key, return_inverse=True)[1] for key in (cells.cluster, bins))
    if cells.family.counts or np.bincount(codes).min() <= (bins.max() + 1) / 2:
        return None

    def means(key: Array, values: Array) -> Array:
        return (np.bincount(key, cells.weight * values) / np.bincount(key, cells.weight))[key]

    offsets = np.zeros(len(cells))
    for _ in range(10):
        offsets = means(codes, cells.y - means(bins, cells.y - offsets))
    return offsets - np.mean(np.bincount(codes, offsets) / np.bincount(codes))


def left_out(
    codes: Array, level: Array, matrix: Array, gain: Array, weight: Array, score: Array, count: int
) -> Array:
    """How far the coefficients move when each cluster is left out, the smoothing held fixed.

    Each cell has a cluster, a row of ``matrix`` (its ``level``), a weight and a score.
    """
    response, rows = matrix @ gain, matrix[level]
    moves = sums(codes, score[:, None] * rows, count) @ gain
    leverage = np.bincount(codes, weight * np.einsum("ij,ij->i", response, matrix)[level], count)
    own = weight * np.einsum("ij,ij->i", rows, moves[codes])
    found = moves + sums(codes, own[:, None] * rows, count) @ gain
    high = np.flatnonzero(leverage > HIGH_LEVERAGE)
    order = np.argsort(codes, kind="stable")
    for cluster, start, stop in zip(
        high, *codes[order].searchsorted([high, high + 1]), strict=True
    ):
        cells = order[start:stop]
        held = gain @ (rows[cells].T * weight[cells]) @ rows[cells]
        # The prior keeps this solvable, unless the cluster alone holds a free coefficient.
        found[cluster] = np.linalg.solve((1 + 1e-6) * np.eye(len(gain)) - held, moves[cluster])
    return found
