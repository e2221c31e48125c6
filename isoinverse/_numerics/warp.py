"""A change of axis that evens out a skewed design, so that even knots suit it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array

# A design whose quantiles stray less than this (root mean square) from even ones is left alone.
UNEVEN = 0.1
WIDTHS = np.geomspace(1e-9, 1, 46)  # as shares of the range of x
MARKS = 33


@dataclass(frozen=True)
class Warp:
    """Maps [lower, upper] onto [0, 1], in proportion to asinh((x - centre) / width).

    That is linear within ``width`` of the centre and logarithmic beyond.
    """

    lower: float
    upper: float
    centre: float = 0.0
    width: float = np.inf

    def __call__(self, x: Any) -> Any:
        start = self._bent(self.lower)
        return (self._bent(x) - start) / (self._bent(self.upper) - start)

    def inverse(self, u: Any) -> Any:
        start = self._bent(self.lower)
        bent = start + u * (self._bent(self.upper) - start)
        return bent if self.width == np.inf else self.centre + self.width * np.sinh(bent)

    def log_derivative(self, u: Array) -> Array:
        """The log of dx / du, less its mean."""
        if self.width == np.inf:
            return np.zeros(len(u))
        logs = np.log(np.hypot(self.inverse(u) - self.centre, self.width))
        return logs - logs.mean()

    def _bent(self, x: Any) -> Any:
        return x if self.width == np.inf else np.arcsinh((x - self.centre) / self.width)


def equalising_warp(
    design: Array, lower: float, upper: float, linear_at_centre: bool = False
) -> Warp:
    """The warp of [lower, upper] under which the sorted, distinct ``design`` is most even.

    With ``linear_at_centre`` it is linear over the gap there, and so makes no step of its own.
    """
    ranks = np.linspace(0, len(design) - 1, min(len(design), MARKS)).round().astype(int)
    x = design[ranks]
    even = ranks / ranks[-1]
    span = x[-1] - x[0]
    if np.mean(((x - x[0]) / span - even) ** 2) < UNEVEN**2:
        return Warp(lower, upper)
    centres = np.array([x[0], np.median(x), x[-1]])
    bent = np.arcsinh((x - centres[:, None, None]) / (span * WIDTHS[:, None]))
    bent = (bent - bent[..., :1]) / (bent[..., -1:] - bent[..., :1])
    misfit = np.mean((bent - even) ** 2, axis=-1).round(12)
    if linear_at_centre:
        apart = np.sort(abs(x - centres[:, None]), axis=1)
        misfit[(span * WIDTHS < np.array([apart[0, 1], apart[1, 2], apart[2, 1]])[:, None] / 2)] = 1
    centre, width = np.unravel_index(misfit.argmin(), misfit.shape)
    return Warp(lower, upper, centres[centre], span * WIDTHS[width])
