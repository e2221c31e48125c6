"""After the fit: the posterior is gathered, with its variance function and its sandwich."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from .._numerics.guards import MOST_DF, TINY
from .._numerics.levels import Levels, sums
from .._typing import Array
from . import bridge, clusters, variance
from .basis import POINTS_PER_INTERVAL
from .gaps import Gaps
from .noise import Noise
from .observations import Known, Observations
from .posterior import (
    NoiseTable,
    Offsets,
    Posterior,
    Rows,
    Sandwich,
)
from .scoring import Components, Laplace, Problem, reduced_rows
from .variance import VarianceFunction

MOST_ROWS = 512  # that are kept for refits


def posterior(
    problem: Problem,
    modes: Components,
    laplace: Laplace,
    noise: Noise,
    weight: Array,
    levels: Levels,
    known: Known,
    between: float,
) -> Posterior:
    """Gather the priors that have any ``weight``, and add what the observations did to them.

    ``between`` is the variance of the clusters' effects.
    """
    kept, equations, predictor = weight > 0, laplace.equations, problem.predictor
    coef, cov, family = equations.coef[kept], laplace.cov[kept], problem.family
    mean, grid = weight @ equations.coef, predictor.basis.grid
    held = -predictor.origin[predictor.factor] @ (weight @ modes.offsets)[: len(predictor.factor)]
    linear = np.maximum.accumulate(predictor.matrix(grid, None) @ mean + held)
    gaps = Gaps.of(levels.finite.x.clip(grid[0], grid[-1]), predictor.basis, linear, family)
    decay = 0.0
    if predictor.control:
        control = predictor.matrix(np.array([-np.inf]), None)[0] @ mean + held
        below, bridged = bridge.extension(
            family, np.r_[linear[0], control, linear[-1]], known.decay
        )
        grid, linear = np.r_[grid[0] + below, grid], np.r_[bridged, linear]
        decay = known.decay if len(below) else 0.0
    information = equations.information[kept]
    if between:  # the effects of clusters vary from study to study, as the noise does
        np.einsum("kii->ki", information)[:, predictor.cluster_columns] += 1 / between
    some, copies = _systematic_sample(problem.precision)
    everywhere = np.ones(len(grid) + 1)
    df = np.minimum(noise.df[kept], MOST_DF)
    found = Posterior(
        family,
        predictor,
        weight[kept],
        coef,
        cov,
        cov - cov @ information @ cov,
        modes.precision[kept],
        np.einsum("kij,kj->ki", modes.precision, modes.theta - modes.mean)[kept],
        equations.score[kept],
        _offsets(problem, modes, laplace, kept),
        modes.scale[kept],
        df,
        float(weight @ laplace.leverage.sum(axis=1)),
        grid,
        decay,
        linear,
        gaps,
        _rows(problem, modes, laplace, kept, some, copies),
        NoiseTable(
            np.outer(modes.scale[kept] * (known.sigma2 or 1.0), everywhere),
            np.outer(df, everywhere),
            0 * everywhere,
        ),
    )
    if noise.function is not None:
        table = _noise_table(found, noise.function, noise.scale[kept])
        found = replace(found, noise_table=table, variance_weights=noise.function.weight)
    if problem.data.cluster is not None:
        # The share of each observation in the sampling variance of the curve at each knot.
        places = np.append(-np.inf if predictor.control else grid[0], grid[::POINTS_PER_INTERVAL])
        information = equations.terms.information[kept][:, None, some]
        shares = found.covariances(found.curve(places)) ** 2 * information * copies
        found = replace(found, sandwich=_sandwich(found, problem, laplace, kept, shares, between))
    if between:
        offsets, scale = weight @ problem.cluster_effects(modes), float(weight @ modes.scale)
        found = replace(found, clusters=clusters.effects(problem, offsets, between, coef, scale))
    return found


def _offsets(problem: Problem, modes: Components, laplace: Laplace, kept: Array) -> Offsets:
    own, size = laplace.equations.eliminated, np.count_nonzero(kept)
    none = np.empty((size, 0)), np.empty((size, 0)), np.empty((size, 0, 0))
    if own is None or problem.absorbed is None:
        return Offsets(*none, np.zeros_like(laplace.cov[kept]))
    follow = own.follow[kept]
    information = (follow.swapaxes(1, 2) / problem.absorbed.sd**2) @ follow
    if problem.predictor.absorbs_clusters:  # no question is about one of them
        return Offsets(*none, information)
    return Offsets(modes.offsets[kept], own.variance[kept], follow, information)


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
    matrix = reduced_rows(problem, laplace.equations, some)
    return Rows(
        data,
        copies,
        matrix if len(matrix) == 1 else matrix[kept],
        member,
        loading,
        predictor,
        precision,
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
    assert fit.rows.data.cluster is not None
    codes, size = problem.data.cluster_codes, len(problem.data.cluster_codes)
    each = (
        clusters.influences(problem, laplace, k, between) for k in np.flatnonzero(kept).tolist()
    )
    influence, on_offsets, on_gain = map(np.array, zip(*each, strict=True))
    # Where few clusters carry the curve, their scatter is worth fewer degrees of freedom.
    own_shares = np.tensordot(fit.weight, shares, 1).T
    by_cluster = sums(codes.searchsorted(fit.rows.data.cluster), own_shares, size)
    effective = by_cluster.sum(axis=0) ** 2 / ((by_cluster**2).sum(axis=0) + TINY)
    df = np.clip(2 * effective - 1, 1, size - 1)
    return Sandwich(codes, influence, on_offsets, on_gain, _on_the_grid(df))
