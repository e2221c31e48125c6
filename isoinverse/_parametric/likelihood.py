"""The likelihood of every sigmoid, and its maximum with or without a constraint.

    mean(x) = baseline + (top - baseline) F(steepness (x - midpoint) + covariates @ effects)

F is a ``Shape``, and each group has a midpoint of its own. The fit minimises the deviance, which
for measurements is the residual sum of squares, by SciPy's Levenberg-Marquardt method. Here x is
measured in ranges of the data, so that no bounds and no unit can change a fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import leastsq

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE, TINY
from .._numerics.levels import sums
from .._typing import Array
from .problem import SHARED, Cells, Sought
from .shapes import Shape

BASELINE, TOP, LOG_STEEPNESS, EFFECTS = range(4)  # places in theta. The midpoints come last
LARGEST_LOG_STEEPNESS = 12.0  # the curve is a step long before this
FARTHEST = 1e12  # stands for the infinite distance of the controls from the midpoint
MOST_EVALUATIONS = 150  # of one fit. Only a curve with no asymptote in the data uses them all
TOLERANCE = 1e-10  # of the deviance, as a fraction of it
STIFFNESS = 100.0  # a constraint weighs this many times as much as all the data
OFF_THE_EDGE = 1e-3  # an asymptote of counts starts this far within its range, or it could not move
STEPS = np.array([[0], [-1e-6], [1e-6]])  # for a central difference


class Optimum(NamedTuple):
    """The best fit under some condition."""

    deviance: float
    theta: Array


class Through(NamedTuple):
    """One further row, which says that a group's curve has the response that is sought at x."""

    x: float
    sought: Sought
    group: int
    covariates: Array
    weight: float | None = None  # of a reading. With none, the row is a constraint


class Condition(NamedTuple):
    """What a refit must satisfy. By default, nothing."""

    through: Through | None = None
    held: tuple[int, float] | None = None  # the place and the value of a parameter
    tied_to: int | None = None  # if given, that value is the distance from this other parameter


class Summary(NamedTuple):
    """Groups that are left out, as the residuals ``matrix @ (1, shared parameters - origin)``."""

    matrix: Array
    origin: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The deviance as a function of theta, which holds the parameters."""

    cells: Cells
    family: Family
    shape: Shape
    fixed: Array  # the first three parameters, or NaN for those that are free
    others: Summary | None = None

    @property
    def shared(self) -> int:
        """The number of parameters before the midpoints."""
        return EFFECTS + int(self.cells.covariates.shape[1])

    @cached_property
    def is_free(self) -> Array:
        further = self.shared - EFFECTS + self.cells.groups
        return np.r_[np.isnan(self.fixed), np.ones(further, bool)]

    def terms(self, theta: Array, x: Array, group: Any, covariates: Array) -> tuple[Array, Array]:
        """The mean at each x, and its derivatives in all the parameters."""
        baseline, top, log_steepness = theta[:EFFECTS]
        steepness = np.exp(min(log_steepness, LARGEST_LOG_STEEPNESS))
        distance = steepness * np.maximum(x - theta[self.shared :][group], -FARTHEST)
        z = distance + covariates @ theta[EFFECTS : self.shared]
        fraction = self.shape(z)
        by_z = (top - baseline) * self.shape.density(z)
        gradient = np.zeros((len(x), len(theta)))
        gradient[:, BASELINE], gradient[:, TOP] = 1 - fraction, fraction
        gradient[:, LOG_STEEPNESS] = by_z * distance * (log_steepness < LARGEST_LOG_STEEPNESS)
        gradient[:, EFFECTS : self.shared] = by_z[:, None] * covariates
        gradient[:, self.shared :][np.arange(len(x)), group] = -steepness * by_z
        return baseline + (top - baseline) * fraction, gradient

    def minimised(self, start: Array, condition: Condition | None = None) -> Optimum:
        """The nearest minimum to this ``start``."""
        return _Search(self, start, condition or Condition()).optimum()

    def deviance(self, theta: Array, condition: Condition | None = None) -> float:
        """The deviance at theta, without any row that is a constraint."""
        through = condition and condition.through
        search = _Search(self, theta, Condition(through if through and through.weight else None))
        return float(np.sum(search.residuals(search.start) ** 2))

    def of_groups(self, groups: list[int], theta: Array) -> tuple[Likelihood, Array]:
        """The likelihood of these groups and any shared controls, and their part of theta.

        The other groups enter through a quadratic in the shared parameters, expanded about theta
        with their midpoints profiled out. A refit then costs the same for any number of groups.
        """
        cells = self.cells
        is_kept = np.isin(cells.group, [*groups, SHARED])
        blocks, origin = self._blocks(theta)
        values, vectors = np.linalg.eigh(blocks.sum(axis=0) - blocks[groups].sum(axis=0))
        others = Summary((vectors * np.sqrt(values.clip(0))).T, origin)
        kept = cells[is_kept]
        kept = replace(kept, group=(kept.group[:, None] == groups).argmax(axis=1))
        part = np.r_[theta[: self.shared], theta[self.shared :][groups]]
        return replace(self, cells=kept, others=others), part

    def _blocks(self, theta: Array) -> tuple[Array, Array]:
        """For each group, the cross-products of its residuals and their derivatives."""
        cells, shared, size = self.cells, self.shared, self.cells.groups
        search = _Search(self, theta, Condition(), margin=0)
        residuals, jacobian = search.evaluated(search.unbounded)
        own = cells.group != SHARED
        group, by_midpoint = cells.group[own], jacobian[own, shared:].sum(axis=1)
        columns = np.c_[residuals, jacobian[:, :shared]][own]
        along = sums(group, columns, size, by_midpoint)
        along /= np.bincount(group, by_midpoint**2, size)[:, None] + TINY
        columns -= by_midpoint[:, None] * along[group]
        products = (columns[:, :, None] * columns[:, None, :]).reshape(len(group), -1)
        blocks = sums(group, products, size).reshape(size, shared + 1, shared + 1)
        return blocks, search.unbounded[:shared]


class _Search:
    """One minimisation. It sees each asymptote on a scale that has no bounds."""

    def __init__(
        self,
        likelihood: Likelihood,
        start: Array,
        condition: Condition,
        margin: float = OFF_THE_EDGE,
    ) -> None:
        self._likelihood, self._family = likelihood, likelihood.family
        self._through = through = condition.through
        cells = likelihood.cells
        self._x, self._y, weight = cells.x, cells.mean, cells.weight
        self._group, self._covariates = cells.group, cells.covariates
        if through is not None:
            self._x = np.append(cells.x, through.x)
            self._y = np.append(cells.mean, self._family.clipped(through.sought.constant))
            weight = np.append(weight, through.weight or STIFFNESS * weight.sum())
            self._group = np.append(cells.group, through.group)
            self._covariates = np.vstack([cells.covariates, through.covariates])
        self._root_weight = np.sqrt(weight)

        theta, is_free = start.copy(), likelihood.is_free.copy()
        basis = np.eye(len(theta))  # how the parameters move with those that are searched
        if condition.held is not None:
            place, theta[place] = condition.held
            is_free[place] = False
            if condition.tied_to is not None:
                theta[place] += theta[condition.tied_to]
                basis[place, condition.tied_to] = 1
        theta[:2] = np.where(is_free[:2], self._family.clipped(theta[:2], margin), theta[:2])
        theta[:2] = self._family.stabilised(theta[:2])
        self.unbounded = theta
        # SciPy's MINPACK reads past its last column if that is nearly dependent, which makes a fit
        # differ from run to run. So the last parameter is one that moves nothing.
        self._basis = np.c_[basis[:, is_free], np.zeros(len(theta))]
        self._padding = np.zeros(max(self._basis.shape[1] - len(self._x), 0))
        self.start = np.ones(self._basis.shape[1])  # MINPACK steps in proportion to a parameter
        self._last: tuple[bytes, Array, Array] | None = None

    def _moved(self, searched: Array) -> Array:
        return self.unbounded + self._basis @ (searched - 1)

    def evaluated(self, unbounded: Array) -> tuple[Array, Array]:
        """The deviance residuals, whose squares add up to the deviance, and their derivatives."""
        family, through, theta = self._family, self._through, unbounded.copy()
        theta[:2], below, above = family.unstabilised(unbounded[:2] + STEPS)
        mean, gradient = self._likelihood.terms(theta, self._x, self._group, self._covariates)
        residuals, by_mean = _deviance_residuals(family, self._y, mean)
        jacobian = by_mean[:, None] * gradient
        if through is not None and through.weight is None:
            # A constraint is the distance from what is sought, where the variance is stable.
            pair = np.array([mean[-1], through.sought.between(*theta[:2])])
            residuals[-1] = np.subtract(*family.stabilised(pair))
            by_mean, by_sought = family.variance(family.possible(pair)) ** -0.5
            jacobian[-1] = by_mean * gradient[-1]
            jacobian[-1, :2] -= by_sought * np.array(through.sought[1:])
        if family.counts:
            jacobian[:, :2] *= (above - below) / np.ptp(STEPS)
        residuals, jacobian = self._root_weight * residuals, self._root_weight[:, None] * jacobian
        if (others := self._likelihood.others) is not None:
            shared = len(others.origin)
            further = np.zeros((len(others.matrix), len(theta)))
            further[:, :shared] = others.matrix[:, 1:]
            of_others = others.matrix @ np.append(1, unbounded[:shared] - others.origin)
            return np.append(of_others, residuals), np.vstack([further, jacobian])
        return residuals, jacobian

    def _at(self, searched: Array) -> tuple[Array, Array]:
        """MINPACK asks for the residuals and their derivatives in turn, and needs enough rows."""
        if self._last is None or self._last[0] != searched.tobytes():
            residuals, jacobian = self.evaluated(self._moved(searched))
            jacobian = jacobian @ self._basis
            if len(self._padding):
                residuals = np.append(self._padding, residuals)
                jacobian = np.vstack([np.outer(self._padding, self.start), jacobian])
            self._last = searched.tobytes(), residuals, jacobian
        return self._last[1:]

    def residuals(self, searched: Array) -> Array:
        return self._at(searched)[0].copy()

    def optimum(self) -> Optimum:
        """The nearest minimum.

        A constraint enters as a very heavy row, which the curve misses by a small residual r.
        Adding r^2 once more makes up for that, to first order.
        """
        with np.errstate(all="ignore"):
            searched = leastsq(
                self.residuals,
                self.start.copy(),
                Dfun=lambda searched: self._at(searched)[1],
                full_output=True,  # or it would warn when it stops early
                ftol=TOLERANCE,
                maxfev=MOST_EVALUATIONS,
                factor=1.0,
                diag=self.start,
            )[0]
            residuals = self.residuals(searched)
        theta = self._moved(searched)
        theta[:2] = self._family.unstabilised(theta[:2])
        theta[LOG_STEEPNESS] = min(theta[LOG_STEEPNESS], LARGEST_LOG_STEEPNESS)
        is_constrained = self._through is not None and self._through.weight is None
        return Optimum(float(residuals @ residuals + is_constrained * residuals[-1] ** 2), theta)


def _deviance_residuals(family: Family, y: Array, mean: Array) -> tuple[Array, Array]:
    """The signed root of each unit deviance, and its derivative in the mean."""
    if not family.counts:
        return mean - y, np.ones(len(y))
    mean = family.clipped(mean, NEGLIGIBLE / 1000)
    variance = family.variance(mean)
    pearson = (mean - y) / np.sqrt(variance)
    residuals = np.copysign(np.sqrt(abs(family.deviance(y, mean))), pearson)
    # The two kinds of residual agree where they are small, and the deviance has lost its digits.
    is_small = abs(pearson) < 1e-5 * np.sqrt(variance)
    residuals = np.where(is_small, pearson, residuals)
    return residuals, np.where(is_small, 1, pearson / (residuals + TINY)) / np.sqrt(variance)
