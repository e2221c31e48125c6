"""Laplace's approximation at each prior's mode: a covariance, the leverages and the evidence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.guards import RELATIVE_ERROR
from .._typing import Array
from .scoring import Components, Equations, Problem

ROWS_AT_ONCE = 2048


class Laplace(NamedTuple):
    """A row for each prior."""

    equations: Equations
    cov: Array  # of the coefficients, taken to be linear in the parameters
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
        variance: Array = np.zeros(equations.predictor.shape)
        if (own := equations.eliminated) is not None:
            assert problem.absorbed is not None
            variance += own.loading**2 * own.variance[:, problem.absorbed.member]
            penalty += ((modes.offsets / problem.absorbed.sd) ** 2 - np.log(own.variance)).sum(1)
        for start in range(0, variance.shape[1], ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            rows = reduced_rows(problem, equations, part)
            variance[:, part] += np.einsum("...j,...j", rows @ cov, rows)
        leverage = (variance * equations.terms.information).clip(0, 1)
        return cls(equations, cov, leverage, modes.log_weight - penalty / 2)


def reduced_rows(problem: Problem, equations: Equations, rows: Array | slice) -> Array:
    """Rows of the design matrix, less what the absorbed coefficients take up."""
    matrix, own = equations.matrix[:, rows], equations.eliminated
    if own is None or problem.absorbed is None:
        return matrix
    found = own.follow[:, problem.absorbed.member[rows]]
    found *= -own.loading[:, rows, None]
    found += matrix
    return found
