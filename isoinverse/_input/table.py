"""Checking the gathered columns and dropping the rows that cannot be used."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from . import columns, options
from .gather import Column
from .sample import ANY_TARGET, OTHER_TARGET
from .transform import Transform, identify

COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True)
class Names:
    y: Any
    x: Any
    right_side: str
    stage: Any = "stage"
    aimed_at: Any = None
    group: Any = None


@dataclass(frozen=True)
class Table:
    """The user's rows once they are checked, in their own units and order."""

    frame: pd.DataFrame  # the rows used: our own copy
    # "x" and "y", and if given "weight", "stage" and "aim", the index of the target that a run was
    # placed for. For binomial data y is a proportion, and the trials are in the weight.
    columns: dict[str, Array]
    names: Names
    transform: Transform
    dropped_rows: int
    group_codes: Array | None = None
    group_labels: list[Any] = field(default_factory=lambda: [None])
    notes: tuple[str, ...] = ()


def check(
    whole: pd.DataFrame,
    given: dict[str, Column],
    targets: Array,
    family: str,
    bounds: tuple[float, float] | None,
    missing: str,
) -> Table:
    if isinstance(given["x"].values.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"{given['x'].what} is categorical, and the predictor must be numeric. If its "
            "categories are numbers, use .astype(float); for one curve per label, use groups=."
        )
    if "trials" in given:
        options.allow_trials(family)
    groups = given.pop("groups", None)
    values = {role: _finite(column) for role, column in given.items()}
    labels = None if groups is None else _labels(groups)

    absent = {role: np.isnan(value) for role, value in values.items()}
    if "aimed_at" in absent:  # it is needed only where there is a choice to make
        absent["aimed_at"] &= (values.get("stage", 1) > 1) & (len(targets) > 1)
    if groups is not None and labels is not None:
        given["groups"], absent["groups"] = groups, labels.isna().to_numpy()
    used, notes = _usable_rows(given, values, absent, missing)

    def kept(array: Array) -> Array:
        return array.copy() if used is None else array[used]

    rows = _Rows(given, {role: kept(value) for role, value in values.items()}, used)
    y, weight = _response(rows, family)
    stage = _stage(rows)
    x = rows.values["x"]
    read = {"x": x, "y": y, "weight": weight, "stage": stage, "aim": _aim(rows, stage, targets)}
    if x.min() == x.max():
        raise ValueError(
            f"{given['x'].what} is constant ({x[0]:g}), and a curve needs at least 3 distinct "
            "values. Check the column, or add runs."
        )
    if stage is None and whole.columns.tolist().count("stage") == 1:
        notes += _unused_stage(whole["stage"])
    names = Names(
        given["y"].name,
        given["x"].name,
        given["x"].function.label if given["x"].function else str(given["x"].name),
        given["stage"].name if stage is not None else "stage",
        given["aimed_at"].name if "aimed_at" in given else None,
        None if groups is None else groups.name,
    )
    frame = whole.copy(deep=not COPY_ON_WRITE) if used is None else whole.take(used)
    codes, group_labels = None, [None]
    if labels is not None:
        codes, group_labels = _numbered(labels if used is None else labels.iloc[used])
    transform = _transform(rows, bounds)
    dropped = len(whole) - len(frame)
    arrays = {role: array for role, array in read.items() if array is not None}
    return Table(frame, arrays, names, transform, dropped, codes, group_labels, tuple(notes))


@dataclass(frozen=True)
class _Rows:
    """The values of the rows in use, with the way back to the user's labels for a message."""

    given: dict[str, Column]
    values: dict[str, Array]
    positions: Array | None

    def refuse(self, role: str, wrong: Array, cure: str) -> None:
        if wrong.any():
            at, column = int(wrong.argmax()), self.given[role]
            row = columns.row_label(
                column.values, at if self.positions is None else self.positions[at]
            )
            raise ValueError(f"{column.what} holds {self.values[role][at]:g} ({row}){cure}")


def _finite(column: Column) -> Array:
    values = columns.numbers(column.values, column.what)
    cure = ". Correct infinite values, or replace them with NaN to drop those rows."
    _Rows({"": column}, {"": values}, None).refuse("", np.isinf(values), cure)
    return values


def _usable_rows(
    given: dict[str, Column], values: dict[str, Array], absent: dict[str, Array], missing: str
) -> tuple[Array | None, list[str]]:
    """The positions of the rows to use, or None for all."""
    gaps = {role: int(np.count_nonzero(mask)) for role, mask in absent.items() if mask.any()}
    if gaps and missing == "raise":
        role = next(iter(gaps))
        row = columns.row_label(given[role].values, int(absent[role].argmax()))
        raise ValueError(
            f"{given[role].what} has {gaps[role]} missing value(s), the first in {row}. Fill them "
            'in, or pass missing="drop".'
        )
    notes = []
    unused = np.logical_or.reduce(list(absent.values()))
    where = ", ".join(f"{gaps[role]} in {given[role].name}" for role in gaps)
    if gaps:
        notes.append(f"Dropped {unused.sum()} row(s) with missing values: {where}.")
    for role in ("weights", "trials"):
        if role in values:
            empty = (values[role] == 0) & ~unused
            if role == "trials":
                empty &= values["y"] == 0  # successes out of no trials are an error, not a gap
            if empty.any():
                notes.append(f"Dropped {empty.sum()} row(s) with zero {role}.")
                unused = unused | empty
    if unused.all():
        raise ValueError(f"no rows are left to fit. {' '.join(notes) or 'The data are empty.'}")
    return (np.flatnonzero(~unused) if unused.any() else None), notes


def _response(rows: _Rows, family: str) -> tuple[Array, Array | None]:
    y, weight, trials = rows.values["y"], rows.values.get("weights"), rows.values.get("trials")
    if weight is not None:
        rows.refuse("weights", weight < 0, ", but weights cannot be negative. Correct it.")
    if family == "gaussian":
        return y, weight
    rows.refuse("y", y < 0, f", but a {family} response cannot be negative. Correct it.")
    fraction = abs(y - y.round()) > 1e-8
    if trials is not None:
        wrong = (trials < 0) | (abs(trials - trials.round()) > 1e-8)
        rows.refuse("trials", wrong, ", but trials are whole numbers. Correct it.")
        cure = (
            ", but with trials the response is a whole count of successes. Multiply a proportion "
            "by its trials, or a percentage by its trials / 100."
        )
        rows.refuse("y", fraction, cure)
        cure = (
            f", which is more successes than {rows.given['trials'].what} has trials. Check that "
            "the columns are not swapped, and that it is a count and not a percentage."
        )
        rows.refuse("y", y > trials, cure)
        return y / trials, trials if weight is None else trials * weight
    if family == "binomial":
        cure = (
            ", but a binomial response without trials is 0 or 1. For counts, pass trials=; turn "
            "percentages or proportions into counts of successes first."
        )
        rows.refuse("y", (y > 1) | (fraction & (weight is None)), cure)
    elif weight is None:
        cure = (
            ", but a Poisson response is a whole count. For a rate, pass its exposure as weights=."
        )
        rows.refuse("y", fraction, cure)
    return y, weight


def _stage(rows: _Rows) -> Array | None:
    stage = rows.values.get("stage")
    if stage is None:
        return None
    wrong = (stage < 1) | (stage != stage.round()) | (stage > np.iinfo(np.int16).max)
    rows.refuse("stage", wrong, ", but stages are numbered 1, 2, ... Renumber them.")
    if stage.min() > 1:
        raise ValueError(
            f"{rows.given['stage'].what} has no usable row of stage 1. Include the first stage, "
            "with stage=1 in each of its rows."
        )
    return stage.astype(np.int16)


def _aim(rows: _Rows, stage: Array | None, targets: Array) -> Array | None:
    aimed_at = rows.values.get("aimed_at")
    if aimed_at is None or stage is None:
        return None
    aim = np.where(np.isnan(aimed_at), ANY_TARGET, OTHER_TARGET).astype(np.int16)
    # Loose enough for a spreadsheet's digits, and never so loose as to confuse two targets.
    closest = np.diff(np.sort(targets)).min(initial=np.inf)
    for index, target in enumerate(targets):
        aim[abs(aimed_at - target) <= min(1e-6 * abs(target), closest / 3)] = index
    return aim


def _unused_stage(column: pd.Series) -> list[str]:
    if column.nunique() < 2:
        return []
    return ["All rows are taken as stage one. To use the column 'stage', pass stage=\"stage\"."]


def _labels(groups: Column) -> pd.Series:
    """Group labels, blank ones as missing. Labels that differ only by spaces are refused."""
    seen: dict[str, str] = {}
    blank = []
    for label in groups.values.dropna().unique():
        if not isinstance(label, str):
            continue
        if not label.strip():
            blank.append(label)
        elif seen.setdefault(label.strip(), label) != label:
            raise ValueError(
                f"{groups.what} has both {seen[label.strip()]!r} and {label!r}. Remove the stray "
                "spaces with .str.strip()."
            )
    return groups.values.mask(groups.values.isin(blank)) if blank else groups.values


def _numbered(labels: pd.Series) -> tuple[Array, list[Any]]:
    try:
        codes, distinct = pd.factorize(labels, sort=True)
    except TypeError:  # labels of mixed types
        codes, distinct = pd.factorize(labels.astype(str), sort=True)
    return codes, distinct.tolist()


def _transform(rows: _Rows, bounds: tuple[float, float] | None) -> Transform:
    side, x = rows.given["x"].function, rows.values["x"]
    if side is None:
        return Transform()
    value = side.at(x)
    undefined = np.isnan(value) | (np.isinf(value) & (x > x.min()))
    rows.refuse("x", undefined, f", where {side.code} is undefined. Correct or drop such rows.")
    transform = identify(side.at, x, value, bounds, side.code)
    if bounds is not None and np.isnan(transform(np.array(bounds))).any():
        raise ValueError(f"bounds={bounds} reach where {side.code} is undefined. Narrow them.")
    return transform
