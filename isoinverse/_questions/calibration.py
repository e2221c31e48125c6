"""At what x was an unknown sample, given its noisy readings?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._curve.curve import Curve
from .._inference.band import Band, Spread
from .._input import columns, labels, rows
from .._input.table import Table
from .._numerics.isotonic import ROUNDING
from .._typing import Array

STATUSES = np.array(
    ["ok", "at_bound", "above_range", "below_range", "no_trend", "missing", "failed"], dtype=object
)
OK, AT_BOUND, ABOVE, BELOW, NO_TREND, MISSING, FAILED = range(len(STATUSES))


def calibrate(
    curves: Mapping[Any, Curve],
    table: Table,
    readings: Any,
    samples: Any,
    groups: Any,
    alpha: float,
) -> pd.DataFrame:
    if next(iter(curves.values())).family.counts:
        raise ValueError(
            "calibrate needs measurements: a count's noise depends on its trials and is far from "
            "normal near none or all. Give the observed share as target= for a rough answer, which "
            "leaves that noise out."
        )
    series = rows.as_series([readings] if np.ndim(readings) == 0 else readings, "readings")
    y = columns.numbers(series, "readings")
    if np.isinf(y).any():
        row = columns.row_label(series, int(np.isinf(y).argmax()))
        raise ValueError(f"readings holds an infinite value ({row}). Replace it with NaN.")
    group = _groups(table, groups, series.index, isinstance(readings, pd.Series))
    index, count = series.index, (~np.isnan(y)).astype(int)
    if samples is not None:
        names = _per_reading(samples, series.index, "samples", isinstance(readings, pd.Series))
        key = pd.factorize(names)[0]
        if group is not None:  # one label on two curves is two samples
            key = pd.factorize(key + len(key) * pd.factorize(group)[0])[0]
        first = np.unique(key, return_index=True)[1]
        index, count = pd.Index(names.iloc[first]), np.bincount(key, count).astype(int)
        y = np.bincount(key, np.nan_to_num(y)) / np.where(count, count, np.nan)
        group = None if group is None else group.iloc[first]

    figures, status = np.full((3, len(y)), np.nan), np.where(count, FAILED, MISSING)
    members = (
        {None: np.arange(len(y))}
        if group is None
        else labels.positions(group, table.members, "groups")
    )
    for label, own in members.items():
        own = own[count[own] > 0]
        for size in np.unique(count[own]).tolist() if label in curves else ():
            alike = own[count[own] == size]
            figures[:, alike], status[alike] = _invert(curves[label], y[alike], size, alpha)
    found = {"reading": y, "nobs": count}
    found |= dict(zip(("estimate", "ci_lower", "ci_upper"), figures, strict=True))
    frame = pd.DataFrame(
        found | {"status": pd.Series(STATUSES).infer_objects().array.take(status)}, index
    )
    if group is not None:
        frame.insert(0, "group", group.array)
    return frame


def _per_reading(values: Any, index: pd.Index, name: str, by_label: bool) -> pd.Series:
    if np.ndim(values) == 0:
        raise ValueError(f"{name}={values!r} is one value. Give a label for each reading.")
    if not by_label and isinstance(values, pd.Series):  # the readings have no index to match
        values = values.reset_index(drop=True)
    series = rows.aligned(values, index, name)
    if series.isna().any():
        row = columns.row_label(series, int(series.isna().to_numpy().argmax()))
        raise ValueError(f"{name} has no label for {row}. Give one, or drop that reading.")
    return series


def _groups(table: Table, groups: Any, index: pd.Index, by_label: bool) -> pd.Series | None:
    if table.groups is None:
        if groups is not None:
            raise ValueError("groups is given, but the fit has one curve. Leave it out.")
        return None
    if groups is None:
        raise ValueError(
            f"the fit has a curve for each {table.names.group!r}. Give groups=: one label, or one "
            "for each reading."
        )
    return _per_reading(
        [groups] * len(index) if np.ndim(groups) == 0 else groups, index, "groups", by_label
    )


def _band(curve: Curve, size: int) -> Band:
    """The band for the mean of ``size`` new readings; with clusters, from one new cluster."""
    spline, preparation = curve.spline, curve.preparation
    band, df = Band.of(curve), spline.mean_df(spline.x)
    standards = preparation.rows.levels.binned  # a reading weighs what a standard near it does
    weight = size * np.interp(spline.x, standards.x, standards.weight / standards.count)
    noise = spline.noise(spline.x)
    if (cells := preparation.cells) is None:
        return replace(band, further=(*band.further, Spread(noise / weight, df)))
    worth = weight / size if cells.within is None else cells.worth(weight)
    scatter, shape = band.jackknife
    own, between = curve.within_cells / weight, band.effective_clusters * scatter.variance
    # The scatter of the clusters' own curves already holds the noise of one of their cells.
    between -= np.minimum(own * weight / cells.weight.mean(), between)
    jackknife = (Spread(scatter.variance + between, scatter.df), shape, Spread(own, df))
    return replace(band, further=(*band.further, Spread(noise / worth, df)), jackknife=jackknife)


def _invert(curve: Curve, readings: Array, size: int, alpha: float) -> tuple[Array, Array]:
    order = np.argsort(readings)  # each later search then runs straight through its table
    spline, level = curve.spline, curve.scale.y_to_unit(readings[order])
    low, high = _band(curve, size).edges(alpha)
    point = np.interp(level, spline.linear, spline.x, -np.inf, np.inf)
    lower = np.interp(level, high, spline.x, left=-np.inf)
    upper = np.interp(level, low, spline.x, right=np.inf)
    lower, upper = curve.gaps.widened(lower, -1), curve.gaps.widened(upper, 1)

    above, below = point > 1 + ROUNDING, point < -ROUNDING
    status = np.where((lower < -ROUNDING) | (upper > 1 + ROUNDING), AT_BOUND, OK)
    status[above], status[below] = ABOVE, BELOW
    point, lower, upper = (curve.scale.to_user_roughly(v.clip(0, 1)) for v in (point, lower, upper))
    point[above | below], upper[above], lower[below] = np.nan, np.inf, -np.inf
    if (above | below).any() and not (curve.sample.directed or curve.evened.rises_clearly):
        status[above | below], upper[below], lower[above] = NO_TREND, np.inf, -np.inf
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return np.array([point, lower, upper])[:, back], status[back]
