"""Checking the gathered columns and dropping the rows that cannot be used."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from . import columns, labels, options, terms
from .gather import Column
from .labels import Labels
from .rows import free_name
from .terms import Terms
from .transform import Transform
from .values import Values, finite

LABELLED = ("groups", "clusters")
COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True)
class Names:
    y: Any
    x: Any
    right_side: str
    stage: Any = "stage"
    aimed_at: Any = None
    group: Any = None
    cluster: Any = None


@dataclass(frozen=True)
class Table:
    """The user's rows once they are checked, in their own units and order."""

    frame: pd.DataFrame  # the rows used: our own copy
    # "x" and "y", and if given "weight", "stage" and "aim", the index of the target that a run was
    # placed for; "cluster", a code; and "terms", a matrix. For binomial data y is a proportion, and
    # the trials are in the weight.
    columns: dict[str, Array]
    names: Names
    transform: Transform
    bounds: tuple[float, float] | None  # as the user gave them
    dropped_rows: int
    groups: Labels | None
    control_group: Any
    terms: Terms | None
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def held(self) -> list[str]:
        """A note on what the answer is for, where the rows differ in more than x."""
        notes = []
        if self.terms is not None:
            given = [
                f"{name}={value!r}".removesuffix(".0") for name, value in self.terms.at.items()
            ]
            rest = ["the others at their means" if given else "their means"]
            where = ", ".join(given + rest * (len(given) < len(self.terms.data)))
            notes.append(f"The further terms are held at {where}.")
        if "cluster" in self.columns:
            notes.append(f"The answer is that of the average curve over {self.names.cluster}.")
        return notes

    @cached_property
    def members(self) -> dict[Any, Array | None]:
        """The positions of the rows of each curve, shared controls included. None is all."""
        if self.groups is None:
            return {None: None}
        found: dict[Any, Any] = self.groups.members()
        if self.control_group is None:
            return found
        controls = found.pop(self.control_group)
        return {label: np.concatenate((controls, own)) for label, own in found.items()}


def check(
    whole: pd.DataFrame,
    given: dict[str, Column],
    targets: Array,
    family: str,
    bounds: tuple[float, float] | None,
    missing: str,
    control_group: Any = None,
    at: Any = None,
) -> Table:
    if isinstance(given["x"].values.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"{given['x'].what} is categorical, and the predictor must be numeric. If its "
            "categories are numbers, use .astype(float); otherwise put the monotone term first, "
            "and for one curve per label use groups=."
        )
    if "trials" in given:
        options.allow_trials(family)
    labelled = {role: labels.cleaned(given[role]) for role in LABELLED if role in given}
    values = {role: finite(column) for role, column in given.items() if role not in LABELLED}
    further = terms.gathered(given["x"].terms, whole)

    absent = {role: np.isnan(value) for role, value in values.items()}
    if "aimed_at" in absent:  # it is needed only where there is a choice to make
        absent["aimed_at"] &= (values.get("stage", 1) > 1) & (len(targets) > 1)
    absent |= {
        role: column.values.isna().to_numpy() for role, column in (labelled | further).items()
    }
    used, notes = _usable_rows(given | further, values, absent, missing)

    def kept(array: Array) -> Array:
        return array.copy() if used is None else array[used]

    rows = Values(given, {role: kept(value) for role, value in values.items()}, used)
    x, (y, weight), stage = rows.values["x"], rows.response(family), rows.stage()
    if x.min() == x.max():
        raise ValueError(
            f"{given['x'].what} is constant ({x[0]:g}), and a curve needs at least 3 distinct "
            "values. Check the column, or add runs."
        )
    taken = {column.name for column in (given | further).values()}
    if stage is None and whole.columns.tolist().count("stage") == 1 and "stage" not in taken:
        notes += _unused_stage(whole["stage"])
    names = Names(
        given["y"].name,
        given["x"].name,
        given["x"].function.label if given["x"].function else str(given["x"].name),
        free_name("stage", taken) if stage is None else given["stage"].name,
        *(given[role].name if role in given else None for role in ("aimed_at", *LABELLED)),
    )
    frame = whole.copy(deep=not COPY_ON_WRITE) if used is None else whole.take(used)
    coded = {role: Labels.of(column, used) for role, column in labelled.items()}
    groups, transform = coded.get("groups"), rows.transform(bounds)
    read = {"x": x, "y": y, "weight": weight, "stage": stage, "aim": rows.aim(stage, targets)}
    if "clusters" in coded:
        read["cluster"] = coded["clusters"].codes
    held = terms.read(given["x"].terms, further, used, at, weight if family == "binomial" else None)
    if held is not None:
        read["terms"] = held.centred(held.data)
    return Table(
        frame,
        {role: array for role, array in read.items() if array is not None},
        names,
        transform,
        bounds,
        len(whole) - len(frame),
        groups,
        _control_group(control_group, groups, x, names),
        held,
        tuple(notes),
        tuple(caution for found in coded.values() for caution in found.look_alikes()),
    )


def _control_group(label: Any, groups: Labels | None, x: Array, names: Names) -> Any:
    if label is None:
        return None
    if groups is None or len(groups.distinct) < 2:
        raise ValueError(
            f"control_group={label!r} needs groups=, with other groups beside it. One curve's "
            "controls are simply its rows at zero dose."
        )
    label = groups.find(label, "control_group")
    own = x[groups.codes == groups.distinct.index(label)]
    if own.max() > x.min():
        raise ValueError(
            f"control_group={label!r} has rows at {names.x}={own.max():g}, above the lowest value, "
            f"{x.min():g}. Controls are untreated: give them {names.x}=0."
        )
    return label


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


def _unused_stage(column: pd.Series) -> list[str]:
    if column.nunique() < 2:
        return []
    return ["All rows are taken as stage one. To use the column 'stage', pass stage=\"stage\"."]
