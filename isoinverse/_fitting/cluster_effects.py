"""Clusters before and after the fit. The runs at one x in one cluster count as one run in it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._numerics.guards import TINY
from .._paper.gasser_sroka import NO_NOISE
from .._paper.isotonic import rising_fit
from .._spline.gains import Gains
from .._spline.posterior import Posterior
from .._typing import Array
from .curve import Curve

MOST_CELLS = 64  # of x, within a cluster: finer than the knots
BACKFITS = 4


def averaged(rows: Sample) -> Sample:
    """A row for each cluster and x, so that the curve does not chase one cluster's luck."""
    cells = _cells(rows).as_single_runs()
    return cells.take(np.argsort(cells.x, kind="stable"))


def _cells(rows: Sample) -> Sample:
    """The mean of each cluster at each x. Rows that are censored or differ otherwise stay apart."""
    x = rows.levels.x
    first = int(rows.has_control)
    if len(x) > MOST_CELLS:  # edges by rank resolve the dense parts, and by width the sparse
        by_rank = x[np.linspace(first, len(x), MOST_CELLS // 2, endpoint=False).astype(int)]
        by_width = np.linspace(x[first], x[-1], MOST_CELLS // 2, endpoint=False)
        x = np.union1d(np.r_[x[:first], by_rank], by_width)
    starts = np.unique(rows.x.searchsorted(x))
    bins = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    keys = [rows.cluster, rows.group]
    if rows.covariates is not None:
        # One number stands for a row's covariates. The multipliers are irrational and unrelated,
        # so two rows have the same sum only if they have the same values.
        multipliers = np.sqrt(np.arange(2, rows.covariates.shape[1] + 2) + np.pi)
        keys.append(rows.covariates @ multipliers)
    cell = rows.cells(bins, *keys)
    if rows.censored is not None:
        has_censoring = np.bincount(cell, abs(rows.censored))[cell] > 0
        cell = rows.cells(cell, np.where(has_censoring, np.arange(len(rows)) + 1, 0))
    return rows.merged(cell)


def roughly_adjusted(cells: Sample) -> Sample:
    """Measurements less rough effects of their clusters, which would pass for noise at first.

    An isotonic curve, the clusters' mean residuals and their gains are fitted in turn. Those are
    shrunk by the share of their variance that the noise within clusters accounts for.
    """
    if cells.cluster is None or cells.family.counts:
        return cells
    codes, weight, adjusted_cells = cells.cluster, cells.weight, cells
    total = np.bincount(codes, weight) + TINY
    present = np.count_nonzero(np.bincount(codes))
    if (df := len(cells) - present) == 0:
        return cells
    gain_effect = np.zeros(len(cells))
    gain_df = 0.0
    for _ in range(BACKFITS):
        levels = adjusted_cells.levels.binned_with_control
        curve = rising_fit(levels.mean, levels.weight)[levels.nearest(cells.x)]
        residual = cells.y - gain_effect - curve
        means = np.bincount(codes, weight * residual) / total
        noise = weight @ (residual - means[codes]) ** 2 / max(df - gain_df, 1)
        between = max(total @ means**2 - present * noise, 0) / total.sum()
        shrunk = means * between / (between + noise / total + TINY)
        adjusted_cells = replace(cells, y=cells.y - shrunk[codes] - gain_effect)
        gains = Gains.of(codes, curve, cells.y - curve, weight / (noise + NO_NOISE))
        gain_effect, gain_df = gains.effect, gains.df
    return adjusted_cells


def adjusted(sample: Sample, fit: Posterior) -> Sample:
    """The rows less the fitted effects of their clusters."""
    if fit.clusters is None or sample.cluster is None:
        return sample
    family = sample.family
    linear = fit.linear_at(sample.x)
    effect = family.variance(family.mean(linear)) * fit.clusters.at(sample.cluster, linear)
    return replace(sample, y=family.clipped(sample.y - effect))


def within(curve: Curve) -> tuple[Array, float]:
    """The variance of a run about its own cluster's curve, along the grid, and its df.

    For counts it is a dispersion of one.
    """
    fit = curve.spline
    if curve.runs.family.counts:
        return np.ones(len(fit.x)), np.inf
    cells = _cells(curve.rows)
    assert cells.scatter is not None
    if df := cells.size - len(cells):
        return np.full(len(fit.x), cells.scatter.sum() / df), df
    return fit.noise(fit.x), float(fit.noise_df(fit.x).min())  # with one run a cell
