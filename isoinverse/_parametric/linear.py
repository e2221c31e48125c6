"""A straight line on the link scale, fitted by statsmodels, with Fieller's limits.

The model is g(mean) = a + b x. With V the covariance of (a, b) and q a quantile of t, Fieller's
confidence interval for the x at which the mean is m holds every x for which

    (a + b x - g(m))^2  <=  q^2 (V_aa + 2 x V_ab + x^2 V_bb).
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from .._numerics.family import Family
from .._numerics.figures import Parameter
from .._numerics.guards import NEGLIGIBLE, TINY
from .._numerics.levels import Levels
from .._typing import Array
from ..exceptions import Unfit
from .curve import AssumedCurve, CrossingLimits, KnownNoise, Level, Residuals, Units

GRID_POINTS = 4001  # at which the prediction band is tabulated, to read unknowns off it
LINK_NAMES = {"CLogLog": "complementary log-log", "LogLog": "log-log"}


class StraightLine(AssumedCurve):
    """The fitted line. A link acts on the user's response, which is ``centre + unit * y``."""

    interval_kind = "fieller"
    fits_controls = False

    def __init__(
        self,
        levels: Levels,
        family: Family,
        noise: KnownNoise,
        reach: tuple[float, float],
        link: Any,
        centre: float,
        unit: float,
    ) -> None:
        self.family = family
        self.reach = reach
        self._centre = centre
        self._unit = unit
        glm_family = getattr(families, family.name.title())(link)
        self._link = glm_family.link
        name = type(self._link).__name__
        self.description = "a straight line"
        if name.lower() != "identity":
            self.description += f" on the {LINK_NAMES.get(name, name.lower())} scale"

        # A count's weight is its trials or its exposure, of which the unit scale changed the unit.
        weight = levels.weight / abs(unit) if family.counts else levels.weight
        self.coef, unscaled_cov = _fitted(levels.x, centre + unit * levels.mean, weight, glm_family)
        self.residuals = Residuals.of(levels, self(levels.x), family, 2, noise)
        self.cov = unscaled_cov * self.residuals.dispersion * (1 if family.counts else unit**2)
        # The link itself may fall, as the reciprocal does.
        link_slope = self._link.deriv(np.average(centre + unit * levels.mean, weights=weight))
        self.rises = bool(self.coef[1] * link_slope * unit > 0)

    def _mean(self, linear: Array) -> Array:
        with np.errstate(all="ignore"):
            return (self._link.inverse(linear) - self._centre) / self._unit

    def on_the_link(self, response: Any) -> Any:
        """A response of the unit scale, on the link scale."""
        with np.errstate(all="ignore"):
            return self._link(np.asarray(self._centre + self._unit * response))

    def error(self, x: Any) -> Any:
        """The standard error of a + b x."""
        return np.sqrt(abs(self.cov[0, 0] + 2 * x * self.cov[0, 1] + x * x * self.cov[1, 1]))

    def __call__(self, x: Array) -> Array:
        x = np.where(np.isinf(x), np.nan, x)  # controls on a log axis have no place on the line
        return self._mean(self.coef[0] + self.coef[1] * x)

    def inverse(self, response: Array) -> Array:
        return (self.on_the_link(response) - self.coef[0]) / (self.coef[1] + TINY)

    def band(self, x: Array, alpha: float) -> tuple[Array, Array, Array]:
        x = np.where(np.isinf(x), np.nan, x)
        linear = self.coef[0] + self.coef[1] * x
        margin = self.residuals.quantile(alpha) * self.error(x)
        lower, upper = np.sort([self._mean(linear - margin), self._mean(linear + margin)], axis=0)
        with np.errstate(all="ignore"):
            return abs(self._link.inverse_deriv(linear) / self._unit) * self.error(x), lower, upper

    def score(self, x: float, level: Level) -> float:
        distance = self.coef[0] + self.coef[1] * x - self.on_the_link(level.constant)
        return float(abs(distance) / (self.error(x) + TINY))

    def limits(self, level: Level) -> Fieller:
        return Fieller(self, level)

    def reading_limits(self, reading: Array, weight: Array, alpha: float) -> tuple[Array, Array]:
        """Invert the prediction band. For a line through measurements that is Fieller's rule."""
        x = np.linspace(*self.reach, GRID_POINTS)
        mean = self(x)
        _, band_lower, band_upper = self.band(x, alpha)
        variance = self.residuals.dispersion * self.family.variance(self.family.possible(mean))
        lower, upper = np.empty((2, len(reading)))
        for one_weight in np.unique(weight).tolist():
            alike = weight == one_weight
            margin = self.residuals.quantile(alpha) ** 2 * variance / one_weight
            below = np.maximum.accumulate(mean - np.sqrt((mean - band_lower) ** 2 + margin))
            above = mean + np.sqrt((band_upper - mean) ** 2 + margin)
            above = np.minimum.accumulate(above[::-1])[::-1]
            lower[alike] = np.interp(reading[alike], above, x, left=-np.inf)
            upper[alike] = np.interp(reading[alike], below, x, right=np.inf)
        return lower, upper

    def parameters(self, units: Units, alpha: float) -> dict[str, Parameter]:
        """The intercept and the slope, with Wald limits."""
        origin, x_unit = units.origin, units.x_unit
        estimates = {
            "intercept": (self.coef[0] + self.coef[1] * origin, self.error(origin)),
            "slope": (self.coef[1] * x_unit, np.sqrt(self.cov[1, 1]) * abs(x_unit)),
        }
        q = self.residuals.quantile(alpha)
        return {
            name: Parameter(value, error, value - q * error, value + q * error)
            for name, (value, error) in estimates.items()
        }


class Fieller(CrossingLimits):
    """Fieller's interval: the roots of a quadratic in x."""

    curve: StraightLine

    @property
    def std_err(self) -> float:
        return float(self.curve.error(self.nearest) / (abs(self.curve.coef[1]) + TINY))

    def _passages(self, critical_value: float) -> tuple[float, float]:
        """The nearest root on each side. A slope that is not significant leaves a side open."""
        line, x = self.curve, self.nearest
        slope, cov = line.coef[1], critical_value**2 * line.cov
        # The quadratic is written in the distance from the estimate, which keeps its digits.
        miss = line.coef[0] + slope * x - line.on_the_link(self.level.constant)
        quadratic = [
            slope**2 - cov[1, 1],
            2 * (miss * slope - cov[0, 1] - x * cov[1, 1]),
            miss**2 - (critical_value * line.error(x)) ** 2,
        ]
        roots = np.roots(quadratic)
        roots = roots.real[abs(roots.imag) <= NEGLIGIBLE * abs(roots)]
        lower = roots[roots <= 0].max(initial=-np.inf)
        upper = roots[roots >= 0].min(initial=np.inf)
        return float(x + lower), float(x + upper)


def _fitted(x: Array, y: Array, weight: Array, family: Any) -> tuple[Array, Array]:
    """The intercept and slope, and their covariance at a dispersion of one."""
    design = np.c_[np.ones(len(x)), x]
    is_identity = isinstance(family.link, families.links.Identity)
    if isinstance(family, families.Gaussian) and is_identity:
        fit = WLS(y, design, weight).fit()
        return fit.params, fit.normalized_cov_params
    if not y.any():
        raise Unfit("every count is zero, so no line fits. Add runs at which events occur.")
    try:
        # Separated counts make statsmodels warn. Here they show as open limits.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            fit = GLM(y, design, family, var_weights=weight).fit(scale=1.0, tol=1e-10)
    except ValueError as error:
        name = type(family.link).__name__
        raise Unfit(f"no line fits under the link {name}. Use another link.") from error
    return fit.params, fit.normalized_cov_params
