"""One group's rows on the unit scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._machine import memory
from .._numerics.family import Family
from .._numerics.guards import ROUNDING, TINY
from .._numerics.levels import FINE_GRID, MOST_BINS, Levels, pool
from .._paper.isotonic import rising_fit
from .._typing import Array
from ..exceptions import Unfit
from .scale import Scale, Transform

FEWEST_X = 3  # a pseudo-residual and a quadratic each take three points
ANY_TARGET = -1  # in ``aim``: a run that serves every target
OTHER_TARGET = -2  # in ``aim``: a run placed for a target that this model does not ask about
BYTES_PER_ROW = 100
SAME_X = 4e-15  # relative: the error of a few operations, or a spreadsheet's fifteen digits
OPTIONAL_FIELDS = ("cluster", "covariates", "group", "censored", "count", "scatter")
ROW_FIELDS = ("x", "y", "weight", "stage", "aim", "rows", *OPTIONAL_FIELDS)
CLEAR_TREND = 0.6  # a rank correlation that settles the direction without two isotonic fits


@dataclass(frozen=True)
class Sample:
    """One group's rows of the Table, on the unit scale and sorted by x.

    The bounds of x lie at 0 and 1, and controls on a log axis at minus infinity. The response is
    made to rise, and measurements span one unit. ``scale`` converts back. It still has a row for
    each of the user's; ``levels`` pools them by distinct x.
    """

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
    covariates: Array | None = None  # zero where they are held
    group: Array | None = None  # where several share the curve
    censored: Array | None = None  # -1 or 1 where a reading is known only to be below or above y
    count: Array | None = None  # for a table of means, the runs in each. The weight is their total
    scatter: Array | None = None  # and their weighted sum of squares
    batches: bool = False  # each row is a count out of several trials

    @property
    def summarised(self) -> bool:
        """Whether each row is the mean of several runs."""
        return self.count is not None

    @property
    def is_plain(self) -> bool:
        """Whether the rows are independent, and differ in nothing but x."""
        return self.cluster is None and self.covariates is None and self.group is None

    @property
    def size(self) -> int:
        """The number of rows; for a table of means, of the runs behind them."""
        return len(self) if self.count is None else int(self.count.sum())

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, mask: Array) -> Sample:
        return self.take(np.flatnonzero(mask))

    def take(self, kept: Array) -> Sample:
        """The rows at these positions."""
        columns = {name: getattr(self, name) for name in ROW_FIELDS}
        taken: dict[str, Any] = {n: c if c is None else c.take(kept, 0) for n, c in columns.items()}
        return replace(self, **taken)

    def without(self, positions: Array) -> Sample:
        return self.take(np.delete(np.arange(len(self)), positions))

    def cells(self, first: Array, *keys: Array | None) -> Array:
        """Number the combinations of a code that rises with x and of further keys, in order."""
        cell = first
        for key in keys:
            if key is None or not np.ptp(key):
                continue
            is_small = key.dtype.kind == "i" and np.ptp(key) < len(key)
            codes = (
                key.astype(int) - key.min() if is_small else np.unique(key, return_inverse=True)[1]
            )
            cell = cell * (int(codes.max()) + 1) + codes
            if cell.max() < 4 * len(cell):  # numbering by a table is much faster than by sorting
                cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
            else:
                cell = np.unique(cell, return_inverse=True)[1]
        return cell

    def merged(self, cell: Array) -> Sample:
        """A table of means with a row for each cell, which has the labels of its first row."""
        weight = np.bincount(cell, self.weight)
        first_row = np.empty(len(weight), int)
        first_row[cell[::-1]] = np.arange(len(self))[::-1]
        y = np.bincount(cell, self.weight * self.y) / weight
        scatter = np.bincount(cell, self.weight * (self.y - y[cell]) ** 2)
        if self.scatter is not None:
            scatter += np.bincount(cell, self.scatter)
        finite = np.maximum(self.x, self.levels.finite.x[0])
        # The mean x is found as an offset from the first row's, so equal x stay exactly equal.
        offset = np.bincount(cell, self.weight * (finite - finite[first_row][cell])) / weight
        x = self.x[first_row] + offset
        count = np.bincount(cell, self.count).astype(int)
        return replace(self.take(first_row), x=x, y=y, weight=weight, count=count, scatter=scatter)

    def as_single_runs(self) -> Sample:
        """Each mean of a table, taken for one run."""
        return replace(self, count=None, scatter=None)

    def expanded(self, most: float = np.inf) -> Sample:
        """Runs with the mean and sd of each row of a table, and at most so many for each."""
        if self.count is None or self.scatter is None:
            return self
        count = np.minimum(self.count, most).astype(int)
        if count.sum() * BYTES_PER_ROW > memory.limit():
            raise Unfit(f'{count.sum():,} runs are too many to resample. Use fit("spline").')
        row = np.repeat(np.arange(len(self)), count)
        rank = np.arange(len(row)) - (np.cumsum(count) - count)[row]
        score = ndtri((rank + 0.5) / count[row])
        weight = self.weight / self.count
        variance = self.scatter / weight / np.maximum(self.count - 1, 1)
        spread = np.sqrt(variance * (count - 1) / (np.bincount(row, score**2) + TINY))
        runs = self.take(row).as_single_runs()
        return replace(runs, y=runs.y + spread[row] * score, weight=weight[row])

    @property
    def single_trials(self) -> bool:
        """Whether each row is one binary trial."""
        return self.family.has_trials and not self.batches

    @property
    def all_or_none(self) -> bool:
        """Whether each row is a proportion of 0 or 1."""
        return self.family.has_trials and bool(np.all(self.y * self.y == abs(self.y)))

    def trials_pooled(self) -> tuple[Sample, Array | None]:
        """Rows of 0 and 1 as the counts that they add up to, and which of those holds each row."""
        if self.batches or not self.all_or_none or len(self.levels) == len(self):
            return self, None
        further = () if self.covariates is None else self.covariates.T
        cell = self.cells(self.x_index, self.stage, self.aim, self.cluster, self.group, *further)
        return self.merged(cell).as_single_runs(), cell

    @cached_property
    def levels(self) -> Levels:
        """The rows pooled by distinct x."""
        return pool(self.x, self.y, self.weight, self.count, self.scatter)

    @property
    def x_index(self) -> Array:
        """The position of each row's x among the levels."""
        return np.cumsum(np.append(False, self.x[1:] != self.x[:-1]))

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
        return 1.0 if self.family.has_trials else self.weight.sum() / self.size

    @property
    def runs(self) -> int:
        """The number of rows, or for binomial data of trials."""
        return round(self.weight.sum()) if self.family.has_trials else self.size

    @property
    def link_unit(self) -> float:
        """The user's units in one of the link scale."""
        return self.family.sign if self.family.counts else self.scale.y_unit

    @property
    def has_control(self) -> bool:
        """Whether some rows have no place on the axis, as a dose of zero has none under a log."""
        return bool(self.x[0] == -np.inf)

    def mirrored(self) -> Sample:
        """The same runs, taken to move the other way."""
        family = replace(self.family, sign=-self.family.sign)
        scale = replace(self.scale, y_unit=-self.scale.y_unit)
        censored = None if self.censored is None else -self.censored
        return replace(self, y=-self.y, family=family, scale=scale, censored=censored)

    def settled(self) -> Sample:
        """Rescale measurements to span one unit, and make the response rise.

        If the user gave the direction, it is kept.
        """
        sample = self
        if not self.family.counts:
            low, high = self.y.min(), self.y.max()
            centre = low / 2 + high / 2
            spread = (high - low) or abs(high) or 1.0
            y = self.y - centre
            y /= spread
            y_centre = self.scale.y_to_user(centre)
            y_unit = self.scale.y_unit * spread
            scale = replace(self.scale, y_centre=y_centre, y_unit=y_unit)
            scatter = None if self.scatter is None else self.scatter / spread / spread
            sample = replace(self, y=y, scale=scale, scatter=scatter)
        return sample if self.directed or rises(sample.levels) else sample.mirrored()

    def on_its_runs(self) -> Sample:
        """The same rows, with the bounds drawn in to the lowest and the highest run."""
        lower = self.within_runs(0.0)
        upper = self.within_runs(1.0)
        scale = self.scale
        if (lower, upper) == (0, 1):
            return self
        first, last = np.sort(scale.to_user([lower, upper])).tolist()
        start = scale.start + scale.span * lower
        span = scale.span * (upper - lower)
        scale = replace(scale, bounds=(first, last), start=start, span=span)
        return replace(self, x=(self.x - lower) / (upper - lower), scale=scale)

    def within_runs(self, x: float) -> float:
        """The nearest x to this one that lies within the range of the runs."""
        levels = self.levels.finite
        return float(min(max(x, levels.x[0]), levels.x[-1]))


def _too_few(name: str, x: Array, controls: bool = False) -> Unfit:
    """The error for a group with too few distinct x."""
    size = len(np.unique(x))
    advice = "Add runs at other values."
    if controls and size + 1 >= FEWEST_X:
        advice = (
            "The controls do not count, since they have no place on a log axis. With so few "
            f"doses, fit {name} itself and not its log."
        )
    return Unfit(
        f"{name!r} has {size} distinct usable value(s), and a curve needs at least {FEWEST_X}. "
        f"{advice}",
        f"too few x: {advice}",
    )


def _merge_near_ties(ordered: Array) -> None:
    """Make values that differ only by rounding, as 0.3 and 0.1 * 3 do, one value. In place."""
    step = np.diff(ordered)
    near = step <= SAME_X * abs(ordered[1:])
    if step[near].any():
        leader = np.where(near, 0, np.arange(1, len(ordered)))
        ordered[1:] = ordered[np.maximum.accumulate(leader)]


def standardise(
    columns: Mapping[str, Array],
    transform: Transform,
    bounds: tuple[float, float] | None,
    direction: str,
    family: Family,
    x_name: str,
    members: Array | None = None,
    x_direction: int = 1,
    fewest_x: int = FEWEST_X,
) -> Sample:
    """Make a Sample of the ``members`` of a Table's ``columns``: sorted, rescaled and rising."""
    user_x = columns["x"] if members is None else columns["x"][members]
    order = np.argsort(user_x if x_direction > 0 else -user_x)  # the untreated end first
    user_x = user_x[order]
    rows = order if members is None else members[order]
    taken = {role: column.take(rows, axis=0) for role, column in columns.items() if role != "x"}
    if "sd" in taken:
        run_weight = taken.get("weight", 1.0)
        count = taken["replicates"]
        taken["weight"] = run_weight * count
        taken["scatter"] = run_weight * (count - 1) * taken["sd"] ** 2

    has_controls = bool(np.isinf(user_x[0]) or transform.unbounded_at(user_x[0]))
    control_count = np.count_nonzero(user_x == user_x[0]) if has_controls else 0
    doses = user_x[control_count:][::x_direction]  # in rising order
    _merge_near_ties(doses)
    if len(doses) == 0 or doses[0] == doses[-1]:
        raise _too_few(x_name, doses)
    ends = _finite_bounds(bounds, doses, transform, x_name)
    start, stop = transform(np.array(ends[::x_direction]))
    x = transform(user_x) - start
    x /= stop - start
    x[:control_count] = -np.inf

    sign = (-1.0 if direction == "decreasing" else 1.0) * x_direction
    exposure = 1.0
    if "exposure" in taken:  # rates may be tiny, so they are taken per typical exposure
        exposure = float(taken["exposure"].mean())
        taken["weight"] /= exposure
    taken["y"] *= sign * exposure  # a copy made by sorting, so it may be changed in place

    scale = Scale(
        transform=transform,
        bounds=ends,
        start=start,
        span=stop - start,
        y_centre=0.0,
        y_unit=sign / exposure,
        user_x=user_x[::x_direction],
        x_direction=x_direction,
        log_factor=transform.log * transform.factor,
        bounded=bounds is not None and bounds[::x_direction][0] == ends[::x_direction][0],
    )
    sample = Sample(
        x=x,
        y=taken["y"],
        weight=taken["weight"] if "weight" in taken else np.ones(len(x)),
        stage=taken["stage"] if "stage" in taken else np.ones(len(x), np.int8),
        aim=taken["aim"] if "aim" in taken else np.full(len(x), ANY_TARGET, np.int8),
        rows=rows,
        family=replace(family, sign=sign),
        scale=scale,
        directed=direction != "auto",
        cluster=taken.get("cluster"),
        covariates=taken.get("covariates"),
        group=taken.get("group"),
        censored=int(sign) * taken["censored"] if "censored" in taken else None,
        count=taken.get("replicates"),
        scatter=taken.get("scatter"),
        batches="batch" in taken,
    ).settled()
    # Values may coincide once they are on the unit scale.
    if len(sample.levels.finite) < fewest_x:
        raise _too_few(x_name, sample.levels.finite.x, has_controls)
    return sample


def _finite_bounds(
    bounds: tuple[float, float] | None, doses: Array, transform: Transform, x_name: str
) -> tuple[float, float]:
    """The user's bounds, with the end of the ``doses`` in place of one that is absent or open."""
    lower, upper = bounds or (doses[0], doses[-1])
    if np.isinf(lower) or transform.unbounded_at(lower):
        lower = doses[0]
    if np.isinf(upper):
        upper = doses[-1]
    if lower >= doses[-1] or upper <= doses[0]:
        raise Unfit(
            f"bounds={bounds} lie outside the data: {x_name!r} runs from {doses[0]:g} to "
            f"{doses[-1]:g}. Give bounds in the units of that column.",
            "outside the bounds",
        )
    return float(lower), float(upper)


def rises(levels: Levels) -> bool:
    """Whether a rising curve fits the levels at least as well as a falling one.

    It fits their ranks, so that a wild run or a noisy end cannot outvote the rest.
    """
    if len(levels) > MOST_BINS:
        levels = levels.binned
    ordered = np.sort(levels.mean)
    first_tied = ordered.searchsorted(levels.mean - ROUNDING)
    after_tied = ordered.searchsorted(levels.mean + ROUNDING)
    ranks = first_tied + after_tied  # twice the mid-rank
    place = np.arange(len(ranks)) - (len(ranks) - 1) / 2
    centred = ranks - len(ranks)
    trend = place @ centred
    is_strongly_correlated = trend**2 > CLEAR_TREND**2 * (place @ place) * (centred @ centred)
    if len(ranks) >= FINE_GRID and is_strongly_correlated:
        return bool(trend > 0)
    if_rising = ranks - rising_fit(ranks, levels.weight)
    if_falling = ranks + rising_fit(-ranks, levels.weight)
    return bool(levels.weight @ (if_rising * if_rising - if_falling * if_falling) <= 0)
