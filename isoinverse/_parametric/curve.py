"""What every assumed curve offers. Its x and its response are on the unit scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._numerics.figures import Parameter
from .._numerics.guards import RELATIVE_ERROR, TINY, t_quantile
from .._typing import Array
from .problem import Problem, Sought
from .residuals import Residuals
from .variance import VarianceFunction

ROUNDS = 3  # of estimating the variance function and refitting the curve


class Separate(NamedTuple):
    """The fit in which groups do not share their slope."""

    fitted: Array  # the mean of each cell
    parameters: int
    slopes: Array
    slope_cov: Array  # at a dispersion of one


class AssumedCurve(ABC):
    """A parametric curve that has been fitted. If several groups share it, it is seen as one's."""

    interval_kind: ClassVar[str]  # the name of its confidence interval for a crossing
    fits_controls: bool  # whether controls on a log axis are among its rows
    name: str  # in a legend, such as "logistic"
    rises: bool
    fitted: Array  # the mean of each cell
    jacobian: Array  # the derivatives of those means in the free parameters
    variance_function: VarianceFunction | None = None  # if the weights were estimated
    remarks: tuple[str, ...] = ()  # the codes of any notes on the form that was fitted
    needs_a_log_axis = False  # for its untreated end to be a baseline
    extends_without_trend = False  # its band bounds a crossing even if it has no slope
    hypotheses = ("equal slopes", "equal intercepts")  # what its tests of several groups are called
    what_groups_share = "a common slope and an intercept for each group"
    group = 0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.cells, self.family, self.reach = problem.cells, problem.family, problem.reach

    # The curve.

    @property
    @abstractmethod
    def description(self) -> str:
        """The curve in a sentence, such as "a four-parameter logistic curve"."""

    @abstractmethod
    def __call__(self, x: Array, covariates: Array | None = None) -> Array:
        """The fitted mean at each x."""

    @abstractmethod
    def gradient(self, x: Array, covariates: Array | None = None) -> Array:
        """The derivatives of the mean in the free parameters, with a row for each x."""

    @abstractmethod
    def inverse(self, response: Array) -> Array:
        """The x at which the mean equals each response; infinite if it never does."""

    @abstractmethod
    def asymptotes(self) -> tuple[Array, Array]:
        """The means at the untreated end and at the other, and their standard errors."""

    @abstractmethod
    def refitted(self, problem: Problem) -> AssumedCurve:
        """A curve of the same form, fitted to other weights or to some of the cells."""

    @property
    @abstractmethod
    def has_trend(self) -> bool:
        """Whether the curve fits significantly better than a constant."""

    def value(self, sought: Sought) -> float:
        """The response that is sought, on this curve."""
        if not (sought.by_baseline or sought.by_top):
            return sought.constant
        return float(sought.between(*self.asymptotes()[0]))

    def crossing(self, response: Array) -> Array:
        """As ``inverse``. A curve that falls crosses nowhere, and is NaN if it spans the level."""
        if self.rises:
            return self.inverse(response)
        start, end = self(np.array(self.reach))
        return np.where(response > start, np.inf, np.where(response < end, -np.inf, np.nan))

    def slope(self, x: float) -> float:
        """The derivative of the mean in x, by a central difference."""
        step = 1e-6 * np.ptp(self.cells.ends)
        before, after = self(np.array([x - step, x + step])).tolist()
        return (after - before) / (2 * float(step))

    # Its error.

    @abstractmethod
    def band(self, x: Array, covariates: Array | None, alpha: float) -> Array:
        """The lower and the upper confidence limit on the mean at each x."""

    @abstractmethod
    def limits(self, sought: Sought) -> CrossingLimits:
        """The confidence limits for the x at which the curve has this response."""

    @abstractmethod
    def reading_limits(
        self, reading: Array, weight: Callable[[Array], Array], alpha: float
    ) -> tuple[Array, Array]:
        """The confidence limits for the x of readings whose ``weight`` is a function of x."""

    @abstractmethod
    def parameters(self, alpha: float) -> dict[str, Parameter]:
        """The rows of ``curve_params``, in the user's units."""

    @abstractmethod
    def coefficients(self, alpha: float) -> list[Parameter]:
        """The effect of each covariate, on the user's link scale."""

    @property
    def parameter_count(self) -> int:
        return int(self.jacobian.shape[1])

    @cached_property
    def deviance(self) -> float:
        """That of the means of the cells. For measurements it is their sum of squares."""
        return deviance(self.problem, self.fitted)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.problem, self.fitted, self.parameter_count)

    @cached_property
    def precision(self) -> Array:
        """One over the variance of each cell's mean, at a dispersion of one."""
        return self.cells.weight / self.family.variance(self.family.possible(self.fitted))

    @cached_property
    def unscaled_cov(self) -> Array:
        """The inverse of the information. What the data do not determine gets a vast variance."""
        information = self.jacobian.T * self.precision @ self.jacobian
        size = np.sqrt(np.diag(information) + self.least_information)
        scaled = information / np.outer(size, size)
        np.fill_diagonal(scaled, 1 + RELATIVE_ERROR / 100)
        return np.linalg.inv(scaled) / np.outer(size, size)

    @property
    def least_information(self) -> float:
        return TINY

    @property
    def cov(self) -> Array:
        return self.residuals.dispersion * self.unscaled_cov

    def error(self, gradient: Array) -> Array:
        """The standard error of functions of the free parameters that have these gradients."""
        return np.sqrt(abs(np.sum(gradient @ self.cov * gradient, axis=-1)))

    def wald(self, estimate: float, gradient: Array, alpha: float) -> Parameter:
        """A function of the parameters, with symmetric limits."""
        error = float(self.error(gradient))
        margin = self.quantile(alpha) * error
        return Parameter(estimate, error, estimate - margin, estimate + margin)

    # The noise.

    def relative_variance(self, mean: Any) -> Any:
        """What the estimated variance function makes of a measurement at each mean."""
        return mean**0 if self.variance_function is None else self.variance_function(mean)

    def df(self, mean: Any = None) -> Any:
        """The degrees of freedom of the variance at each mean; by default, over the whole curve.

        Doubt about the variance function lowers them, since a log variance has the variance 2 / df.
        """
        if self.variance_function is None:
            return self.residuals.df
        doubt = self.variance_function.doubt(self.fitted if mean is None else mean)
        return 1 / (1 / self.residuals.df + (doubt.mean() if mean is None else doubt) / 2)

    def quantile(self, alpha: float, mean: Any = None) -> Any:
        """The critical value of a two-sided test: Student's t, or normal for a known dispersion."""
        return t_quantile(alpha / 2, self.df(mean))

    def with_variance_function(self, may_be_constant: bool) -> AssumedCurve:
        """Refit with weights that follow the mean, unless the data favour this ordinary fit."""
        curve = self
        if self.residuals.dispersion <= RELATIVE_ERROR**1.5:  # no noise, so nothing to weigh
            return self
        for _ in range(ROUNDS):
            function = VarianceFunction.fitted(
                self.cells, self.problem.units, curve.fitted, curve.jacobian, may_be_constant
            )
            if may_be_constant and not function.is_needed:
                return self
            cells = self.cells.weighted(1 / function(curve.fitted))
            curve = curve.refitted(replace(self.problem, cells=cells))
        curve.variance_function = function
        return curve

    # Several groups.

    def of_group(self, group: int) -> Self:
        """The same fit, seen as the curve of this group."""
        self.residuals, self.unscaled_cov  # noqa: B018 - so that all the groups share them
        seen = copy(self)
        seen.group = group
        return seen

    @abstractmethod
    def shift(self, one: int, other: int, alpha: float) -> tuple[float, float, float, float]:
        """How far along x one group's curve lies beyond another's, its limits, and its p-value."""

    @abstractmethod
    def separately(self, groups: list[int]) -> tuple[Problem, Separate]:
        """The cells of these groups, and the fit to them that is not parallel."""


def deviance(problem: Problem, fitted: Array) -> float:
    """The deviance of the means of the cells about these fitted values."""
    cells, family = problem.cells, problem.family
    return float(cells.weight @ family.deviance(cells.mean, family.possible(fitted)))


class CrossingLimits(ABC):
    """The confidence interval for one crossing, at every level. An open side is infinite."""

    def __init__(self, curve: AssumedCurve, sought: Sought) -> None:
        self.curve = curve
        self.sought = sought
        self.kind = curve.interval_kind
        self.level = curve.value(sought)
        self.point = float(curve.crossing(np.array(self.level)))
        self.nearest = float(np.clip(np.nan_to_num(self.point, nan=0.5), *curve.reach))

    @abstractmethod
    def score(self, x: float) -> float:
        """The size of the t statistic for the hypothesis that the crossing is at x."""

    @abstractmethod
    def passages(self, critical_value: float) -> tuple[float, float]:
        """The x on each side of ``nearest`` at which the t statistic first reaches this value."""

    @property
    def gradient(self) -> Array:
        """The derivatives of the curve's distance from the target, at the estimate."""
        return self.curve.gradient(np.array([self.nearest]))[0]

    @property
    def std_err(self) -> float:
        """The standard error of the crossing, by the delta method."""
        return float(self.curve.error(self.gradient) / (abs(self.curve.slope(self.nearest)) + TINY))

    def look_ahead(self) -> None:
        """Seek the crossing beyond the data, even if the curve slopes the other way."""
        if not self.point > self.curve.cells.ends[1]:
            self.point, self.nearest = np.inf, self.curve.reach[1]

    def critical_value(self, alpha: float) -> float:
        return float(self.curve.quantile(alpha, self.level))

    def limits(self, alpha: float) -> tuple[float, float]:
        """The x on each side of the estimate at which the target is first rejected."""
        critical_value = self.critical_value(alpha)
        if self.point != self.nearest and self.score(self.nearest) >= critical_value:
            return (self.nearest, np.inf) if self.point > self.nearest else (-np.inf, self.nearest)
        return self.passages(critical_value)

    def correlation_with_first_cell(self) -> float:
        """The correlation of the estimate's error in the response with the mean at the first x."""
        curve = self.curve
        covariance = self.gradient @ curve.cov @ curve.jacobian[0]
        error_of_mean = np.sqrt(curve.residuals.dispersion / curve.precision[0])
        return float(covariance / (error_of_mean * curve.error(self.gradient) + TINY))
