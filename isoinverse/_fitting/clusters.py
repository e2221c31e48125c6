"""Runs at one x in one cluster, which count as one run in the fit."""

from __future__ import annotations

import numpy as np

from .._data.sample import Sample
from .._numerics.guards import TINY
from .._typing import Array
from .curve import Curve

MOST_BINS = 64  # of x, within a cluster: finer than the knots


def averaged(rows: Sample) -> Sample:
    """A row for each cluster and x, so that the curve does not chase one cluster's luck."""
    cells = _cells(rows).as_single_runs()
    return cells.take(np.argsort(cells.x, kind="stable"))


def _cells(rows: Sample) -> Sample:
    """Rows that are censored, or that differ in a covariate, stay apart."""
    x, first = rows.levels.x, int(rows.has_control)
    if len(x) > MOST_BINS:  # edges by rank resolve the dense parts, and by width the sparse
        by_rank = x[np.linspace(first, len(x), MOST_BINS // 2, endpoint=False).astype(int)]
        by_width = np.linspace(x[first], x[-1], MOST_BINS // 2, endpoint=False)
        x = np.union1d(np.r_[x[:first], by_rank], by_width)
    starts = np.unique(rows.x.searchsorted(x))
    bins = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    keys = [rows.cluster, rows.group]
    if rows.covariates is not None:
        keys.append(rows.covariates @ np.sqrt(np.arange(2, rows.covariates.shape[1] + 2) + np.pi))
    cell = rows.cells(bins, *keys)
    if rows.censored is not None:
        touched = np.bincount(cell, abs(rows.censored))[cell] > 0
        cell = rows.cells(cell, touched * (np.arange(len(rows)) + 1))
    return rows.merged(cell)


def within(curve: Curve) -> tuple[Array, float]:
    """The variance of a run about its own cluster's curve, along the grid, and its df.

    For counts it is a dispersion of one.
    """
    fit, sample = curve.spline, curve.sample
    if curve.family.counts:
        return np.ones(len(fit.x)), np.inf
    cells = _cells(curve.rows)
    assert cells.scatter is not None and sample.cluster is not None
    if df := cells.size - len(cells):
        return np.full(len(fit.x), cells.scatter.sum() / df), df
    # With one run a cell, take out each cluster's mean. What else its runs share stays in.
    codes, weight = sample.cluster, sample.weight / fit.noise(sample.x)
    residual = sample.y - fit.weight @ fit.curve(sample.x, shifted=False).value
    residual -= (np.bincount(codes, weight * residual) / (np.bincount(codes, weight) + TINY))[codes]
    left = len(sample) - len(np.unique(codes)) - fit.edf + 1
    share = min(weight @ residual**2 / left, 1) if left >= 1 else 1
    return share * fit.noise(fit.x), max(left, 1)
