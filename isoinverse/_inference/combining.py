"""A confidence interval for the difference of two estimates, from the intervals of each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from .._data.table import Table
from .._numerics.guards import INFINITE_DF, NEGLIGIBLE, TINY, t_quantile
from .._spline.function import Function
from .._spline.pivot import Pivot, cluster_influence
from .._typing import Array
from .answer import Answer

# The normal scores at whose levels the intervals are found. They take in the usual levels.
USUAL = -ndtri(np.array([0.1, 0.05, 0.01, 0.001]) / 2)
SCORES = np.union1d(np.r_[1e-3, np.arange(0.25, 3.8, 0.25), 4.2, 5, 6, 7, 8], USUAL)
ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 49)
PAIRS_AT_ONCE = 500
MOST_CORRELATION = 0.9999


def mover(first: Array, second: Array) -> Array:
    """Zou and Donner's MOVER: distances to limits add as standard errors would."""
    return np.hypot(np.maximum(first, 0), np.maximum(second, 0))


def propagated(first: Array, second: Array, scores: Array, correlation: Array, df: Array) -> Array:
    """Upper limits on a sum of two errors, by Newcombe's propagation of imprecision.

    A limit is the largest sum that is reached while the two errors' scores lie on an ellipse. That
    is right for an interval that is a gap between doses, as MOVER is not, and its levels nest.
    ``first`` and ``second`` have a row for each pair, of the error at minus each score in reverse
    and then at each score. Where one variance on ``df`` serves both, the ellipse is drawn in t.
    """
    signed_scores = np.r_[-scores[::-1], scores]
    limits = np.empty((len(first), len(scores)))
    for start in range(0, len(first), PAIRS_AT_ONCE):
        part = slice(start, start + PAIRS_AT_ONCE)
        pair_df = df[part, None, None]
        half = np.arccos(correlation[part, None, None]) / 2
        radius = t_quantile(ndtr(-scores)[:, None], pair_df)
        total = np.zeros(1)
        for errors, angles in (first[part], ANGLES - half), (second[part], ANGLES + half):
            z = radius * np.cos(angles)
            if pair_df.min() < 1e6:
                z = -np.sign(z) * ndtri(stdtr(pair_df, -abs(z)) + TINY)
            total = total + _interpolated(z, signed_scores, errors)
        limits[part] = np.max(np.where(np.isnan(total), np.inf, total), axis=2)
    return np.maximum.accumulate(np.maximum(limits, 0), axis=1)


def _interpolated(at: Array, scores: Array, table: Array) -> Array:
    """Each row of a table at its own scores. Beside an open limit, the limit is open."""
    place = np.interp(at, scores, np.arange(len(scores))).reshape(len(table), -1)
    left, right = (
        np.take_along_axis(table, index.astype(int), axis=1)
        for index in (np.floor(place + NEGLIGIBLE), np.ceil(place - NEGLIGIBLE))
    )
    between = left + (place % 1).round(9) % 1 * (right - left)
    return np.where(np.isinf(left) | np.isinf(right), left + right, between).reshape(at.shape)


def pvalues(clearance: Array) -> Array:
    """The level at which each interval first reaches zero. ``clearance`` is how far it is off."""
    rows = np.arange(len(clearance))
    clear = np.logical_and.accumulate(clearance > 0, axis=1).sum(axis=1)
    before = np.maximum(clear - 1, 0)
    after = np.minimum(clear, len(SCORES) - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = clearance[rows, before] / (clearance[rows, before] - clearance[rows, after])
    share = np.clip(np.nan_to_num(share), NEGLIGIBLE, 1)
    z = SCORES[before] + share * (SCORES[after] - SCORES[before])
    return np.where(clear == 0, 1.0, 2 * ndtr(-z))


def at_level(limits: Array, alpha: float) -> Array:
    """The limit at this level, from a row of those at each of the scores."""
    with np.errstate(invalid="ignore"):
        return _interpolated(np.full(len(limits), -ndtri(alpha / 2)), SCORES, limits)


def correlations(
    answers: Sequence[Answer], table: Table, one: Array, other: Array
) -> tuple[Array, Array]:
    """The correlation of each pair, through the clusters or the controls that both rest on.

    Where they lie in the same clusters, one variance serves both, on the degrees of freedom given.
    """
    correlation = np.zeros(len(one))
    df = np.full(len(one), INFINITE_DF)
    if "cluster" not in table.columns and table.control_group is None:
        return correlation, df

    @cache
    def parts(index: int) -> tuple[Array, Array]:
        answer = answers[index]
        if answer.failed or answer.estimate.beyond or answer.curve.is_isotonic:
            return np.empty(0, int), np.empty(0)
        return _by_cluster(answer) if "cluster" in table.columns else _by_controls(answer, table)

    for row, pair in enumerate(zip(one.tolist(), other.tolist(), strict=True)):
        (codes, influences), (other_codes, other_influences) = map(parts, pair)
        _, here, there = np.intersect1d(codes, other_codes, assume_unique=True, return_indices=True)
        correlation[row] = influences[here] @ other_influences[there]
        if len(here) > 1:
            df[row] = len(here) - 1
    return correlation.clip(-MOST_CORRELATION, MOST_CORRELATION), df


def _by_cluster(answer: Answer) -> tuple[Array, Array]:
    """The clusters, and each one's influence on the estimate in standard errors."""
    crossing, fit = answer.estimate.crossing, answer.curve.spline
    assert crossing is not None and fit.sandwich is not None
    influence = fit.weight @ cluster_influence(fit, crossing.pivot.function)[:, 0]
    return fit.sandwich.codes, influence / crossing.pivot.error


def _by_controls(answer: Answer, table: Table) -> tuple[Array, Array]:
    """The group of shared controls, and the correlation of their mean with the estimate."""
    assert table.groups is not None
    rows = answer.curve.rows
    codes = table.groups.codes[rows.rows]
    shared = np.isin(codes, list(table.control_codes))
    at_start = rows.weight * (rows.x == rows.x[0])
    correlation = answer.record.method.correlation_with_controls(answer.estimate)
    correlation *= np.sqrt(at_start[shared].sum() / at_start.sum())
    sign = np.sign(answer.curve.scale.y_unit)
    return codes[shared][:1], np.full(len(codes[shared][:1]), sign * correlation)


def along_one_curve(answers: Sequence[Answer], one: Array, other: Array) -> tuple[Array, Array]:
    """The correlation of the estimates for two targets, and the df of the variance that they share.

    Two errors of unit variance differ by a variance of 2 - 2 rho.
    """
    correlation = np.zeros(len(one))
    df = np.full(len(one), INFINITE_DF)
    for row, pair in enumerate(zip(one.tolist(), other.tolist(), strict=True)):
        first, second = (answers[index].estimate for index in pair)
        if first.curve is not second.curve or not (first.crossing and second.crossing):
            continue
        pivots, fit = (first.crossing.pivot, second.crossing.pivot), first.curve.spline
        weights = np.array([1 / pivots[0].error, -1 / pivots[1].error])[..., None]
        function = Function.composed(partial(_weighted, weights), [p.function for p in pivots])
        difference = Pivot.of(fit, function, cluster_df=first.curve.cluster_df)
        correlation[row] = 1 - difference.error[0] ** 2 / 2
        df[row] = fit.weight @ difference.df.min(axis=0)[:, 0]
    return correlation.clip(-MOST_CORRELATION, MOST_CORRELATION), df


def _weighted(weights: Array, values: Array) -> tuple[Array, Array]:
    """A weighted sum of some functions' values, and its derivatives."""
    return (weights * values).sum(axis=0), np.broadcast_to(weights, values.shape)
