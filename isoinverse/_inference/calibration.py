"""At what x was an unknown sample, given its noisy readings?"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from .._data import censoring, columns, labels, options, rows
from .._data.gather import Column
from .._data.table import Table
from .._data.values import Values
from .._diagnostics import monotone
from .._fitting import cluster_effects
from .._fitting.runs import Curve
from .._numerics.guards import ROUNDING, TINY
from .._text.findings import some_of
from .._typing import Array
from ..exceptions import AssumptionWarning, bad_input
from . import prediction_limits
from .answer import cut_words
from .study import Study

STATUSES = np.array(
    ["ok", "at_bound", "above_range", "below_range", "no_trend", "missing", "failed", "discordant"],
    dtype=object,
)
OK, AT_BOUND, ABOVE, BELOW, NO_TREND, MISSING, FAILED, DISCORDANT = range(len(STATUSES))
ALLOW = {
    "trials": options.allow_trials,
    "exposure": options.allow_exposure,
    "weights": options.allow_weights,
}
DISCORD_ALPHA = 5e-4  # the chance that sound replicates are called discordant


class Readings(NamedTuple):
    y: Array  # for counts, proportions or rates
    size: Array  # the trials or the exposure of each, one for a measurement, and zero if missing
    sample: Array  # the position of each in ``index``
    index: pd.Index  # of the samples
    group: pd.Series | None  # of each sample
    censored: Array  # the side of its limit on which each lies, or zero
    weighted: bool  # ``size`` is the user's weight, and not a multiple of a standard's


def read(study: Study, readings: Any, samples: Any, groups: Any, sizes: dict[str, Any]) -> Readings:
    """``sizes`` holds the ``trials``, the ``exposure`` and the ``weights``, or None for each."""
    table, family, limits = study.table, study.family, study.limits
    series = rows.as_series([readings] if np.ndim(readings) == 0 else readings, "readings")
    index, by_label = series.index, isinstance(readings, pd.Series)
    if limits is None:
        y, side = columns.numbers(series, "readings"), np.zeros(len(series), np.int8)
    else:
        y, side = censoring.read(series, "readings", limits)
        series = pd.Series(y, index)
    if np.isinf(y).any():
        row = columns.row_label(series, int(np.isinf(y).argmax()))
        raise bad_input(f"readings holds an infinite value ({row}). Replace it with NaN.")

    given = {"y": Column(series, "readings", "readings")}
    for role, value in sizes.items():
        if value is not None:
            ALLOW[role](family)
            each = [value] * len(index) if np.ndim(value) == 0 else value
            given[role] = Column(_per_reading(each, index, role, by_label), role, role)
    if "exposure" in table.columns and "exposure" not in given:
        raise bad_input("the curve is of rates, so each count needs its exposure=. Give it.")
    values = {role: columns.numbers(column.values, role) for role, column in given.items()}
    if "trials" in values:
        Values(given, values, None).refuse("trials", values["trials"] < 1, ". Give at least 1.")
    if "weights" in values:
        wrong = ~((values["weights"] > 0) & np.isfinite(values["weights"]))
        Values(given, values, None).refuse("weights", wrong, ". Give a finite weight above 0.")
    y, size = Values(given, values, None).response(family)
    size = np.where(np.isnan(y), 0.0, 1.0 if size is None else size)

    group, key = _groups(table, groups, index, by_label), np.arange(len(y))
    if samples is not None:
        names = _per_reading(samples, index, "samples", by_label)
        key = pd.factorize(names)[0]
        if group is not None:  # one label on two curves is two samples
            key = pd.factorize(key + len(key) * pd.factorize(group)[0])[0]
        first = np.unique(key, return_index=True)[1]
        index, group = pd.Index(names.iloc[first]), None if group is None else group.iloc[first]
    return Readings(y, size, key, index, group, side, "weights" in values)


def _per_reading(values: Any, index: pd.Index, name: str, by_label: bool) -> pd.Series:
    if np.ndim(values) == 0:
        raise bad_input(f"{name}={values!r} is one value. Give a label for each reading.")
    if not by_label and isinstance(values, pd.Series):  # the readings have no index to match
        values = values.reset_index(drop=True)
    series = rows.aligned(values, index, name)
    if series.isna().any():
        row = columns.row_label(series, int(series.isna().to_numpy().argmax()))
        raise bad_input(f"{name} has no label for {row}. Give one, or drop that reading.")
    return series


def _groups(table: Table, groups: Any, index: pd.Index, by_label: bool) -> pd.Series | None:
    if table.groups is None:
        if groups is not None:
            raise bad_input("groups is given, but the fit has one curve. Leave it out.")
        return None
    if groups is None:
        raise bad_input(
            f"the fit has a curve for each {table.names.listed or table.names.group!r}. "
            "Give groups=: one label, or one for each reading."
        )
    if listed := table.names.listed:
        if isinstance(groups, pd.DataFrame):
            groups = labels.tuples([columns.find(groups, name, "groups") for name in listed])
        elif not isinstance(groups, pd.Series):
            several = np.iterable(groups) and not isinstance(groups, str | tuple)
            each = groups if several else [groups] * len(index)
            each = [one if isinstance(one, tuple) else (one,) for one in each]
            groups, by_label = pd.Series(each, dtype=object), False
            if wrong := [one for one in each if len(one) != len(listed)]:
                raise bad_input(
                    f"groups holds {wrong[0]!r}, and each curve is named by {len(listed)} labels, "
                    f"one for each of {listed!r}. Give a tuple of those for each reading."
                )
    elif isinstance(groups, list) and any(isinstance(one, tuple) for one in groups):
        if not any(isinstance(label, tuple) for label in table.members):
            raise bad_input(
                "groups holds tuples, and the curves are named by one column, "
                f"{table.names.group!r}. Give one label for each reading."
            )
        groups, by_label = pd.Series(groups, dtype=object), False
    return _per_reading(
        [groups] * len(index) if np.ndim(groups) == 0 else groups, index, "groups", by_label
    )


def calibrate(
    curves: Mapping[Any, Curve], table: Table, readings: Readings, alpha: float
) -> pd.DataFrame:
    each, sizes, key, index, group, side, weighted = readings
    size, count = np.bincount(key, sizes), np.bincount(key, sizes > 0).astype(int)
    y = np.bincount(key, np.where(sizes > 0, each * sizes, 0)) / np.where(size, size, np.nan)
    figures, status = np.full((5, len(y)), np.nan), np.where(count, FAILED, MISSING)
    members = {None: np.arange(len(y))}
    if group is not None:
        members = labels.positions(group, table.members, "groups")
    for label, own in members.items():
        if (curve := curves.get(label)) is None:
            continue
        own = own[count[own] > 0]
        unit = 1.0 if weighted else prediction_limits.reading_weight(curve)
        limits = prediction_limits.ReadingLimits(curve, alpha)
        figures[:, own], status[own] = _read_off(curve, y[own], size[own], unit, limits)
        if count[own].max(initial=0) > 1:
            rows = np.flatnonzero(np.isin(key, own) & (sizes > 0))
            rows = rows[_discordant(curve, each[rows], sizes[rows], unit, key[rows], y)[key[rows]]]
            alone, _ = _read_off(curve, each[rows], sizes[rows], unit, limits)
            np.minimum.at(figures[1], key[rows], alone[1])
            np.maximum.at(figures[2:].T, key[rows], alone[2:].T)
            status[key[rows]] = DISCORDANT
        # A mean with a limit in place of a reading bounds the true mean on one side alone.
        rising = curve.scale.y_unit * curve.scale.x_direction > 0
        for mark in np.unique(side[side != 0]).tolist():
            bounded = np.intersect1d(key[side == mark], own)
            figures[0, bounded] = np.nan
            if (mark > 0) == rising:
                figures[2, bounded], status[bounded] = np.inf, ABOVE
            else:
                figures[1, bounded], status[bounded] = -np.inf, BELOW
    if discordant := index[status == DISCORDANT].tolist():
        warnings.warn(
            f"The replicates of {some_of([*map(repr, discordant)])} differ by far more "
            "than the noise allows, so the interval holds what each would give alone. Measure "
            "again, or drop a reading that you know to be wrong.",
            AssumptionWarning,
            stacklevel=3,
        )

    found = {"reading": y, "nobs": count}
    found |= dict(zip(("estimate", "ci_lower", "ci_upper"), figures[:3], strict=True))
    frame = pd.DataFrame(
        found | {"status": pd.Series(STATUSES).infer_objects().array.take(status)}, index
    )
    frame["cut"] = cut_words(*((figures[3:] == 1) | np.isinf(figures[1:3])))
    if group is not None and not table.names.listed:
        frame.insert(0, "group", group.array)
    elif group is not None:
        named = table.names.group_columns(group.tolist(), frame.columns)
        frame = pd.DataFrame(named | dict(frame.items()), index)
    return frame


def _discordant(curve: Curve, y: Array, size: Array, unit: Any, key: Array, means: Array) -> Array:
    """For each sample, whether its readings scatter too much about their mean."""
    spline, family = curve.spline, curve.runs.family
    y, means, heights = curve.scale.y_to_unit(y), curve.scale.y_to_unit(means), spline(spline.x)
    noise = (
        spline.noise(spline.x)
        if curve.runs.sample.cluster is None
        else cluster_effects.within(curve)[0]
    )
    variance = np.interp(y, heights, noise / unit) * family.variance(means[key])
    count = np.maximum(np.bincount(key, minlength=len(means)), 1)
    pooled = np.bincount(key, variance, len(means)) / count
    squares = np.bincount(key, size * (y - means[key]) ** 2, len(means)) / (pooled + TINY)
    df = np.interp(np.nan_to_num(means), heights, np.minimum(spline.noise_df(spline.x), 1e6))
    within = np.maximum(count - 1, 1)
    return (count > 1) & (fdtrc(within, df, squares / within) < DISCORD_ALPHA)


def _read_off(
    curve: Curve, y: Array, size: Array, unit: Any, limits: prediction_limits.ReadingLimits
) -> tuple[Array, Array]:
    """Rows of the estimates, the two limits and whether each of those is cut; and the statuses.

    A reading weighs its ``size`` times the ``unit``, which may change along the grid.
    """
    figures, status = np.empty((5, len(y))), np.empty(len(y), int)
    for each in np.unique(size).tolist():
        alike = size == each
        figures[:, alike], status[alike] = _invert(curve, y[alike], each * unit, limits)
    return figures, status


def _invert(
    curve: Curve, readings: Array, weight: Any, limits: prediction_limits.ReadingLimits
) -> tuple[Array, Array]:
    order = np.argsort(readings)  # each later search then runs straight through its table
    spline, level = curve.spline, curve.scale.y_to_unit(readings[order])
    point = np.interp(level, spline(spline.x), spline.x, -np.inf, np.inf)
    lower, upper = limits(level, weight)

    above, below = point > 1 + ROUNDING, point < curve.floor - ROUNDING
    cuts = lower < curve.floor - ROUNDING, upper > 1 + ROUNDING
    status = np.where(cuts[0] | cuts[1], AT_BOUND, OK)
    status[below], status[above] = curve.scale.ordered((BELOW, ABOVE))
    point, lower, upper = (
        curve.scale.to_user_roughly(unit.clip(curve.floor, 1)) for unit in (point, lower, upper)
    )
    if curve.floor:
        lower[cuts[0]] = curve.scale.control_x
    point[above | below], x_direction = np.nan, curve.scale.x_direction
    upper[above], lower[below] = x_direction * np.inf, -x_direction * np.inf
    if (above | below).any() and not (
        curve.runs.sample.directed or monotone.is_clear(curve.reweighted)
    ):
        status[above | below], upper[below], lower[above] = (
            NO_TREND,
            x_direction * np.inf,
            -x_direction * np.inf,
        )
    back, ordered = np.empty_like(order), curve.scale.ordered
    back[order] = np.arange(len(order))
    return np.array([point, *ordered((lower, upper)), *ordered(cuts)])[:, back], status[back]
