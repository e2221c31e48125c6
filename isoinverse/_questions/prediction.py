"""The fitted curves at the user's rows."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._input import columns, rows
from .._input.table import Table
from .._typing import Array
from ..exceptions import RangeWarning
from .answer import Answer, Failure


def _by_group(answers: Sequence[Answer | Failure]) -> dict[Any, Answer]:
    """A group's curve is that of its first target."""
    return {a.group: a for a in reversed(answers) if isinstance(a, Answer)}


def fitted(answers: Sequence[Answer | Failure], table: Table) -> Array:
    values = np.full(len(table.columns["x"]), np.nan)
    for answer in _by_group(answers).values():
        members = answer.curve.sample.rows
        values[members] = answer.predict(table.columns["x"][members])
    return values


def predict(answers: Sequence[Answer | Failure], table: Table, exog: Any) -> Any:
    names = table.names
    labelled = isinstance(exog, pd.DataFrame | Mapping) or hasattr(exog, "get_columns")
    if labelled:
        frame = rows.as_frame(exog)
        column = columns.find(frame, names.x, "the model")
    elif names.group is not None:
        raise ValueError(
            f"with groups, exog is a frame with columns {names.x!r} and {names.group!r}."
        )
    else:
        column = rows.as_series([exog] if np.ndim(exog) == 0 else exog, "exog")
    x = columns.numbers(column, columns.describe(names.x))

    members: Mapping[Any, Any] = {None: slice(None)}
    if names.group is not None:
        labels = columns.find(frame, names.group, "the model")
        members = labels.groupby(labels.array, observed=True).indices
        known = set(table.group_labels)
        for label in members:
            if label not in known:
                raise ValueError(
                    f"{columns.describe(names.group)} holds {label!r}, which is not a group of the "
                    "fit. Check its spelling and type, or drop those rows."
                )
    values, outside = np.full(len(x), np.nan), 0
    for group, answer in _by_group(answers).items():
        if group in members:
            at = x[members[group]]
            values[members[group]] = answer.predict(at)
            outside += _count_outside(answer, at)
    if outside:
        warnings.warn(
            f"{outside} value(s) of {names.x} lie beyond the data and the bounds. The curve is not "
            "extrapolated: it is held at its last value.",
            RangeWarning,
            stacklevel=3,
        )
    return pd.Series(values, column.index) if labelled or isinstance(exog, pd.Series) else values


def _count_outside(answer: Answer, x: Array) -> int:
    run, (lower, upper) = answer.scale.user_x, answer.scale.bounds
    slack = 1e-9 * (upper - lower)
    lowest = run[run.searchsorted(run[0], side="right")] if answer.has_control else run[0]
    beyond = (x < min(lower, lowest) - slack) | (x > max(upper, run[-1]) + slack)
    return int(np.count_nonzero(beyond & (x != run[0])))
