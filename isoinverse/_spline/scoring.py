"""Fisher scoring for the mode under every prior at once, and Laplace's approximation there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.family import Family
from .._numerics.guards import RELATIVE_ERROR
from .._numerics.levels import sums
from .._typing import Array
from .gains import Gains
from .observations import Expansion, Observations, expand
from .predictor import Absorbed, Predictor

MOST_STEPS = 25
LONGEST_RISE = 1.5  # in one step, of a log slope that the data determine: exp would overshoot
LONGEST_FALL = 3.0
LONGEST_RESIDUAL = 6.0  # of a working residual on the link scale
LONGEST_SHIFT = 0.2  # in ranges of x
LARGEST_LOG_SLOPE = 14.0  # keeps a hopeless prior from overflowing
ROWS_AT_ONCE = 2048


class Components(NamedTuple):
    """A row for each prior: the prior itself, and where its fit now stands."""

    log_weight: Array  # with the constant of the normal density
    mean: Array
    precision: Array
    free: Array  # whether the scale is estimated
    scale: Array  # multiplies the variance of every observation
    theta: Array  # the linear coefficients, and then the log slopes
    offsets: Array  # the absorbed coefficients

    def take(self, rows: Array) -> Components:
        return Components(*(part[rows] for part in self))


class Elimination(NamedTuple):
    """The absorbed coefficients' own part of the normal equations."""

    loading: Array  # the derivative of each observation's predictor in its absorbed coefficient
    variance: Array  # of each, given the other coefficients
    follow: Array  # by how much each falls as those rise
    step: Array  # toward its mode, given them


class ScoringEquations(NamedTuple):
    """The likelihood to second order in the coefficients, with the absorbed ones eliminated."""

    coef: Array
    chain: Array  # the derivative of each coefficient in its own parameter
    matrix: Array
    predictor: Array  # but for the effects of clusters
    terms: Expansion
    score: Array
    information: Array
    eliminated: Elimination | None

    @property
    def in_parameters(self) -> Array:
        """The information about the parameters, by the chain rule."""
        information = self.information * self.chain[:, None, :]
        information *= self.chain[:, :, None]
        return information


@dataclass(frozen=True)
class Problem:
    """The observations, with their variances up to each prior's scale."""

    data: Observations
    family: Family
    predictor: Predictor
    absorbed: Absorbed | None
    precision: Array
    gains: Gains | None = None  # of the clusters, which are taken out of the response

    def _design(self, shift: Array | float = 0.0) -> Array:
        """The design matrix, with a column for each cluster unless those are absorbed."""
        matrix = self.predictor.matrix(self.data.x, self.data.covariates, shift)
        if self.predictor.clusters and not self.predictor.absorbs_clusters:
            columns = self.predictor.cluster_columns.start + self.data.cluster_index
            matrix[..., np.arange(len(columns)), columns] = 1
        return matrix

    @cached_property
    def _matrix(self) -> Array:
        return self._design()

    @cached_property
    def _gram(self) -> Array:
        """X'W X, which all priors share when the fit is least squares."""
        return (self._matrix.T * self.precision) @ self._matrix

    @cached_property
    def _across(self) -> Array:
        """The same product of the absorbed coefficients' columns with X."""
        assert self.absorbed is not None
        member, loading, sd = self.absorbed
        return sums(member, self._matrix, len(sd), self.precision * loading)

    def cluster_effects(self, now: Components) -> Array:
        """Each prior's effect for each cluster, wherever those stand among its coefficients."""
        absorbed = self.predictor.absorbs_clusters
        return now.offsets if absorbed else now.theta[:, self.predictor.cluster_columns]

    def equations(self, now: Components, stepping: bool = False) -> ScoringEquations:
        """Expand the likelihood about each prior's present coefficients.

        When ``stepping``, the weights are kept from vanishing, so that no step is huge.
        """
        data = self.data
        coef = self.predictor.coefficients(now.theta)
        if self.predictor.shifted:
            assert self.absorbed is not None
            shift = now.offsets[:, self.absorbed.member]
            matrix = self._design(shift)
            loading = self.predictor.by_shift(data.x, shift, coef)
            predictor = (matrix @ coef[..., None])[..., 0]
        else:
            matrix = self._matrix[None]
            predictor = coef @ self._matrix.T
            if self.absorbed is not None:
                loading = self.absorbed.loading[None]
                predictor += loading * now.offsets[:, self.absorbed.member]
        if self.predictor.clusters:
            # An effect b adds V(mean) b to the response, so the curve is the mean over clusters.
            effects = self.cluster_effects(now)[:, data.cluster_index]
            predictor -= effects
            effects *= self.family.variance(self.family.mean(predictor))
            if self.gains is not None:
                effects += self.gains.effect
            data = replace(data, y=data.y - effects)
        terms = expand(self.family, data, predictor, self.precision / now.scale[:, None])
        weight = terms.information
        if stepping and not self.family.is_linear:
            # Far on the wrong side the information vanishes, and a full step would be huge.
            weight = np.maximum(weight, abs(terms.score) / LONGEST_RESIDUAL)
        matrices = np.broadcast_to(matrix, (len(coef), *matrix.shape[1:]))
        is_least_squares = (
            self.family.is_linear and not self.predictor.shifted and data.censored is None
        )
        if is_least_squares:  # the priors differ in their scale alone
            information = self._gram / now.scale[:, None, None]
        else:
            information = np.array([(m.T * w) @ m for m, w in zip(matrices, weight, strict=True)])
        score = (terms.score[:, None] @ matrix)[:, 0]
        eliminated = None
        if self.absorbed is not None:
            member = self.absorbed.member
            size = len(self.absorbed.sd)
            prior = self.absorbed.sd**-2
            variance = 1 / (sums(member, (weight * loading**2).T, size).T + prior)
            absorbed_score = sums(member, (terms.score * loading).T, size).T - prior * now.offsets
            if is_least_squares:
                across = self._across / now.scale[:, None, None]
            else:
                pairs = zip(matrices, weight * loading, strict=True)
                across = np.array([sums(member, m, size, w) for m, w in pairs])
            eliminated = Elimination(
                loading=loading,
                variance=variance,
                follow=across * variance[..., None],
                step=absorbed_score * variance,
            )
            information = information - across.swapaxes(1, 2) @ eliminated.follow
            score = score - (absorbed_score[:, None] @ eliminated.follow)[:, 0]
        chain = self.predictor.chain(coef)
        return ScoringEquations(
            coef=coef,
            chain=chain,
            matrix=matrix,
            predictor=predictor,
            terms=terms,
            score=score,
            information=information,
            eliminated=eliminated,
        )


def find_modes(problem: Problem, now: Components, tolerance: Array) -> tuple[Components, Array]:
    """Step until no penalised deviance would fall by its ``tolerance``.

    It gives the modes, and the fall that each still has ahead of it.
    """
    theta = now.theta.copy()
    offsets = now.offsets.copy()
    remaining_gain = np.empty(len(now.theta))
    live = np.arange(len(theta))
    part = now
    last_step = np.zeros_like(theta)
    damping = np.ones(len(theta))
    for _ in range(MOST_STEPS):
        equations = problem.equations(part, stepping=True)
        step, safe_share, gain = _step(problem, equations, part)
        # A step that turns back on the last one is halved, which ends any cycling.
        turns_back = (last_step * step).sum(axis=1) < -(step * step).sum(axis=1) / 2
        damping = np.where(turns_back, damping / 2, np.minimum(1.3 * damping, 1))
        if (absorbed := equations.eliminated) is not None:
            move = absorbed.step - (absorbed.follow @ (equations.chain * step)[..., None])[..., 0]
            gain = gain + (absorbed.step**2 / absorbed.variance).sum(axis=1)
            move *= (damping * safe_share)[:, None]
            limit = LONGEST_SHIFT if problem.predictor.shifted else np.inf
            offsets[live] += move.clip(-limit, limit)
        last_step = step * (damping * safe_share)[:, None]
        theta[live] += last_step
        slopes = theta[:, problem.predictor.linear :]
        np.minimum(slopes, LARGEST_LOG_SLOPE, out=slopes)
        remaining_gain[live] = gain
        going = gain + _overshoot(problem, equations, last_step) > tolerance[live]
        if not going.any():
            break
        if not going.all():
            live = live[going]
            last_step = last_step[going]
            damping = damping[going]
            part = part.take(going)
        part = part._replace(theta=theta[live], offsets=offsets[live])
    return now._replace(theta=theta, offsets=offsets), remaining_gain


def _step(
    problem: Problem, equations: ScoringEquations, now: Components
) -> tuple[Array, Array, Array]:
    """The scoring step, the share of it that is safe, and the fall in deviance that it foresees."""
    slopes = slice(problem.predictor.linear, None)
    penalty_gradient = (now.precision @ (now.theta - now.mean)[..., None])[..., 0]
    gradient = equations.score * equations.chain - penalty_gradient
    hessian = equations.in_parameters
    diagonal = np.einsum("kii->ki", hessian)[:, slopes]
    determined = np.sqrt(abs(diagonal))
    if not problem.family.is_linear:  # a slope may carry the curve far on no information
        determined += equations.coef[:, slopes] / diagonal.shape[1]
    determined = determined.clip(RELATIVE_ERROR, 1)
    # Where the data push a slope down, exp itself adds curvature.
    diagonal += RELATIVE_ERROR * diagonal - np.minimum(penalty_gradient[:, slopes], 0)
    hessian += now.precision
    step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
    rise = step[:, slopes] / (LONGEST_RISE - np.log(determined))
    fall = -step[:, slopes] * determined / LONGEST_FALL
    longest = 1 / np.maximum(np.maximum(rise, fall).max(axis=1), 1)
    return step, longest, (gradient * step).sum(axis=1)


def _overshoot(problem: Problem, equations: ScoringEquations, step: Array) -> Array:
    """The deviance that a step may add because exp is not linear.

    Where the data fix a sum of slopes but not its parts, a step that foresees little gain can be
    long. It then misses that sum by r = slope (exp(step) - 1 - step), at a cost of r' I r.
    """
    slopes = slice(problem.predictor.linear, None)
    missed = equations.coef[:, slopes] * (np.expm1(step[:, slopes]) - step[:, slopes])
    return np.einsum("ki,kij,kj->k", missed, equations.information[:, slopes, slopes], missed)


class Laplace(NamedTuple):
    """Laplace's approximation at each prior's mode, with a row for each prior."""

    equations: ScoringEquations
    cov: Array  # of the coefficients, taken to be linear in the parameters
    leverage: Array
    log_prior: Array  # the log evidence, but for the likelihood at the mode

    @classmethod
    def at(cls, problem: Problem, modes: Components) -> Laplace:
        """Invert the Hessian at the modes, which gives the covariance, leverages and evidence."""
        equations = problem.equations(modes)
        hessian = equations.in_parameters + modes.precision
        np.einsum("kii->ki", hessian)[:] *= 1 + RELATIVE_ERROR
        cov = np.linalg.inv(hessian) * equations.chain[:, None, :] * equations.chain[:, :, None]
        from_the_mean = modes.theta - modes.mean
        penalty = np.einsum("ki,kij,kj->k", from_the_mean, modes.precision, from_the_mean)
        penalty += np.linalg.slogdet(hessian)[1]
        variance: Array = np.zeros(equations.predictor.shape)
        if (eliminated := equations.eliminated) is not None:
            assert problem.absorbed is not None
            variance += eliminated.loading**2 * eliminated.variance[:, problem.absorbed.member]
            penalty += (
                (modes.offsets / problem.absorbed.sd) ** 2 - np.log(eliminated.variance)
            ).sum(1)
        for start in range(0, variance.shape[1], ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            rows = reduced_rows(problem, equations, part)
            variance[:, part] += np.einsum("...j,...j", rows @ cov, rows)
        leverage = variance * equations.terms.information
        if problem.gains is not None:
            leverage += problem.gains.leverage
        leverage = leverage.clip(0, 1)
        return cls(equations, cov, leverage, modes.log_weight - penalty / 2)


def reduced_rows(problem: Problem, equations: ScoringEquations, rows: Array | slice) -> Array:
    """Rows of the design matrix, less what the absorbed coefficients take up."""
    matrix, eliminated = equations.matrix[:, rows], equations.eliminated
    if eliminated is None or problem.absorbed is None:
        return matrix
    reduced = eliminated.follow[:, problem.absorbed.member[rows]]
    reduced *= -eliminated.loading[:, rows, None]
    reduced += matrix
    return reduced
