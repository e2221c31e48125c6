"""An assumed curve, seen through the interface that every fitted curve has."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._data.scale import Scale, Tabulated
from .._numerics.figures import Parameter, Test
from .._numerics.guards import ROUNDING
from .._paper.gasser_sroka import Noise
from .._parametric.curve import AssumedCurve
from .._spline.bands import SIDES
from .._typing import Array
from .curve import Prediction, ReadingLimits, SmoothCurve
from .spline_curve import SplineCurve

GRID_POINTS = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricCurve(SmoothCurve):
    """A parametric fit. Unlike the others, it goes on beyond the runs as far as the bounds."""

    assumed: AssumedCurve
    check: SplineCurve

    @property
    def checking_spline(self) -> SplineCurve:
        return self.check

    def __call__(self, x: Array) -> Array:
        return self.assumed(x)

    def predict(self, x: Array, covariates: Array | None = None) -> Array:
        return self(self._held(x))

    def _held(self, x: Array) -> Array:
        """The x at which the curve is read: it is held beyond both the runs and the bounds."""
        doses = self.runs.levels.finite.x
        first = -np.inf if self.floor else min(doses[0], 0.0)
        return np.where(x == -np.inf, x, x.clip(first, max(doses[-1], 1.0)))

    def inverse(self, level: Array) -> Array:
        return self.assumed.crossing(level)

    def noise(self, x: Array) -> Array:
        return self.runs.noise.at(x)

    @property
    def dispersion(self) -> Noise:
        return self.runs.noise

    def test_of_fit(self) -> Test:
        return self.assumed.residuals.test

    def parameters(self, alpha: float) -> dict[str, Parameter]:
        return self.assumed.parameters(UserUnits(self.scale), alpha)

    def prediction(self, x: Array, covariates: Array | None, alpha: float) -> Prediction:
        family, residuals, held = self.runs.family, self.assumed.residuals, self._held(x)
        error, lower, upper = self.assumed.band(held, alpha)
        # The curve is monotone, so where it is held one limit still stands and the other is open.
        lower = np.where(x < held - ROUNDING, family.mean(-np.inf), lower)
        upper = np.where(x > held + ROUNDING, family.mean(np.inf), upper)
        on_the_mean, mean = np.array([lower, upper]), self(held)
        if family.counts:
            return Prediction(error, on_the_mean, None)
        margin = residuals.quantile(alpha) ** 2 * residuals.dispersion / self._weight(held)
        on_a_run = mean + SIDES[:, None] * np.sqrt((on_the_mean - mean) ** 2 + margin)
        return Prediction(error, on_the_mean, on_a_run)

    def _weight(self, x: Array) -> Array:
        grid = self.check.spline.x
        return np.interp(x, grid, self.reading_weight(grid))

    def grid(self, start: float) -> Array:
        return np.linspace(start, max(self.check.spline.x[-1], 1.0), GRID_POINTS)

    def band(self, x: Array, alpha: float, exact_at: Array) -> Array:
        return np.array(self.assumed.band(x, alpha)[1:])

    def reading_noise(self, level: Array, weighted: bool) -> tuple[Array, Array]:
        return self.check.reading_noise(level, weighted)

    def reading_limits(self, alpha: float, weighted: bool) -> ReadingLimits:
        return partial(self._reading_limits, alpha, weighted)

    def _reading_limits(
        self, alpha: float, weighted: bool, level: Array, size: float
    ) -> tuple[Array, Array]:
        x = self.inverse(level)
        weight = size * (x * 0 + 1 if weighted else self._weight(x))
        weight = np.where(np.isinf(x) & weighted, size, weight)
        return self.assumed.reading_limits(level, np.nan_to_num(weight, nan=1.0), alpha)

    @property
    def fits_controls(self) -> bool:
        return self.assumed.fits_controls

    @property
    def reaches_controls(self) -> bool:
        return bool(self.floor)

    @property
    def floor(self) -> float:
        return self.assumed.reach[0]

    def within_reach(self, x: float) -> float:
        return float(np.clip(x, *self.assumed.reach))

    def is_extrapolated(self, x: Any) -> Any:
        levels = self.runs.levels if self.fits_controls else self.runs.levels.finite
        return (x < levels.x[0] - ROUNDING) | (x > levels.x[-1] + ROUNDING)


@dataclass(frozen=True)
class UserUnits:
    """Converts the parameters of an assumed curve from the unit scale."""

    scale: Scale

    @property
    def origin(self) -> float:
        return -self.scale.start / self.scale.span

    @property
    def x_unit(self) -> float:
        return 1 / self.scale.span

    def response(self, one: Parameter) -> Parameter:
        return _converted(self.scale.y_to_user(np.array(one)), abs(self.scale.y_unit) * one.std_err)

    def x(self, one: Parameter) -> Parameter:
        scale, transform = self.scale, self.scale.transform
        with np.errstate(all="ignore"):
            values = transform.inverse(scale.start + scale.span * np.array(one))
        by_unit = abs(scale.span / transform.factor) * (values[0] if transform.log else 1)
        if isinstance(transform, Tabulated):
            by_unit = scale.derivative(float(np.clip(one.estimate, 0, 1)))
        return _converted(values, by_unit * one.std_err)

    def slope(self, log_steepness: Parameter, rise: float) -> dict[str, Parameter]:
        """A Hill slope is per natural log of the column, and any other per unit of x."""
        transform = self.scale.transform
        per_x = (transform.factor if transform.log else 1) / self.scale.span
        with np.errstate(over="ignore"):  # the slope of a step is infinite
            size = abs(per_x) * np.exp(log_steepness)
        slope = np.copysign(size, np.sign(rise * self.scale.y_unit) * per_x)
        name = "hill_slope" if transform.log else "slope"
        return {name: _converted(slope, size[0] * log_steepness.std_err)}


def _converted(values: Array, std_err: float) -> Parameter:
    """A Parameter whose ``values`` were all converted, which may have swapped its limits."""
    estimate, _, *limits = values
    return Parameter(estimate, std_err, *sorted(limits))
