"""Clusters: the variance of their effects in the fit, and the sandwich after it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._numerics.guards import TINY
from .._numerics.levels import sums
from .._typing import Array
from . import constants
from .gains import Gains
from .posterior import ClusterEffects
from .scoring import Components, Laplace, Problem


def with_variance(
    problem: Problem, modes: Components, variance: float
) -> tuple[Problem, Components]:
    """Give the effects of the clusters a normal prior with this variance."""
    if problem.predictor.absorbs_clusters and problem.absorbed is not None:
        sd = np.full(problem.predictor.clusters, np.sqrt(variance))
        return replace(problem, absorbed=problem.absorbed._replace(sd=sd)), modes
    precision = modes.precision.copy()
    np.einsum("kii->ki", precision)[:, problem.predictor.cluster_columns] = 1 / variance
    return problem, modes._replace(precision=precision)


def prior_variance(problem: Problem, scale: float = 1.0) -> float:
    """The centre of that variance's prior. For measurements it is that of a cluster's mean."""
    if problem.family.counts:
        return constants.BATCH_SD**2
    return scale * problem.predictor.clusters / problem.precision.sum()


def next_variance(
    problem: Problem, modes: Components, laplace: Laplace, weight: Array, variance: float
) -> float:
    """The squared effects over their effective degrees of freedom, with a weak prior added.

    That is (sum(b^2) + d t0) / (sum(1 - var(b) / t) + d), for a present variance t and a prior of
    d degrees of freedom at t0.
    """
    eliminated = laplace.equations.eliminated
    if problem.predictor.absorbs_clusters and eliminated is not None:
        errors = eliminated.variance + np.einsum(
            "kij,kij->ki", eliminated.follow @ laplace.cov, eliminated.follow
        )
    else:
        errors = np.einsum("kii->ki", laplace.cov)[:, problem.predictor.cluster_columns]
    squares = weight @ (problem.cluster_effects(modes) ** 2).sum(axis=1)
    df = max(weight @ (1 - errors / variance).sum(axis=1), 0)
    centre = prior_variance(problem, float(np.exp(weight @ np.log(modes.scale))))
    return float(squares + constants.CLUSTER_DF * centre) / (df + constants.CLUSTER_DF)


def next_gains(problem: Problem, laplace: Laplace, weight: Array) -> Gains | None:
    """The gains that the present residuals show. The effect of a count's cluster is one already."""
    if problem.family.counts or not problem.predictor.clusters:
        return None
    terms = laplace.equations.terms
    precision = weight @ terms.information
    residual = weight @ terms.score / (precision + TINY)
    if problem.gains is not None:
        residual += problem.gains.effect
    coef = weight @ curve_coefficients(problem, laplace.equations.coef)
    curve = laplace.equations.matrix[weight.argmax() % len(laplace.equations.matrix)] @ coef
    return Gains.of(problem.data.cluster_index, curve, residual, precision)


def curve_coefficients(problem: Problem, coef: Array, centre: float = 0.0) -> Array:
    """The coefficients of the curve less a ``centre``, with no covariates and no clusters."""
    predictor = problem.predictor
    coef = coef.copy()
    coef[:, : predictor.heights] -= centre
    coef[:, predictor.heights : predictor.linear] = 0
    return coef


def effects(
    problem: Problem, offsets: Array, variance: float, coef: Array, scale: float
) -> ClusterEffects:
    """Gather the clusters' ``offsets``, which have this ``variance``, with any gains."""
    codes, gains = problem.data.cluster_codes, problem.gains
    by_code = np.bincount(codes, offsets * problem.data.crossed)
    if gains is None or not gains.df:
        return ClusterEffects(by_code, variance)
    # The gains' variance has the same divisor as the offsets', so that a pure factor cancels.
    gain_squares = gains.each @ gains.each
    gain_variance = gain_squares / (gains.df + constants.CLUSTER_DF)
    offset_squares = offsets @ offsets + constants.CLUSTER_DF * prior_variance(problem, scale)
    correlation = offsets @ gains.each / np.sqrt(offset_squares * gain_squares + TINY)
    return ClusterEffects(
        mean=by_code,
        variance=variance,
        gains=np.bincount(codes, gains.each),
        centre=gains.centre,
        gain_variance=gain_variance,
        covariance=correlation * np.sqrt(variance * gain_variance),
        by_gain=curve_coefficients(problem, coef, gains.centre),
    )


def influences(
    problem: Problem, laplace: Laplace, prior: int, variance: float
) -> tuple[Array, Array, Array]:
    """How far each cluster moved the dense coefficients, the absorbed ones, and the mean gain.

    The first is cov X'score / sqrt(1 - h), summed over the cluster's rows, where h is the leverage
    of its mean. X has no column for the cluster's own effect, and the score is what that leaves.
    """
    equations, cov, cluster = laplace.equations, laplace.cov[prior], problem.data.cluster_index
    size = len(problem.data.cluster_codes)
    matrix = equations.matrix[prior % len(equations.matrix)]
    score, weight = equations.terms.score[prior], equations.terms.information[prior]
    totals, scores = (sums(cluster, matrix, size, values) for values in (weight, score))
    totals[:, problem.predictor.cluster_columns] = scores[:, problem.predictor.cluster_columns] = 0
    leverage = np.zeros(size)
    absorbed_scores: Array = np.zeros((size, 0))
    eliminated, absorbed = equations.eliminated, problem.absorbed
    if eliminated is not None and absorbed is not None and not problem.predictor.absorbs_clusters:
        loading = eliminated.loading[prior % len(eliminated.loading)]
        width = len(absorbed.sd)
        pair = cluster * width + absorbed.member
        absorbed_totals, absorbed_scores = (
            np.bincount(pair, loading * values, size * width).reshape(size, width)
            for values in (weight, score)
        )
        totals -= absorbed_totals @ eliminated.follow[prior]
        scores -= absorbed_scores @ eliminated.follow[prior]
        leverage = absorbed_totals**2 @ eliminated.variance[prior]
        absorbed_scores = absorbed_scores * eliminated.variance[prior]
    information = np.bincount(cluster, weight)
    leverage += np.einsum("ij,ij->i", totals @ cov, totals)
    leverage /= information * (1 + variance * information) + TINY
    inflation = (1 - np.minimum(leverage, constants.MOST_LEVERAGE))[:, None] ** -0.5
    on_gain = np.zeros(size) if problem.gains is None else problem.gains.each / size
    return inflation * scores @ cov, inflation * absorbed_scores, inflation[:, 0] * on_gain
