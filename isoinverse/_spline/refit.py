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

from typing import NamedTuple

import numpy as np

from .._numerics.guards import RELATIVE_ERROR, TINY
from .._typing import Array
from . import constants
from .function import Function
from .observations import expand
from .posterior import Posterior
from .scoring import LARGEST_LOG_SLOPE, LONGEST_RESIDUAL

MOST_REFIT_STEPS = 30
LONGEST_STEP = 2.0  # of a log slope, or of a height on the link scale
TOLERANCE = 0.02  # of a step's squared length in standard errors, for a prior with all the weight
FAR_TAIL = 12.0  # a rise beyond this is in the far tail, where the tolerance grows with it


class Quadratic(NamedTuple):
    """The rise in the penalised deviance to second order, with a row for each refit."""

    rise: Array
    descent: Array  # minus half its gradient in the parameters
    hessian: Array  # half its expected second derivatives


class Refits:
    """The constrained fits of every prior, for each of some functions.

    Each refit starts where the last one for the same prior and function ended. A search for a
    confidence limit therefore needs only a step or two for each new value that it tries.
    """

    def __init__(self, fit: Posterior, function: Function, wald_variance: Array) -> None:
        self._fit, self._function = fit, function
        rows = fit.rows
        self._precision = rows.precision * rows.copies
        self._at_mode = expand(fit.family, rows.data, rows.predictor, self._precision)
        self._order = OrderPenalty(fit) if fit.predictor.control else None

        # Variance that is not owed to the dense coefficients is taken to be normal. It is the
        # slack with which the constraint holds.
        gradient = fit.reduced(function)
        self._slack = np.maximum(wald_variance - _dot(gradient @ fit.cov, gradient), 0) + TINY

        priors = np.arange(len(fit.coef))
        chain = fit.predictor.chain(fit.coef)
        information = self._information(priors, self._at_mode.information)
        hessian = _in_parameters(information, chain) + fit.prior_precision
        normal = gradient * chain[:, None]
        self._wald_direction = normal @ np.linalg.inv(_conditioned(hessian))
        self._variance = abs(_dot(self._wald_direction, normal)) + self._slack
        # If the rows are a sample, the two variances differ, and their ratio corrects the rise.
        self._correction = self._variance / wald_variance
        self._move: Array | None = None  # of the parameters, by prior and function

    def rise(
        self, null: Array | float, wanted: Array | bool = True, tolerance: float = TOLERANCE
    ) -> Array:
        """The least rise for which each function equals ``null``, under each prior.

        Functions that are not ``wanted`` keep Wald's statistic.
        """
        fit = self._fit
        slopes = slice(self._fit.predictor.linear, None)
        distance = self._function.value - null
        rises = distance**2 / self._variance
        if self._move is None:  # the first step is Wald's
            self._move = _capped(-self._wald_direction * (distance / self._variance)[..., None])
        move = self._move

        prior, point = np.nonzero(np.broadcast_to(wanted, rises.shape))
        last_step = np.zeros_like(move[prior, point])
        damping = np.ones(len(prior))
        for _ in range(MOST_REFIT_STEPS):
            change = move.copy()  # of the coefficients
            growth = np.expm1(np.minimum(move[..., slopes], 2 * LARGEST_LOG_SLOPE))
            change[..., slopes] = fit.coef[:, None, slopes] * growth
            value, gradient = _moved(fit, self._function, change)
            chain = fit.predictor.chain(fit.coef[prior] + change[prior, point])
            normal = np.broadcast_to(gradient, move.shape)[prior, point] * chain
            rise, descent, hessian = self._quadratic(prior, point, move, change, chain)

            solved = np.linalg.solve(_conditioned(hessian), np.stack([descent, normal], axis=2))
            free_step, toward_constraint = solved[..., 0], solved[..., 1]
            # The step that ignores the constraint would miss it by this much.
            miss = (value - null)[prior, point] + _dot(normal, free_step)
            multiplier = miss / (abs(_dot(normal, toward_constraint)) + self._slack[prior, point])
            rise = rise - _dot(descent, free_step) + multiplier * miss
            rises[prior, point] = rise

            step = free_step - toward_constraint * multiplier[:, None]
            # Where none or all respond, a step is short in standard errors but long on the link
            # scale, so both lengths count.
            length = _dot(step, descent - normal * multiplier[:, None]) + _dot(step, normal) ** 2
            going = length * fit.weight[prior] > tolerance * np.maximum(rise / FAR_TAIL, 1) ** 3
            if not going.any():
                break
            # A step that turns back on the last one is halved, which ends any cycling.
            step = _capped(step)
            turns_back = _dot(last_step, step) < -_dot(step, step) / 2
            damping = np.where(turns_back, damping / 2, damping)[going]
            prior, point = prior[going], point[going]
            last_step = step[going] * damping[:, None]
            move[prior, point] += last_step
        return np.maximum(rises, 0) * self._correction

    def _quadratic(
        self, prior: Array, point: Array, move: Array, change: Array, chain: Array
    ) -> Quadratic:
        """Expand the rise about the present ``move``, for these pairs of a prior and a function."""
        fit, rows, at_mode = self._fit, self._fit.rows, self._at_mode
        slopes = slice(fit.predictor.linear, None)
        d, e = move[prior, point], change[prior, point]
        m = (change @ rows.matrix.swapaxes(1, 2))[prior, point]
        deviance, score, weight = expand(
            fit.family, rows.data, rows.predictor[prior] + m, self._precision[prior]
        )
        deviance += 2 * at_mode.score[prior] * m - at_mode.deviance[prior]
        score -= at_mode.score[prior]
        prior_pull = (move @ fit.prior_precision)[prior, point]
        absorbed_pull = (change @ fit.offsets.information)[prior, point]
        rise = deviance.sum(axis=1) + _dot(e, absorbed_pull - 2 * fit.score[prior])
        rise += _dot(d, prior_pull + 2 * fit.prior_gradient[prior])

        matrix = rows.matrix[prior] if len(rows.matrix) > 1 else rows.matrix[0]
        coef_score = (score[:, None] @ matrix)[:, 0] + fit.score[prior] - absorbed_pull
        # Far on the wrong side the information vanishes, and a full step would be huge.
        information = self._information(prior, np.maximum(weight, abs(score) / LONGEST_RESIDUAL))
        if self._order is not None:
            excess, gradient = self._order.excess(prior, e)
            rise += excess**2
            coef_score -= excess[:, None] * gradient
            violated = gradient[excess > 0]
            information[excess > 0] += violated[:, :, None] * violated[:, None, :]

        penalty_gradient = prior_pull + fit.prior_gradient[prior]
        hessian = _in_parameters(information, chain) + fit.prior_precision[prior]
        # Where the data push a slope down, exp itself adds curvature.
        np.einsum("kii->ki", hessian)[:, slopes] -= np.minimum(penalty_gradient[:, slopes], 0)
        return Quadratic(rise, coef_score * chain - penalty_gradient, hessian)

    def _information(self, prior: Array, weight: Array) -> Array:
        """M'W M for each of these priors, with what the absorbed coefficients add."""
        matrix = self._fit.rows.matrix
        matrix = matrix[prior] if len(matrix) > 1 else matrix
        information = (matrix.swapaxes(1, 2) * weight[:, None]) @ matrix
        information += self._fit.offsets.information[prior]
        return information


class OrderPenalty:
    """The penalty that keeps a refit from raising the controls past the lowest dose.

    Controls on a log axis have a mean of their own. A few animals say so little about it that a
    refit could move it anywhere, though the curve is monotone. So any new excess of the controls
    over the lowest dose, on the variance-stabilised scale, adds its square over ORDER_SD^2.
    """

    def __init__(self, fit: Posterior) -> None:
        self._family = fit.family
        self._rows = fit.predictor.matrix(np.array([-np.inf, fit.lowest]), None)
        self._at_mode = fit.coef @ self._rows.T  # the controls and the lowest dose, by prior
        self._allowed = np.maximum(self._difference(self._family.mean(self._at_mode)), 0)

    def _difference(self, means: Array) -> Array:
        controls, lowest_dose = self._family.stabilised(means).T
        return controls - lowest_dose

    def excess(self, prior: Array, change: Array) -> tuple[Array, Array]:
        """The root of the penalty after a ``change`` in the coefficients, and its gradient."""
        means = self._family.mean(self._at_mode[prior] + change @ self._rows.T)
        excess = np.maximum(self._difference(means) - self._allowed[prior], 0)
        gradient = (np.sqrt(self._family.variance(means)) * [1, -1]) @ self._rows
        return excess / constants.ORDER_SD, gradient / constants.ORDER_SD


def _moved(fit: Posterior, function: Function, change: Array) -> tuple[Array, Array]:
    """The value and the gradient of a function once the coefficients have changed."""
    if function.rule is None:
        gradient = fit.reduced(function)
        return function.value + _dot(gradient, change), gradient
    values, gradients = zip(*(_moved(fit, part, change) for part in function.parts), strict=True)
    value, derivatives = function.rule(np.array(values))
    pairs = zip(derivatives, gradients, strict=True)
    return value, np.sum([derivative[..., None] * one for derivative, one in pairs], axis=0)


def _in_parameters(information: Array, chain: Array) -> Array:
    """Turn information about the coefficients into that about the parameters, in place."""
    information *= chain[:, None, :]
    information *= chain[:, :, None]
    return information


def _conditioned(hessian: Array) -> Array:
    """Raise the diagonal by a rounding error, in place, so that the matrix can be inverted."""
    np.einsum("kii->ki", hessian)[:] *= 1 + RELATIVE_ERROR
    return hessian


def _capped(step: Array) -> Array:
    """Shorten each step until no parameter moves by more than LONGEST_STEP."""
    return step / np.maximum(abs(step).max(axis=-1, keepdims=True) / LONGEST_STEP, 1)


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("...j,...j", one, other)
