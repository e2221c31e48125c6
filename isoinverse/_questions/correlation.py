"""How far the errors of two groups' estimates go together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._inference.band import Band
from .._inference.estimate import REFERENCE_ALPHA
from .._input.table import Table
from .._numerics.variance import t_quantile
from .._typing import Array
from .answer import Answer, Failure

MOST_CORRELATION = 0.9999
# The spline is led astray alike by curves of like shape. This is the correlation of that part of
# two errors; it is kept low so that the interval still holds when the shapes differ.
ALIKE = 0.3


def correlations(
    answers: Sequence[Answer | Failure], table: Table, one: Array, other: Array
) -> Array:
    """Through the doubt about the shape, and the clusters or the controls that the groups share."""
    splined = [
        a if isinstance(a, Answer) and a.method == "spline" and not a.estimate.beyond else None
        for a in answers
    ]
    found = np.zeros(len(one))
    if "cluster" not in table.columns:
        shape = np.array([0.0 if answer is None else _from_shape(answer) for answer in splined])
        found += ALIKE * shape[one] * shape[other]
    if "cluster" in table.columns or table.control_group is not None:
        none = np.empty(0, int), np.empty(0)
        shared = [none if answer is None else _shared(answer, table) for answer in splined]
        for row, (i, j) in enumerate(zip(one, other, strict=True)):
            (rows, parts), (others, theirs) = shared[i], shared[j]
            _, here, there = np.intersect1d(rows, others, assume_unique=True, return_indices=True)
            found[row] += parts[here] @ theirs[there]
    return found.clip(-MOST_CORRELATION, MOST_CORRELATION)


def _contrast(answer: Answer) -> tuple[Band, Array]:
    curve, band = answer.curve, answer.estimate.interval
    if not isinstance(band, Band):  # a safeguard has put another interval in its place
        band = Band.of(curve, answer.estimate.target)
    if band.contrast is not None:
        return band, band.contrast
    return band, curve.joint.padded(curve.spline.basis(np.array([answer.estimate.point])))[0]


def _from_shape(answer: Answer) -> float:
    """The doubt about the shape, as a share of the standard error."""
    if not isinstance(answer.estimate.interval, Band):
        return 0.0
    joint, (_, contrast) = answer.curve.joint, _contrast(answer)
    share = contrast @ joint.shape_cov @ contrast / max(contrast @ joint.cov @ contrast, 1e-300)
    return float(np.sqrt(np.clip(share, 0, 1)))


def _shared(answer: Answer, table: Table) -> tuple[Array, Array]:
    """The clusters, or the shared control rows, and each one's part in the estimate's error."""
    curve, joint, at = answer.curve, answer.curve.joint, answer.estimate.point
    band, contrast = _contrast(answer)
    if band.jackknife:
        height = np.interp(at, band.spline.x, np.mean(band.half_heights(REFERENCE_ALPHA), axis=0))
        error = max(
            height / t_quantile(REFERENCE_ALPHA / 2, band.df),
            np.linalg.norm(joint.pulls @ contrast),
        )
        return joint.clusters, joint.pulls @ contrast / error
    assert table.groups is not None
    control = table.groups.codes[curve.sample.rows] == table.groups.distinct.index(
        table.control_group
    )
    parts = joint.loadings(contrast) * np.sqrt(joint.row_variances()) * np.sign(curve.scale.y_unit)
    return curve.sample.rows[control], parts[control] / np.sqrt(contrast @ joint.cov @ contrast)
