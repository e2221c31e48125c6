"""Confidence limits from a profile likelihood, found by walking outward from the estimate.

As in R's ``confint`` for ``nls``, a value lies in the interval if the best fit with that value
raises the deviance by at most the dispersion times a squared quantile of t.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.guards import NEGLIGIBLE, t_quantile
from .._typing import Array
from . import starting_values
from .likelihood import LOG_STEEPNESS, Condition, Likelihood, Optimum
from .residuals import Residuals

FIRST_STEP = 2.5  # standard errors
LONGEST_FIRST_STEP = 0.2  # where a standard error may be far too large
STEP_GROWTH = 1.6
STRAIGHT = 0.01  # a parabola serves where the t statistic is this near to a straight line
FAR_TAIL = 5e-5  # beyond this a limit serves only tiny p-values, so a straight line is enough
MOST_HALVINGS = 12
ALIKE = 0.5  # two fits whose parameters differ by no more lie in one valley of the deviance
PROMISING = 20.0  # a rough start is refined if its deviance is within this many dispersions
NEGLIGIBLE_T = 0.5  # no usual interval ends here, so a better fit would change nothing
BETTER = 0.01  # dispersions: a start that gains this much has found another minimum


class Step(NamedTuple):
    """One point of a profile."""

    value: float
    t: float
    theta: Array


class Profile:
    """The profile of one quantity, which ``condition`` holds at any value.

    Each refit starts from the one before it on the way out. A refit can stall, so it also tries the
    best curves of the lattice, which may be quite different ones, such as a step. The points do not
    depend on the confidence level, so they are kept and serve every level.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        best: Optimum,
        residuals: Residuals,
        condition: Callable[[float], Condition],
        estimate: float,
        std_err: float,
        ends: tuple[float, float],
    ) -> None:
        self._likelihood, self._best, self._dispersion = likelihood, best, residuals.dispersion
        self._far = t_quantile(FAR_TAIL, residuals.df)
        self._condition, self._estimate = condition, estimate
        self._first_step = float(np.clip(FIRST_STEP * std_err, NEGLIGIBLE, LONGEST_FIRST_STEP))
        self._ends = {-1: ends[0], 1: ends[1]}
        self._steps = {side: [Step(estimate, 0.0, best.theta)] for side in (-1, 1)}
        self._middles: dict[float, Step] = {}

    def _t(self, fit: Optimum) -> float:
        return float(np.sqrt(max(fit.deviance - self._best.deviance, 0) / self._dispersion))

    def step(self, value: float, *starts: Array) -> Step:
        """The best fit that has this value, from the ``starts`` or from the lattice."""
        likelihood, condition = self._likelihood, self._condition(value)
        fits = (likelihood.minimised(start, condition) for start in starts or [self._best.theta])
        fit = nearby = min(fits, key=lambda one: one.deviance)
        if self._t(nearby) < NEGLIGIBLE_T:
            return Step(value, self._t(nearby), nearby.theta)
        for other in starting_values.starts(likelihood, nearby.theta, condition):
            if abs(other - nearby.theta)[LOG_STEEPNESS] < ALIKE:
                continue
            if likelihood.deviance(other, condition) < fit.deviance + PROMISING * self._dispersion:
                found = likelihood.minimised(other, condition)
                fit = found if found.deviance < fit.deviance - BETTER * self._dispersion else fit
        return Step(value, self._t(fit), fit.theta)

    def limits(self, critical_value: float) -> tuple[float, float]:
        """Where the t statistic first reaches this value on each side; infinite if it does not."""
        return self._limit(-1, critical_value), self._limit(1, critical_value)

    def _limit(self, side: int, critical_value: float) -> float:
        steps, end = self._steps[side], self._ends[side]
        while not any(step.t >= critical_value for step in steps):
            if side * steps[-1].value >= side * end:
                return side * np.inf
            distance = self._first_step * STEP_GROWTH ** (len(steps) - 1)
            value = side * min(side * self._estimate + distance, side * end)
            steps.append(self.step(value, steps[-1].theta))
        passed = next(index for index, step in enumerate(steps) if step.t >= critical_value)
        return self._between(steps[passed - 1], steps[passed], critical_value)

    def _between(self, inner: Step, outer: Step, critical_value: float) -> float:
        """Halve this part of the profile until it is nearly straight, and then interpolate."""
        for _ in range(MOST_HALVINGS):
            if inner.t > self._far:
                return float(
                    np.interp(critical_value, (inner.t, outer.t), (inner.value, outer.value))
                )
            middle = self._middle(inner, outer)
            tolerance = min(STRAIGHT, (outer.t - inner.t) / 8)
            if abs(middle.t - (inner.t + outer.t) / 2) < tolerance:
                t, value = np.transpose([(one.t, one.value) for one in (inner, middle, outer)])
                return float(np.linalg.solve(np.vander(t - critical_value), value)[-1])
            inner, outer = (inner, middle) if middle.t >= critical_value else (middle, outer)
        return outer.value

    def _middle(self, inner: Step, outer: Step) -> Step:
        """The point halfway between two others. If they are unlike, it is refitted from both."""
        value = (inner.value + outer.value) / 2
        if value not in self._middles:
            are_alike = abs(outer.theta - inner.theta).max() < ALIKE
            starts = [(inner.theta + outer.theta) / 2] if are_alike else [inner.theta, outer.theta]
            self._middles[value] = self.step(value, *starts)
        return self._middles[value]
