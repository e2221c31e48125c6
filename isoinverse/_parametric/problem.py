"""What an assumed curve is fitted to, and what is asked of it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._numerics.family import Family
from .._numerics.figures import Parameter
from .._typing import Array

SHARED = -1  # in place of a group: the controls of several


@dataclass(frozen=True)
class Cells:
    """The runs pooled by x, group and covariates. Controls on a log axis lie at minus infinity."""

    x: Array
    mean: Array
    weight: Array
    count: Array
    scatter: Array  # the weighted sum of squares about the mean
    group: Array  # counted from zero
    covariates: Array  # a column for each, if there are any

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, kept: Array) -> Cells:
        return Cells(*(getattr(self, name)[kept] for name in self.__dataclass_fields__))

    @cached_property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest x on the axis."""
        x = self.x[np.isfinite(self.x)]
        return float(x.min()), float(x.max())

    @cached_property
    def level(self) -> Array:
        """For each cell, a code for its group and x. All controls have one code."""
        x = np.unique(self.x, return_inverse=True)[1]
        group = np.where(np.isfinite(self.x), self.group, 0)
        return np.unique(x * self.groups + group, return_inverse=True)[1]

    @property
    def levels(self) -> int:
        """The number of distinct x, counted within each group."""
        return int(self.level.max()) + 1

    def of_groups(self, groups: list[int]) -> Cells:
        """The cells of these groups, which are numbered afresh in this order."""
        part = self[np.isin(self.group, groups)]
        return replace(part, group=(part.group[:, None] == groups).argmax(axis=1))

    def weighted(self, factor: Array) -> Cells:
        return replace(self, weight=self.weight * factor, scatter=self.scatter * factor)


class Units(Protocol):
    """Converts between the unit scale and the user's units."""

    @property
    def origin(self) -> float:
        """The x at which the formula's right side is zero."""

    @property
    def x_unit(self) -> float:
        """How far x moves for one unit of the formula's right side."""

    @property
    def y_centre(self) -> float:
        """The user's response is ``y_centre + y_unit * y``."""

    @property
    def y_unit(self) -> float:
        """It is negative for a falling curve."""

    def response(self, one: Parameter) -> Parameter:
        """Convert a value of the response."""

    def x(self, one: Parameter) -> Parameter:
        """Convert a value of x."""

    def slope(self, log_steepness: Parameter, rise: float) -> dict[str, Parameter]:
        """Convert and name the slope of a sigmoid that has this rise."""


class Fixed(NamedTuple):
    """The parameters of a sigmoid that are not estimated. The others are NaN."""

    baseline: float = np.nan  # the asymptote at the untreated end
    top: float = np.nan  # and at the other
    log_steepness: float = np.nan


@dataclass(frozen=True)
class Problem:
    """The data and the options of one parametric fit."""

    cells: Cells
    family: Family
    units: Units
    reach: tuple[float, float]  # the range of x in which a crossing is sought
    known_variance: float | None = None  # of a measurement of unit weight, if the user gave it
    can_be_tested: bool = True  # false for counts that are too small for Pearson's test
    link: Any = None  # of a statsmodels family, unless it is the default
    through_origin: bool = False
    fixed: Fixed = field(default_factory=Fixed)


class Sought(NamedTuple):
    """The response that is sought: ``constant + by_baseline * baseline + by_top * top``.

    A fixed target has only the constant. A relative one moves with the asymptotes.
    """

    constant: float
    by_baseline: float = 0.0
    by_top: float = 0.0

    def between(self, baseline: Any, top: Any) -> Any:
        """The response that it comes to, for these asymptotes."""
        return self.constant + self.by_baseline * baseline + self.by_top * top
