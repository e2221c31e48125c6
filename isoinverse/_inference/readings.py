"""The readings of unknown samples, checked and lined up."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import censoring, columns, labels, options, rows
from .._data.gather import Column
from .._data.table import Table
from .._data.values import Values
from .._typing import Array
from .study import Study


class Readings(NamedTuple):
    y: Array  # for counts, proportions or rates
    size: Array  # the trials or the exposure of each, one for a measurement, and zero if missing
    sample: Array  # the position of each in ``index``
    index: pd.Index  # of the samples
    group: pd.Series | None  # of each sample
    censored: Array  # the side of its limit on which each lies, or zero


def read(study: Study, readings: Any, samples: Any, groups: Any, sizes: dict[str, Any]) -> Readings:
    """``sizes`` holds the ``trials`` and the ``exposure``, or None for each."""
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
        raise ValueError(f"readings holds an infinite value ({row}). Replace it with NaN.")

    given = {"y": Column(series, "readings", "readings")}
    for role, value in sizes.items():
        if value is not None:
            (options.allow_trials if role == "trials" else options.allow_exposure)(family)
            each = [value] * len(index) if np.ndim(value) == 0 else value
            given[role] = Column(_per_reading(each, index, role, by_label), role, role)
    if "exposure" in table.columns and "exposure" not in given:
        raise ValueError("the curve is of rates, so each count needs its exposure=. Give it.")
    values = {role: columns.numbers(column.values, role) for role, column in given.items()}
    if "trials" in values:
        Values(given, values, None).refuse("trials", values["trials"] < 1, ". Give at least 1.")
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
    return Readings(y, size, key, index, group, side)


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
            f"the fit has a curve for each {table.names.listed or table.names.group!r}. "
            "Give groups=: one label, or one for each reading."
        )
    if listed := table.names.listed:
        if isinstance(groups, pd.DataFrame):
            groups = labels.tuples([columns.find(groups, name, "groups") for name in listed])
        elif not isinstance(groups, pd.Series):
            each = (
                [groups] * len(index)
                if isinstance(groups, tuple) or np.ndim(groups) == 0
                else groups
            )
            each = [one if isinstance(one, tuple) else (one,) for one in each]
            groups, by_label = pd.Series(each, dtype=object), False
    return _per_reading(
        [groups] * len(index) if np.ndim(groups) == 0 else groups, index, "groups", by_label
    )
