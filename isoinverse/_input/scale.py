"""The way between the user's units and the unit scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .transform import Transform


@dataclass(frozen=True)
class Scale:
    """Converts between the user's units and the unit scale, which rises with the column."""

    transform: Transform
    bounds: tuple[float, float]
    start: float  # the lower bound, transformed
    span: float  # negative under a falling transform
    y_centre: float
    y_unit: float  # negative for a falling curve
    user_x: Array  # the sorted x of the runs, so that a dose comes back exactly as it went in

    def to_unit(self, x: Any) -> Any:
        return (self.transform(x) - self.start) / self.span

    def to_user(self, unit: Any) -> Array:
        unit = np.asarray(unit, dtype=float)
        x = self.transform.inverse(self.start + self.span * unit)
        above = np.minimum(self.user_x.searchsorted(x), len(self.user_x) - 1)
        for known in (self.user_x[above], self.user_x[np.maximum(above - 1, 0)]):
            x = np.where(self.to_unit(known) == unit, known, x)
        lower, upper = self.bounds
        x = np.where((unit > 0) & (unit < 1), x.clip(lower, upper), x)
        return np.where(
            unit == 0, lower, np.where(unit == 1, upper, np.where(np.isinf(unit), unit, x))
        )

    def to_user_roughly(self, unit: Array) -> Array:
        """For many points within the bounds, none of which need come back as an exact dose."""
        x = self.transform.inverse(self.start + self.span * unit).clip(*self.bounds)
        x[unit == 0], x[unit == 1] = self.bounds
        return x

    def to_dose(self, unit: Any) -> Array:
        """As ``to_user``, where minus infinity means the controls and not an open limit."""
        x = self.to_user(unit)
        return np.where(x == -np.inf, self.user_x[0], x)

    def stretch(self, unit: float) -> float:
        """User's x per unit of the unit scale, near a point within the bounds."""
        step = 1e-5 if self.transform != Transform() else 1.0
        left, right = max(unit - step, 0), min(unit + step, 1)
        ends = self.transform.inverse(self.start + self.span * np.array([left, right]))
        return float((ends[1] - ends[0]) / (right - left))

    def y_to_unit(self, y: Any) -> Any:
        return (y - self.y_centre) / self.y_unit

    def y_to_user(self, unit: Any) -> Any:
        return self.y_centre + self.y_unit * unit

    @property
    def slope_unit(self) -> float:
        """A unit-scale slope of one, in response per unit of the formula's right side."""
        return self.y_unit / self.span
