"""After the fit: the local noise and the clusters' scatter, from each observation's influence."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from .._numerics.family import FARTHEST
from .._numerics.guards import TINY
from .._numerics.levels import Levels, sums
from .._numerics.quantiles import MOST_DF
from .._typing import Array
from . import constants, variance
from .basis import POINTS_PER_INTERVAL
from .gaps import Gaps
from .laplace import Laplace
from .noise import Noise
from .observations import Known, Observations
from .posterior import NoiseTable, Offsets, Posterior, Rows, Sandwich
from .scoring import Components, Problem

MOST_ROWS = 512  # that are kept for the likelihood along a path, and for the local noise


def posterior(
    problem: Problem,
    modes: Components,
    laplace: Laplace,
    noise: Noise,
    weight: Array,
    levels: Levels,
    known: Known,
) -> Posterior:
    """Gather the priors that have any ``weight``, and add what the observations did to them."""
    kept, equations, predictor = weight > 0, laplace.equations, problem.predictor
    coef, cov, grid = equations.coef[kept], laplace.cov[kept], predictor.basis.grid
    offsets = Offsets(modes.offsets[kept], modes.offsets[kept], np.empty((len(coef), 0, 0)))
    if (own := equations.eliminated) is not None:
        offsets = Offsets(modes.offsets[kept], own.variance[kept], own.follow[kept])
    mean = weight @ equations.coef
    held = -predictor.origin[predictor.factor] @ (weight @ modes.offsets)[: len(predictor.factor)]
    linear = np.maximum.accumulate(predictor.matrix(grid, None) @ mean + held)
    # Counts may go on to none or all beyond the doses. Measurements are taken to level off.
    beyond = np.array([-FARTHEST, FARTHEST]) if problem.family.counts else linear[[0, -1]]
    some, copies = _systematic_sample(problem.precision)
    everywhere = np.ones(len(grid) + 1)
    df = np.minimum(noise.df[kept], MOST_DF)
    found = Posterior(
        problem.family,
        predictor,
        weight[kept],
        coef,
        cov,
        cov - cov @ equations.information[kept] @ cov,
        offsets,
        modes.scale[kept],
        df,
        float(weight @ laplace.leverage.sum(axis=1)),
        linear,
        Gaps.of(
            levels.finite.x.clip(grid[0], grid[-1]),
            grid,
            problem.family.mean(linear),
            problem.family.mean(beyond),
        ),
        _rows(problem, modes, laplace, kept, some, copies),
        NoiseTable(
            np.outer(modes.scale[kept] * (known.sigma2 or 1.0), everywhere),
            np.outer(np.ones(len(df)), everywhere),
            np.outer(df, everywhere),
        ),
    )
    if noise.function is None and problem.data.cluster is None:
        return found
    # The share of each observation in the sampling variance of the curve at each knot.
    places = np.append(-np.inf if predictor.control else grid[0], grid[::POINTS_PER_INTERVAL])
    information = equations.terms.information[kept][:, None, some]
    shares = found.covariances(found.curve(places)) ** 2 * information * copies
    if noise.function is not None:
        table = _noise_table(found, noise, shares, kept, some, known)
        found = replace(found, noise_table=table, variance_weights=noise.function.weight)
    if problem.data.cluster is not None:
        found = replace(found, sandwich=_sandwich(found, problem, laplace, kept, shares))
    return found


def _systematic_sample(weight: Array) -> tuple[Array, Array]:
    """The positions of the observations to keep, and how many each stands for."""
    if len(weight) <= MOST_ROWS:
        return np.arange(len(weight)), np.ones(len(weight))
    # Half the chance is even, so that precise observations cannot crowd out the others.
    chance = (weight / weight.sum() + 1 / len(weight)) * MOST_ROWS / 2
    drawn = np.cumsum(chance).searchsorted(np.arange(MOST_ROWS) + 0.5)
    some, times = np.unique(drawn, return_counts=True)
    return some, times / chance[some]


def _rows(
    problem: Problem, modes: Components, laplace: Laplace, kept: Array, some: Array, copies: Array
) -> Rows:
    def part(values: Array) -> Array:
        values = values[:, some]
        return values if len(values) == 1 else values[kept]

    columns = (getattr(problem.data, field.name) for field in fields(Observations))
    data = Observations(*(None if column is None else column[some] for column in columns))  # type: ignore[arg-type]
    member, loading = np.zeros(len(some), int), np.zeros((1, len(some)))
    if problem.absorbed is not None and laplace.equations.eliminated is not None:
        member, loading = problem.absorbed.member[some], part(laplace.equations.eliminated.loading)
    precision = part(problem.precision / modes.scale[:, None])
    predictor = part(laplace.equations.predictor)
    return Rows(data, copies, part(laplace.matrix), member, loading, predictor, precision)


def _on_the_grid(at_knots: Array) -> Array:
    """Interpolate values at the controls and the knots, along the last axis."""
    steps = np.arange(POINTS_PER_INTERVAL) / POINTS_PER_INTERVAL
    left, right = at_knots[..., 1:-1, None], at_knots[..., 2:, None]
    between = (left + steps * (right - left)).reshape(*at_knots.shape[:-1], -1)
    return np.concatenate((at_knots[..., :1], between, at_knots[..., -1:]), axis=-1)


def _noise_table(
    fit: Posterior, noise: Noise, shares: Array, kept: Array, some: Array, known: Known
) -> NoiseTable:
    """The variance function, corrected by the residuals of the runs that carry the curve there."""
    assert noise.function and noise.squares is not None and noise.residual_df is not None
    curve = np.append(fit.at_controls, fit.linear)
    u = fit.predictor.basis.warp(np.append(fit.x[0], fit.x))
    shapes = variance.shapes(variance.heights(curve, curve), u)
    assumed = np.outer(noise.scale[kept], np.exp(noise.function.log_mean(shapes)))
    df = 1 / (1 / fit.df[:, None] + noise.function.log_spread(shapes) / 4)
    ratio = np.ones_like(assumed)
    if known.variance != "constant":
        count = fit.rows.data.count
        expected = shares * (noise.residual_df[kept][:, None, some] / count)
        seen = (shares * (noise.squares[kept][:, None, some] / count)).sum(axis=2)
        total = expected.sum(axis=2) + TINY
        own_df = total**2 / ((expected**2 / count).sum(axis=2) + TINY)
        ratio = (own_df * seen / total + constants.VARIANCE_DF) / (own_df + constants.VARIANCE_DF)
        ratio = _on_the_grid(ratio)
    return NoiseTable(assumed * ratio, ratio, np.maximum(df, 2))


def _sandwich(
    fit: Posterior, problem: Problem, laplace: Laplace, kept: Array, shares: Array
) -> Sandwich:
    """Sum the scores by cluster, each inflated for the leverage of its cluster's mean."""
    assert problem.data.cluster is not None and fit.rows.data.cluster is not None
    codes, cluster = np.unique(problem.data.cluster, return_inverse=True)
    equations, size = laplace.equations, len(codes)
    matrices = np.broadcast_to(laplace.matrix, (len(kept), *laplace.matrix.shape[1:]))
    influence, on_offsets = [], []
    for k in np.flatnonzero(kept):
        score, weight = equations.terms.score[k], equations.terms.information[k]
        totals = sums(cluster, matrices[k], size, weight)
        leverage = np.einsum("ij,ij->i", totals @ laplace.cov[k], totals)
        own_scores: Array = np.zeros((size, 0))
        if (own := equations.eliminated) is not None and problem.absorbed is not None:
            loading, width = own.loading[k % len(own.loading)], own.variance.shape[1]
            pair = cluster * width + problem.absorbed.member
            own_totals, own_scores = (
                np.bincount(pair, loading * values, size * width).reshape(size, width)
                for values in (weight, score)
            )
            leverage += own_totals**2 @ own.variance[k]
            own_scores = own_scores * own.variance[k]
        leverage /= np.bincount(cluster, weight) + TINY
        inflation = (1 - np.minimum(leverage, constants.MOST_LEVERAGE))[:, None] ** -0.5
        influence.append(inflation * sums(cluster, matrices[k], size, score) @ laplace.cov[k])
        on_offsets.append(inflation * own_scores)
    # Where few clusters carry the curve, their scatter is worth fewer degrees of freedom.
    own_shares = np.tensordot(fit.weight, shares, 1).T
    by_cluster = sums(codes.searchsorted(fit.rows.data.cluster), own_shares, size)
    effective = by_cluster.sum(axis=0) ** 2 / ((by_cluster**2).sum(axis=0) + TINY)
    df = np.clip(2 * effective - 1, 1, size - 1)
    return Sandwich(codes, np.array(influence), np.array(on_offsets), _on_the_grid(df))
