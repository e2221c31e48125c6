"""The parameters of an assumed curve, between the user's units and the unit scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._data.scale import Scale, Tabulated
from .._numerics.figures import Parameter
from .._parametric.problem import Fixed
from .._typing import Array


def fixed_on_the_unit_scale(fixed: Mapping[str, float], scale: Scale) -> Fixed:
    """The option ``fixed``. For a falling curve, the user's top is the baseline."""
    ends = [scale.y_to_unit(fixed.get(name, np.nan)) for name in ("bottom", "top")]
    baseline, top = ends if scale.y_unit > 0 else ends[::-1]
    return Fixed(baseline, top, np.log(abs(fixed.get("hill_slope", np.nan)) * scale.decay))


@dataclass(frozen=True)
class UserUnits:
    """Converts the parameters of an assumed curve from the unit scale."""

    scale: Scale

    @property
    def origin(self) -> float:
        return -self.scale.start / self.scale.span

    @property
    def x_unit(self) -> float:
        return 1 / self.scale.span

    @property
    def y_centre(self) -> float:
        return self.scale.y_centre

    @property
    def y_unit(self) -> float:
        return self.scale.y_unit

    def response(self, one: Parameter) -> Parameter:
        return _converted(self.scale.y_to_user(np.array(one)), abs(self.scale.y_unit) * one.std_err)

    def x(self, one: Parameter) -> Parameter:
        scale, transform = self.scale, self.scale.transform
        with np.errstate(all="ignore"):
            values = transform.inverse(scale.start + scale.span * np.array(one))
        by_unit = abs(scale.span / transform.factor) * (values[0] if transform.log else 1)
        if isinstance(transform, Tabulated):
            by_unit = scale.derivative(float(np.clip(one.estimate, 0, 1)))
        return _converted(values, by_unit * one.std_err)

    def slope(self, log_steepness: Parameter, rise: float) -> dict[str, Parameter]:
        """A Hill slope is per natural log of the column, and any other per unit of x."""
        transform = self.scale.transform
        per_x = (transform.factor if transform.log else 1) / self.scale.span
        with np.errstate(over="ignore"):  # the slope of a step is infinite
            size = abs(per_x) * np.exp(log_steepness)
        slope = np.copysign(size, np.sign(rise * self.scale.y_unit) * per_x)
        name = "hill_slope" if transform.log else "slope"
        return {name: _converted(slope, size[0] * log_steepness.std_err)}


def _converted(values: Array, std_err: float) -> Parameter:
    """A Parameter whose ``values`` were all converted, which may have swapped its limits."""
    estimate, _, *limits = values
    return Parameter(estimate, std_err, *sorted(limits))
