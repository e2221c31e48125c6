"""Lining up frames, per-row options and subsets. Nothing is ever matched up by guesswork."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Array
from ..exceptions import bad_input
from . import columns


def as_frame(data: Any) -> pd.DataFrame:
    """The argument ``data`` as a pandas DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # Polars, by way of numpy so that pyarrow is not needed
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise bad_input(
        f"data is a {type(data).__name__}. Give a pandas or Polars DataFrame, or a dict of columns."
    )


def _from_polars(column: Any) -> Any:
    """A Polars column as values that pandas reads without loss."""
    kind = str(column.dtype)
    if kind.startswith(("Struct", "Array", "List")):  # numpy would make several columns of it
        return pd.Series(column.to_list(), dtype=object)
    if kind.startswith("Enum"):
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if kind.startswith("Categorical"):
        return pd.Categorical(column.to_list())
    if kind.startswith(("Int", "UInt")) and column.null_count():  # floats would merge large labels
        return pd.array(column.to_list(), dtype="UInt64" if kind[0] == "U" else "Int64")
    return column.to_numpy()


def as_series(values: Any, name: str) -> pd.Series:
    """One column, from anything that holds one."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if hasattr(values, "null_count") and hasattr(values, "dtype"):
        return pd.Series(_from_polars(values))
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        advice = "There is one predictor, and no constant is added to it."
        if name != "exog":
            advice = columns.MELT_ADVICE
        if name == "endog" and array.shape[1:] == (2,):
            advice = (
                f"For successes and failures, give the first and trials=endog.sum(axis=1). {advice}"
            )
        raise bad_input(
            f"{name} has shape {array.shape}, and must be one column with a value for each run. "
            f"{advice}"
        )
    series = pd.Series(array, copy=False)
    are_integers = array.dtype == object and types.infer_dtype(series) == "integer"
    return series.convert_dtypes() if are_integers and series.hasnans else series.infer_objects()


def aligned(values: Any, index: pd.Index, name: str, kept: Array | None = None) -> pd.Series:
    """A value for each row of ``index`` (or of its ``kept`` positions): by label for a Series."""
    rows = index if kept is None else index[kept]
    series = as_series(values, name)
    if isinstance(values, pd.Series | pd.DataFrame) and not series.index.equals(index):
        if series.index.equals(rows):
            return series
        if not (series.index.is_unique and index.is_unique):
            raise bad_input(
                f"{name} is a Series whose index differs from the data's, and labels repeat, so "
                "it cannot be aligned. Make it a column of the data, or pass .to_numpy() if its "
                "rows are in the same order."
            )
        where = series.index.get_indexer(rows)
        if (where < 0).any():
            raise bad_input(
                f"{name} is a Series (length {len(series)}) whose index lacks the data's row "
                f"{rows[where < 0].tolist()[0]!r}. Give it the data's index, or pass .to_numpy() "
                "if its rows are in the same order."
            )
        return series.iloc[where]
    if len(series) != len(index):
        raise bad_input(
            f"{name} has length {len(series)}, but the data have {len(index)} rows. Give one value "
            "for each row."
        )
    return (series if kept is None else series.iloc[kept]).set_axis(rows)


def subset_positions(subset: Any, index: pd.Index) -> Array:
    """The rows that ``subset`` picks: a mask, or labels of the index."""
    if isinstance(subset, str):
        raise bad_input(f"subset={subset!r} is text. Give a mask, such as data.eval({subset!r}).")
    values = subset.to_series() if isinstance(subset, pd.Index) else as_series(subset, "subset")
    if types.infer_dtype(values) == "boolean":
        mask = aligned(subset, index, "subset").astype("boolean")
        positions = np.flatnonzero(mask.to_numpy(dtype=bool, na_value=False))
    else:
        if not (index.is_unique and values.is_unique):
            raise bad_input(
                "subset gives row labels, and labels repeat in it or in the data's index. Give a "
                "mask of True and False."
            )
        positions = np.sort(index.get_indexer(values.tolist()))
        if len(positions) and positions[0] < 0:
            raise bad_input("subset has labels that are not in the data's index. Give a mask.")
    if len(positions) == 0:
        raise bad_input("subset selects no rows. Check its condition.")
    return positions


def free_name(wanted: str, taken: Collection[Any]) -> str:
    """This name, with underscores added until it is not ``taken``."""
    while wanted in taken:
        wanted += "_"
    return wanted
