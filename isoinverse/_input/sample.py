"""One group's rows on the unit scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._numerics.family import Family
from .._numerics.isotonic import rises
from .._numerics.levels import Levels, pool
from .._numerics.sorting import merge_near_ties, sort_with_order
from .._typing import Array
from ..exceptions import Unfit
from .scale import Scale
from .transform import Transform

FEWEST_X = 3  # a pseudo-residual and a quadratic each take three points
ANY_TARGET = -1  # in ``aim``: a run that serves every target
OTHER_TARGET = -2  # in ``aim``: a run placed for a target that this model does not ask about
ROW_FIELDS = ("x", "y", "weight", "stage", "aim", "rows", "cluster", "terms", "group")


@dataclass(frozen=True)
class Sample:
    """Runs sorted by x, with the bounds at 0 and 1 and a response that rises."""

    x: Array
    y: Array
    weight: Array
    stage: Array
    aim: Array
    rows: Array  # the position of each in the table
    family: Family
    scale: Scale
    directed: bool  # the user gave the direction
    cluster: Array | None = None
    terms: Array | None = None  # the further terms, zero where they are held
    group: Array | None = None  # where several share the curve
    spent: int = 0  # degrees of freedom that went into those terms, and into shifts
    summarised: bool = False  # the runs only stand for a table's means and standard deviations

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, mask: Array) -> Sample:
        return self.take(np.flatnonzero(mask))

    def take(self, kept: Array) -> Sample:
        columns = {name: getattr(self, name) for name in ROW_FIELDS}
        taken: dict[str, Any] = {n: c if c is None else c.take(kept, 0) for n, c in columns.items()}
        return replace(self, **taken)

    def without(self, positions: Array) -> Sample:
        return self.take(np.delete(np.arange(len(self)), positions))

    def trials_pooled(self) -> tuple[Sample, Array | None]:
        """Rows of 0 and 1 as the counts that they add up to, and which of those holds each row."""
        binary = self.family.name == "binomial" and bool(np.all(self.y * self.y == abs(self.y)))
        if not binary or len(self.levels) == len(self):
            return self, None
        further = () if self.terms is None else self.terms.T
        cell = np.repeat(np.arange(len(self.levels)), self.levels.count)
        for key in (self.stage, self.aim, self.cluster, self.group, *further):
            if key is not None and np.ptp(key):
                codes = np.unique(key, return_inverse=True)[1]
                cell = np.unique(cell * (codes.max() + 1) + codes, return_inverse=True)[1]
        weight = np.bincount(cell, self.weight)
        member = np.empty(len(weight), int)
        member[cell[::-1]] = np.arange(len(self))[::-1]
        y = np.bincount(cell, self.weight * self.y) / weight
        return replace(self.take(member), y=y, weight=weight), cell

    @cached_property
    def levels(self) -> Levels:
        return pool(self.x, self.y, self.weight)

    @cached_property
    def last_stage(self) -> int:
        return int(self.stage.max())

    @cached_property
    def outward(self) -> Array:
        """Which runs lie beyond the x of all earlier stages."""
        placed = np.isfinite(self.x)
        beyond = np.zeros(len(self), bool)
        if self.last_stage > 1:
            x, stage = self.x[placed], self.stage[placed]
            # They come before, or after, every run of an earlier stage in the order of x.
            first, last = x.searchsorted(x, "right") - 1, x.searchsorted(x)
            below = np.minimum.accumulate(stage)[first]
            above = np.minimum.accumulate(stage[::-1])[::-1][last]
            beyond[placed] = (np.maximum(below, above) >= stage) & (stage > stage.min())
        return beyond

    @cached_property
    def run_weight(self) -> float:
        """The weight expected of one more run: for binomial data, one trial."""
        return 1.0 if self.family.name == "binomial" else float(self.weight.mean())

    @property
    def runs(self) -> int:
        """The number of rows, or for binomial data of trials."""
        return round(self.weight.sum()) if self.family.name == "binomial" else len(self)

    @property
    def link_unit(self) -> float:
        """The user's units in one of the link scale."""
        return self.family.sign if self.family.counts else self.scale.y_unit

    @property
    def has_control(self) -> bool:
        return bool(self.x[0] == -np.inf)

    def mirrored(self) -> Sample:
        """The same runs, taken to move the other way."""
        family = replace(self.family, sign=-self.family.sign)
        scale = replace(self.scale, y_unit=-self.scale.y_unit)
        return replace(self, y=-self.y, family=family, scale=scale)

    def settled(self) -> Sample:
        """With the response spanning one unit, and rising unless the user said which way is up."""
        sample = self
        if not self.family.counts:
            low, high = self.y.min(), self.y.max()
            centre, spread = low / 2 + high / 2, (high - low) or abs(high) or 1.0
            y = self.y - centre
            y /= spread
            y_centre, y_unit = self.scale.y_to_user(centre), self.scale.y_unit * spread
            sample = replace(self, y=y, scale=replace(self.scale, y_centre=y_centre, y_unit=y_unit))
        return sample if self.directed or rises(sample.levels) else sample.mirrored()

    def on_its_runs(self) -> Sample:
        """With the bounds drawn in to the runs."""
        lower, upper, scale = self.within_runs(0.0), self.within_runs(1.0), self.scale
        if (lower, upper) == (0, 1):
            return self
        first, last = np.sort(scale.to_user([lower, upper])).tolist()
        start, span = scale.start + scale.span * lower, scale.span * (upper - lower)
        scale = replace(scale, bounds=(first, last), start=start, span=span)
        return replace(self, x=(self.x - lower) / (upper - lower), scale=scale)

    def within_runs(self, x: float) -> float:
        levels = self.levels.finite
        return float(min(max(x, levels.x[0]), levels.x[-1]))


def _too_few(name: str, x: Array, controls: bool = False) -> Unfit:
    size = len(np.unique(x))
    cure = "Add runs at other values."
    if controls and size + 1 >= FEWEST_X:
        cure = (
            "The controls do not count, since they have no place on a log axis. For a benchmark "
            f"dose, fit {name} itself and not its log."
        )
    return Unfit(
        f"{name!r} has {size} distinct usable value(s), and a curve needs at least {FEWEST_X}. "
        f"{cure}"
    )


def _as_runs(taken: dict[str, Array], rows: Array, x: Array) -> tuple[Array, Array]:
    """Put runs with the same mean and standard deviation in place of each row of a table."""
    count, sd = taken.pop("replicates"), taken.pop("sd")
    row = np.repeat(np.arange(len(count)), count)
    rank = np.arange(len(row)) - (np.cumsum(count) - count)[row]
    score = ndtri((rank + 0.5) / count[row])
    spread = sd * np.sqrt((count - 1) / np.maximum(np.bincount(row, score**2), 1e-300))
    taken |= {role: column[row] for role, column in taken.items()}
    taken["y"] += spread[row] * score
    return rows[row], x[row]


def _sorted_downward(x: Array) -> tuple[Array, Array]:
    negated, order = sort_with_order(-x)
    return -negated, order


def standardise(
    columns: Mapping[str, Array],
    transform: Transform,
    bounds: tuple[float, float] | None,
    direction: str,
    family: str,
    x_name: str,
    members: Array | None = None,
    way: int = 1,
) -> Sample:
    """Deal with order, units, transform and direction, once. ``columns`` are those of a Table."""
    user_x = columns["x"] if members is None else columns["x"][members]
    user_x, rows = sort_with_order(user_x) if way > 0 else _sorted_downward(user_x)
    rows = rows if members is None else members[rows]
    taken = {role: column.take(rows, axis=0) for role, column in columns.items() if role != "x"}
    if "sd" in taken:
        rows, user_x = _as_runs(taken, rows, user_x)
    rising, controls = user_x[::way], bool(np.isinf(user_x[0]) or transform.unbounded_at(user_x[0]))
    placed = user_x[np.count_nonzero(user_x == user_x[0]) * controls :][::way]
    merge_near_ties(placed)
    if len(placed) == 0 or placed[0] == placed[-1]:
        raise _too_few(x_name, placed)
    lower, upper = bounds or (placed[0], placed[-1])
    if np.isinf(lower) or transform.unbounded_at(lower):
        lower = placed[0]
    if np.isinf(upper):
        upper = placed[-1]
    if lower >= placed[-1] or upper <= placed[0]:
        raise Unfit(
            f"bounds={bounds} lie outside the data: {x_name!r} runs from {placed[0]:g} to "
            f"{placed[-1]:g}. Give bounds in the units of that column."
        )
    start, stop = transform(np.array([lower, upper][::way]))
    x = transform(user_x) - start
    x /= stop - start
    x[: len(x) - len(placed)] = -np.inf

    size, sign = len(x), -1.0 * way if direction == "decreasing" else 1.0 * way
    unit = 1.0
    if "exposure" in taken:  # rates may be tiny, so they are taken per typical exposure
        unit = float(taken["exposure"].mean())
        taken["weight"] /= unit
    taken["y"] *= sign * unit  # a copy made by sorting, so it may be changed in place
    ends = float(lower), float(upper)
    sample = Sample(
        x,
        taken["y"],
        taken["weight"] if "weight" in taken else np.ones(size),
        taken["stage"] if "stage" in taken else np.ones(size, np.int8),
        taken["aim"] if "aim" in taken else np.full(size, ANY_TARGET, np.int8),
        rows,
        Family(family, sign),
        Scale(transform, ends, start, stop - start, 0.0, sign / unit, rising, way),
        direction != "auto",
        taken.get("cluster"),
        taken.get("terms"),
        taken.get("group"),
        summarised="sd" in columns,
    ).settled()
    if len(sample.levels.finite) < FEWEST_X:  # values may coincide once they are on the unit scale
        raise _too_few(x_name, sample.levels.finite.x, controls)
    return sample
