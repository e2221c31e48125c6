"""How far the errors of two groups' spline estimates go together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from .._data.table import Table
from .._numerics.quantiles import MOST_DF
from .._spline.pivot import cluster_influence
from .._typing import Array
from .answer import Answer

MOST_CORRELATION = 0.9999


def correlations(
    answers: Sequence[Answer], table: Table, one: Array, other: Array
) -> tuple[Array, Array]:
    """The correlation of each pair, through the clusters or the controls that both rest on.

    Where they lie in the same clusters, one variance serves both, on the degrees of freedom given.
    """
    found, df = np.zeros(len(one)), np.full(len(one), MOST_DF)
    if "cluster" not in table.columns and table.control_group is None:
        return found, df

    @cache
    def parts(index: int) -> tuple[Array, Array]:
        answer = answers[index]
        if answer.failed or answer.estimate.beyond or not answer.estimate.crossing:
            return np.empty(0, int), np.empty(0)
        return _by_cluster(answer) if "cluster" in table.columns else _by_controls(answer, table)

    for row, pair in enumerate(zip(one.tolist(), other.tolist(), strict=True)):
        (codes, ours), (others, theirs) = map(parts, pair)
        _, here, there = np.intersect1d(codes, others, assume_unique=True, return_indices=True)
        found[row] = ours[here] @ theirs[there]
        if len(here) > 1:
            df[row] = len(here) - 1
    return found.clip(-MOST_CORRELATION, MOST_CORRELATION), df


def _by_cluster(answer: Answer) -> tuple[Array, Array]:
    """The clusters, and each one's influence on the estimate in standard errors."""
    crossing, fit = answer.estimate.crossing, answer.curve.spline
    assert crossing is not None and fit.sandwich is not None
    influence = fit.weight @ cluster_influence(fit, crossing.pivot.function)[:, 0]
    return fit.sandwich.codes, influence / crossing.pivot.error


def _by_controls(answer: Answer, table: Table) -> tuple[Array, Array]:
    """The group of shared controls, and the correlation of their mean with the estimate."""
    crossing, fit = answer.estimate.crossing, answer.curve.spline
    assert crossing is not None and table.groups is not None
    codes, rows = table.groups.codes[answer.curve.rows.rows], fit.rows
    shared = np.isin(codes, list(table.control_codes))
    first = rows.data.x == rows.data.x[0]
    precision = rows.precision * fit.family.variance(fit.family.mean(rows.predictor)) * rows.copies
    loading = fit.weight @ (fit.covariances(crossing.pivot.function)[:, 0] * precision)[
        :, first
    ].sum(1)
    at_start = answer.curve.rows.weight * (answer.curve.rows.x == answer.curve.rows.x[0])
    variance = at_start[shared].sum() / at_start.sum() / (fit.weight @ precision[:, first].sum(1))
    correlation = loading * np.sqrt(variance) / crossing.pivot.error
    return codes[shared][:1], np.sign(answer.curve.scale.y_unit) * correlation
