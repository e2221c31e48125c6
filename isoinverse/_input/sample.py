"""One curve's runs on the unit scale, and the way back to the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._smoothing.family import Family
from .._smoothing.isotonic import rises
from .._smoothing.levels import Levels, pool
from .._typing import Array
from .sorting import merge_near_ties, sort_with_order
from .transform import Transform

FEWEST_X = 3  # a pseudo-residual and a quadratic each take three points
ANY_TARGET = -1  # in ``aim``: a run that serves every target
OTHER_TARGET = -2  # in ``aim``: a run placed for a target that this model does not ask about


@dataclass(frozen=True)
class Runs:
    """Validated columns in the user's units and row order; None stands for the default."""

    x: Array
    y: Array  # a proportion for binomial data, whose trials are then in ``weight``
    weight: Array | None = None
    stage: Array | None = None
    aim: Array | None = None  # index of the target that a run was placed for

    def __getitem__(self, rows: Array) -> Runs:
        return self._taken(self.x[rows], rows)

    def sorted(self) -> Runs:
        return self._taken(*sort_with_order(self.x))

    def _taken(self, x: Array, rows: Array) -> Runs:
        columns = (self.weight, self.stage, self.aim)
        return Runs(x, self.y.take(rows), *(c if c is None else c.take(rows) for c in columns))


@dataclass(frozen=True)
class Sample:
    """Runs sorted by x, with the bounds at 0 and 1 and a response that rises."""

    x: Array
    y: Array
    weight: Array
    stage: Array
    aim: Array
    family: Family

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, mask: Array) -> Sample:
        rows = np.flatnonzero(mask)
        columns = (self.x, self.y, self.weight, self.stage, self.aim)
        x, y, weight, stage, aim = (column[rows] for column in columns)
        return Sample(x, y, weight, stage, aim, self.family)

    @cached_property
    def levels(self) -> Levels:
        return pool(self.x, self.y, self.weight)

    @cached_property
    def last_stage(self) -> int:
        return int(self.stage.max())

    @cached_property
    def run_weight(self) -> float:
        """The weight expected of one more run: for binomial data, one trial."""
        return 1.0 if self.family.name == "binomial" else float(self.weight.mean())

    @property
    def runs(self) -> int:
        """The number of rows, or for binomial data of trials."""
        return round(self.weight.sum()) if self.family.name == "binomial" else len(self)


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


def _too_few(name: str, x: Array) -> ValueError:
    return ValueError(
        f"{name!r} has {len(np.unique(x))} distinct usable value(s), and a curve needs at least "
        f"{FEWEST_X}. Add runs at other values."
    )


def standardise(
    runs: Runs,
    transform: Transform,
    bounds: tuple[float, float] | None,
    direction: str,
    family: str,
    x_name: str,
) -> tuple[Sample, Scale]:
    """Deal with order, units, transform and direction, once."""
    runs = runs.sorted()
    merge_near_ties(runs.x)
    placed = runs.x
    if transform.unbounded_at(placed[0]):
        placed = placed[placed.searchsorted(placed[0], side="right") :]
    if len(placed) == 0 or placed[0] == placed[-1]:
        raise _too_few(x_name, placed)
    lower, upper = bounds or (placed[0], placed[-1])
    if transform.unbounded_at(lower):
        lower = placed[0]
    if lower >= placed[-1] or upper <= placed[0]:
        raise ValueError(
            f"bounds={bounds} lie outside the data: {x_name!r} runs from {placed[0]:g} to "
            f"{placed[-1]:g}. Give bounds in the units of that column."
        )
    start, stop = transform(np.array([lower, upper]))
    x = transform(runs.x) - start
    x /= stop - start

    centre, spread = 0.0, 1.0
    y = runs.y  # a copy made by sorting, so it may be changed in place
    if family == "gaussian":
        low, high = y.min(), y.max()
        centre, spread = low / 2 + high / 2, (high - low) or abs(high) or 1.0
        y -= centre
        y /= spread
    size = len(x)
    weight = np.ones(size) if runs.weight is None else runs.weight
    levels = pool(x, y, weight)
    if len(levels.finite) < FEWEST_X:  # values may coincide once they are on the unit scale
        raise _too_few(x_name, levels.finite.x)
    sign = 1.0 if direction == "increasing" or (direction == "auto" and rises(levels)) else -1.0
    if sign < 0:
        levels = replace(levels, mean=-levels.mean)
        np.negative(y, out=y)
    sample = Sample(
        x,
        y,
        weight,
        np.ones(size, np.int8) if runs.stage is None else runs.stage,
        np.full(size, ANY_TARGET, np.int8) if runs.aim is None else runs.aim,
        Family(family, sign),
    )
    sample.__dict__["levels"] = levels  # already pooled: spare the cached property the work
    scale = Scale(
        transform, (float(lower), float(upper)), start, stop - start, centre, sign * spread, runs.x
    )
    return sample, scale
