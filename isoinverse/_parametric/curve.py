"""What every assumed curve offers, and what its residuals say of the noise and of the fit."""

from __future__ import annotations

from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._numerics.family import Family
from .._numerics.figures import Parameter, Test
from .._numerics.guards import INFINITE_DF, ROUNDING, TINY, t_quantile
from .._numerics.levels import Levels
from .._typing import Array
from ..exceptions import Unfit

FIT_ALPHA = 0.05  # of the test of fit, at which counts get a heterogeneity factor and a fit warns
# The curve must fit better than a constant at these levels. With more parameters than a line it can
# follow a chance step anywhere in the data, which makes the F test too liberal.
TREND_ALPHA, STRICT_TREND_ALPHA = 0.05, 0.01


class Level(NamedTuple):
    """The response that is sought: ``constant + by_bottom * bottom + by_top * top``.

    A fixed level has only the constant. A relative one moves with the logistic's asymptotes.
    """

    constant: float
    by_bottom: float = 0.0
    by_top: float = 0.0


class Units(Protocol):
    """Converts parameters from the unit scale to the user's units."""

    @property
    def origin(self) -> float:
        """The x at which the formula's right side is zero."""

    @property
    def x_unit(self) -> float:
        """How far x moves for one unit of the formula's right side."""

    def response(self, one: Parameter) -> Parameter:
        """Convert a value of the response."""

    def x(self, one: Parameter) -> Parameter:
        """Convert a value of x."""

    def slope(self, log_steepness: Parameter, rise: float) -> dict[str, Parameter]:
        """Convert and name the slope of a sigmoid that has this rise."""


class KnownNoise(NamedTuple):
    """What is known of the noise before a curve is fitted."""

    variance: float | None  # of a measurement of unit weight, if the user gave it
    can_be_tested: bool = True  # false for counts that are too small for Pearson's test


class Residuals(NamedTuple):
    """The dispersion about a fitted curve, and its tests of fit and of trend."""

    dispersion: float  # the variance of a run of unit weight; for counts, a multiple of theirs
    df: float  # of the dispersion; infinite if it is not estimated
    test: Test
    has_trend: bool  # the curve fits significantly better than a constant

    @classmethod
    def of(
        cls, levels: Levels, fitted: Array, family: Family, parameters: int, noise: KnownNoise
    ) -> Residuals:
        """Split Pearson's sum of squares into the misfit of the means and the scatter about them.

        Measurements have the variance RSS / (n - p), and the lack-of-fit F test. Counts have a
        dispersion of one unless Pearson's test fails. It is then Finney's heterogeneity factor,
        X^2 / (n - p), and limits use Student's t.
        """
        variance = family.variance(family.possible(fitted))
        misfit = float(levels.weight @ ((levels.mean - fitted) ** 2 / variance))
        scatter = float(np.sum(levels.scatter / variance))
        misfit_df = len(levels) - parameters
        scatter_df = int(levels.count.sum()) - len(levels)
        squares = misfit + scatter
        residual_df = misfit_df + scatter_df

        dispersion, df = noise.variance or 1.0, np.inf
        test = Test("none: the curve has as many parameters as there are distinct x")
        if family.counts and not noise.can_be_tested:
            test = Test("none: the counts are too small")
        elif family.counts and residual_df > 0:
            pvalue = float(chdtrc(residual_df, squares))
            test = Test("Pearson chi-square", squares, residual_df, np.inf, pvalue)
            if pvalue < FIT_ALPHA:
                dispersion, df = squares / residual_df, residual_df
        elif noise.variance is not None and misfit_df > 0:
            statistic = misfit / noise.variance
            test = Test("chi-square", statistic, misfit_df, np.inf, chdtrc(misfit_df, statistic))
        elif not family.counts and noise.variance is None:
            if residual_df < 1:
                raise Unfit(
                    f"the curve has {parameters} parameters, and no run is left to show the "
                    'noise. Add runs, pass sigma, or use fit("spline").'
                )
            dispersion, df = max(squares / residual_df, ROUNDING**2), residual_df
            if scatter <= ROUNDING**2 * levels.weight.sum():
                test = Test("none: no replicates show the noise")
            elif misfit_df > 0:
                statistic = misfit / misfit_df / (scatter / scatter_df)
                pvalue = fdtrc(misfit_df, scatter_df, statistic)
                test = Test("lack-of-fit F", statistic, misfit_df, scatter_df, pvalue)

        flat = np.full(len(levels), np.average(levels.mean, weights=levels.weight))
        deviances = (family.deviance(levels.mean, family.possible(one)) for one in (flat, fitted))
        explained = max(float(levels.weight @ np.subtract(*deviances)), 0) / (dispersion + TINY)
        trend_pvalue = fdtrc(parameters - 1, min(df, INFINITE_DF), explained / (parameters - 1))
        has_trend = trend_pvalue < (TREND_ALPHA if parameters == 2 else STRICT_TREND_ALPHA)
        return cls(dispersion, df, test, bool(has_trend))

    def quantile(self, alpha: float) -> float:
        """The critical value of a two-sided test: Student's t, or normal for a known dispersion."""
        return float(t_quantile(alpha / 2, self.df))


class AssumedCurve:
    """A parametric curve that has been fitted. Its x and its response are on the unit scale."""

    interval_kind: ClassVar[str]  # the name of its confidence interval for a crossing
    family: Family
    residuals: Residuals
    reach: tuple[float, float]  # the range of x in which a crossing is sought
    rises: bool
    description: str  # in a sentence, such as "a four-parameter logistic curve"
    fits_controls: ClassVar[bool]  # whether controls on a log axis are among its rows

    def __call__(self, x: Array) -> Array:
        """The fitted mean at each x."""
        raise NotImplementedError

    def value(self, level: Level) -> float:
        """The response that a level comes to on this curve."""
        return level.constant

    def inverse(self, response: Array) -> Array:
        """The x at which the mean equals each response; infinite if it never does."""
        raise NotImplementedError

    def band(self, x: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The standard error of the mean at each x, and its two limits, by the delta method."""
        raise NotImplementedError

    def score(self, x: float, level: Level) -> float:
        """The size of the t statistic for the hypothesis that the curve has this level at x."""
        raise NotImplementedError

    def limits(self, level: Level) -> CrossingLimits:
        """The confidence limits for the x at which the curve has this level."""
        raise NotImplementedError

    def reading_limits(self, reading: Array, weight: Array, alpha: float) -> tuple[Array, Array]:
        """The confidence limits for the x of unknown samples, from readings of these weights."""
        raise NotImplementedError

    def parameters(self, units: Units, alpha: float) -> dict[str, Parameter]:
        """The rows of ``curve_params``, in the user's units."""
        raise NotImplementedError

    def asymptotes(self) -> tuple[Array, Array]:
        """The means at the untreated end and at the other, and their standard errors.

        Only a curve whose method supports relative targets needs them.
        """
        raise NotImplementedError

    def crossing(self, response: Array) -> Array:
        """As ``inverse``. A curve that falls crosses nowhere, and is NaN if it spans the level."""
        if self.rises:
            return self.inverse(response)
        start, end = self(np.array(self.reach))
        return np.where(response > start, np.inf, np.where(response < end, -np.inf, np.nan))

    def slope(self, x: float) -> float:
        """The derivative of the mean in x, by a central difference."""
        step = 1e-6
        return float(np.diff(self(np.array([x - step, x + step])))[0] / (2 * step))


class CrossingLimits:
    """The confidence interval for one crossing, at every level. An open side is infinite."""

    def __init__(self, curve: AssumedCurve, level: Level) -> None:
        self.curve = curve
        self.level = level
        self.kind = curve.interval_kind
        self.point = float(curve.crossing(np.array(curve.value(level))))
        self.nearest = float(np.clip(np.nan_to_num(self.point, nan=0.5), *curve.reach))

    @property
    def std_err(self) -> float:
        """The standard error of the crossing, by the delta method."""
        raise NotImplementedError

    def limits(self, alpha: float) -> tuple[float, float]:
        """The x on each side of the estimate at which the level is first rejected."""
        critical_value = self.curve.residuals.quantile(alpha)
        is_out_of_reach = self.point != self.nearest
        if is_out_of_reach and self._score_at_nearest() >= critical_value:
            return (self.nearest, np.inf) if self.point > self.nearest else (-np.inf, self.nearest)
        return self._passages(critical_value)

    def _score_at_nearest(self) -> float:
        return self.curve.score(self.nearest, self.level)

    def _passages(self, critical_value: float) -> tuple[float, float]:
        raise NotImplementedError
