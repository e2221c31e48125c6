"""At what x was an unknown sample, given its noisy readings?"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from .._data import labels
from .._data.table import Table
from .._fitting.curve import Curve, ReadingLimits
from .._numerics.guards import ROUNDING, TINY
from .._text.findings import some_of
from .._typing import Array
from ..exceptions import AssumptionWarning
from .answer import cut_words
from .readings import Readings

STATUSES = np.array(
    [
        "ok",
        "at_bound",
        "above_range",
        "below_range",
        "no_trend",
        "missing",
        "failed",
        "discordant",
        "extrapolated",
    ],
    dtype=object,
)
OK, AT_BOUND, ABOVE_RANGE, BELOW_RANGE, NO_TREND, MISSING, FAILED, DISCORDANT, EXTRAPOLATED = range(
    len(STATUSES)
)
DISCORD_ALPHA = 5e-4  # the chance that sound replicates are called discordant


class Inverted(NamedTuple):
    """Estimates of x with their limits, in the user's units. Each array has a row for each."""

    estimate: Array
    lower: Array
    upper: Array
    lower_is_cut: Array
    upper_is_cut: Array
    status: Array  # positions in STATUSES

    @classmethod
    def blank(cls, size: int) -> Inverted:
        estimate, lower, upper = np.full((3, size), np.nan)
        lower_is_cut, upper_is_cut = np.zeros((2, size), bool)
        return cls(estimate, lower, upper, lower_is_cut, upper_is_cut, np.full(size, FAILED))

    def put(self, rows: Array, part: Inverted) -> None:
        """Write a ``part`` into these rows."""
        for column, values in zip(self, part, strict=True):
            column[rows] = values


def calibrate(
    curves: Mapping[Any, Curve], table: Table, readings: Readings, alpha: float
) -> pd.DataFrame:
    """The frame of ``calibrate``: each sample's mean reading, read off its group's curve."""
    sample = readings.sample
    group = readings.group
    is_present = readings.size > 0
    size = np.bincount(sample, readings.size)
    count = np.bincount(sample, is_present).astype(int)
    total = np.bincount(sample, np.where(is_present, readings.y * readings.size, 0))
    mean = total / np.where(size, size, np.nan)
    inverted = Inverted.blank(len(mean))
    inverted.status[count == 0] = MISSING

    members = {None: np.arange(len(mean))}
    if group is not None:
        members = labels.positions(group, table.members, "groups")
    for label, samples in members.items():
        if (curve := curves.get(label)) is None:
            continue
        samples = samples[count[samples] > 0]
        limits = curve.smooth.reading_limits(alpha, readings.weighted)
        inverted.put(samples, _read_off(curve, mean[samples], size[samples], limits))
        if count[samples].max(initial=0) > 1:
            rows = np.flatnonzero(np.isin(sample, samples) & is_present)
            y, weight = readings.y[rows], readings.size[rows]
            is_wild = _discordant(curve, y, weight, readings.weighted, sample[rows], mean)
            is_wild = is_wild[sample[rows]]
            alone = _read_off(curve, y[is_wild], weight[is_wild], limits)
            _hold_each_reading(inverted, sample[rows][is_wild], alone)
        _leave_censored_open(inverted, curve, readings, samples)

    if discordant := readings.index[inverted.status == DISCORDANT].tolist():
        warnings.warn(
            f"The replicates of {some_of([*map(repr, discordant)])} differ by far more "
            "than the noise allows, so the interval holds what each would give alone. Measure "
            "again, or drop a reading that you know to be wrong.",
            AssumptionWarning,
            stacklevel=3,
        )
    return _frame(table, readings, mean, count, inverted)


def _hold_each_reading(inverted: Inverted, sample: Array, alone: Inverted) -> None:
    """Widen each discordant sample's interval to hold what its readings would give ``alone``."""
    np.minimum.at(inverted.lower, sample, alone.lower)
    np.maximum.at(inverted.upper, sample, alone.upper)
    np.logical_or.at(inverted.lower_is_cut, sample, alone.lower_is_cut)
    np.logical_or.at(inverted.upper_is_cut, sample, alone.upper_is_cut)
    inverted.status[sample] = DISCORDANT


def _leave_censored_open(
    inverted: Inverted, curve: Curve, readings: Readings, samples: Array
) -> None:
    """A mean with a limit in place of a reading bounds the true mean on one side alone."""
    is_increasing = curve.scale.y_unit * curve.scale.x_direction > 0
    for side in np.unique(readings.censored[readings.censored != 0]).tolist():
        bounded = np.intersect1d(readings.sample[readings.censored == side], samples)
        inverted.estimate[bounded] = np.nan
        if (side > 0) == is_increasing:
            inverted.upper[bounded], inverted.status[bounded] = np.inf, ABOVE_RANGE
        else:
            inverted.lower[bounded], inverted.status[bounded] = -np.inf, BELOW_RANGE


def _frame(
    table: Table, readings: Readings, mean: Array, count: Array, inverted: Inverted
) -> pd.DataFrame:
    """A row for each sample, headed by its group if there are any."""
    lower_is_cut = inverted.lower_is_cut | np.isinf(inverted.lower)
    upper_is_cut = inverted.upper_is_cut | np.isinf(inverted.upper)
    columns = {
        "reading": mean,
        "nobs": count,
        "estimate": inverted.estimate,
        "ci_lower": inverted.lower,
        "ci_upper": inverted.upper,
        "status": pd.Series(STATUSES).infer_objects().array.take(inverted.status),
        "cut": cut_words(lower_is_cut, upper_is_cut),
    }
    if readings.group is None:
        return pd.DataFrame(columns, readings.index)
    groups = {"group": readings.group.array}
    if table.names.listed:
        groups = table.names.group_columns(readings.group.tolist(), columns)
    return pd.DataFrame(groups | columns, readings.index)


def _discordant(
    curve: Curve, y: Array, size: Array, weighted: bool, sample: Array, means: Array
) -> Array:
    """For each sample, whether an F test finds that its readings scatter too much."""
    y = curve.scale.y_to_unit(y)
    means = curve.scale.y_to_unit(means)
    noise, _ = curve.smooth.reading_noise(y, weighted)
    variance = noise * curve.runs.family.variance(means[sample])
    count = np.maximum(np.bincount(sample, minlength=len(means)), 1)
    pooled = np.bincount(sample, variance, len(means)) / count
    squares = np.bincount(sample, size * (y - means[sample]) ** 2, len(means)) / (pooled + TINY)
    _, df = curve.smooth.reading_noise(np.nan_to_num(means), weighted)
    within_df = np.maximum(count - 1, 1)
    return (count > 1) & (fdtrc(within_df, df, squares / within_df) < DISCORD_ALPHA)


def _read_off(curve: Curve, y: Array, size: Array, limits: ReadingLimits) -> Inverted:
    """Invert readings of any ``size``."""
    inverted = Inverted.blank(len(y))
    for one_size in np.unique(size).tolist():
        rows = np.flatnonzero(size == one_size)
        rows = rows[np.argsort(y[rows])]  # each search then runs straight through its table
        inverted.put(rows, _invert(curve, y[rows], one_size, limits))
    return inverted


def _invert(curve: Curve, readings: Array, size: float, limits: ReadingLimits) -> Inverted:
    """Invert readings of one size, and cut the limits at the ends of the range."""
    scale, floor = curve.scale, curve.floor
    level = scale.y_to_unit(readings)
    point = curve.smooth.inverse(level)
    near, far = limits(level, size)  # to the untreated end, and from it

    is_before = point < floor - ROUNDING
    is_beyond = point > 1 + ROUNDING
    near_is_cut = near < floor - ROUNDING
    far_is_cut = far > 1 + ROUNDING
    status = np.where(near_is_cut | far_is_cut, AT_BOUND, OK)
    status[curve.is_extrapolated(point)] = EXTRAPOLATED
    status[np.isnan(point)] = NO_TREND
    status[is_before], status[is_beyond] = scale.ordered((BELOW_RANGE, ABOVE_RANGE))

    point, near, far = (scale.to_user_roughly(x.clip(floor, 1)) for x in (point, near, far))
    if floor:
        near[near_is_cut] = curve.x_below_the_floor
    is_outside = is_before | is_beyond
    infinity = scale.x_direction * np.inf
    point[is_outside], near[is_before], far[is_beyond] = np.nan, -infinity, infinity
    if is_outside.any() and not (curve.runs.sample.directed or curve.has_trend):
        status[is_outside], near[is_outside], far[is_outside] = NO_TREND, -infinity, infinity
    lower, upper = scale.ordered((near, far))
    lower_is_cut, upper_is_cut = scale.ordered((near_is_cut, far_is_cut))
    return Inverted(point, lower, upper, lower_is_cut, upper_is_cut, status)
