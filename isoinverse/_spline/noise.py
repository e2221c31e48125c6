"""The noise given the curves: each prior's scale, its evidence, and the variance function.

Let n count the rows and p the sum of the leverages. Measurements with the variance function v have
RSS = sum(e^2 / v), and

    s = RSS / (n - p - 1/2),    Q = RSS / s + (n - 1/2) log s + log(1 + n - p).

Counts have the deviance G and Pearson's X^2. With a prior dispersion phi0,

    phi = max(1, (X^2 + phi0) / (n - p + 1)),
    Q = G / phi + n log phi + log(phi / phi0) + phi0 / phi - 1 + log(1 + n - p),

or Q = G under a prior with no overdispersion. A prior's log evidence is Laplace's, less Q / 2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._numerics.guards import NEGLIGIBLE, TINY
from .._numerics.levels import MOST_BINS
from .._typing import Array
from . import clusters, constants, variance
from .observations import Known, Observations
from .scoring import Components, Laplace, Problem
from .variance import VarianceFunction

LEAST_DF = 0.05  # limits how fast the scale of a curve that interpolates may grow


class NoiseUpdate(NamedTuple):
    """What one round's residuals say of the noise, and each prior's evidence.

    All but ``precision`` and ``function`` have a row for each prior.
    """

    evidence: Array  # its log, at the variances that the curves were fitted with
    scale: Array
    df: Array  # of the scale
    precision: Array  # of each observation, at a scale of one
    function: VarianceFunction | None = None


def update(problem: Problem, modes: Components, laplace: Laplace, known: Known) -> NoiseUpdate:
    """Estimate the noise from the residuals about the present modes."""
    if problem.family.counts:
        return _of_counts(problem, modes, laplace, known)
    if known.sigma2 is not None:
        evidence = laplace.log_prior - laplace.equations.terms.deviance.sum(axis=1) / 2
        return NoiseUpdate(evidence, modes.scale, np.full(len(evidence), np.inf), problem.precision)
    return _of_measurements(problem, modes, laplace, known)


def _of_measurements(
    problem: Problem, modes: Components, laplace: Laplace, known: Known
) -> NoiseUpdate:
    """All priors share one variance function, and each has a scale of its own."""
    data, terms = problem.data, laplace.equations.terms
    precision = problem.precision / modes.scale[:, None]
    assumed = data.weight / precision  # the variance of a run of unit weight, in this round

    def geometric_mean(values: Array) -> Array:
        return np.exp(np.log(values) @ data.count / data.count.sum())

    # Each observation's sum of squares and its degrees of freedom. A censored reading counts for
    # the share of the information that it keeps.
    shows_noise = variance.shows_noise(data.y, data.count, data.scatter, known.step)
    if data.censored is not None:
        shows_noise |= data.censored != 0
    df = (data.count - laplace.leverage) * terms.information / precision
    df = df * shows_noise + NEGLIGIBLE
    squares = data.scatter + assumed * terms.score**2 / precision

    curves = laplace.equations.predictor
    if data.covariates is not None:
        curves = _without_covariates(problem, laplace)
    rough_curve = softmax(laplace.log_prior - terms.deviance.sum(axis=1) / 2) @ curves
    floor = variance.least(rough_curve, problem.precision, data, known.step)
    floored = np.maximum(squares, df * floor)

    # A borrowed variance counts as further residuals.
    borrowed_variance, borrowed_df = known.borrowed[:2] if known.borrowed else (0.0, 0.0)
    borrowed_squares = borrowed_df * borrowed_variance
    exact_count = data.count if data.censored is None else data.count * (data.censored == 0)
    rows = exact_count @ shows_noise + borrowed_df
    residual_df = df.sum(axis=1) + borrowed_df

    # This is Q, in the formula at the head of the file.
    deviance = (terms.deviance + (data.scatter + floored - squares) / assumed).sum(axis=1)
    deviance += (
        borrowed_squares / geometric_mean(assumed)
        + (rows - constants.SCALE_POWER) * np.log(modes.scale)
        + np.log1p(residual_df)
    )
    evidence = laplace.log_prior - deviance / 2

    weight = softmax(evidence)
    u = problem.predictor.basis.warp(data.x)
    function, variances = _variance_function(
        data, weight @ curves, u, weight @ floored, weight @ df, known
    )
    variances = np.maximum(variances, floor)
    # The scale's prior falls away toward zero, which keeps a few runs from being interpolated.
    of_the_prior = constants.SCALE_POWER * geometric_mean(assumed / variances)
    total = floored @ (1 / variances) + borrowed_squares / geometric_mean(variances) + of_the_prior
    return NoiseUpdate(
        evidence=evidence,
        scale=total / np.maximum(residual_df, LEAST_DF),
        # The degrees of freedom lie halfway between the residuals' own and the posterior's.
        df=np.maximum((residual_df + rows) / 2 - 1, 1),
        precision=data.weight / variances,
        function=function,
    )


def _without_covariates(problem: Problem, laplace: Laplace) -> Array:
    """Each prior's curve at the observations, up to a constant."""
    coef = clusters.curve_coefficients(problem, laplace.equations.coef)
    return (laplace.equations.matrix @ coef[..., None])[..., 0]


def _variance_function(
    data: Observations, curve: Array, u: Array, squares: Array, df: Array, known: Known
) -> tuple[VarianceFunction, Array]:
    """The function, and its value at each observation. Very many are taken in blocks."""
    size = len(u) // MOST_BINS + 1
    starts = np.arange(0, len(u), size)
    shapes = variance.shapes(variance.heights(curve[starts], curve), u[starts])
    totals = np.add.reduceat(squares, starts), np.add.reduceat(df, starts)
    rise = np.ptp(curve) ** 2 * data.weight.sum() / data.count.sum()
    function = VarianceFunction.of(shapes, *totals, known, rise)
    return function, np.exp(function.log_mean(shapes)).repeat(size)[: len(u)]


def dispersion_prior(problem: Problem, known: Known) -> tuple[float, float, float]:
    """The centre and degrees of freedom of the dispersion's prior, and its odds.

    Batches that differ by a given amount disperse large counts more than small ones.
    """
    if known.borrowed:
        return known.borrowed.variance, known.borrowed.df, float(known.borrowed.weights)
    data = problem.data
    events = np.median(data.weight / data.count * problem.family.variance(data.y))
    centre = constants.DISPERSION + constants.BATCH_SD**2 * events
    return centre, constants.DISPERSION_DF, constants.DISPERSION_ODDS


def _of_counts(problem: Problem, modes: Components, laplace: Laplace, known: Known) -> NoiseUpdate:
    """The scale is one, or else a dispersion that is judged by extended quasi-likelihood."""
    data, family, scale = problem.data, problem.family, modes.scale
    deviance, residual, variance_of_count = (
        part * scale[:, None] for part in laplace.equations.terms
    )
    can_disperse = family.can_disperse(data.weight)
    # Where next to none or all are expected to respond, there is no scatter to see.
    counts_for = can_disperse * np.minimum(variance_of_count, 1)
    pearson = can_disperse * residual**2 / np.maximum(variance_of_count, 1)

    # The scatter of the replicates within each observation.
    observed_variance = family.variance(data.y)
    can_scatter = observed_variance > 0
    within = (data.scatter / (observed_variance + TINY)) @ can_scatter
    within_df = (data.count - 1) @ can_scatter

    is_sparse = data.weight * observed_variance < constants.SPARSE
    dispersed = np.where(is_sparse, np.minimum(pearson, deviance), deviance).sum(axis=1) + within
    rows = counts_for.sum(axis=1) + within_df
    residual_df = rows - (counts_for * laplace.leverage).sum(axis=1)
    prior_scale, prior_df, _ = dispersion_prior(problem, known)

    # These two make up Q, in the formula at the head of the file.
    misfit = deviance.sum(axis=1) - dispersed * (1 - 1 / scale) + rows * np.log(scale)
    of_the_prior = prior_df * (np.log(scale / prior_scale) + prior_scale / scale - 1)
    of_the_prior += np.log1p(residual_df / prior_df)
    dispersion = (pearson.sum(axis=1) + within + prior_df * prior_scale) / (residual_df + prior_df)
    return NoiseUpdate(
        evidence=laplace.log_prior - (misfit + modes.free * of_the_prior) / 2,
        scale=np.where(modes.free, np.maximum(dispersion, 1), 1),
        df=np.where(modes.free, (residual_df + rows) / 2 + prior_df, np.inf),
        precision=problem.precision,
    )
