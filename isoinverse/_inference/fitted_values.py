"""The fitted curves at the user's rows."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, labels, rows
from .._data.table import Table
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from ..exceptions import RangeWarning, bad_input
from .answer import Answer


def by_group(answers: Sequence[Answer]) -> dict[Any, Answer]:
    """The first answer of each group that was fitted, whose curve is the group's."""
    firsts: dict[Any, Answer] = {}
    for answer in answers:
        if not answer.failed:
            firsts.setdefault(answer.group, answer)
    return firsts


class Places(NamedTuple):
    """Rows that one curve predicts."""

    answer: Answer
    rows: Array | slice
    x: Array
    covariates: Array | None


def of_fit(answers: Sequence[Answer], table: Table) -> list[Places]:
    """The first curve comes last, so that shared controls take its values."""
    return [
        Places(a, a.sample.rows, table.columns["x"][a.sample.rows], a.sample.covariates)
        for a in reversed(by_group(answers).values())
    ]


def values(places: Sequence[Places], size: int, smooth: bool = False) -> Array:
    """The fitted values of so many rows. A row that no curve predicts is NaN."""
    predicted = np.full(size, np.nan)
    for at in places:
        predicted[at.rows] = at.answer.predict(at.x, at.covariates, smooth)
    return predicted


def is_labelled(exog: Any) -> bool:
    """Whether ``exog`` is a frame or a dict, whose columns have names."""
    return isinstance(exog, pd.DataFrame | Mapping) or hasattr(exog, "get_columns")


def of_new(answers: Sequence[Answer], table: Table, exog: Any) -> tuple[list[Places], pd.Index]:
    """Match the rows of ``exog`` to their curves, and warn of any x beyond the data."""
    names = table.names
    labelled = is_labelled(exog)
    if labelled:
        frame = rows.as_frame(exog)
        column = columns.find(frame, names.x, "the model")
    elif names.group is not None:
        raise bad_input(
            f"with groups, exog is a frame with columns {names.x!r} and "
            f"{names.listed or names.group!r}."
        )
    else:
        column = rows.as_series([exog] if np.ndim(exog) == 0 else exog, "exog")
    x = columns.numbers(column, columns.describe(names.x))

    members: Mapping[Any, Any] = {None: slice(None)}
    if table.groups is not None:
        parts = [columns.find(frame, name, "the model") for name in names.listed or [names.group]]
        column_of_labels = labels.tuples(parts) if names.listed else parts[0]
        members = labels.positions(
            column_of_labels, table.groups.distinct, columns.describe(names.group)
        )
    places = []
    terms = table.covariates.of_rows(frame) if labelled and table.covariates is not None else None
    curves = by_group(answers)
    controls = {table.controls_of(group): a for group, a in reversed(curves.items())}
    controls = {
        label: controls[label] for label in table.control_codes.values() if label in controls
    }
    curves |= controls  # they take the first curve that they serve
    for group, answer in curves.items():
        if group in members:
            at = x[members[group]]
            if group in controls:  # its rows need no x
                at = np.full(len(at), answer.curve.scale.control_x)
            covariates = None if terms is None else terms[members[group]]
            places.append(Places(answer, members[group], at, covariates))
    if outside := sum(_count_outside(at.answer, at.x) for at in places):
        warnings.warn(
            f"{outside} value(s) of {names.x} lie beyond the data and the bounds. The curve is not "
            "extrapolated: it is held at its last value.",
            RangeWarning,
            stacklevel=3,
        )
    return places, column.index


def _count_outside(answer: Answer, x: Array) -> int:
    """How many of these x lie where the curve is only held at its last value."""
    run_x = answer.curve.scale.user_x
    lower, upper = answer.curve.scale.bounds
    slack = NEGLIGIBLE * (upper - lower)
    control = answer.curve.scale.control_x if answer.sample.has_control else np.nan
    run_x = run_x[run_x != control]
    beyond = (x < min(lower, run_x[0]) - slack) | (x > max(upper, run_x[-1]) + slack)
    if answer.curve.reaches_controls:
        beyond &= ~(answer.curve.scale.to_unit(x) < 0)
    return int(np.count_nonzero(beyond & (x != control)))
