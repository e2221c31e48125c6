"""Do groups share their slope? Each test compares the deviances of two nested models.

For measurements it is the extra-sum-of-squares F test, and for counts the likelihood-ratio test.
The dispersion is that about the larger model, so that a departure does not swell it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.figures import Test
from .._numerics.guards import TINY, t_quantile
from ..exceptions import Unfit
from . import fieller
from .curve import AssumedCurve, Separate, deviance
from .problem import Problem
from .residuals import Residuals, Squares

NO_TEST = Test("none: separate curves could not be fitted")


@dataclass(frozen=True, eq=False)
class Parallelism:
    """The tests for a curve that several groups share. They keep its weights."""

    curve: AssumedCurve

    @cached_property
    def _all(self) -> tuple[Problem, Separate]:
        return self.curve.separately(list(range(self.curve.cells.groups)))

    @cached_property
    def _residuals(self) -> Residuals:
        problem, separate = self._all
        return Residuals.of(problem, separate.fitted, separate.parameters)

    def _test(self, problem: Problem, separate: Separate) -> Test:
        together = self.curve.refitted(problem)
        extra = max(together.deviance - deviance(problem, separate.fitted), 0)
        df = separate.parameters - together.jacobian.shape[1]
        return self._residuals.test_of(Squares(extra, df))

    def of_all(self) -> Test:
        """The test that all the groups are parallel."""
        try:
            return self._test(*self._all)
        except Unfit:
            return NO_TEST

    def of_pair(self, one: int, other: int) -> Test:
        """The test that two groups are parallel."""
        try:
            return self._test(*self.curve.separately([one, other]))
        except Unfit:
            return NO_TEST

    def slope_ratio(self, one: int, other: int, alpha: float) -> tuple[float, float, float]:
        """The slope of one group over that of another, with Fieller's limits."""
        try:
            _, separate = self.curve.separately([one, other])
            dispersion, df, _ = self._residuals
        except Unfit:
            return np.nan, np.nan, np.nan
        slope, of_other = separate.slopes
        quantile = t_quantile(alpha / 2, df)
        limits = fieller.limits(slope, of_other, dispersion * separate.slope_cov, quantile)
        return slope / (of_other + TINY), *limits

    def of_one_curve(self) -> Test:
        """Given that the groups are parallel, the test that they also have the same intercept."""
        curve, cells = self.curve, self.curve.cells
        pooled = replace(cells, group=np.zeros(len(cells), int))
        try:
            extra = curve.refitted(replace(curve.problem, cells=pooled)).deviance - curve.deviance
        except Unfit:
            return NO_TEST
        return curve.residuals.test_of(Squares(max(extra, 0), cells.groups - 1))
