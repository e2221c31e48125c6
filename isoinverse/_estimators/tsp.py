"""The two-stage procedure with the interval of its limit distribution (Theorem 3.2)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._input.sample import Sample
from .._typing import Array
from ..distributions import chernoff
from . import line, osp
from .estimate import Estimate
from .study import Study, Target

NODES = 96
REACH = 3.0  # Chernoff's distribution has no mass to speak of beyond this


@cache
def _quadrature() -> tuple[Array, Array]:
    """Nodes and weights for an expectation over the absolute value of Chernoff's variable."""
    node, weight = np.polynomial.legendre.leggauss(NODES)
    z = (node + 1) * REACH / 2
    weight = weight * chernoff.pdf(z)
    return z, weight / weight.sum()


def quantile(alpha: float, ratio: float) -> float:
    """The upper alpha / 2 quantile of Z1 + ratio Zc Z2, which given Zc is normal."""
    z, weight = _quadrature()
    sd = np.hypot(1, ratio * z)
    normal = -ndtri(alpha / 2)
    return brentq(lambda q: weight @ ndtr(-q / sd) - alpha / 2, normal / 2, 2 * normal * sd[-1])


@dataclass(frozen=True)
class Limit:
    centre: float
    scale: float
    ratio: float

    def limits(self, alpha: float) -> tuple[float, float]:
        half_width = np.inf if np.isinf(self.scale) else self.scale * quantile(alpha, self.ratio)
        return self.centre - half_width, self.centre + half_width


def fit(study: Study, target: Target) -> Estimate:
    return line.fit(study, target, line.second_stage(study, target), _add_interval)


def _add_interval(estimate: Estimate, later: Sample, target: Target, fallback: float) -> Estimate:
    fitted, nuisance, first = estimate.line, estimate.nuisance, estimate.study.first
    assert fitted is not None
    # Variances of the line. With n/2 runs at each of L and U: 1 / (n half-width**2) and 1 / n.
    tilt = 1 / (fitted.weight @ (fitted.x - fitted.centre) ** 2)
    height = (
        1 / fitted.weight.sum() + tilt * ((fitted.x[0] + fitted.x[-1]) / 2 - fitted.centre) ** 2
    )
    # Stage one's variance, as in the paper, unless it shows no noise and stage two does.
    variance = first.noise.variance or estimate.study.noise.variance
    variance *= first.family.variance(target.level)
    slope = nuisance.slope.value
    scale = np.sqrt(variance * height) / slope if slope else np.inf
    ratio = nuisance.chernoff_scale * np.sqrt(tilt / height)
    return replace(
        estimate,
        interval=Limit(estimate.point, scale, ratio),
        std_err=scale * np.hypot(1, ratio * osp.chernoff_sd()),
        notes=tuple(osp.wald_notes(first, nuisance)),
    )
