"""At what x was an unknown sample, given its noisy readings?"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from .._data import labels
from .._data.table import Table
from .._diagnostics import trend
from .._fitting import clusters
from .._fitting.curve import Curve
from .._numerics.guards import ROUNDING, TINY
from .._text.findings import some_of
from .._typing import Array
from ..exceptions import AssumptionWarning
from . import new_readings
from .readings import Readings

STATUSES = np.array(
    ["ok", "at_bound", "above_range", "below_range", "no_trend", "missing", "failed", "discordant"],
    dtype=object,
)
OK, AT_BOUND, ABOVE, BELOW, NO_TREND, MISSING, FAILED, DISCORDANT = range(len(STATUSES))
DISCORD_LEVEL = 5e-4  # the chance that sound replicates are called discordant


def calibrate(
    curves: Mapping[Any, Curve], table: Table, readings: Readings, alpha: float
) -> pd.DataFrame:
    each, sizes, key, index, group, side = readings
    size, count = np.bincount(key, sizes), np.bincount(key, sizes > 0).astype(int)
    y = np.bincount(key, np.where(sizes > 0, each * sizes, 0)) / np.where(size, size, np.nan)
    figures, status = np.full((3, len(y)), np.nan), np.where(count, FAILED, MISSING)
    members = {None: np.arange(len(y))}
    if group is not None:
        members = labels.positions(group, table.members, "groups")
    for label, own in members.items():
        if (curve := curves.get(label)) is None:
            continue
        own = own[count[own] > 0]
        figures[:, own], status[own] = _read_off(curve, y[own], size[own], alpha)
        if count[own].max(initial=0) > 1:
            rows = np.flatnonzero(np.isin(key, own) & (sizes > 0))
            rows = rows[_discordant(curve, each[rows], sizes[rows], key[rows], y)[key[rows]]]
            alone, _ = _read_off(curve, each[rows], sizes[rows], alpha)
            np.minimum.at(figures[1], key[rows], alone[1])
            np.maximum.at(figures[2], key[rows], alone[2])
            status[key[rows]] = DISCORDANT
        # A mean with a limit in place of a reading bounds the true mean on one side alone.
        rising = curve.scale.y_unit * curve.scale.way > 0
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
    found |= dict(zip(("estimate", "ci_lower", "ci_upper"), figures, strict=True))
    frame = pd.DataFrame(
        found | {"status": pd.Series(STATUSES).infer_objects().array.take(status)}, index
    )
    if group is not None and not table.names.listed:
        frame.insert(0, "group", group.array)
    elif group is not None:
        named = table.names.group_columns(group.tolist(), frame.columns)
        frame = pd.DataFrame(named | dict(frame.items()), index)
    return frame


def _discordant(curve: Curve, y: Array, size: Array, key: Array, means: Array) -> Array:
    """For each sample, whether its readings scatter too much about their mean."""
    spline, family = curve.spline, curve.family
    y, means, heights = curve.scale.y_to_unit(y), curve.scale.y_to_unit(means), spline(spline.x)
    noise = spline.noise(spline.x) if curve.sample.cluster is None else clusters.within(curve)[0]
    variance = np.interp(y, heights, noise / new_readings.reading_weight(curve)) * family.variance(
        means[key]
    )
    count = np.maximum(np.bincount(key, minlength=len(means)), 1)
    pooled = np.bincount(key, variance, len(means)) / count
    squares = np.bincount(key, size * (y - means[key]) ** 2, len(means)) / (pooled + TINY)
    df = np.interp(np.nan_to_num(means), heights, np.minimum(spline.noise_df(spline.x), 1e6))
    within = np.maximum(count - 1, 1)
    return (count > 1) & (fdtrc(within, df, squares / within) < DISCORD_LEVEL)


def _read_off(curve: Curve, y: Array, size: Array, alpha: float) -> tuple[Array, Array]:
    figures, status = np.empty((3, len(y))), np.empty(len(y), int)
    for each in np.unique(size).tolist():
        alike = size == each
        figures[:, alike], status[alike] = _invert(curve, y[alike], each, alpha)
    return figures, status


def _invert(curve: Curve, readings: Array, size: float, alpha: float) -> tuple[Array, Array]:
    order = np.argsort(readings)  # each later search then runs straight through its table
    spline, level = curve.spline, curve.scale.y_to_unit(readings[order])
    point = np.interp(level, spline(spline.x), spline.x, -np.inf, np.inf)
    lower, upper = new_readings.band(curve, size, alpha).rising().inverse(level)

    above, below = point > 1 + ROUNDING, point < curve.floor - ROUNDING
    cut = lower < curve.floor - ROUNDING
    status = np.where(cut | (upper > 1 + ROUNDING), AT_BOUND, OK)
    status[below], status[above] = curve.scale.ordered((BELOW, ABOVE))
    point, lower, upper = (
        curve.scale.to_user_roughly(unit.clip(curve.floor, 1)) for unit in (point, lower, upper)
    )
    if curve.floor:
        lower[cut] = curve.scale.control_x
    point[above | below], way = np.nan, curve.scale.way
    upper[above], lower[below] = way * np.inf, -way * np.inf
    if (above | below).any() and not (curve.sample.directed or trend.is_clear(curve.evened)):
        status[above | below], upper[below], lower[above] = NO_TREND, way * np.inf, -way * np.inf
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return np.array([point, *curve.scale.ordered((lower, upper))])[:, back], status[back]
