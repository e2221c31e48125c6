"""How far the errors of two groups' estimates go together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from .._curve.shifts import slopes
from .._inference.crossing import Crossing
from .._input.table import Table
from .._methods import spline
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


def _crossing(answer: Answer) -> Crossing:
    found = answer.estimate.interval  # unless a safeguard has put another in its place
    return found if isinstance(found, Crossing) else Crossing(answer.curve, answer.estimate.target)


def _from_shape(answer: Answer) -> float:
    """The doubt about the shape, as a share of the standard error."""
    if not spline.is_smooth(answer.estimate):
        return 0.0
    crossing = _crossing(answer)
    shape = crossing.contrast @ answer.curve.joint.shape_cov @ crossing.contrast
    return float(np.sqrt(np.clip(shape / crossing.variance, 0, 1)))


def _shared(answer: Answer, table: Table) -> tuple[Array, Array]:
    """The clusters, or the shared controls, and each one's part in the estimate's error."""
    curve, joint, crossing = answer.curve, answer.curve.joint, _crossing(answer)
    contrast = crossing.contrast
    if curve.sample.cluster is not None:
        error = np.sqrt(max(sum(crossing.jackknife), crossing.variance))
        return joint.clusters, joint.pulls @ contrast / error
    assert table.groups is not None
    codes = table.groups.codes[curve.sample.rows]
    control = np.isin(codes, list(table.control_codes))
    parts = (joint.loadings(contrast) * np.sqrt(joint.row_variances()))[control]
    part = np.sign(parts.sum() * curve.scale.y_unit) * np.linalg.norm(parts)
    return codes[control][:1], np.array([part / np.sqrt(crossing.variance)])


def paired(
    answers: Sequence[Answer | Failure], one: Array, other: Array, ratio: bool
) -> tuple[Array, Array]:
    """The standard error of each contrast from the clusters that both groups lie in, and its
    degrees of freedom. It is NaN unless they lie in the same ones, and both answers are regular.

    What a cluster shares cancels within it, however large, which two intervals cannot show.
    """

    @cache
    def parts(index: int) -> tuple[Array, Array, float, float] | None:
        answer = answers[index]
        if not isinstance(answer, Answer) or answer.curve.sample.cluster is None:
            return None
        if not spline.is_smooth(answer.estimate) or answer.figures.limits[2] != "ok":
            return None
        crossing, joint = _crossing(answer), answer.curve.joint
        unit = answer.scale.stretch(crossing.at) / (answer.point if ratio else 1.0)
        unit /= max(slopes(answer.curve.spline, np.array([crossing.at]))[0], 1e-100)
        shape = unit * np.sqrt(crossing.jackknife[1])
        return joint.clusters, unit * joint.pulls @ crossing.contrast, shape, crossing.df

    found = np.full((2, len(one)), np.nan)
    for row, pair in enumerate(zip(one.tolist(), other.tolist(), strict=True)):
        ours, theirs = map(parts, pair)
        if ours and theirs and np.array_equal(ours[0], theirs[0]):
            scatter = np.sum((ours[1] - theirs[1]) ** 2) + 1e-300
            shape = ours[2] ** 2 + theirs[2] ** 2 - 2 * ALIKE * ours[2] * theirs[2]
            found[:, row] = (
                np.sqrt(scatter + shape),
                min(ours[3], theirs[3]) * (1 + shape / scatter),
            )
    return found[0], found[1]
