"""The quantal lines that Fieller's method cannot serve, fitted as sigmoids.

If some controls responded, their rate c is a third parameter (Abbott's formula, as in Finney's
probit analysis):

    proportion = c + (1 - c) F(a + b x).

If the counts are separated or nearly so, the slope's standard error is vast, and so says nothing
(the Hauck-Donner effect). The profile likelihood has no such fault.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from .._numerics.figures import Parameter
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from . import glm
from .curve import AssumedCurve, deviance
from .likelihood import BASELINE, LOG_STEEPNESS
from .linear import StraightLine
from .problem import Fixed, Problem
from .shapes import Reflected
from .sigmoid import Sigmoid

SLOPE_ALPHA = 0.01  # counts can be nearly separated only if Wald's test of the slope fails at this
WALD_SHARE = 0.5  # and its statistic is under this share of the likelihood ratio's


def line(problem: Problem) -> AssumedCurve:
    """The fit of ``fit("linear")``, by whichever method suits it."""
    cells = problem.cells
    if glm.Link(problem).shape is None or problem.through_origin:
        return StraightLine(problem)
    start, end = np.sort([0.0, problem.family.sign])
    if np.any(cells.mean[cells.x == -np.inf] > start + NEGLIGIBLE):
        return QuantalLine(replace(problem, fixed=Fixed(top=end)))
    straight = StraightLine(problem)
    if not (straight.rises and _is_nearly_separated(straight)):
        return straight
    return QuantalLine(replace(straight.problem, fixed=Fixed(start, end)))


def _is_nearly_separated(straight: StraightLine) -> bool:
    cells = straight.cells
    flat = np.bincount(cells.group, cells.weight * cells.mean) / np.bincount(
        cells.group, cells.weight
    )
    likelihood_ratio = deviance(straight.problem, flat[cells.group]) - straight.deviance
    wald = straight.coef[0] ** 2 / straight.unscaled_cov[0, 0]
    return bool(wald < min(chdtri(1, SLOPE_ALPHA), WALD_SHARE * likelihood_ratio))


class QuantalLine(Sigmoid):
    """A line on the probit scale or the like, which ends where all respond."""

    needs_a_log_axis = True
    hypotheses = StraightLine.hypotheses
    what_groups_share = StraightLine.what_groups_share

    def __init__(self, problem: Problem, start: Array | None = None) -> None:
        self._link = glm.Link(problem)
        assert self._link.shape is not None
        self.shape = self._link.shape if problem.family.sign > 0 else Reflected(self._link.shape)
        self.name = self._link.name_of_line
        self.fits_controls = bool(np.isnan(problem.fixed.baseline))
        self.remarks = ("natural_response" if self.fits_controls else "separated",)
        super().__init__(problem, start)

    @property
    def description(self) -> str:
        return self._link.description

    def __call__(self, x: Array, covariates: Array | None = None) -> Array:
        return np.where(
            np.isfinite(x) | self.fits_controls, super().__call__(x, covariates), np.nan
        )

    def parameters(self, alpha: float) -> dict[str, Parameter]:
        """The slope and the natural response have profile limits, and the intercept Wald's."""
        units, sign = self.problem.units, self.family.sign
        log_steepness = self.log_steepness(alpha)
        with np.errstate(over="ignore"):
            estimate, _, *limits = sign * units.x_unit * np.exp(log_steepness)
        slope = Parameter(estimate, abs(estimate) * log_steepness.std_err, *sorted(limits))

        steepness, midpoint = np.exp(self.theta[LOG_STEEPNESS]), self.theta[self.midpoint_place]
        at_origin = steepness * (self.standard(units.origin) - midpoint)
        gradient = at_origin * self.by_parameter(LOG_STEEPNESS)
        gradient -= steepness * self.by_parameter(self.midpoint_place)
        intercept = self.wald(float(sign * at_origin), gradient, alpha)
        if np.isinf(limits).any():  # the best curve may be a step
            slope = slope._replace(std_err=np.nan)
            intercept = Parameter(intercept.estimate, np.nan, -np.inf, np.inf)
        rows = {"intercept": intercept, "slope": slope}
        if self.fits_controls:
            rows["natural_response"] = units.response(self.parameter(BASELINE, alpha))
        return rows
