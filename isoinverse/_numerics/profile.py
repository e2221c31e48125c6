"""How far a curve for counts can move before its likelihood, not its Wald error, objects."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._typing import Array
from .basis import POINTS_PER_SEGMENT
from .spline import FARTHEST, Spline

STRIDE = POINTS_PER_SEGMENT // 3  # the stretch changes slowly, so it is found at fewer points
NEWTON_STEPS = 5


def stretch(spline: Spline, quantile: float) -> Array:
    """What to multiply the Wald half-height by, below the curve (row 0) and above it.

    For each x the whole curve moves in the way that the posterior finds cheapest, until the
    deviance and the penalty have together grown by ``quantile`` squared. Where none or all respond
    the Wald error is huge, but the deviance soon stops a move toward the middle.
    """
    posterior, family, levels = spline.posterior, spline.family, spline.levels
    matrix, table = spline.basis(levels.x), spline.table[::STRIDE]
    linear = (family.sign * matrix @ posterior.coef).clip(-FARTHEST, FARTHEST)[:, None]
    move = family.sign * matrix @ posterior.cov @ table.T / np.sqrt(posterior.variance(table))
    move = np.concatenate((-move, move), axis=1)
    weight = levels.weight / posterior.scale

    def cumulant(at: Array) -> tuple[Array, Array]:
        if family.name == "binomial":
            return np.logaddexp(0, at), expit(at)
        mean = np.exp(np.minimum(at, 100))
        return mean, mean

    base, mean = cumulant(linear)
    from_prior = np.maximum(1 - weight @ (family.variance(family.sign * mean) * move**2), 1e-3)
    steps = np.full(move.shape[1], quantile)
    for _ in range(NEWTON_STEPS):  # on the log of the cost, which is nearly straight in log steps
        moved, new_mean = cumulant(linear + steps * move)
        cost = from_prior * steps**2 + 2 * weight @ (moved - base - mean * steps * move)
        rate = 2 * from_prior * steps**2 + 2 * steps * (weight @ ((new_mean - mean) * move))
        cost = np.maximum(cost, 1e-300)
        steps = steps * np.exp((np.log(quantile**2 / cost) * cost / rate).clip(-1.5, 1.5))
    coarse = spline.x[::STRIDE]
    return np.array([np.interp(spline.x, coarse, side) for side in steps.reshape(2, -1) / quantile])
