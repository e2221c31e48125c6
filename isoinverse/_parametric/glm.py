"""Fitting a generalised linear model, with the links of statsmodels.

Its own GLM warns of separated counts, and Python cannot silence a warning in one thread alone. So
the steps of Fisher scoring are taken here.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.genmod import families

from .._numerics.family import Counts
from .._numerics.guards import NEGLIGIBLE, ROUNDING, TINY
from .._typing import Array
from ..exceptions import Unfit
from .curve import deviance
from .problem import Problem
from .shapes import OF_LINK

LINK_NAMES = {"CLogLog": "complementary log-log", "LogLog": "log-log"}
MOST_STEPS = 100
MOST_HALVINGS = 30
TOLERANCE = 1e-12  # of the deviance, as a fraction of that about the overall mean
AT_THE_EDGE = 1e-6  # a count's variance, as a fraction of the largest along the line


class Link:
    """A statsmodels link, which acts on the user's response, applied to the unit scale."""

    def __init__(self, problem: Problem) -> None:
        self._link = problem.link or getattr(families, problem.family.name.title())().link
        self._centre, self._unit = problem.units.y_centre, problem.units.y_unit
        kind = next(one for one in type(self._link).__mro__ if one.__name__[0].isupper()).__name__
        self.name = LINK_NAMES.get(kind, kind.lower())
        self.is_identity = kind == "Identity"
        # The distribution function that is its inverse, if this is a quantal line.
        self.shape = OF_LINK.get(kind) if problem.family.has_trials else None

    @property
    def name_of_line(self) -> str:
        if self.is_identity:
            return "straight-line"
        return self.name if self.shape else f"{self.name}-linear"

    @property
    def description(self) -> str:
        if self.is_identity:
            return "a straight line"
        return f"a {self.name} regression" if self.shape else f"a line with the {self.name} link"

    def mean(self, linear: Array) -> Array:
        with np.errstate(all="ignore"):
            return (self._link.inverse(linear) - self._centre) / self._unit

    def derivative(self, linear: Array) -> Array:
        """The slope of ``mean``."""
        with np.errstate(all="ignore"):
            if self.shape is not None:  # that of statsmodels overflows far out in a tail
                return self.shape.density(linear) / self._unit
            return self._link.inverse_deriv(linear) / self._unit

    def linear(self, mean: Any) -> Array:
        """The link itself, or NaN outside its range, where statsmodels would clip the mean."""
        with np.errstate(all="ignore"):
            linear = self._link(np.asarray(self._centre + self._unit * mean))
        is_in_range = abs(self.mean(linear) - mean) <= 1e3 * NEGLIGIBLE * (1 + abs(mean))
        return np.where(is_in_range, linear, np.nan)


def fitted(design: Array, problem: Problem, link: Link) -> Array:
    """The maximum-likelihood coefficients. For the identity link, one step gives least squares."""
    cells, family = problem.cells, problem.family
    if family.counts and not cells.mean.any():
        raise Unfit("every count is zero, so no line fits. Add runs at which events occur.")
    overall = np.average(cells.mean, weights=cells.weight)
    start = (cells.mean + overall) / 2
    if isinstance(family, Counts):
        start = family.with_half_event(cells.mean, cells.weight)
    linear = link.linear(start)
    linear = np.where(np.isnan(linear), link.linear(overall), linear)
    tolerance = TOLERANCE * (deviance(problem, np.full(len(cells), overall)) + ROUNDING)
    last = np.inf
    for _ in range(MOST_STEPS if np.isfinite(linear).all() else 0):
        coef = _scoring_step(design, problem, link, linear)
        if link.is_identity and not family.counts:
            return coef
        proposed, halvings = design @ coef, 0
        while not _deviance(problem, link, proposed) < min(last + tolerance, np.inf):
            proposed, halvings = (proposed + linear) / 2, halvings + 1
            if halvings > MOST_HALVINGS:
                raise _no_fit(link)
        linear, before, last = proposed, last, _deviance(problem, link, proposed)
        if before - last <= tolerance:
            if _is_at_the_edge(problem, link, linear):
                break
            return _least_squares(design, linear, np.ones(len(cells)))
        if halvings and before == np.inf:  # the start was on no line, so nor is this step
            last = np.inf
    raise _no_fit(link)


def _no_fit(link: Link) -> Unfit:
    return Unfit(
        f"no line on the {link.name} scale fits, since its mean would leave the range that the "
        "response or the link allows. Use the family's default link."
    )


def _deviance(problem: Problem, link: Link, linear: Array) -> float:
    """The deviance, which is infinite if a mean is impossible."""
    mean = link.mean(linear)
    if not np.array_equal(mean, problem.family.clipped(mean)):
        return np.inf
    with np.errstate(all="ignore"):
        return deviance(problem, mean)


def _scoring_step(design: Array, problem: Problem, link: Link, linear: Array) -> Array:
    """Regress the working response on the design, with the working weights."""
    cells, family = problem.cells, problem.family
    mean, derivative = link.mean(linear), link.derivative(linear) + TINY
    weight = cells.weight * derivative**2 / family.variance(family.possible(mean))
    return _least_squares(design, linear + (cells.mean - mean) / derivative, weight)


def _least_squares(design: Array, y: Array, weight: Array) -> Array:
    root = np.sqrt(weight / weight.max())
    size = np.linalg.norm(root[:, None] * design, axis=0) + TINY
    return np.linalg.lstsq(root[:, None] * design / size, root * y, rcond=None)[0] / size


def _is_at_the_edge(problem: Problem, link: Link, linear: Array) -> bool:
    """Whether the line runs into an end of the range of a count, where it would seem exact.

    A link such as the logit only nears that end, and its slope vanishes with the variance.
    """
    variance, slope = problem.family.variance(link.mean(linear)), abs(link.derivative(linear))
    is_certain = variance < AT_THE_EDGE * variance.max()
    return bool(np.any(is_certain & (slope > np.sqrt(AT_THE_EDGE) * slope.max())))
