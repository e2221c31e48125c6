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


class Noise(NamedTuple):
    """What the residuals say. All but ``precision`` and ``function`` have a row for each prior."""

    evidence: Array  # its log, at the variances that the curves were fitted with
    scale: Array
    df: Array  # of the scale
    precision: Array  # of each observation, at a scale of one
    function: VarianceFunction | None = None


def update(problem: Problem, modes: Components, laplace: Laplace, known: Known) -> Noise:
    if problem.family.counts:
        return _of_counts(problem, modes, laplace, known)
    if known.sigma2 is not None:
        evidence = laplace.log_prior - laplace.equations.terms.deviance.sum(axis=1) / 2
        return Noise(evidence, modes.scale, np.full(len(evidence), np.inf), problem.precision)
    return _of_measurements(problem, modes, laplace, known)


def _of_measurements(problem: Problem, modes: Components, laplace: Laplace, known: Known) -> Noise:
    """All priors share one variance function, and each has a scale of its own."""
    data, terms = problem.data, laplace.equations.terms
    precision = problem.precision / modes.scale[:, None]
    assumed = data.weight / precision  # the variance of a run of unit weight
    # A censored reading counts for the share of the information that it keeps.
    df = (data.count - laplace.leverage) * terms.information / precision
    shown = variance.shows_noise(data.y, data.count, data.scatter, known.step)
    if data.censored is not None:
        shown |= data.censored != 0
    df = df * shown + NEGLIGIBLE
    squares = data.scatter + assumed * terms.score**2 / precision
    curves = laplace.equations.predictor
    if data.covariates is not None:
        curves = _without_covariates(problem, laplace)
    rough = softmax(laplace.log_prior - terms.deviance.sum(axis=1) / 2) @ curves
    least = variance.least(rough, problem.precision, data, known.step)
    floored = np.maximum(squares, df * least)
    # A borrowed variance counts as further residuals.
    usual, usual_df = known.borrowed[:2] if known.borrowed else (0.0, 0.0)
    exact = data.count if data.censored is None else data.count * (data.censored == 0)
    rows, left = exact @ shown + usual_df, df.sum(axis=1) + usual_df

    def lent(variances: Array) -> Array:
        return usual_df * usual / np.exp(np.log(variances) @ data.count / data.count.sum())

    deviance = (terms.deviance + (data.scatter + floored - squares) / assumed).sum(axis=1)
    deviance += (
        lent(assumed) + (rows - constants.SCALE_POWER) * np.log(modes.scale) + np.log1p(left)
    )
    evidence = laplace.log_prior - deviance / 2
    weight = softmax(evidence)
    curve, u = weight @ curves, problem.predictor.basis.warp(data.x)
    function, found = _variance_function(data, curve, u, weight @ floored, weight @ df, known)
    found = np.maximum(found, least)
    # The scale's prior falls away toward zero, which keeps a few runs from being interpolated.
    last = np.exp(np.log(assumed / found) @ data.count / data.count.sum())
    scale = (floored @ (1 / found) + lent(found) + constants.SCALE_POWER * last) / np.maximum(
        left, LEAST_DF
    )
    # The degrees of freedom lie halfway between the residuals' own and the posterior's.
    scale_df = np.maximum((left + rows) / 2 - 1, 1)
    return Noise(evidence, scale, scale_df, data.weight / found, function)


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


def _of_counts(problem: Problem, modes: Components, laplace: Laplace, known: Known) -> Noise:
    """The scale is one, or else a dispersion that is judged by extended quasi-likelihood."""
    data, family, scale = problem.data, problem.family, modes.scale
    deviance, residual, expected = (part * scale[:, None] for part in laplace.equations.terms)
    able = family.can_disperse(data.weight)
    # Where next to none or all are expected to respond, there is no scatter to see.
    seen = able * np.minimum(expected, 1)
    pearson = able * residual**2 / np.maximum(expected, 1)
    own = family.variance(data.y)
    within, within_df = (data.scatter / (own + TINY)) @ (own > 0), (data.count - 1) @ (own > 0)
    sparse = data.weight * own < constants.SPARSE
    scaled = np.where(sparse, np.minimum(pearson, deviance), deviance).sum(axis=1) + within
    rows = seen.sum(axis=1) + within_df
    left = rows - (seen * laplace.leverage).sum(axis=1)
    usual, usual_df, _ = dispersion_prior(problem, known)
    misfit = deviance.sum(axis=1) - scaled * (1 - 1 / scale) + rows * np.log(scale)
    of_prior = usual_df * (np.log(scale / usual) + usual / scale - 1) + np.log1p(left / usual_df)
    found = (pearson.sum(axis=1) + within + usual_df * usual) / (left + usual_df)
    return Noise(
        laplace.log_prior - (misfit + modes.free * of_prior) / 2,
        np.where(modes.free, np.maximum(found, 1), 1),
        np.where(modes.free, (left + rows) / 2 + usual_df, np.inf),
        problem.precision,
    )
