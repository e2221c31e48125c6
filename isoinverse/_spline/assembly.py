"""After the fit: the posterior is gathered, with its variance function and its sandwich."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from .._numerics.guards import INFINITE_DF, TINY
from .._numerics.levels import Levels, sums
from .._typing import Array
from . import bridge, clusters, variance
from .basis import POINTS_PER_INTERVAL
from .gaps import Gaps
from .noise import NoiseUpdate
from .observations import Known, Observations
from .posterior import (
    NoiseTable,
    Offsets,
    Posterior,
    RefitRows,
    Sandwich,
)
from .scoring import Components, Laplace, Problem, reduced_rows
from .variance import VarianceFunction

MOST_REFIT_ROWS = 512  # that are kept for refits


def posterior(
    problem: Problem,
    modes: Components,
    laplace: Laplace,
    noise: NoiseUpdate,
    weight: Array,
    levels: Levels,
    known: Known,
    between: float,
) -> Posterior:
    """Gather the priors that have any ``weight``, and add what the observations did to them.

    ``between`` is the variance of the clusters' effects.
    """
    kept = weight > 0
    equations = laplace.equations
    predictor = problem.predictor
    coef, cov, family = equations.coef[kept], laplace.cov[kept], problem.family
    mean = weight @ equations.coef
    grid = predictor.basis.grid
    # What an absorbed factor adds to the curve where the covariates are held.
    held = -predictor.origin[predictor.factor] @ (weight @ modes.offsets)[: len(predictor.factor)]
    linear = np.maximum.accumulate(predictor.matrix(grid, None) @ mean + held)
    gaps = Gaps.of(levels.finite.x.clip(grid[0], grid[-1]), predictor.basis, linear, family)
    decay = 0.0
    if predictor.control:
        control = predictor.matrix(np.array([-np.inf]), None)[0] @ mean + held
        below, bridged = bridge.extension(
            family, np.r_[linear[0], control, linear[-1]], known.decay
        )
        grid = np.r_[grid[0] + below, grid]
        linear = np.r_[bridged, linear]
        decay = known.decay if len(below) else 0.0
    information = equations.information[kept]
    if between:  # the effects of clusters vary from study to study, as the noise does
        np.einsum("kii->ki", information)[:, predictor.cluster_columns] += 1 / between
    sampled, copies = _systematic_sample(problem.precision)
    everywhere = np.ones(len(grid) + 1)
    df = np.minimum(noise.df[kept], INFINITE_DF)
    fit = Posterior(
        family=family,
        predictor=predictor,
        weight=weight[kept],
        coef=coef,
        cov=cov,
        prior_cov=cov - cov @ information @ cov,
        prior_precision=modes.precision[kept],
        prior_gradient=np.einsum("kij,kj->ki", modes.precision, modes.theta - modes.mean)[kept],
        score=equations.score[kept],
        offsets=_offsets(problem, modes, laplace, kept),
        scale=modes.scale[kept],
        df=df,
        edf=float(weight @ laplace.leverage.sum(axis=1)),
        x=grid,
        decay=decay,
        linear=linear,
        gaps=gaps,
        rows=_rows(problem, modes, laplace, kept, sampled, copies),
        noise_table=NoiseTable(
            variance=np.outer(modes.scale[kept] * (known.sigma2 or 1.0), everywhere),
            df=np.outer(df, everywhere),
            spread=0 * everywhere,
        ),
    )
    if noise.function is not None:
        table = _noise_table(fit, noise.function, noise.scale[kept])
        fit = replace(fit, noise_table=table, variance_weights=noise.function.weight)
    if problem.data.cluster is not None:
        # The share of each observation in the sampling variance of the curve at each knot.
        places = np.append(-np.inf if predictor.control else grid[0], grid[::POINTS_PER_INTERVAL])
        information = equations.terms.information[kept][:, None, sampled]
        shares = fit.covariances(fit.curve(places)) ** 2 * information * copies
        fit = replace(fit, sandwich=_sandwich(fit, problem, laplace, kept, shares, between))
    if between:
        offsets = weight @ problem.cluster_effects(modes)
        scale = float(weight @ modes.scale)
        fit = replace(fit, clusters=clusters.effects(problem, offsets, between, coef, scale))
    return fit


def _offsets(problem: Problem, modes: Components, laplace: Laplace, kept: Array) -> Offsets:
    """The absorbed coefficients under the priors that are ``kept``."""
    eliminated = laplace.equations.eliminated
    size = np.count_nonzero(kept)
    empty = np.empty((size, 0)), np.empty((size, 0)), np.empty((size, 0, 0))
    if eliminated is None or problem.absorbed is None:
        return Offsets(*empty, np.zeros_like(laplace.cov[kept]))
    follow = eliminated.follow[kept]
    information = (follow.swapaxes(1, 2) / problem.absorbed.sd**2) @ follow
    if problem.predictor.absorbs_clusters:  # no question is about one of them
        return Offsets(*empty, information)
    return Offsets(modes.offsets[kept], eliminated.variance[kept], follow, information)


def _systematic_sample(weight: Array) -> tuple[Array, Array]:
    """The positions of the observations to keep, and how many each stands for."""
    if len(weight) <= MOST_REFIT_ROWS:
        return np.arange(len(weight)), np.ones(len(weight))
    # Half the chance is even, so that precise observations cannot crowd out the others.
    chance = (weight / weight.sum() + 1 / len(weight)) * MOST_REFIT_ROWS / 2
    drawn = np.cumsum(chance).searchsorted(np.arange(MOST_REFIT_ROWS) + 0.5)
    sampled, times = np.unique(drawn, return_counts=True)
    return sampled, times / chance[sampled]


def _rows(
    problem: Problem,
    modes: Components,
    laplace: Laplace,
    kept: Array,
    sampled: Array,
    copies: Array,
) -> RefitRows:
    """The ``sampled`` observations, with what a refit needs of the fit at each."""

    def part(values: Array) -> Array:
        values = values[:, sampled]
        return values if len(values) == 1 else values[kept]

    columns = (getattr(problem.data, field.name) for field in fields(Observations))
    data = Observations(*(None if column is None else column[sampled] for column in columns))  # type: ignore[arg-type]
    member = np.zeros(len(sampled), int)
    loading = np.zeros((1, len(sampled)))
    if problem.absorbed is not None and laplace.equations.eliminated is not None:
        member = problem.absorbed.member[sampled]
        loading = part(laplace.equations.eliminated.loading)
    precision = part(problem.precision / modes.scale[:, None])
    predictor = part(laplace.equations.predictor)
    matrix = reduced_rows(problem, laplace.equations, sampled)
    return RefitRows(
        data=data,
        copies=copies,
        matrix=matrix if len(matrix) == 1 else matrix[kept],
        member=member,
        loading=loading,
        predictor=predictor,
        precision=precision,
    )


def _on_the_grid(at_knots: Array) -> Array:
    """Interpolate values at the controls and the knots, along the last axis."""
    steps = np.arange(POINTS_PER_INTERVAL) / POINTS_PER_INTERVAL
    left, right = at_knots[..., 1:-1, None], at_knots[..., 2:, None]
    between = (left + steps * (right - left)).reshape(*at_knots.shape[:-1], -1)
    return np.concatenate((at_knots[..., :1], between, at_knots[..., -1:]), axis=-1)


def _noise_table(fit: Posterior, function: VarianceFunction, scale: Array) -> NoiseTable:
    """The variance along the curve, with degrees of freedom that carry doubt about its form.

    The log of a variance on df degrees of freedom has a variance of about 2 / df. The variance of
    that log between the forms is added to it.
    """
    curve = np.append(fit.at_controls, fit.linear)
    u = fit.predictor.basis.warp(np.append(fit.x[0], fit.x))
    shapes = variance.shapes(variance.heights(curve, curve), u)
    spread = function.log_spread(shapes)
    df = np.maximum(1 / (1 / fit.df[:, None] + spread / 2), 2)
    return NoiseTable(np.outer(scale, np.exp(function.log_mean(shapes))), df, spread)


def _sandwich(
    fit: Posterior, problem: Problem, laplace: Laplace, kept: Array, shares: Array, between: float
) -> Sandwich:
    """Each cluster's influence, and the degrees of freedom of their scatter along the curve."""
    assert fit.rows.data.cluster is not None
    codes = problem.data.cluster_codes
    size = len(problem.data.cluster_codes)
    each = (
        clusters.influences(problem, laplace, k, between) for k in np.flatnonzero(kept).tolist()
    )
    influence, on_offsets, on_gain = map(np.array, zip(*each, strict=True))
    # Where few clusters carry the curve, their scatter is worth fewer degrees of freedom.
    mean_shares = np.tensordot(fit.weight, shares, 1).T
    by_cluster = sums(codes.searchsorted(fit.rows.data.cluster), mean_shares, size)
    effective = by_cluster.sum(axis=0) ** 2 / ((by_cluster**2).sum(axis=0) + TINY)
    df = np.clip(2 * effective - 1, 1, size - 1)
    return Sandwich(codes, influence, on_offsets, on_gain, _on_the_grid(df))
