"""The user's columns, gathered from arrays or a formula and lined up, but not yet checked."""

from __future__ import annotations

import keyword
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from . import columns, formula, rows

PER_ROW = ("stage", "aimed_at", "weights", "trials", "groups")


@dataclass(frozen=True)
class Column:
    values: pd.Series
    name: Any  # in tables and designs
    what: str  # in messages
    function: formula.Side | None = None  # the right side, unless it is a bare column


# The rows, and their columns by role: "y", "x" and those of PER_ROW that were given.
Gathered = tuple[pd.DataFrame, dict[str, Column]]


def from_arrays(endog: Any, exog: Any, per_row: dict[str, Any]) -> Gathered:
    y, x = rows.as_series(endog, "endog"), rows.as_series(exog, "exog")
    labelled = [v for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
    index = labelled[0].index if labelled else y.index
    if len(x) != len(y):
        raise ValueError(f"endog has length {len(y)} and exog {len(x)}. Give one x for each y.")
    y_name, x_name = ("y" if y.name is None else y.name), ("x" if x.name is None else x.name)
    if y_name == x_name:
        y_name, x_name = "y", "x"
    response = Column(rows.aligned(endog, index, "endog"), y_name, f"endog ({y_name!r})")
    predictor = Column(rows.aligned(exog, index, "exog"), x_name, f"exog ({x_name!r})")
    extra = {}
    for option, value in per_row.items():
        if isinstance(value, str):
            raise ValueError(
                f"{option}={value!r} is a column name, which needs from_formula. Give the values."
            )
        extra[option] = _from_values(option, value, index, None)
    named = {column.name: column.values.array for column in (predictor, response, *extra.values())}
    return pd.DataFrame(named, index=index, copy=False), {"y": response, "x": predictor} | extra


def from_formula(
    text: Any, data: Any, subset: Any, per_row: dict[str, Any], scope: patsy.EvalEnvironment
) -> Gathered:
    whole = rows.as_frame(data)
    left, right = formula.parse(text, whole, scope)
    kept = None if subset is None else rows.subset_positions(subset, whole.index)
    frame = whole if kept is None else whole.iloc[kept]
    extra = {
        option: Column(columns.find(frame, value, option), value, columns.describe(value, option))
        if isinstance(value, str)
        else _from_values(option, value, whole.index, kept)
        for option, value in per_row.items()
    }
    name = next(iter(right.names.values()))
    x = Column(
        columns.find(frame, name, "the formula"),
        name,
        columns.describe(name),
        right if right.environment else None,
    )
    return frame, {"y": _response(left, frame), "x": x} | extra


def from_runs(runs: pd.DataFrame, name: str, log: bool, trials: int | None) -> Gathered:
    """The frame of an experiment. Its x may have any name, so no formula is parsed."""
    function = None
    if log:
        plain = name.isidentifier() and not keyword.iskeyword(name) and name != "np"
        label = f"np.log({name})" if plain else f"np.log(Q({name!r}))"
        function = formula.Side(
            label, "np.log(x)", {"x": name}, patsy.EvalEnvironment([{"np": np}])
        )
    given = {"x": Column(runs[name], name, columns.describe(name), function)}
    for role in ("y", "stage", "aimed_at"):
        if role in runs:
            given[role] = Column(runs[role], role, columns.describe(role))
    if trials is not None:
        given["trials"] = _from_values("trials", trials, runs.index, None)
    return runs, given


def _from_values(option: str, value: Any, index: pd.Index, kept: np.ndarray | None) -> Column:
    if option == "trials" and isinstance(value, Real):
        value = np.full(len(index), value)
    name = option
    if option == "groups":
        name = value.name if isinstance(value, pd.Series) and value.name is not None else "group"
    return Column(rows.aligned(value, index, option, kept), name, option)


def _response(side: formula.Side, frame: pd.DataFrame) -> Column:
    raw = {key: columns.find(frame, name, "the formula") for key, name in side.names.items()}
    if side.environment is None:
        return Column(next(iter(raw.values())), side.label, columns.describe(side.label))
    data = {}
    for key, values in raw.items():
        if side.has_text and not types.is_numeric_dtype(values):
            data[key] = pd.Series(values.to_numpy(dtype=object, na_value=np.nan))
        else:
            data[key] = pd.Series(columns.numbers(values, columns.describe(values.name)))
    what = f"the response {side.code}"
    absent = np.any([values.isna() for values in data.values()], axis=0)
    y = np.where(absent, np.nan, columns.numbers(side.evaluate(data).set_axis(frame.index), what))
    undefined = np.isnan(y) & ~absent
    if undefined.any():
        position = int(undefined.argmax())
        given = ", ".join(f"{key}={values.iloc[position]}" for key, values in data.items())
        row = columns.row_label(next(iter(raw.values())), position)
        raise ValueError(
            f"{what} is undefined at {given} ({row}). Correct or drop such rows, or use another "
            "function."
        )
    return Column(pd.Series(y, index=frame.index), side.label, what)
