"""The S-shaped distribution functions that a sigmoid can follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri


class Shape:
    """A distribution function that rises from 0 to 1. This one is the logistic."""

    def __call__(self, z: Any) -> Any:
        return expit(z)

    def density(self, z: Any) -> Any:
        return expit(z) * expit(-z)

    def inverse(self, fraction: Any) -> Any:
        return logit(fraction)


class Normal(Shape):
    """The inverse of the probit link."""

    def __call__(self, z: Any) -> Any:
        return ndtr(z)

    def density(self, z: Any) -> Any:
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    def inverse(self, fraction: Any) -> Any:
        return ndtri(fraction)


class Gumbel(Shape):
    """The inverse of the complementary log-log link."""

    FARTHEST = 50.0  # keeps the inner exponential from overflowing

    def __call__(self, z: Any) -> Any:
        return -np.expm1(-np.exp(np.minimum(z, self.FARTHEST)))

    def density(self, z: Any) -> Any:
        z = np.minimum(z, self.FARTHEST)
        return np.exp(z - np.exp(z))

    def inverse(self, fraction: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-fraction))


class Cauchy(Shape):
    """The inverse of the Cauchy link."""

    def __call__(self, z: Any) -> Any:
        return 0.5 + np.arctan(z) / np.pi

    def density(self, z: Any) -> Any:
        return 1 / (np.pi * (1 + z * z))

    def inverse(self, fraction: Any) -> Any:
        z = np.tan(np.pi * (fraction - 0.5))
        return np.where(abs(fraction - 0.5) < 0.5, z, np.copysign(np.inf, z))


@dataclass(frozen=True)
class Reflected(Shape):
    """Another shape turned about its centre, as a falling proportion is on the unit scale."""

    shape: Shape

    def __call__(self, z: Any) -> Any:
        return 1 - self.shape(-z)

    def density(self, z: Any) -> Any:
        return self.shape.density(-z)

    def inverse(self, fraction: Any) -> Any:
        return -self.shape.inverse(1 - fraction)


# By the names of statsmodels' links.
OF_LINK = {
    "Logit": Shape(),
    "Probit": Normal(),
    "CLogLog": Gumbel(),
    "LogLog": Reflected(Gumbel()),
    "Cauchy": Cauchy(),
}
