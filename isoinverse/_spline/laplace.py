"""Laplace's approximation at each prior's mode: a covariance, the leverages and the evidence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.guards import RELATIVE_ERROR
from .._typing import Array
from .scoring import Components, Equations, Problem


class Laplace(NamedTuple):
    """A row for each prior."""

    equations: Equations
    cov: Array  # of the coefficients, taken to be linear in the parameters
    matrix: Array  # the design matrix, less what the absorbed coefficients take up
    leverage: Array
    log_prior: Array  # the log evidence, but for the likelihood at the mode

    @classmethod
    def at(cls, problem: Problem, modes: Components) -> Laplace:
        equations = problem.equations(modes)
        hessian = equations.in_parameters + modes.precision
        np.einsum("kii->ki", hessian)[:] *= 1 + RELATIVE_ERROR
        cov = np.linalg.inv(hessian) * equations.chain[:, None, :] * equations.chain[:, :, None]
        apart = modes.theta - modes.mean
        penalty = np.einsum("ki,kij,kj->k", apart, modes.precision, apart)
        penalty += np.linalg.slogdet(hessian)[1]
        matrix, variance = equations.matrix, np.zeros(equations.predictor.shape)
        if (own := equations.eliminated) is not None:
            assert problem.absorbed is not None
            member = problem.absorbed.member
            matrix = matrix - own.loading[..., None] * own.follow[:, member]
            variance += own.loading**2 * own.variance[:, member]
            penalty += ((modes.offsets / problem.absorbed.sd) ** 2 - np.log(own.variance)).sum(1)
        for k, rows in enumerate(np.broadcast_to(matrix, (len(cov), *matrix.shape[1:]))):
            variance[k] += np.einsum("ij,ij->i", rows @ cov[k], rows)
        leverage = (variance * equations.terms.information).clip(0, 1)
        return cls(equations, cov, matrix, leverage, modes.log_weight - penalty / 2)
