"""Taking the covariates' effects out of the response: roughly before the fit, exactly after it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .._data.direction import rises
from .._data.sample import Sample
from .._numerics.guards import NEGLIGIBLE
from .._spline.posterior import Posterior
from .._typing import Array

PARTS = 12  # of the range of x, within each of which the curve is first taken to be flat


def _rough_coefficients(sample: Sample, y: Array) -> Array:
    """Regress ``y`` on the covariates, within narrow parts of the range."""
    assert sample.covariates is not None
    columns, level = sample.covariates, sample.level
    parts = min(PARTS, max(len(sample) // 4, 2))
    part = level if sample.levels.replicated else level * parts // (level[-1] + 1)
    size, spread = np.maximum(np.bincount(part), 1), np.ptp(columns, axis=0)
    spread[spread == 0] = 1

    def centred(values: Array) -> Array:
        return values - (np.bincount(part, values) / size)[part]

    matrix = LinearOperator(
        columns.shape,
        lambda coef: centred(columns @ (coef / spread)),
        lambda values: centred(values) @ columns / spread,
        dtype=float,
    )
    return lsqr(matrix, centred(y), atol=NEGLIGIBLE, btol=NEGLIGIBLE, iter_lim=40)[0] / spread


def oriented(sample: Sample) -> Sample:
    """The sample, made to rise once the covariates are allowed for."""
    if sample.covariates is None or sample.directed:
        return sample
    y = sample.family.stabilised(sample.y)
    rough = replace(sample, y=y - sample.covariates @ _rough_coefficients(sample, y))
    return sample if rises(rough.levels) else sample.mirrored()


def roughly_adjusted(sample: Sample) -> tuple[Sample, Array | None]:
    """The rows less rough effects, and the coefficients of those. Counts start with none."""
    if sample.covariates is None or sample.family.counts:
        return sample, None
    coef = _rough_coefficients(sample, sample.y)
    return replace(sample, y=sample.y - sample.covariates @ coef), coef


def adjusted(sample: Sample, fit: Posterior) -> Sample:
    """The rows as they would be with the covariates where they are held."""
    if sample.covariates is None:
        return sample
    effect, held = sample.covariates @ fit.effects, fit.linear_at(sample.x)
    y, weight = sample.family.without_effect(sample.y, sample.weight, effect, held)
    return replace(sample, y=y, weight=weight)
