"""Response families: variance, deviance and link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, kl_div, logit

from .._typing import Array
from .guards import NEGLIGIBLE

LARGEST_EXPONENT = 100.0  # keeps a mean count, and its square, from overflowing
FARTHEST = 30.0  # on the link scale: a probability any nearer to one would round to it


@dataclass(frozen=True)
class Family:
    """A family whose response was multiplied by ``sign`` to make the curve rise.

    ``gamma`` is internal: it is how squared residuals are distributed about their variance.
    """

    name: str = "gaussian"
    sign: float = 1.0

    @property
    def counts(self) -> bool:
        return self.name in ("binomial", "poisson")

    def variance(self, mean: Any) -> Any:
        mean = self.sign * mean
        if self.name == "binomial":
            return mean * (1 - mean)
        return mean ** {"gaussian": 0, "poisson": 1, "gamma": 2}[self.name]

    def deviance(self, y: Array, mean: Array) -> Array:
        if not self.counts:
            return (y - mean) ** 2
        y, mean = self.sign * y, self.sign * mean
        if self.name == "poisson":
            return 2 * kl_div(y, mean)
        return 2 * (kl_div(y, mean) + kl_div(np.maximum(1 - y, 0), np.maximum(1 - mean, 0)))

    def possible(self, mean: Any) -> Any:
        """Kept off none and all, where the link is infinite."""
        if not self.counts:
            return mean
        most = 1 - NEGLIGIBLE if self.name == "binomial" else np.inf
        return self.sign * np.clip(self.sign * mean, NEGLIGIBLE, most)

    def clipped(self, y: Any) -> Any:
        """Kept between none and all."""
        if not self.counts:
            return y
        return self.sign * np.clip(self.sign * y, 0, 1 if self.name == "binomial" else np.inf)

    def stabilised(self, mean: Any) -> Any:
        """The variance-stabilising transform: a run of unit weight then has variance one."""
        if not self.counts:
            return mean
        root = np.sqrt(np.maximum(self.sign * mean, 0))
        return 2 * self.sign * (np.arcsin(np.minimum(root, 1)) if self.name == "binomial" else root)

    def link(self, mean: Any) -> Any:
        if self.name == "gaussian":
            return mean
        return self.sign * (logit if self.name == "binomial" else np.log)(self.sign * mean)

    def mean(self, linear: Any) -> Any:
        if self.name == "gaussian":
            return linear
        if self.name == "binomial":
            return self.sign * expit(self.sign * linear)
        return self.sign * np.exp(np.minimum(self.sign * linear, LARGEST_EXPONENT))
