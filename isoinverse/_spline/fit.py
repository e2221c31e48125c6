"""Fitting every prior and the noise together, and weighing the priors by their evidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._numerics import definite
from .._numerics.family import Family
from .._numerics.isotonic import rising_fit
from .._numerics.levels import Levels
from .._numerics.warp import Warp
from .._typing import Array
from . import constants, priors
from .axis import CONTROL_AT, Axis
from .newton import Expansion, Problem, settle
from .priors import Priors
from .scales import Counts, Fits, Known, Measurements, Pilot, shares
from .spline import Spline

MOST_ROUNDS = 12  # of fitting the curves and then the noise
CALM = 0.15  # the rounds end when no log variance moves by more
NEGLIGIBLE = 0.005  # is taken off the share of each prior, so that dropping one is no jump
HOPELESS = 10.0  # a prior whose log evidence falls this far behind is dropped between rounds


def fit(levels: Levels, warp: Warp, family: Family, known: Known) -> Spline:
    control, u = bool(levels.x[0] == -np.inf), warp(levels.x).clip(0, 1)
    rule = Counts(levels, family, known) if family.counts else Measurements(levels, u, known)
    pilot = rule.pilot(rising_fit(levels.mean, levels.weight))
    steps = np.maximum(np.diff(pilot.linear), 0) / np.hypot(pilot.error[1:], pilot.error[:-1])
    steps /= np.hypot(1, steps / constants.CLEAR_RISE)
    axis = Axis.through(warp, u[control:], np.append(0, np.cumsum(steps[control:] ** 1.5)), control)
    stack, start = _start(levels, family, axis, pilot)
    chosen, free, odds = rule.variants(len(stack.mean))
    stack = stack.take(chosen)._replace(log_belief=stack.log_belief[chosen] + odds)

    basis, weight = axis.basis(levels.x), pilot.weight
    theta, centre = np.tile(start, (len(chosen), 1)), _centre(basis, pilot.error**-2)
    scale, tolerance = np.where(free & family.counts, 2.0, 1.0), np.ones(len(chosen))
    for turn in range(MOST_ROUNDS):
        problem = Problem(axis, family, centre, basis - centre, levels.mean, weight)
        theta, _ = settle(problem, stack, theta, scale, tolerance)
        here = Expansion.at(problem, stack, theta, scale)
        response, log_size = definite.inverses(here.information + stack.precision)
        response *= here.by_theta[:, None, :]
        cov, fitted = response * here.by_theta[..., None], family.mean(here.linear)
        leverage = np.einsum("kij,ij->ki", problem.matrix @ cov, problem.matrix)
        leverage = (leverage * weight * family.variance(fitted) / scale[:, None]).clip(0, 1)
        laplace = stack.log_belief - (here.penalty + log_size) / 2
        new = rule.update(Fits(laplace, here.deviance, fitted, leverage, weight, scale, free))
        share = shares(new.evidence)
        moved = share @ abs(np.log(new.weight / weight) - np.log(new.scale / scale)[:, None])
        if turn == MOST_ROUNDS - 1 or (turn and moved.max() < CALM):
            break
        kept = new.evidence >= new.evidence.max() - HOPELESS * (1 if turn else 3)
        weight, scale, free = new.weight, new.scale[kept], free[kept]
        theta, stack, tolerance = theta[kept], stack.take(kept), 0.01 / (share[kept] + 0.02)
        before, centre = centre, _centre(basis, weight * (family.variance(share @ fitted) + 1e-12))
        theta[:, 0] += here.coef[kept] @ (centre - before)

    share = np.maximum(share - NEGLIGIBLE, 0)
    share, kept = share / share.sum(), share > 0
    return Spline(
        levels,
        problem,
        stack.take(kept),
        share[kept],
        theta[kept],
        here.coef[kept],
        cov[kept],
        response[kept],
        (here.deviance + here.penalty)[kept],
        scale[kept],
        new.df[kept],
        float(share @ leverage.sum(axis=1)),
        new.scatter,
        pilot.weight / levels.weight,
    )


def _centre(basis: Array, precision: Array) -> Array:
    centre = precision @ basis / precision.sum()
    centre[0] = 0
    return centre


def _start(levels: Levels, family: Family, axis: Axis, pilot: Pilot) -> tuple[Priors, Array]:
    """The priors, and parameters that follow the pilot's curve."""
    places = np.maximum(axis.warp(levels.x), CONTROL_AT)
    slope = np.maximum(np.diff(np.interp(axis.edges, places, pilot.linear)), 0) / axis.widths
    slope += np.interp((axis.edges[1:] + axis.edges[:-1]) / 2, places, pilot.error)
    means = replace(levels, x=places, weight=pilot.weight)
    ends = pilot.ends.copy()
    if family.counts:
        means = replace(means, weight=pilot.weight / family.variance(family.mean(pilot.linear)))
    ends[1] = max(ends[1], ends[0] + min(pilot.error.min(), 1))
    if len(means) > 2 * len(axis.knots):
        starts = places.searchsorted(np.append(axis.edges[:-1], axis.knots[:-1]) - 1e-9)
        means = means.merged(np.unique(starts[starts < len(means)]))
    height = np.average(pilot.linear, weights=pilot.error**-2)
    logistic = priors.likeliest_logistic(means.x, means.mean, means.weight)
    return priors.stacked(axis, family, ends, logistic), np.append(height, np.log(slope))
