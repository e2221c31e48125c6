"""The two-stage procedure, TSP (Sections 2.2 and 3.1). With estimated nuisances it is PTSP.

A line b0 + b1 x is fitted to the second-stage runs at L and U, and d2 = (theta0 - b0) / b1. For
gamma = 1/3, which the design of Section 4 amounts to, Theorem 3.2 gives

    n^(1/2) (d2 - d0)  ->  C2 Z1 + C3 Z Z2,    C2 = sigma / (f'(d0) (1 - p)^(1/2)),  C3 = C C2 / K,

where Z1 and Z2 are standard normal, and C and Z are those of the one-stage procedure.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from ..distributions import chernoff
from .osp import chernoff_sd

NODES = 96  # of the quadrature over Z
CHERNOFF_END = 3.0  # Chernoff's distribution has no mass to speak of beyond this


@dataclass(frozen=True)
class Line:
    """The second-stage line: ``height`` at ``centre``, fitted to so many ``runs`` at ``x``."""

    x: Array
    weight: Array
    centre: float
    height: float
    slope: float
    runs: int

    @classmethod
    def through(cls, x: Array, y: Array, weight: Array, runs: int) -> Line:
        """Weighted least squares (step 4 of Section 2.2)."""
        centre = np.average(x, weights=weight)
        height = np.average(y, weights=weight)
        lever = weight * (x - centre)
        return cls(x, weight, centre, height, lever @ (y - height) / (lever @ (x - centre)), runs)

    def __call__(self, x: Array) -> Array:
        return self.height + self.slope * (x - self.centre)

    def inverse(self, target: float) -> float:
        """The estimate d2. It is NaN unless the line rises."""
        rises = self.slope > NEGLIGIBLE
        return self.centre + (target - self.height) / self.slope if rises else np.nan

    @property
    def loadings(self) -> tuple[Array, Array]:
        """How the height and the slope move with the mean response at each x."""
        lever = self.weight * (self.x - self.centre)
        return self.weight / self.weight.sum(), lever / (lever @ (self.x - self.centre))


@cache
def _quadrature() -> tuple[Array, Array]:
    """Nodes and weights for an expectation over the absolute value of Z."""
    node, weight = np.polynomial.legendre.leggauss(NODES)
    z = (node + 1) * CHERNOFF_END / 2
    weight = weight * chernoff.pdf(z)
    return z, weight / weight.sum()


def limit_quantile(alpha: float, ratio: float) -> float:
    """The upper alpha / 2 quantile of Z1 + ratio Z Z2, which given Z is normal."""
    z, weight = _quadrature()
    sd = np.hypot(1, ratio * z)
    normal = -ndtri(alpha / 2)
    return brentq(lambda q: weight @ ndtr(-q / sd) - alpha / 2, normal / 2, 2 * normal * sd[-1])


@dataclass(frozen=True)
class Asymptotic:
    """The confidence interval from that limit distribution."""

    estimate: float
    scale: float  # C2 n^(-1/2)
    ratio: float  # C3 / C2
    kind = "asymptotic"

    @classmethod
    def of(
        cls, line: Line, target: float, variance: float, slope: float, chernoff_scale: float
    ) -> Asymptotic:
        """The interval for the x at which the second-stage line reaches the target.

        Stage one supplies the ``variance`` sigma^2, the ``slope`` f'(d0), and the
        ``chernoff_scale`` C n1^(-1/3).
        """
        # With m runs shared equally between L and U, these are 1 / (m half-width^2) and 1 / m.
        of_slope = 1 / (line.weight @ (line.x - line.centre) ** 2)
        middle = (line.x[0] + line.x[-1]) / 2
        of_height = 1 / line.weight.sum() + of_slope * (middle - line.centre) ** 2
        scale = np.sqrt(variance * of_height) / slope if slope else np.inf
        return cls(line.inverse(target), scale, chernoff_scale * np.sqrt(of_slope / of_height))

    @property
    def std_err(self) -> float:
        return self.scale * np.hypot(1, self.ratio * chernoff_sd())

    def limits(self, alpha: float) -> tuple[float, float]:
        if np.isinf(self.scale):
            return -np.inf, np.inf
        half_width = self.scale * limit_quantile(alpha, self.ratio)
        return self.estimate - half_width, self.estimate + half_width
