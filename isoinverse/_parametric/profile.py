"""Confidence limits from a profile likelihood, found by walking outward from the estimate."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._numerics.guards import NEGLIGIBLE
from .._typing import Array

FIRST_STEP = 2.0  # standard errors
LONGEST_FIRST_STEP = 0.2  # on the unit scale, where a standard error may be far too large
STEP_GROWTH = 1.6
PRECISION = 2e-4  # of a limit, as a fraction of its distance from the estimate

# Holds the profiled quantity at a value, and refits from some starting parameters. It gives the
# size of the t statistic and the new parameters.
Refit = Callable[[float, Array], tuple[float, Array]]


class Step(NamedTuple):
    """One point of a profile."""

    value: float
    t: float
    theta: Array


class Profile:
    """The profile of one quantity. Each refit starts from the one before it on the way out.

    The steps do not depend on the confidence level, so they are kept and serve every level.
    """

    def __init__(
        self, refit: Refit, estimate: float, theta: Array, std_err: float, ends: tuple[float, float]
    ) -> None:
        self._refit = refit
        self._estimate = estimate
        self._first_step = float(np.clip(FIRST_STEP * std_err, NEGLIGIBLE, LONGEST_FIRST_STEP))
        self._ends = {-1: ends[0], 1: ends[1]}
        self._steps = {side: [Step(estimate, 0.0, theta)] for side in (-1, 1)}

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
            steps.append(Step(value, *self._refit(value, steps[-1].theta)))
        passed = next(index for index, step in enumerate(steps) if step.t >= critical_value)
        inner, outer = steps[passed - 1], steps[passed]
        known = {inner.value: inner.t, outer.value: outer.t}

        def excess(value: float) -> float:
            t = known[value] if value in known else self._refit(value, inner.theta)[0]
            return t - critical_value

        tolerance = PRECISION * abs(outer.value - self._estimate)
        return float(brentq(excess, inner.value, outer.value, xtol=tolerance))
