"""The fit of the spline, from observations to a posterior.

1. A starting fit gives starting values, and the height that scales the priors.
2. Fisher scoring finds the mode under each prior, given the noise.
3. Laplace's approximation gives each prior a covariance and its evidence.
4. The residuals give the noise and the variance between clusters. Steps 2 to 4 repeat until those
   settle.
5. The priors that keep any weight are gathered, and any clusters give a sandwich variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from .._numerics.family import Family
from .._numerics.guards import TINY
from .._numerics.levels import Levels
from .._numerics.warp import Warp
from .._typing import Array
from . import assembly, clusters, constants, noise, priors
from .basis import Basis
from .observations import Known, Observations
from .posterior import Posterior
from .predictor import LINEAR_SD, Predictor
from .scoring import Components, Laplace, Problem, find_modes
from .starting_fit import StartingFit

FLAT_START = 12.0  # standard errors, added to each starting slope: an isotonic fit is too jagged
START_SD = 0.3  # of the effects of clusters; measurements span one unit
MOST_ROUNDS = 12
SETTLED = 0.1  # the rounds end when no log variance moves by more
DEVIANCE_TOLERANCE = 0.01  # of the penalised deviance, for a prior with all the weight
FIRST_TOLERANCE = 1.0  # for one with none, and for all in the first round
HOPELESS = 12.0  # a prior whose log evidence falls this far behind is dropped; thrice that at first
UNCONVERGED = 2.0  # the fall in deviance that a mode may still have ahead of it


def fit(
    data: Observations,
    levels: Levels,
    warp: Warp,
    family: Family,
    known: Known,
    start: Array | None = None,
) -> Posterior:
    """Fit the spline under every prior, and average the fits.

    ``levels`` has the mean at each x, less rough effects of clusters and covariates. ``start`` has
    the coefficients of the covariates that gave those.
    """
    u = warp(levels.x).clip(constants.CONTROLS_AT)
    dosed = levels.x > -np.inf
    nearest_level = levels.nearest(data.x)
    exact = np.ones(len(levels), bool)
    if data.censored is not None:
        exact[nearest_level[data.censored != 0]] = False
    initial = StartingFit.of(levels, u, family, known, exact)
    rough = replace(levels, x=u, mean=initial.curve, weight=initial.error**-2)
    basis = Basis.through(warp, rough[dosed])
    precision = data.weight / initial.variance[nearest_level]
    predictor = Predictor.of(data, basis, precision)
    problem = Problem(data, family, predictor, predictor.absorbed(data), precision)
    modes = _components(problem, replace(levels, x=u), initial, known, start)
    tolerance = np.full(len(modes.theta), FIRST_TOLERANCE)
    between = next_between = START_SD**2 if predictor.clusters else 0.0
    for turn in range(MOST_ROUNDS):
        between = next_between  # the variance between clusters
        if between:
            problem, modes = clusters.with_variance(problem, modes, between)
        modes, remaining_gain = find_modes(problem, modes, tolerance)
        laplace = Laplace.at(problem, modes)
        update = noise.update(problem, modes, laplace, known)
        weight = softmax(update.evidence)
        change = np.log(update.precision / problem.precision)
        moved = weight @ abs(change - np.log(update.scale / modes.scale)[:, None])
        if between:
            next_between = clusters.next_variance(problem, modes, laplace, weight, between)
            moved = np.append(moved, abs(np.log(next_between / between)))
        has_settled = turn > 0 and moved.max() < SETTLED
        if has_settled or turn == MOST_ROUNDS - 1:
            break
        problem = replace(problem, gains=clusters.next_gains(problem, laplace, weight))
        kept = update.evidence >= update.evidence.max() - HOPELESS * (1 if turn else 3)
        modes = modes._replace(scale=update.scale).take(kept)
        weight = weight[kept]
        problem = replace(problem, precision=update.precision)
        tolerance = DEVIANCE_TOLERANCE / (weight + DEVIANCE_TOLERANCE / FIRST_TOLERANCE)
    weight = np.maximum(weight - constants.LEAST_WEIGHT, 0)
    weight /= weight.sum()
    posterior = assembly.posterior(
        problem,
        modes,
        laplace,
        noise=update,
        weight=weight,
        levels=levels,
        known=known,
        between=between,
    )
    converged = bool(weight @ (remaining_gain > UNCONVERGED) < 0.25)
    return replace(posterior, converged=converged, starting_variance=initial.variance)


def _components(
    problem: Problem, levels: Levels, initial: StartingFit, known: Known, start: Array | None
) -> Components:
    """Each prior for all the parameters, with starting values that follow the starting fit."""
    family, predictor = problem.family, problem.predictor
    stack = priors.stacked(
        predictor.basis, levels, family, initial.curve[[0, -1]], predictor.shifted
    )
    if known.straight:  # as in a parallel-line assay of two doses
        stack = stack[:1]
    free = np.full(len(stack), not family.counts and known.sigma2 is None)
    scale = np.ones(len(stack))
    if family.can_disperse(problem.data.weight).any():
        prior_dispersion, _, odds = noise.dispersion_prior(problem, known)
        overdispersed = [one._replace(weight=one.weight * odds) for one in stack if one.smooth]
        if known.dispersed and 2 * len(levels) <= problem.data.count.sum():
            # Replicates tell the scatter from the shape, so every prior may have it.
            overdispersed = stack
        stack = overdispersed if known.dispersed else stack + overdispersed
        free = np.arange(len(stack)) >= len(stack) - len(overdispersed)
        # A dispersion starts large, since a curve that followed the scatter would hide it.
        scale = np.where(free, max(prior_dispersion, float(np.median(initial.error**-2)) / 10), 1)
    weight, log_slopes, cov, _ = map(np.array, zip(*stack, strict=True))
    theta, offsets = _start(problem, levels.x, initial, start)
    linear = predictor.linear
    size = len(stack)
    mean = np.tile(theta, (size, 1))
    mean[:, linear:] = log_slopes + np.log(initial.rise)
    precision = np.zeros((size, len(theta), len(theta)))
    precision[:, range(linear), range(linear)] = LINEAR_SD**-2
    precision[:, linear:, linear:] = np.linalg.inv(cov)
    log_weight = np.log(weight + TINY) - np.linalg.slogdet(cov)[1] / 2
    return Components(
        log_weight=log_weight,
        mean=mean,
        precision=precision,
        free=free,
        scale=scale,
        theta=np.tile(theta, (size, 1)),
        offsets=np.tile(offsets, (size, 1)),
    )


def _start(
    problem: Problem, u: Array, initial: StartingFit, start: Array | None
) -> tuple[Array, Array]:
    """The parameters and the absorbed coefficients of a curve that follows the starting fit."""
    predictor, knots = problem.predictor, problem.predictor.basis.knots
    edges = np.concatenate(([0], (knots[1:] + knots[:-1]) / 2, [1]))
    slopes = np.maximum(np.diff(np.interp(edges, u, initial.curve)), 0) / np.diff(edges)
    slopes += FLAT_START * np.interp(knots, u, initial.error)
    dosed = slice(int(predictor.control), None)
    rest = initial.curve - (predictor.basis(u) - predictor.centre) @ slopes
    heights = np.array(
        [np.average(rest[dosed], weights=initial.error[dosed] ** -2), initial.curve[0]]
    )
    start = np.zeros(len(predictor.unit)) if start is None else start
    heights = heights[: predictor.heights] + predictor.origin @ start
    theta = np.zeros(predictor.linear + len(slopes))
    linear = np.append(heights, (start * predictor.unit)[predictor.dense])
    theta[: len(linear)] = linear
    theta[predictor.linear :] = np.log(slopes)
    if problem.absorbed is not None and not len(predictor.factor):
        return theta, np.zeros(len(problem.absorbed.sd))
    return theta, start[predictor.factor]
