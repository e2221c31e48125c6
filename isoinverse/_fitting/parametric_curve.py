"""An assumed curve, seen through the interface that every fitted curve has."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.sample import FEWEST_X
from .._numerics.figures import Parameter, Test
from .._numerics.guards import ROUNDING
from .._paper.gasser_sroka import Noise
from .._parametric.curve import AssumedCurve
from .._spline.bands import SIDES
from .._typing import Array
from ..exceptions import Unfit
from . import steps, trend
from .curve import MOST_DF, Prediction, ReadingLimits, SmoothCurve
from .runs import Runs
from .spline_curve import SplineCurve

GRID_POINTS = 150  # over the runs, and as many again over the whole range


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricCurve(SmoothCurve):
    """A parametric fit. Unlike the others, it goes on beyond the runs as far as the bounds."""

    assumed: AssumedCurve

    @property
    def name(self) -> str:
        return f"{self.assumed.name} fit"

    @cached_property
    def checking_spline(self) -> SplineCurve:
        if not self.can_be_checked:
            raise Unfit(
                f"further runs are planned from the spline, which needs {FEWEST_X} distinct x in "
                "each group. Add runs at other values."
            )
        return steps.spline_curve(Runs(self.rows, self.runs.settings))

    def __call__(self, x: Array) -> Array:
        return self.assumed(x)

    def predict(self, x: Array, covariates: Array | None = None) -> Array:
        return self.assumed(self._held(x), covariates)

    def _held(self, x: Array) -> Array:
        """The x at which the curve is read: it is held beyond both the runs and the bounds."""
        first, last = self.assumed.cells.ends
        first = -np.inf if self.floor else min(first, 0.0)
        return np.where(x == -np.inf, x, x.clip(first, max(last, 1.0)))

    def inverse(self, level: Array) -> Array:
        return self.assumed.crossing(level)

    def noise(self, x: Array) -> Array:
        return self._noise_at(self(x))

    def _noise_at(self, level: Array) -> Array:
        return self.assumed.residuals.dispersion * self.assumed.relative_variance(level)

    @property
    def dispersion(self) -> Noise:
        return self.runs.noise

    @cached_property
    def has_trend(self) -> bool:
        """The curve's own test is weak with few residual df, so the isotonic one counts too."""
        if self.assumed.has_trend:
            return True
        return self.can_be_checked and trend.is_clear(self.reweighted, self.fits_controls)

    @property
    def variance_changes(self) -> bool:
        return self.assumed.variance_function is not None

    def test_of_fit(self) -> Test:
        return self.assumed.residuals.test

    def parameters(self, alpha: float) -> dict[str, Parameter]:
        return self.assumed.parameters(alpha)

    def coefficients(self, alpha: float) -> list[Parameter]:
        return self.assumed.coefficients(alpha)

    def prediction(self, x: Array, covariates: Array | None, alpha: float) -> Prediction:
        assumed, family, held = self.assumed, self.runs.family, self._held(x)
        mean, error = assumed(held, covariates), assumed.error(assumed.gradient(held, covariates))
        lower, upper = assumed.band(held, covariates, alpha)
        # The curve is monotone, so where it is held one limit still stands and the other is open.
        lower = np.where(x < held - ROUNDING, family.mean(-np.inf), lower)
        upper = np.where(x > held + ROUNDING, family.mean(np.inf), upper)
        on_the_mean = np.array([lower, upper])
        if family.counts:
            return Prediction(error, on_the_mean, None)
        margin = assumed.quantile(alpha, mean) ** 2 * self._noise_at(mean) / self._weight(held)
        on_a_run = mean + SIDES[:, None] * np.sqrt((on_the_mean - mean) ** 2 + margin)
        return Prediction(error, on_the_mean, on_a_run)

    def _weight(self, x: Array) -> Array:
        """The weight of one reading at any x. Beyond the standards it is that of the nearest."""
        return self.reading_weight(np.nan_to_num(x).clip(*self.assumed.cells.ends))

    def grid(self, start: float) -> Array:
        first, last = self.assumed.cells.ends
        over_the_runs = np.linspace(max(first, start), max(last, start), GRID_POINTS)
        return np.union1d(over_the_runs, np.linspace(start, max(last, 1.0), GRID_POINTS))

    def band(self, x: Array, alpha: float, exact_at: Array) -> Array:
        return self.assumed.band(x, None, alpha)

    def reading_noise(self, level: Array, weighted: bool) -> tuple[Array, Array]:
        variance = self._noise_at(level) / (1.0 if weighted else self._weight(self.inverse(level)))
        return variance, np.minimum(self.assumed.df(level), MOST_DF) + np.zeros(len(level))

    def reading_limits(self, alpha: float, weighted: bool) -> ReadingLimits:
        def limits(level: Array, size: float) -> tuple[Array, Array]:
            def weight(x: Array) -> Array:
                return size * (np.ones(len(x)) if weighted else self._weight(x))

            return self.assumed.reading_limits(level, weight, alpha)

        return limits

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
        first, last = self.runs.levels.finite.x[[0, -1]]
        if self.fits_controls and self.assumed.cells.x[0] == -np.inf:
            first = -np.inf
        return (x < first - ROUNDING) | (x > last + ROUNDING)
