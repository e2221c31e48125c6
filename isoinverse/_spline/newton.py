"""The one fitting loop: Newton's method on the penalised deviance, for many priors at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics import definite
from .._numerics.family import Family
from .._typing import Array
from .axis import Axis
from .priors import Priors

MOST_ITERATIONS = 20
LONGEST_STEP = 1.5  # upward, of a log slope that the data can feel


@dataclass(frozen=True)
class Problem:
    """Mean responses, whose variances are a scale over ``weight``, times the family's."""

    axis: Axis
    family: Family
    centre: Array  # taken off each row of the basis, so that the height is that of the surest runs
    matrix: Array
    y: Array
    weight: Array

    def rows(self, x: Array) -> Array:
        return self.axis.basis(x) - self.centre

    @cached_property
    def gram(self) -> Array:
        return (self.matrix.T * self.weight) @ self.matrix


class Constraint(NamedTuple):
    """For each fit, the curve at ``row`` is to equal ``level`` on the link scale.

    With ``anchors``, the response there is to equal ``level`` plus ``shares`` of that at each.
    """

    row: Array
    level: Array
    anchors: Array | None = None
    shares: Array | None = None

    def take(self, fits: Array) -> Constraint:
        return Constraint(self.row[fits], self.level[fits], self.anchors, self.shares)

    def miss(self, family: Family, coef: Array) -> tuple[Array, Array]:
        """How far each curve is above its level, and the gradient of that."""
        level, gradient = self.level, self.row
        if self.anchors is not None:
            means = family.mean(coef @ self.anchors.T)
            level = family.possible(level + means @ self.shares)
            moves = self.shares * family.variance(means) / family.variance(level)[:, None]
            level, gradient = family.link(level), gradient - moves @ self.anchors
        return np.einsum("ij,ij->i", self.row, coef) - level, gradient


class Expansion(NamedTuple):
    """The penalised deviance near ``theta``, with the curve taken to be linear in it."""

    coef: Array
    by_theta: Array  # how each coefficient moves with its own parameter
    linear: Array
    deviance: Array
    penalty: Array
    force: Array  # of the prior
    pull: Array  # of the data
    information: Array  # of the data

    @classmethod
    def at(cls, problem: Problem, priors: Priors, theta: Array, scale: Array) -> Expansion:
        coef, matrix = theta.copy(), problem.matrix
        coef[:, 1:] = np.exp(theta[:, 1:])
        by_theta = coef.copy()
        by_theta[:, 0] = 1
        linear = coef @ matrix.T
        deviance, residual, variance = problem.family.misfit(problem.y, linear)
        if problem.family.counts:
            gram = (matrix.T * (problem.weight * variance)[:, None, :]) @ matrix
        else:
            gram = problem.gram
        scaled, apart = by_theta / scale[:, None], theta - priors.mean
        force = (priors.precision @ apart[..., None])[..., 0]
        return cls(
            coef,
            by_theta,
            linear,
            deviance @ problem.weight / scale,
            (force * apart).sum(axis=1),
            force,
            (problem.weight * residual) @ matrix * scaled,
            gram * by_theta[:, None, :] * scaled[..., None],
        )


def settle(
    problem: Problem,
    priors: Priors,
    theta: Array,
    scale: Array,
    tolerance: Array,
    constraint: Constraint | None = None,
) -> tuple[Array, Array]:
    """The parameters that minimise each penalised deviance, and its least value."""
    theta, value, live = theta.copy(), np.empty(len(theta)), np.arange(len(theta))
    multiplier, damping, last = np.zeros(len(theta)), np.ones(len(theta)), np.zeros_like(theta)
    for _ in range(MOST_ITERATIONS):
        here = Expansion.at(problem, priors, theta[live], scale)
        sides, push = (here.pull - here.force)[:, None], here.pull
        unmet = np.zeros(len(live), bool)
        if constraint is not None:
            miss, gradient = constraint.miss(problem.family, here.coef)
            sides = np.concatenate((sides, (gradient * here.by_theta)[:, None]), axis=1)
            # Where none or all respond, a long way still to go looks as if it cost nothing.
            unmet = (abs(miss) > 0.3) & problem.family.counts
            push = push + multiplier[:, None] * sides[:, 1]
        hessian, width = here.information, theta.shape[1]
        diagonal = hessian.reshape(len(live), -1)[:, width + 1 :: width + 1]
        # A slope that the data cannot feel may take any step. Counts feel it on the link scale.
        rises = here.coef[:, 1:] * problem.axis.widths
        felt = np.maximum(diagonal, rises**2) if problem.family.counts else diagonal
        room = np.maximum(np.log(felt + 1e-30) / -2, LONGEST_STEP)
        diagonal *= 1 + 1e-13
        # Where a slope is being pushed down, exp itself curves the deviance.
        diagonal -= np.minimum(np.maximum(push, here.force)[:, 1:], 0)
        hessian += priors.precision
        solved = definite.solutions(hessian, sides.transpose(0, 2, 1))
        products, step = sides @ solved, solved[..., 0]
        size = products[:, 0, 0]
        found = here.deviance + here.penalty - size
        if constraint is not None:
            miss += products[:, 1, 0]
            multiplier = -miss / (products[:, 1, 1] + 1e-100)
            step = step + multiplier[:, None] * solved[..., 1]
            found -= multiplier * miss
            size = size + multiplier * (2 * products[:, 1, 0] - miss)
        value[live] = found

        # A step that turns back on the last one is shortened, which ends any cycling.
        turn = (last[:, None] @ hessian @ step[..., None]).ravel() / (size + 1e-100)
        damping = np.minimum(damping * (1.25 + 0.75 * np.maximum(np.minimum(turn, 0), -1)), 1)
        # So is a long rise in a slope, since exp would then overshoot.
        excess = (step[:, 1:] / room).max(axis=1)
        if problem.family.counts:
            # And so is a long fall, in a slope that carries the curve far on the link scale.
            fall = -step[:, 1:] * np.minimum(rises, 1)
            excess = np.maximum(excess, fall.max(axis=1) / LONGEST_STEP)
        last = step * (damping / np.maximum(excess, 1))[:, None]
        theta[live] += last
        going = (size > tolerance) | unmet
        if not going.all():
            if not going.any():
                break
            live, priors, scale = live[going], priors.take(going), scale[going]
            multiplier, damping, last = multiplier[going], damping[going], last[going]
            constraint, tolerance = constraint and constraint.take(going), tolerance[going]
    return theta, value
