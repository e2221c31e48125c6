"""The way between the user's units and the unit scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .transform import Transform


@dataclass(frozen=True)
class Scale:
    """Converts between the user's units and the unit scale, which runs from the untreated end."""

    transform: Transform
    bounds: tuple[float, float]
    start: float  # the bound at that end, transformed
    span: float  # negative under a falling transform
    y_centre: float
    y_unit: float  # negative for a falling curve
    user_x: Array  # the sorted x of the runs, so that a dose comes back exactly as it went in
    way: int = 1  # -1 if the untreated end is the highest, so that the unit scale runs downward
    log_factor: float = 0.0  # the transform's multiple of log(x), if it is a logarithm
    bounded: bool = False  # the user gave the bound at the untreated end

    @property
    def decay(self) -> float:
        """On a log axis, the log of the factor by which x changes over the unit range."""
        return self.log_factor and abs(self.span / self.log_factor)

    @property
    def control_x(self) -> float:
        return float(self.user_x[:: self.way][0])

    def ordered(self, pair: Any) -> Any:
        """Two things for the ends of a part of the unit scale, that of the lower x first."""
        return pair[:: self.way]

    def status(self, status: str) -> str:
        other = {"above_range": "below_range", "below_range": "above_range"}
        return other.get(status, status) if self.way < 0 else status

    def to_unit(self, x: Any) -> Any:
        unit = (self.transform(x) - self.start) / self.span
        return np.where(x == -self.way * np.inf, -np.inf, unit)

    def to_user(self, unit: Any) -> Array:
        unit = np.asarray(unit, dtype=float)
        x = self.transform.inverse(self.start + self.span * unit)
        above = np.minimum(self.user_x.searchsorted(x), len(self.user_x) - 1)
        for known in (self.user_x[above], self.user_x[np.maximum(above - 1, 0)]):
            x = np.where(self.to_unit(known) == unit, known, x)
        first, last = self.ordered(self.bounds)
        x = np.where((unit > 0) & (unit < 1), x.clip(*self.bounds), x)
        x = np.where(np.isinf(unit), self.way * unit, x)
        return np.where(unit == 0, first, np.where(unit == 1, last, x))

    def to_user_roughly(self, unit: Array) -> Array:
        """For many finite points, none of which need come back as an exact dose."""
        x = self.transform.inverse(self.start + self.span * unit)
        x = np.where(unit < 0, x, x.clip(*self.bounds))
        x[unit == 0], x[unit == 1] = self.ordered(self.bounds)
        return x

    def to_dose(self, unit: Any) -> Array:
        """As ``to_user``, where minus infinity means the controls and not an open limit."""
        return np.where(np.equal(unit, -np.inf), self.control_x, self.to_user(unit))

    def derivative(self, unit: float) -> float:
        """User's x per unit of the unit scale, near an estimate."""
        step = 1e-5 if self.transform != Transform() else 1.0
        left, right = unit - step if unit < 0 else max(unit - step, 0), min(unit + step, 1)
        ends = self.transform.inverse(self.start + self.span * np.array([left, right]))
        return float(abs(ends[1] - ends[0]) / (right - left))

    def y_to_unit(self, y: Any) -> Any:
        return (y - self.y_centre) / self.y_unit

    def y_to_user(self, unit: Any) -> Any:
        return self.y_centre + self.y_unit * unit

    @property
    def slope_unit(self) -> float:
        """A unit-scale slope of one, in response per unit of the formula's right side."""
        return self.y_unit / self.span
