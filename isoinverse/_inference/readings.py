"""Checking the readings of unknown samples, and putting them on the scale of the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import censoring, columns, gather, labels, options, rows
from .._data.expressions import Expression
from .._data.gather import Column
from .._data.table import Table
from .._data.values import Values
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from ..exceptions import bad_input
from . import fitted_values
from .study import Study

ALLOW = {
    "trials": options.allow_trials,
    "exposure": options.allow_exposure,
    "weights": options.allow_weights,
}


class Readings(NamedTuple):
    """The readings of unknown samples, checked, with the sample that each belongs to."""

    y: Array  # for counts, proportions or rates
    size: Array  # the trials or the exposure of each, one for a measurement, and zero if missing
    sample: Array  # the position of each in ``index``
    index: pd.Index  # of the samples
    group: pd.Series | None  # of each sample
    censored: Array  # the side of its limit on which each lies, or zero
    weighted: bool  # ``size`` is the user's weight, and not a multiple of a standard's


def read(
    study: Study, readings: Any, samples: Any, groups: Any, sizes: dict[str, Any], transform: Any
) -> Readings:
    """Check the arguments of ``calibrate``, and number the samples.

    ``sizes`` holds the ``trials``, the ``exposure`` and the ``weights``, or None for each.
    """
    table, family, limits = study.table, study.family, study.limits
    response = _on_the_fitted_scale(study, readings, transform)
    series = response.values
    index = series.index
    by_label = isinstance(readings, pd.Series | pd.DataFrame)
    if limits is None:
        y = columns.numbers(series, "readings")
        censored = np.zeros(len(series), np.int8)
    else:
        y, censored = censoring.read(series, "readings", limits, response.marked)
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

    group = _groups(table, groups, index, by_label)
    sample = np.arange(len(y))
    if samples is not None:
        names = _per_reading(samples, index, "samples", by_label)
        sample = pd.factorize(names)[0]
        if group is not None:  # one label on two curves is two samples
            sample = pd.factorize(sample + len(sample) * pd.factorize(group)[0])[0]
        first = np.unique(sample, return_index=True)[1]
        index = pd.Index(names.iloc[first])
        group = None if group is None else group.iloc[first]
    return Readings(
        y=y,
        size=size,
        sample=sample,
        index=index,
        group=group,
        censored=censored,
        weighted="weights" in values,
    )


def _on_the_fitted_scale(study: Study, readings: Any, transform: Any) -> Column:
    """The readings, put through the formula's left side if they are raw.

    A raw reading cannot be told from a transformed one, so the user must say which they are.
    """
    transform = None if transform is None else options.flag("transform", transform)
    label = study.table.names.y
    left_side = None if study.family.counts else study.table.left_side
    needed = [label] if left_side is None else list(dict.fromkeys(left_side.names.values()))
    frame = rows.as_frame(readings) if fitted_values.is_labelled(readings) else None
    has_the_columns = frame is not None and all(name in frame.columns for name in needed)
    if frame is not None and has_the_columns and transform is not False:
        if left_side is not None:
            return _transformed(study, left_side, frame[needed])
        readings = frame[label]

    if left_side is not None and transform is None:
        raise bad_input(
            f"the curve was fitted to {label}, so calibrate must know the scale of the readings. "
            f"Pass transform=True if they are raw values, or transform=False if they are {label} "
            f"already. A DataFrame with the columns {needed} needs neither."
        )
    if left_side is not None and transform and len(needed) > 1:
        raise bad_input(
            f"transform=True computes {label} from the columns {needed}. Give the readings as a "
            f"DataFrame that has them all, or compute {label} and pass transform=False."
        )
    series = rows.as_series([readings] if np.ndim(readings) == 0 else readings, "readings")
    if left_side is not None and transform:
        return _transformed(study, left_side, series.to_frame(needed[0]))
    return Column(series, "readings", "readings")


def _transformed(study: Study, left_side: Expression, raw: pd.DataFrame) -> Column:
    """Evaluate the left side on these readings, as it was evaluated on the standards.

    They are evaluated together, so that ``y / y.max()`` uses the standards' maximum. The standards
    must keep the values that were fitted.
    """
    table, is_censored = study.table, study.limits is not None
    standards = table.frame[list(raw.columns)]
    left_side = left_side.afresh()
    gather.response(left_side, standards, None, is_censored)  # for center(y) to remember
    together = pd.concat([standards.astype(object), raw.astype(object)])
    both = gather.response(left_side, together, None, is_censored)

    fitted, size = table.columns["y"], len(standards)
    is_exact = table.columns.get("censored", np.zeros(size)) == 0
    moved = abs(both.values.to_numpy()[:size] - fitted)[is_exact]
    if np.any(moved > NEGLIGIBLE * np.ptp(fitted)):
        raise bad_input(
            f"{left_side.label} depends on its whole column, so it has no value for new readings. "
            "Compute it as it was computed for the standards, and pass transform=False."
        )
    marked = None if both.marked is None else both.marked[size:]
    return replace(both, values=both.values.iloc[size:].set_axis(raw.index), marked=marked)


def _per_reading(values: Any, index: pd.Index, name: str, by_label: bool) -> pd.Series:
    """A label or a size for each reading: by its index if ``by_label``, and else by position."""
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
    """The label of the curve that each reading is read off, or None if there is one curve."""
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
            groups = pd.Series(each, dtype=object)
            by_label = False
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
        groups = pd.Series(groups, dtype=object)
        by_label = False
    return _per_reading(
        [groups] * len(index) if np.ndim(groups) == 0 else groups, index, "groups", by_label
    )
