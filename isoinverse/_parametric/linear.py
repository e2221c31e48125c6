"""A straight line on the link scale, with Fieller's limits.

The model is g(mean) = a + b x, with an intercept a for each group, and the effects of any
covariates added. The x at which the mean is m is the ratio (g(m) - a) / b.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.special import stdtr

from .._numerics.figures import Parameter
from .._numerics.guards import INFINITE_DF, NEGLIGIBLE, TINY
from .._numerics.levels import sums
from .._typing import Array
from ..exceptions import Unfit
from . import fieller, glm
from .curve import AssumedCurve, CrossingLimits, Separate
from .problem import Problem, Sought

TREND_ALPHA = 0.05  # of the test of the slope
# The prediction band is tabulated at these distances from the middle of the data, in ranges of it.
BAND_GRID = np.sinh(np.linspace(-14, 14, 14001)) / 2


class StraightLine(AssumedCurve):
    """The fitted line. Its coefficients are the slope, the covariates' and then the intercepts."""

    interval_kind = "fieller"
    fits_controls = False
    needs_a_log_axis = extends_without_trend = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(replace(problem, cells=problem.cells[np.isfinite(problem.cells.x)]))
        cells = self.cells
        self.link = glm.Link(problem)
        self.name = self.link.name_of_line
        self.centre = float(np.mean(cells.ends))  # the x of the intercepts
        if problem.through_origin:
            self.centre = problem.units.origin
        design = self._design(cells.x, cells.covariates, cells.group)
        self.coef = glm.fitted(design, self.problem, self.link)
        linear = design @ self.coef
        self.fitted = self.link.mean(linear)
        self.jacobian = self.link.derivative(linear)[:, None] * design
        # The link itself may fall, as the reciprocal does.
        self.rises = bool(self.coef[0] * np.median(self.link.derivative(linear)) > 0)

    @property
    def description(self) -> str:
        return self.link.description + (
            " through the origin" if self.problem.through_origin else ""
        )

    def _design(self, x: Array, covariates: Array | None = None, group: Any = None) -> Array:
        """A row for each x. Controls on a log axis have no place on the line."""
        terms = self.cells.covariates.shape[1]
        intercepts = 0 if self.problem.through_origin else self.cells.groups
        design = np.zeros((len(x), 1 + terms + intercepts))
        design[:, 0] = np.where(np.isinf(x), np.nan, x) - self.centre
        if covariates is not None:
            design[:, 1 : 1 + terms] = covariates
        if intercepts:
            design[np.arange(len(x)), 1 + terms + (self.group if group is None else group)] = 1
        return design

    def __call__(self, x: Array, covariates: Array | None = None) -> Array:
        return self.link.mean(self._design(x, covariates) @ self.coef)

    def gradient(self, x: Array, covariates: Array | None = None) -> Array:
        design = self._design(x, covariates)
        return self.link.derivative(design @ self.coef)[:, None] * design

    def inverse(self, response: Array) -> Array:
        height = self._design(np.array([self.centre]))[0] @ self.coef
        x = self.centre + (self.link.linear(response) - height) / (self.coef[0] + TINY)
        return np.where(np.isnan(x), np.copysign(np.inf, response - self.fitted.mean()), x)

    def asymptotes(self) -> tuple[Array, Array]:
        """A quantal line in the log dose runs from none to all."""
        if self.link.shape is None:
            raise Unfit(
                "a relative target is measured from an asymptote, and this line has none. Give "
                'the target as a level, or use fit("logistic") or fit("spline").'
            )
        return np.sort([0.0, self.family.sign]), np.zeros(2)

    def refitted(self, problem: Problem) -> StraightLine:
        return StraightLine(problem)

    @property
    def has_trend(self) -> bool:
        return bool(abs(self.coef[0]) > self.quantile(TREND_ALPHA) * np.sqrt(self.cov[0, 0]))

    def band(self, x: Array, covariates: Array | None, alpha: float) -> Array:
        """The limits are symmetric on the link scale."""
        design = self._design(x, covariates)
        linear = design @ self.coef
        margin = self.quantile(alpha, self.link.mean(linear)) * self.error(design)
        return np.sort([self.link.mean(linear - margin), self.link.mean(linear + margin)], axis=0)

    def limits(self, sought: Sought) -> Fieller:
        return Fieller(self, sought)

    def ratio(self, level: float) -> tuple[float, Array]:
        """The numerator of a crossing's distance from the centre, and its covariance with b."""
        centre = self._design(np.array([self.centre]))[0]
        gradients = np.array([-centre, np.arange(len(centre)) == 0])
        distance = self.link.linear(np.array(level)) - centre @ self.coef
        return float(distance), gradients @ self.cov @ gradients.T

    def reading_limits(
        self, reading: Array, weight: Callable[[Array], Array], alpha: float
    ) -> tuple[Array, Array]:
        """Invert the prediction band. For a line through measurements that is Fieller's rule."""
        family = self.family
        x = np.mean(self.cells.ends) + np.ptp(self.cells.ends) * BAND_GRID
        with np.errstate(all="ignore"):  # far out, a log link overflows
            mean = self(x)
            variance = family.variance(family.possible(mean)) * self.relative_variance(mean)
            margin = self.quantile(alpha, mean) ** 2 * self.residuals.dispersion * variance
            distance = np.sqrt((self.band(x, None, alpha) - mean) ** 2 + margin / weight(x))
        is_usable, distance = abs(mean) < 1 / TINY, np.fmin(distance, 1 / TINY)
        x, mean, distance = x[is_usable], mean[is_usable], distance[:, is_usable]
        below = np.maximum.accumulate(mean - distance[0])
        above = np.minimum.accumulate((mean + distance[1])[::-1])[::-1]
        return np.interp(reading, above, x, left=-np.inf), np.interp(
            reading, below, x, right=np.inf
        )

    def parameters(self, alpha: float) -> dict[str, Parameter]:
        """The intercept and the slope on the formula's scale, with Wald limits."""
        units = self.problem.units
        at_origin = self._design(np.array([units.origin]))[0]
        per_unit = units.x_unit * (np.arange(len(self.coef)) == 0)
        intercept, slope = (self.wald(row @ self.coef, row, alpha) for row in (at_origin, per_unit))
        if self.problem.through_origin:
            intercept = Parameter(0.0, np.nan, np.nan, np.nan)
        return {"intercept": intercept, "slope": slope}

    def coefficients(self, alpha: float) -> list[Parameter]:
        rows = np.eye(len(self.coef))[1 : 1 + self.cells.covariates.shape[1]]
        return [self.wald(row @ self.coef, row, alpha) for row in rows]

    def shift(self, one: int, other: int, alpha: float) -> tuple[float, float, float, float]:
        """The ratio (a_other - a_one) / b, with the t test of equal intercepts."""
        of_one, of_other = self._design(np.zeros(2), None, np.array([one, other]))
        gradients = np.array([of_other - of_one, np.arange(len(self.coef)) == 0])
        difference, slope = gradients @ self.coef
        cov = gradients @ self.cov @ gradients.T
        lower, upper = fieller.limits(difference, slope, cov, self.quantile(alpha))
        t = abs(difference) / np.sqrt(cov[0, 0] + TINY)
        return difference / (slope + TINY), lower, upper, 2 * stdtr(min(self.df(), INFINITE_DF), -t)

    def separately(self, groups: list[int]) -> tuple[Problem, Separate]:
        """Each group but the first gets a further covariate, which is x within that group."""
        cells = self.cells.of_groups(groups)
        # Some groups may not have every block, so only the independent columns are kept.
        means = sums(cells.group, cells.covariates, len(groups)) / np.bincount(cells.group)[:, None]
        within = cells.covariates - means[cells.group]
        within /= np.linalg.norm(self.cells.covariates, axis=0) + TINY
        cells = replace(
            cells, covariates=orth(within, NEGLIGIBLE) if within.any() else within[:, :0]
        )
        steeper = (cells.x - self.centre)[:, None] * np.eye(len(groups))[cells.group, 1:]
        widened = replace(cells, covariates=np.c_[steeper, cells.covariates])
        line = StraightLine(replace(self.problem, cells=widened))
        rows = np.eye(len(groups), len(line.coef))
        rows[:, 0] = 1
        slope_cov = rows @ line.unscaled_cov @ rows.T
        separate = Separate(line.fitted, line.parameter_count, rows @ line.coef, slope_cov)
        return replace(self.problem, cells=cells), separate


class Fieller(CrossingLimits):
    """Fieller's interval for a crossing. A slope that is not significant leaves a side open."""

    curve: StraightLine

    def __init__(self, curve: StraightLine, sought: Sought) -> None:
        super().__init__(curve, sought)
        self._distance, self._cov = curve.ratio(self.level)
        if np.isnan(self._distance):
            raise Unfit("the target lies outside the range of the link. Use another link.")

    def score(self, x: float) -> float:
        along = np.array([1, self.curve.centre - x])
        miss = along @ [self._distance, self.curve.coef[0]]
        return float(abs(miss) / np.sqrt(abs(along @ self._cov @ along) + TINY))

    def passages(self, critical_value: float) -> tuple[float, float]:
        line = self.curve
        roots = line.centre + fieller.roots(self._distance, line.coef[0], self._cov, critical_value)
        if len(roots) and line.coef[0] ** 2 > critical_value**2 * self._cov[1, 1]:
            return float(roots[0]), float(roots[1])
        lower = roots[roots <= self.nearest].max(initial=-np.inf)
        return float(lower), float(roots[roots >= self.nearest].min(initial=np.inf))
