"""An S-shaped curve between two asymptotes, with profile-likelihood limits.

``likelihood.py`` has its formula. On a log axis the logistic is the log-logistic or Hill curve, and
controls lie on its baseline.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtr

from .._numerics.figures import Parameter
from .._numerics.guards import INFINITE_DF, NEGLIGIBLE, RELATIVE_ERROR, TINY
from .._typing import Array
from ..exceptions import Unfit
from . import starting_values
from .curve import AssumedCurve, CrossingLimits, Separate, deviance
from .likelihood import (
    BASELINE,
    EFFECTS,
    LOG_STEEPNESS,
    TOP,
    Condition,
    Likelihood,
    Optimum,
    Through,
)
from .problem import Fixed, Problem, Sought
from .profile import Profile
from .residuals import Squares
from .shapes import Shape

# The curve must fit better than a constant at these levels. With more parameters than a line it can
# follow a chance step anywhere in the data, which makes the F test too liberal.
TREND_ALPHA, STRICT_TREND_ALPHA = 0.05, 0.01
# A limit is open if the profile has not reached it this far from the estimate.
OPEN_ASYMPTOTE = 1e3  # ranges of the response
OPEN_LOG_STEEPNESS = 14.0
OPEN_X = 3.0  # ranges of the data
MOST_EXACT_GROUPS = 6  # with more, a profile takes the groups that it is not about as a quadratic
BAND_NODES = 20  # the band of counts is profiled at so many x at most, and interpolated between
NUMBERS = ("one", "two", "three", "four")


class Sigmoid(AssumedCurve):
    """The four-parameter logistic. A subclass may have another ``shape`` and ``name``."""

    interval_kind: ClassVar[str] = "profile likelihood"
    fits_controls = True
    shape = Shape()
    name = "logistic"
    what_groups_share = "common asymptotes and slope, and a midpoint for each group"
    hypotheses = ("equal shapes", "equal midpoints")

    def __init__(self, problem: Problem, start: Array | None = None) -> None:
        """Fit the curve from the ``start``, or else from the best curves of a lattice."""
        super().__init__(problem)
        self._first, self._range = self.cells.ends[0], float(np.ptp(self.cells.ends))
        cells = replace(self.cells, x=self.standard(self.cells.x))
        fixed = np.add(problem.fixed, [0, 0, np.log(self._range)])
        self._likelihood = likelihood = Likelihood(cells, self.family, self.shape, fixed)
        self._is_free = likelihood.is_free
        self._profiled: dict[tuple[int, float], Parameter] = {}  # the groups share this
        guesses = [start] if start is not None else starting_values.first_starts(likelihood)
        fits = (likelihood.minimised(guess) for guess in guesses)
        self._best = min(fits, key=lambda fit: fit.deviance)
        self.theta = self._best.theta
        self.fitted, gradient = likelihood.terms(self.theta, cells.x, cells.group, cells.covariates)
        self.jacobian = gradient[:, self._is_free]
        self.rises = bool(self.theta[TOP] > self.theta[BASELINE])

    @classmethod
    def of(cls, problem: Problem) -> Sigmoid:
        """The fit that the user asks for. It needs at least as many distinct x as parameters.

        If a proportion has no x to spare, it is taken to end at the end of its range, and without
        controls to start at the other.
        """
        cells, fixed = problem.cells, problem.fixed
        if problem.family.has_trials and cells.levels <= np.isnan(fixed).sum() + cells.groups:
            least, most = np.sort([0.0, problem.family.sign])
            textbook = np.array([np.nan if cells.x[0] == -np.inf else least, most, np.nan])
            fixed = Fixed(*np.where(np.isnan(fixed), textbook, fixed))
        if cells.levels < (count := np.isnan(fixed).sum() + cells.groups):
            raise Unfit(
                f"the {cls.name} has {count} parameters, and there are "
                f'{cells.levels} distinct x. Add runs at other values, or use fit("spline") or '
                'fit("linear").'
            )
        curve = cls(replace(problem, fixed=fixed))
        if np.isnan(fixed).sum() < np.isnan(problem.fixed).sum():
            curve.remarks = ("usual_asymptotes",)
        return curve

    @property
    def description(self) -> str:
        return f"a {NUMBERS[self._is_free[:EFFECTS].sum()]}-parameter {self.name} curve"

    def standard(self, x: Array | float) -> Array:
        """The x of the likelihood, which runs from 0 to 1 over the data."""
        return (np.asarray(x) - self._first) / self._range

    def unstandard(self, x: Array) -> Array:
        return self._first + self._range * np.asarray(x)

    def _terms(self, x: Array, covariates: Array | None) -> tuple[Array, Array]:
        if covariates is None:
            covariates = np.zeros((len(x), self.cells.covariates.shape[1]))
        return self._likelihood.terms(self.theta, self.standard(x), self.group, covariates)

    def __call__(self, x: Array, covariates: Array | None = None) -> Array:
        return self._terms(x, covariates)[0]

    def gradient(self, x: Array, covariates: Array | None = None) -> Array:
        return self._terms(x, covariates)[1][:, self._is_free]

    def by_parameter(self, place: int) -> Array:
        """The gradient of the parameter at this place in theta."""
        return (np.arange(len(self.theta)) == place)[self._is_free] * 1.0

    @property
    def midpoint_place(self) -> int:
        return self._likelihood.shared + self.group

    def inverse(self, response: Array) -> Array:
        baseline, top, log_steepness = self.theta[:EFFECTS]
        z = self.shape.inverse(np.clip((response - baseline) / (top - baseline), 0, 1))
        return self.unstandard(self.theta[self.midpoint_place] + z / (np.exp(log_steepness) + TINY))

    def asymptotes(self) -> tuple[Array, Array]:
        return self.theta[:2], self.error(np.array([*map(self.by_parameter, (BASELINE, TOP))]))

    def refitted(self, problem: Problem) -> Sigmoid:
        """If only the weights differ, the present fit is a good start."""
        has_the_same_cells = np.array_equal(problem.cells.group, self.cells.group)
        return type(self)(problem, self.theta if has_the_same_cells else None)

    @property
    def parameter_count(self) -> int:
        """An asymptote that has run to the end of its range is as good as fixed."""
        at_an_end = self.family.variance(self.theta[:2]) < NEGLIGIBLE
        return int(self._is_free.sum() - np.sum(at_an_end & self._is_free[:2]))

    @property
    def least_information(self) -> float:
        return RELATIVE_ERROR * float(self.cells.weight.sum())

    @cached_property
    def has_trend(self) -> bool:
        cells = self.cells
        group = cells.group.clip(0)
        flat = np.bincount(group, cells.weight * cells.mean) / np.bincount(group, cells.weight)
        gain = max(deviance(self.problem, flat[group]) - self.deviance, 0)
        df = max(int(self._is_free[:EFFECTS].sum()), 1)
        pvalue = self.residuals.test_of(Squares(gain, df)).pvalue
        return bool(pvalue < (TREND_ALPHA if df == 1 else STRICT_TREND_ALPHA))

    # Profiles.

    def _about(self, groups: list[int]) -> tuple[Likelihood, Optimum, list[int]]:
        """The likelihood for a question on these groups, its optimum, and their numbers in it."""
        if self.cells.groups <= MOST_EXACT_GROUPS:
            return self._likelihood, self._best, groups
        likelihood, theta = self._likelihood.of_groups(groups, self.theta)
        return likelihood, likelihood.minimised(theta), list(range(len(groups)))

    def profile_of_x(
        self, sought: Sought, weight: float | None, at: float, std_err: float
    ) -> Profile:
        """The profile of the x at which the curve has a response, or at which it was read."""
        likelihood, best, (group,) = self._about([self.group])
        covariates = np.zeros(self.cells.covariates.shape[1])
        lower, upper = self.standard(np.array(self.reach))
        return Profile(
            likelihood,
            best,
            self.residuals,
            _Passing(Through(np.nan, sought, group, covariates, weight)),
            float(self.standard(at)),
            std_err / self._range,
            (lower, upper),
        )

    def limits(self, sought: Sought) -> ProfileLimits:
        return ProfileLimits(self, sought)

    def reading_limits(
        self, reading: Array, weight: Callable[[Array], Array], alpha: float
    ) -> tuple[Array, Array]:
        """Profile the likelihood of the standards and the reading together."""
        distinct, position = np.unique(reading, return_inverse=True)
        weights = weight(np.nan_to_num(self.crossing(distinct))) / self.relative_variance(distinct)
        pairs = zip(distinct.tolist(), weights.tolist(), strict=True)
        limits = [ProfileLimits(self, Sought(y), size).limits(alpha) for y, size in pairs]
        lower, upper = np.reshape(limits, (-1, 2))[position].T
        return lower, upper

    def band(self, x: Array, covariates: Array | None, alpha: float) -> Array:
        """By the delta method for measurements. That fails where none or all respond, so counts
        have profile limits.
        """
        mean, error = self(x, covariates), self.error(self.gradient(x, covariates))
        if not self.family.counts:
            margin = self.quantile(alpha, mean) * error
            return np.array([mean - margin, mean + margin])
        rows = np.c_[x, np.zeros((len(x), self.cells.covariates.shape[1]))]
        if covariates is not None:
            rows[:, 1:] = covariates
        distinct, position = np.unique(rows, axis=0, return_inverse=True)
        dosed = np.isfinite(distinct[:, 0])
        is_many = covariates is None and dosed.sum() > BAND_NODES
        nodes = self._band_nodes(distinct) if is_many else distinct
        limits = np.array([self._limits_on_the_mean(row[0], row[1:], alpha) for row in nodes])
        if is_many:
            on_axis = np.isfinite(nodes[:, 0])
            stable = self.family.stabilised(limits[on_axis])
            between = PchipInterpolator(nodes[on_axis, 0], stable)(distinct[dosed, 0])
            limits = np.r_[limits[~on_axis], self.family.unstabilised(between)]
        lower, upper = limits.reshape(-1, 2)[position.ravel()].T
        return np.array([np.minimum(lower, mean), np.maximum(upper, mean)])

    def _band_nodes(self, rows: Array) -> Array:
        """The controls and some of these rows, spread evenly along the length of the curve."""
        dosed = np.flatnonzero(np.isfinite(rows[:, 0]))
        x = rows[dosed, 0]
        height = self.family.stabilised(self(x))
        length = (x - x[0]) / np.ptp(x) + abs(height - height[0]) / (
            np.ptp(height) + NEGLIGIBLE
        ) / 2
        chosen = length.searchsorted(np.linspace(0, length[-1], BAND_NODES)).clip(0, len(x) - 1)
        return rows[np.r_[: dosed[0], dosed[np.unique(chosen)]]]

    def _limits_on_the_mean(self, x: float, covariates: Array, alpha: float) -> Array:
        """The profile limits of a mean count, which is followed where its variance is stable."""
        family, (likelihood, best, (group,)) = self.family, self._about([self.group])
        mean, gradient = (term[0] for term in self._terms(np.array([x]), covariates[None]))
        error = self.error(gradient[self._is_free]) / np.sqrt(
            family.variance(family.possible(mean))
        )
        least, most = np.sort(family.sign * np.array(family.support))
        ends = family.stabilised(np.clip(self._asymptote_range(mean), least, most))

        def condition(value: float) -> Condition:
            sought = Sought(float(family.unstabilised(value)))
            return Condition(Through(float(self.standard(x)), sought, group, covariates))

        first_step = max(float(error), float(self.cells.weight.sum()) ** -0.5)
        at = float(family.stabilised(mean))
        profile = Profile(likelihood, best, self.residuals, condition, at, first_step, tuple(ends))
        limits = np.clip(profile.limits(self.quantile(alpha)), *ends)
        return family.unstabilised(limits)

    def _asymptote_range(self, mean: float) -> Array:
        return mean + OPEN_ASYMPTOTE * (1 + np.ptp(self.cells.mean)) * np.array([-1, 1])

    def parameter(self, place: int, alpha: float) -> Parameter:
        """The parameter at this place in theta, with its profile limits. A fixed one has none."""
        estimate = float(self.theta[place])
        if not self._is_free[place]:
            return Parameter(estimate, np.nan, np.nan, np.nan)
        if (place, alpha) in self._profiled:
            return self._profiled[place, alpha]
        likelihood, best, (group,) = self._about([self.group])
        held = place if place < EFFECTS else likelihood.shared + group
        reach = OPEN_LOG_STEEPNESS if place == LOG_STEEPNESS else OPEN_X
        ends = possible = estimate + np.array([-reach, reach])
        if place <= TOP:
            ends = self._asymptote_range(estimate)
            possible = self.family.clipped(ends)
        error = float(self.error(self.by_parameter(place)))
        profile = Profile(
            likelihood,
            best,
            self.residuals,
            lambda value: Condition(held=(held, value)),
            estimate,
            max(error, 1e-3 * (place <= TOP and self.family.counts)),
            tuple(possible),
        )
        limits = np.array(profile.limits(self.quantile(alpha, estimate if place <= TOP else None)))
        lower, upper = np.where(np.isinf(limits) & (possible != ends), possible, limits)
        error = error if np.isfinite(limits).any() else np.nan
        return self._profiled.setdefault((place, alpha), Parameter(estimate, error, lower, upper))

    def log_steepness(self, alpha: float) -> Parameter:
        """The log of the steepness per unit of the unit scale."""
        one = self.parameter(LOG_STEEPNESS, alpha)
        return Parameter(*(np.array(one) - np.log(self._range) * np.array([1, 0, 1, 1])))

    def parameters(self, alpha: float) -> dict[str, Parameter]:
        """The lower and the upper asymptote, the midpoint, and the slope."""
        units = self.problem.units
        bottom, top = sorted(units.response(self.parameter(end, alpha)) for end in (BASELINE, TOP))
        one = self.parameter(self.midpoint_place, alpha)
        estimate, _, lower, upper = self.unstandard(np.array(one))
        midpoint = units.x(Parameter(estimate, self._range * one.std_err, lower, upper))
        slope = units.slope(self.log_steepness(alpha), self.theta[TOP] - self.theta[BASELINE])
        return {"bottom": bottom, "top": top, "midpoint": midpoint} | slope

    def coefficients(self, alpha: float) -> list[Parameter]:
        places, sign = range(EFFECTS, self._likelihood.shared), self.family.sign
        return [self.wald(sign * self.theta[i], self.by_parameter(i), alpha) for i in places]

    def shift(self, one: int, other: int, alpha: float) -> tuple[float, float, float, float]:
        """The difference of two midpoints."""
        shared = self._likelihood.shared
        estimate = float(self.theta[shared + one] - self.theta[shared + other])
        error = self.error(self.by_parameter(shared + one) - self.by_parameter(shared + other))
        likelihood, best, (one, other) = self._about([one, other])
        profile = Profile(
            likelihood,
            best,
            self.residuals,
            lambda value: Condition(held=(shared + one, value), tied_to=shared + other),
            estimate,
            float(error),
            (estimate - OPEN_X, estimate + OPEN_X),
        )
        lower, upper = self._range * np.array(profile.limits(self.quantile(alpha)))
        pvalue = 2 * stdtr(min(self.df(), INFINITE_DF), -profile.step(0.0).t)
        return self._range * estimate, lower, upper, pvalue

    def separately(self, groups: list[int]) -> tuple[Problem, Separate]:
        """Each group gets a curve of its own. Controls that they share are left out."""
        problem = replace(self.problem, cells=self.cells.of_groups(groups))
        fitted, parameters, slopes, variances = np.empty(len(problem.cells)), 0, [], []
        for position, group in enumerate(groups):
            alone = self._alone[group]
            fitted[problem.cells.group == position] = alone.fitted
            parameters += min(alone.jacobian.shape[1], len(alone.cells))
            slope = np.exp(alone.theta[LOG_STEEPNESS]) / alone._range
            gradient = slope * alone.by_parameter(LOG_STEEPNESS)
            slopes.append(slope)
            variances.append(gradient @ alone.unscaled_cov @ gradient)
        return problem, Separate(fitted, parameters, np.array(slopes), np.diag(variances))

    @cached_property
    def _alone(self) -> list[Sigmoid]:
        parts = (self.cells.of_groups([group]) for group in range(self.cells.groups))
        return [type(self)(replace(self.problem, cells=cells)) for cells in parts]


class _Passing:
    """The condition that the curve passes through a response at any x. It can be pickled."""

    def __init__(self, through: Through) -> None:
        self._through = through

    def __call__(self, x: float) -> Condition:
        return Condition(self._through._replace(x=x))


class ProfileLimits(CrossingLimits):
    """The profile-likelihood interval for a crossing, or with a ``weight`` for an unknown."""

    curve: Sigmoid

    def __init__(self, curve: Sigmoid, sought: Sought, weight: float | None = None) -> None:
        super().__init__(curve, sought)
        self._weight = weight
        if self.point != self.nearest:  # from a far bound, the steps would pass over the data
            self.nearest = float(
                np.clip(self.nearest, *curve.unstandard(np.array([-OPEN_X, 1 + OPEN_X])))
            )
        self._profile = curve.profile_of_x(sought, weight, self.nearest, self.std_err)

    @property
    def gradient(self) -> Array:
        by_baseline, by_top = map(self.curve.by_parameter, (BASELINE, TOP))
        of_sought = self.sought.by_baseline * by_baseline + self.sought.by_top * by_top
        return super().gradient - of_sought

    @property
    def std_err(self) -> float:
        curve = self.curve
        variance = curve.error(self.gradient) ** 2
        if self._weight:
            of_a_run = curve.family.variance(curve.family.possible(self.level))
            variance += curve.residuals.dispersion * of_a_run / self._weight
        return float(np.sqrt(variance) / (abs(curve.slope(self.nearest)) + TINY))

    def score(self, x: float) -> float:
        return self._profile.step(float(self.curve.standard(x))).t

    def passages(self, critical_value: float) -> tuple[float, float]:
        lower, upper = self.curve.unstandard(np.array(self._profile.limits(critical_value)))
        return float(lower), float(upper)
