"""The penalised likelihood ratio, by refitting each prior under a constraint.

Wald's statistic fails where counts are sparse or readings censored, since neither the deviance nor
the prior is then near a quadratic in the coefficients. So a value of a function is judged by how
far the penalised deviance must rise for the function to take it. Let the parameters move from their
mode by d, the coefficients by e, and the observations' linear predictors by m = M e. The rise is

    [G(eta + m) - G(eta) + 2 score' m] - 2 s' e + d' P d + 2 q' d,

where G is the deviance, s the score of the coefficients, P the prior precision and q the gradient
of half the prior's penalty at the mode. The terms in the scores cancel unless the rows are a
sample. The minimum is found by Fisher scoring with a Lagrange multiplier, for all priors and
functions at once.
"""

from __future__ import annotations

import numpy as np

from .._numerics.guards import RELATIVE_ERROR, TINY
from .._typing import Array
from .function import Function
from .observations import expand
from .posterior import Posterior
from .scoring import LARGEST_LOG_SLOPE, LONGEST_RESIDUAL

MOST_STEPS = 30
LONGEST_STEP = 2.0  # of a log slope, or of a height on the link scale
TOLERANCE = 0.02  # of a step's squared length in standard errors, for a prior with all the weight
FAR = 12.0  # a rise beyond this is in the far tail, where the tolerance grows with it


def rise(
    fit: Posterior, function: Function, null: Array, variance: Array, wanted: Array | bool = True
) -> Array:
    """The least rise for which each function is ``null``. ``variance`` is its Wald variance.

    What of that is not owed to the dense coefficients is taken to be normal. It is the ``slack``
    with which the constraint holds. Functions that are not ``wanted`` keep Wald's statistic.
    """
    rows, chain = fit.rows, fit.predictor.chain(fit.coef)
    gradient = fit.reduced(function)
    slack = np.maximum(variance - _quadratic(gradient, fit.cov), 0) + TINY
    predictor, precision = rows.predictor[:, None], (rows.precision * rows.copies)[:, None]
    mode = expand(fit.family, rows.data, predictor, precision)
    matrix = np.broadcast_to(rows.matrix, (len(chain), *rows.matrix.shape[1:]))

    def information(prior: Array, weight: Array) -> Array:
        each = matrix[prior] if len(rows.matrix) > 1 else matrix[:1]
        return (each.swapaxes(1, 2) * weight[:, None]) @ each + fit.offsets.information[prior]

    # The first step is Wald's. If the rows are a sample, it also shows what they lack.
    everyone = np.arange(len(chain))
    hessian = _by_chain(information(everyone, mode.information[:, 0]), chain) + fit.prior_precision
    toward = (gradient * chain[:, None]) @ np.linalg.inv(_conditioned(hessian))
    own_variance = abs((toward * gradient * chain[:, None]).sum(axis=2)) + slack
    miss = function.value - null
    found = miss**2 / own_variance
    move = _capped(-toward * (miss / own_variance)[..., None])

    prior, point = np.nonzero(np.broadcast_to(wanted, found.shape))
    last, damping = move[prior, point], np.ones(len(prior))
    coef, slopes = fit.coef[:, None], slice(fit.predictor.linear, None)
    for _ in range(MOST_STEPS):
        change = move.copy()
        change[..., slopes] = coef[..., slopes] * np.expm1(
            np.minimum(move[..., slopes], 2 * LARGEST_LOG_SLOPE)
        )
        value, gradient = _moved(fit, function, change)
        shifts = (change @ matrix.swapaxes(1, 2))[prior, point]
        d, e = move[prior, point], change[prior, point]
        now = fit.predictor.chain(fit.coef[prior] + e)
        deviance, score, weight = expand(
            fit.family, rows.data, predictor[prior, 0] + shifts, precision[prior, 0]
        )
        deviance += 2 * mode.score[prior, 0] * shifts - mode.deviance[prior, 0]
        score -= mode.score[prior, 0]
        pulled = (move @ fit.prior_precision)[prior, point]
        held = (change @ fit.offsets.information)[prior, point]
        total = deviance.sum(axis=1) + _dot(e, held - 2 * fit.score[prior])
        total += _dot(d, pulled + 2 * fit.prior_gradient[prior])

        pulled += fit.prior_gradient[prior]  # now the gradient of the prior's penalty
        each = matrix[prior] if len(rows.matrix) > 1 else matrix[0]
        descent = ((score[:, None] @ each)[:, 0] + fit.score[prior] - held) * now - pulled
        weight = np.maximum(weight, abs(score) / LONGEST_RESIDUAL)
        hessian = _by_chain(information(prior, weight), now) + fit.prior_precision[prior]
        np.einsum("kii->ki", hessian)[:, slopes] -= np.minimum(pulled[:, slopes], 0)
        normal = np.broadcast_to(gradient, move.shape)[prior, point] * now
        solved = np.linalg.solve(_conditioned(hessian), np.stack([descent, normal], axis=2))
        free, toward = solved[..., 0], solved[..., 1]
        # The step that ignores the constraint would miss it by this much.
        miss = (value - null)[prior, point] + _dot(normal, free)
        multiplier = miss / (abs(_dot(normal, toward)) + slack[prior, point])
        found[prior, point] = total = total - _dot(descent, free) + multiplier * miss

        step = free - toward * multiplier[:, None]
        # Where none or all respond a step is short in standard errors, yet long on the link scale.
        length = _dot(step, descent - normal * multiplier[:, None]) + _dot(step, normal) ** 2
        going = length * fit.weight[prior] > TOLERANCE * np.maximum(total / FAR, 1) ** 3
        if not going.any():
            break
        # A step that turns back on the last one is halved, which ends any cycling.
        step = _capped(step)
        damping = np.where(_dot(last, step) < -_dot(step, step) / 2, damping / 2, damping)
        last = step * damping[:, None]
        prior, point, last, damping = prior[going], point[going], last[going], damping[going]
        move[prior, point] += last
    return np.maximum(found, 0) * own_variance / variance


def _moved(fit: Posterior, function: Function, change: Array) -> tuple[Array, Array]:
    """The value and the gradient of a function once the coefficients have changed."""
    if function.rule is None:
        gradient = fit.reduced(function)
        return function.value + _dot(gradient, change), gradient
    values, gradients = zip(*(_moved(fit, part, change) for part in function.parts), strict=True)
    value, derivatives = function.rule(np.array(values))
    pairs = zip(derivatives, gradients, strict=True)
    return value, np.sum([derivative[..., None] * one for derivative, one in pairs], axis=0)


def _by_chain(information: Array, chain: Array) -> Array:
    information *= chain[:, None, :]
    information *= chain[:, :, None]
    return information


def _conditioned(hessian: Array) -> Array:
    np.einsum("kii->ki", hessian)[:] *= 1 + RELATIVE_ERROR
    return hessian


def _capped(step: Array) -> Array:
    return step / np.maximum(abs(step).max(axis=-1, keepdims=True) / LONGEST_STEP, 1)


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("...j,...j", one, other)


def _quadratic(gradient: Array, cov: Array) -> Array:
    return _dot(gradient @ cov, gradient)
