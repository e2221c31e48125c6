"""The four-parameter logistic, fitted by scipy, with profile-likelihood limits.

    mean(x) = bottom + (top - bottom) / (1 + exp(-steepness (x - midpoint)))

On a log axis this is the log-logistic or Hill curve, and controls lie on the bottom. A proportion
ends at the end of its range, and starts at the other end unless there are controls. The fit
minimises the deviance D, which for measurements is the residual sum of squares.

As in R's ``confint`` for ``nls``, a value lies in a confidence interval if the best fit with that
value raises D by at most the dispersion times a squared quantile of t.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.special import expit, logit

from .._numerics.family import Family
from .._numerics.figures import Parameter
from .._numerics.guards import NEGLIGIBLE, RELATIVE_ERROR, TINY
from .._numerics.levels import Levels
from .._typing import Array
from ..exceptions import Unfit
from .curve import AssumedCurve, CrossingLimits, KnownNoise, Level, Residuals, Units
from .profile import Profile
from .starting_values import Lattice, Row

BOTTOM, TOP, MIDPOINT, LOG_STEEPNESS = range(4)  # the places of the parameters
LARGEST_LOG_STEEPNESS = 12.0  # the curve is a step long before this
MOST_EVALUATIONS = 400  # of one fit. Only a curve with no asymptote in the data uses them all
FIT_TOLERANCE = 1e-10  # of the deviance, as a fraction of it
STIFFNESS = 100.0  # a constraint weighs this many times as much as all the data
OPEN_BEYOND = (1e3, 1e3, 3.0, 14.0)  # from each estimate: a parameter's limit is open beyond this


class Optimum(NamedTuple):
    """The best fit under some condition."""

    deviance: float
    theta: Array  # the four parameters


class Logistic(AssumedCurve):
    """The fitted logistic. The optimiser sees each asymptote on a scale that has no bounds."""

    interval_kind = "profile likelihood"
    fits_controls = True

    def __init__(
        self, levels: Levels, family: Family, noise: KnownNoise, reach: tuple[float, float]
    ) -> None:
        self.family = family
        self.reach = reach
        self._levels = levels
        self._root_weight = np.sqrt(levels.weight)
        has_controls = levels.x[0] == -np.inf
        self.is_free = np.array(
            [has_controls or not family.has_trials, not family.has_trials, 1, 1]
        )
        self.is_free = self.is_free.astype(bool)
        count = int(self.is_free.sum())
        self.description = f"a {['two', 'three', 'four'][count - 2]}-parameter logistic curve"
        if len(levels) < count:
            raise Unfit(
                f"the logistic has {count} parameters, and there are {len(levels)} distinct x. Add "
                'runs at other values, or use fit("spline") or fit("linear").'
            )
        self._lattice = Lattice(levels, family, self.is_free[:2])
        fits = (self._minimised(start, self.is_free) for start in self._lattice.starts())
        self.deviance, self.theta = min(fits, key=lambda fit: fit.deviance)
        self.theta[LOG_STEEPNESS] = min(self.theta[LOG_STEEPNESS], LARGEST_LOG_STEEPNESS)
        self.bottom, self.top = self.theta[:2]
        self.rises = bool(self.top > self.bottom)
        self.residuals = Residuals.of(levels, self(levels.x), family, count, noise)

    def __call__(self, x: Array) -> Array:
        return _mean(self.theta, x)

    def value(self, level: Level) -> float:
        return _value(self.theta, level)

    def inverse(self, response: Array) -> Array:
        fraction = np.clip((response - self.bottom) / (self.top - self.bottom), 0, 1)
        return self.theta[MIDPOINT] + logit(fraction) / _steepness(self.theta)

    def _residuals(self, y: Array, mean: Array) -> Array:
        """Deviance residuals at unit weight, whose squares add up to the deviance."""
        if not self.family.counts:
            return y - mean
        return np.sign(y - mean) * np.sqrt(abs(self.family.deviance(y, self.family.possible(mean))))

    def _minimised(
        self, start: Array, is_free: Array, further: Callable[[Array], float] | None = None
    ) -> Optimum:
        """Levenberg and Marquardt's method from a ``start``, with any ``further`` residual."""
        levels, family = self._levels, self.family
        unbounded = start.copy()
        unbounded[:2] = family.stabilised(start[:2])
        # MINPACK steps in proportion to each parameter, so each is counted from one.
        origin = unbounded[is_free] - 1

        def theta_of(free: Array) -> Array:
            unbounded[is_free] = origin + free
            theta = unbounded.copy()
            theta[:2] = family.unstabilised(unbounded[:2])
            return theta

        def residuals(free: Array) -> Array:
            theta = theta_of(free)
            of_data = self._root_weight * self._residuals(levels.mean, _mean(theta, levels.x))
            return of_data if further is None else np.append(of_data, further(theta))

        options = {"ftol": FIT_TOLERANCE, "maxfev": MOST_EVALUATIONS, "factor": 1.0}
        with np.errstate(all="ignore"):
            free = leastsq(residuals, np.ones(len(origin)), full_output=True, **options)[0]
            return Optimum(float(np.sum(residuals(free) ** 2)), theta_of(free))

    def _t_statistic(self, deviance: float) -> float:
        return float(np.sqrt(max(deviance - self.deviance, 0) / self.residuals.dispersion))

    def through(
        self, x: float, level: Level, weight: float | None, start: Array
    ) -> tuple[float, Array]:
        """The t statistic and the parameters of the best fit that has this level at x.

        The level is a reading of this ``weight``. With no weight it is a constraint, which enters
        as a very heavy reading. That falls short of it by a residual r, and adding r^2 once more
        makes up for that to first order.
        """
        heavy = weight or STIFFNESS * self._levels.weight.sum()

        def residual(theta: Array) -> float:
            sought = self.family.clipped(_value(theta, level))
            return float(np.sqrt(heavy) * self._residuals(sought, _mean(theta, x)))

        fit = self._minimised(start, self.is_free, residual)
        # The best fit may be a quite different curve, such as a step, which the lattice finds.
        other_start = self._lattice.best(Row(x, level, heavy, self.value(level)))
        misfit = self._residuals(self._levels.mean, _mean(other_start, self._levels.x))
        if self._levels.weight @ misfit**2 + residual(other_start) ** 2 < fit.deviance:
            fit = self._minimised(other_start, self.is_free, residual)
        shortfall = 0.0 if weight else residual(fit.theta) ** 2
        return self._t_statistic(fit.deviance + shortfall), fit.theta

    def score(self, x: float, level: Level) -> float:
        return self.through(x, level, None, self.theta)[0]

    def limits(self, level: Level) -> ProfileLimits:
        return ProfileLimits(self, level)

    def reading_limits(self, reading: Array, weight: Array, alpha: float) -> tuple[Array, Array]:
        """Profile the likelihood of the standards and the reading together."""
        distinct, position = np.unique(np.c_[reading, weight], axis=0, return_inverse=True)
        limits = [ProfileLimits(self, Level(y), size).limits(alpha) for y, size in distinct]
        lower, upper = np.reshape(limits, (-1, 2))[position.ravel()].T
        return lower, upper

    def gradient(self, x: Array) -> Array:
        """The derivatives of the mean at each x in the four parameters, with a row for each x."""
        steepness = _steepness(self.theta)
        z = (steepness * (x - self.theta[MIDPOINT])).clip(-700, 700)
        fraction = expit(z)
        by_z = (self.top - self.bottom) * fraction * expit(-z)
        return np.array([1 - fraction, fraction, -steepness * by_z, z * by_z]).T * self.is_free

    @cached_property
    def cov(self) -> Array:
        """The inverse of the information. What the data do not determine gets a vast variance."""
        levels, gradient = self._levels, self.gradient(self._levels.x)
        variance = self.family.variance(self.family.possible(self(levels.x)))
        information = gradient.T * (levels.weight / variance) @ gradient
        information += np.diag(RELATIVE_ERROR * (np.diag(information) + levels.weight.sum()))
        return (
            self.residuals.dispersion
            * np.linalg.inv(information)
            * np.outer(self.is_free, self.is_free)
        )

    def error(self, gradient: Array) -> Array:
        """The standard error of functions of the parameters that have these gradients."""
        return np.sqrt(abs(np.sum(gradient @ self.cov * gradient, axis=-1)))

    def band(self, x: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The limits are symmetric on the family's link scale, so they stay within its range."""
        family, error = self.family, self.error(self.gradient(x))
        mean = family.possible(self(x))
        margin = self.residuals.quantile(alpha) * error / family.variance(mean)
        return (
            error,
            family.mean(family.link(mean) - margin),
            family.mean(family.link(mean) + margin),
        )

    def asymptotes(self) -> tuple[Array, Array]:
        return self.theta[:2], np.sqrt(abs(np.diag(self.cov)[:2]))

    def parameters(self, units: Units, alpha: float) -> dict[str, Parameter]:
        bottom, top = sorted(units.response(self.parameter(end, alpha)) for end in (BOTTOM, TOP))
        midpoint = units.x(self.parameter(MIDPOINT, alpha))
        slope = units.slope(self.parameter(LOG_STEEPNESS, alpha), self.top - self.bottom)
        return {"bottom": bottom, "top": top, "midpoint": midpoint} | slope

    def parameter(self, index: int, alpha: float) -> Parameter:
        """One of the four parameters with its profile limits. One that is fixed has none."""
        estimate, error = self.theta[index], float(np.sqrt(abs(self.cov[index, index])))
        if not self.is_free[index]:
            return Parameter(estimate, np.nan, np.nan, np.nan)
        others = self.is_free & (np.arange(4) != index)

        def held_at(value: float, start: Array) -> tuple[float, Array]:
            fit = self._minimised(np.where(np.arange(4) == index, value, start), others)
            return self._t_statistic(fit.deviance), fit.theta

        reach = OPEN_BEYOND[index] * (1 + np.ptp(self._levels.mean) * (index <= TOP))
        ends = np.array([estimate - reach, estimate + reach])
        possible = self.family.clipped(ends) if index <= TOP else ends
        profile = Profile(held_at, estimate, self.theta, error, (possible[0], possible[1]))
        limits = np.array(profile.limits(self.residuals.quantile(alpha)))
        lower, upper = np.where(np.isinf(limits) & (possible != ends), possible, limits)
        return Parameter(estimate, error if np.isfinite(limits).any() else np.nan, lower, upper)


class ProfileLimits(CrossingLimits):
    """The profile-likelihood interval for a crossing, or with a ``weight`` for an unknown."""

    curve: Logistic

    def __init__(self, curve: Logistic, level: Level, weight: float | None = None) -> None:
        super().__init__(curve, level)
        self._weight = weight
        self._profile = Profile(self._held_at, self.nearest, curve.theta, self.std_err, curve.reach)

    def _held_at(self, x: float, start: Array) -> tuple[float, Array]:
        return self.curve.through(x, self.level, self._weight, start)

    def _score_at_nearest(self) -> float:
        return self._held_at(self.nearest, self.curve.theta)[0]

    @property
    def std_err(self) -> float:
        curve, level = self.curve, self.level
        gradient = curve.gradient(np.array([self.nearest]))[0] - [
            level.by_bottom,
            level.by_top,
            0,
            0,
        ]
        variance = curve.error(gradient) ** 2
        if self._weight:
            of_a_run = curve.family.variance(curve.family.possible(level.constant))
            variance += curve.residuals.dispersion * of_a_run / self._weight
        return float(np.sqrt(variance) / (abs(curve.slope(self.nearest)) + NEGLIGIBLE))

    def _passages(self, critical_value: float) -> tuple[float, float]:
        return self._profile.limits(critical_value)


def _steepness(theta: Array) -> float:
    return float(np.exp(min(theta[LOG_STEEPNESS], LARGEST_LOG_STEEPNESS))) + TINY


def _mean(theta: Array, x: Array | float) -> Array:
    fraction = expit(_steepness(theta) * (x - theta[MIDPOINT]))
    return theta[BOTTOM] + (theta[TOP] - theta[BOTTOM]) * fraction


def _value(theta: Array, level: Level) -> float:
    return level.constant + level.by_bottom * theta[BOTTOM] + level.by_top * theta[TOP]
