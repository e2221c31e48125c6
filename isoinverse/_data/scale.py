"""The way between the user's units and the unit scale, through any transform of x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._numerics.guards import RELATIVE_ERROR
from .._typing import Array
from ..exceptions import bad_input

TABLE_POINTS = 2049  # cubic interpolation between these is good to about 1e-9 of the range


@dataclass(frozen=True)
class Transform:
    """The function of x on a formula's right side: ``offset + factor * x``, or that of log x."""

    log: bool = False
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, x: Any) -> Any:
        if self.log:
            with np.errstate(divide="ignore", invalid="ignore"):
                x = np.log(x)
        return x if (self.factor, self.offset) == (1, 0) else self.offset + self.factor * x

    def inverse(self, value: Any) -> Any:
        value = (value - self.offset) / self.factor
        with np.errstate(over="ignore"):
            return np.exp(value) if self.log else value

    def unbounded_at(self, x: float) -> bool:
        """Whether the function is infinite at this x, as a logarithm is at zero."""
        return not np.isfinite(self(x))


@dataclass(frozen=True, kw_only=True)
class Tabulated(Transform):
    """Any other monotone function. ``pole`` is a lowest x at which it is infinite."""

    forward: PchipInterpolator
    backward: PchipInterpolator
    pole: float | None

    def __call__(self, x: Any) -> Any:
        value = self.forward(np.clip(x, self.forward.x[0], self.forward.x[-1]))
        return self.factor * np.where(x == self.pole, -np.inf, value)

    def inverse(self, value: Any) -> Any:
        return self.backward(np.clip(self.factor * value, self.backward.x[0], self.backward.x[-1]))


def identify(
    function: Callable[[Array], Array],
    x: Array,
    value: Array,
    bounds: tuple[float, float] | None,
    code: str,
) -> Transform:
    """The transform that took ``x`` to ``value``, valid over the data and the bounds."""
    finite = np.isfinite(value)
    pole = None if finite.all() else float(x.min())
    x, value = (x, value) if pole is None else (x[finite], value[finite])
    ends = np.array([x.argmin(), x.argmax()])
    rise = value[ends[1]] - value[ends[0]]
    not_monotone = bad_input(
        f"the right side {code} is not a strictly monotone function of its column over the data "
        "and bounds, so an estimate could not be given in the column's units. Use the column "
        "itself, or a function such as np.log or np.sqrt."
    )
    has_one_x = np.ptp(x) <= RELATIVE_ERROR * abs(x[0])
    if has_one_x:  # there is nothing to identify, and the fit will refuse it
        return Transform(log=pole is not None)
    if rise == 0:
        raise not_monotone
    if np.all((x == x[ends[0]]) | (x == x[ends[1]])):  # any transform passes through two points
        x = np.linspace(x[ends[0]], x[ends[1]], 3)
        value = function(x)
        ends = np.array([0, 2])
    for log in (False, True):
        if (log and x[ends[0]] <= 0) or (not log and pole is not None):
            continue
        base = np.log(x) if log else x
        factor = rise / (base[ends[1]] - base[ends[0]])
        offset = value[ends[0]] - factor * base[ends[0]]
        if np.abs(offset + factor * base - value).max() <= 1e-11 * abs(rise):
            return Transform(log, float(factor), float(offset))

    limits = [bound for bound in bounds or () if np.isfinite(bound)]
    if limits and limits[0] < x[ends[0]] and pole is None:
        pole = limits[0] if np.isinf(function(np.array([limits[0], x[0]]))[0]) else None
    reach = [*x[ends], *(bound for bound in limits if bound != pole)]
    sign = float(np.sign(rise))
    lowest = min(reach)
    span = max(reach) - min(reach)
    nearest = max(x[x > lowest].min() - lowest, 1e-11 * span)
    grid = lowest + np.geomspace(nearest, nearest + span, TABLE_POINTS) - nearest
    grid[[0, -1]] = lowest, max(reach)
    for _ in range(3):  # share the points evenly among x, its logarithm and the function
        rising = sign * function(grid)
        if not (np.isfinite(rising).all() and (np.diff(rising) > 0).all()):
            raise not_monotone
        table = grid, rising
        measures = (grid, np.log(grid - lowest + nearest), rising)
        length = sum((measure - measure[0]) / np.ptp(measure) for measure in measures)
        grid = np.interp(np.linspace(0, 3, TABLE_POINTS), length, grid)
    transform = Tabulated(
        factor=sign,
        forward=PchipInterpolator(*table),
        backward=PchipInterpolator(*table[::-1]),
        pole=pole,
    )
    some = slice(None, None, len(x) // TABLE_POINTS + 1)
    if np.abs(transform(x[some]) - value[some]).max() > 1e-3 * abs(rise):
        raise not_monotone
    return transform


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
    x_direction: int = 1  # -1 if the untreated end is the highest x
    log_factor: float = 0.0  # the transform's multiple of log(x), if it is a logarithm
    bounded: bool = False  # the user gave the bound at the untreated end

    @property
    def decay(self) -> float:
        """On a log axis, the log of the factor by which x changes over the unit range."""
        return self.log_factor and abs(self.span / self.log_factor)

    @property
    def control_x(self) -> float:
        """The user's x at the untreated end of the runs."""
        return float(self.user_x[:: self.x_direction][0])

    def ordered(self, pair: Any) -> Any:
        """Two things for the ends of a part of the unit scale, that of the lower x first."""
        return pair[:: self.x_direction]

    def status(self, status: str) -> str:
        """A status of the unit scale as the user sees it, if that scale runs the other way."""
        other = {"above_range": "below_range", "below_range": "above_range"}
        return other.get(status, status) if self.x_direction < 0 else status

    def to_unit(self, x: Any) -> Any:
        """The user's x on the unit scale. Controls that have no place on it are at -inf."""
        unit = (self.transform(x) - self.start) / self.span
        return np.where(x == -self.x_direction * np.inf, -np.inf, unit)

    def to_user(self, unit: Any) -> Array:
        """Points of the unit scale in the user's units. A dose or a bound comes back exactly."""
        unit = np.asarray(unit, dtype=float)
        x = self.transform.inverse(self.start + self.span * unit)
        above = np.minimum(self.user_x.searchsorted(x), len(self.user_x) - 1)
        for known in (self.user_x[above], self.user_x[np.maximum(above - 1, 0)]):
            x = np.where(self.to_unit(known) == unit, known, x)
        first, last = self.ordered(self.bounds)
        x = np.where((unit > 0) & (unit < 1), x.clip(*self.bounds), x)
        x = np.where(np.isinf(unit), self.x_direction * unit, x)
        return np.where(unit == 0, first, np.where(unit == 1, last, x))

    def to_user_roughly(self, unit: Array) -> Array:
        """The same for many finite points, none of which need come back as an exact dose."""
        x = self.transform.inverse(self.start + self.span * unit)
        x = np.where(unit < 0, x, x.clip(*self.bounds))
        x[unit == 0], x[unit == 1] = self.ordered(self.bounds)
        return x

    def to_dose(self, unit: Any) -> Array:
        """As ``to_user``, where minus infinity means the controls and not an open limit."""
        return np.where(np.equal(unit, -np.inf), self.control_x, self.to_user(unit))

    def derivative(self, unit: float) -> float:
        """How far the user's x moves for one unit of the unit scale, near this point."""
        step = 1e-5 if self.transform != Transform() else 1.0
        left = unit - step if unit < 0 else max(unit - step, 0)
        right = min(unit + step, 1)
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
