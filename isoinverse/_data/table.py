"""Checking the gathered columns and dropping the rows that cannot be used."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.family import Family
from .._text.prose import label_words
from .._typing import Array
from ..exceptions import bad_input
from . import censoring, columns, covariates, labels, options
from .censoring import Limits
from .covariates import Covariates
from .expressions import Expression
from .gather import WITHIN, Column
from .labels import Labels
from .rows import free_name
from .scale import Transform
from .values import Values, finite, placed, refuse_treated

LABELLED = ("groups", "clusters")
COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True)
class Names:
    """What the user calls each column, and the labels that are made from those names."""

    y: Any
    x: Any
    right_side: str
    stage: Any = "stage"
    aimed_at: Any = None
    group: Any = None
    cluster: Any = None
    listed: tuple[Any, ...] = ()  # the columns of a list of groups, whose labels are tuples

    def parts(self, label: Any) -> list[str]:
        """A group's label, with a word for each of its columns."""
        if self.group is None:
            return []
        return [*map(str, label)] if self.listed else [label_words(label)]

    def of_group(self, label: Any, equals: str = "=") -> str:
        """A group in words, such as ``line=HeLa, drug=A``."""
        pairs = zip(self.listed, label, strict=True) if self.listed else [(self.group, label)]
        return ", ".join(f"{name}{equals}{part}" for name, part in pairs)

    def title(self, target: str, label: Any) -> str:
        """The name of one estimate, such as ``load[delay=10]``."""
        asked = f"={target}" if target else ""
        group = "" if self.group is None else f", {self.of_group(label)}"
        return f"{self.x}[{self.y}{asked}{group}]"

    def group_columns(self, labels: Sequence[Any], taken: Collection[Any]) -> dict[Any, Any]:
        """The columns that name these groups, for a frame whose other columns are ``taken``."""
        if not self.listed:
            return {} if self.group is None else {"group": list(labels)}
        return {
            free_name(name, taken): [label[i] for label in labels]
            for i, name in enumerate(self.listed)
        }

    def relabelled(self, label: Any, last: Any) -> Any:
        """The group that differs from this one in the last column alone."""
        return (*label[:-1], last) if self.listed else last

    def last(self, label: Any) -> Any:
        """A group's label in the last of its columns."""
        return label[-1] if self.listed else label


@dataclass(frozen=True)
class Table:
    """All the user's rows once they are checked, still in their own units and order.

    It is the first form that the data take. Each group's rows then become a Sample.
    """

    frame: pd.DataFrame  # the rows used: our own copy
    # "x" and "y", and if given "weight", "stage" and "aim", the index of the target that a run was
    # placed for; "cluster", a code; "covariates", a matrix; and "censored", a side. For binomial
    # data y is a proportion, the trials are in the weight, and "batch" marks rows of several.
    # Likewise a rate has its "exposure". A mean of several runs has their "sd" and "replicates".
    columns: dict[str, Array]
    names: Names
    transform: Transform
    bounds: tuple[float, float] | None  # as the user gave them
    dropped_rows: int
    groups: Labels | None
    control_group: Any
    covariates: Covariates | None
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    start: str | None  # the untreated end, if the user gave it or the controls show it
    controls_lack_x: bool  # the rows of the control group were given none
    left_side: Expression | None  # of the formula, unless it is a bare column
    through_origin: bool  # the formula has no intercept

    @property
    def held(self) -> list[str]:
        """A note on what the answer is for, where the rows differ in more than x."""
        notes = []
        if self.covariates is not None:
            subject = "covariate is" if len(self.covariates.data) == 1 else "covariates are"
            notes.append(f"The {subject} held at {self.held_at}.")
        if "cluster" in self.columns:
            notes.append(f"The estimate is that of the average curve over {self.names.cluster}.")
        return notes

    @property
    def held_at(self) -> str:
        """Where the covariates are held, in words."""
        assert self.covariates is not None
        given = [
            f"{name}={value!r}".removesuffix(".0") for name, value in self.covariates.at.items()
        ]
        others = len(self.covariates.data) - len(given)
        if self.covariates.are_categorical and not given:
            given.append(f"the average of {'its' if others == 1 else 'their'} levels")
        elif others == 1:
            given.append("the other at its mean" if given else "its mean")
        elif others:
            given.append("the others at their means" if given else "their means")
        return ", ".join(given)

    @cached_property
    def members(self) -> dict[Any, Array | None]:
        """The positions of the rows of each curve, shared controls included. None is all."""
        if self.groups is None:
            return {None: None}
        by_group: dict[Any, Any] = self.groups.members()
        if self.control_group is None:
            return by_group
        controls = {label: by_group.pop(label) for label in self.control_codes.values()}
        no_rows = np.empty(0, int)
        return {
            label: np.concatenate((controls.get(self.controls_of(label), no_rows), rows))
            for label, rows in by_group.items()
        }

    @cached_property
    def control_codes(self) -> dict[int, Any]:
        """The groups that are the controls of others, by their codes."""
        if self.groups is None or self.control_group is None:
            return {}
        pairs = enumerate(self.groups.distinct)
        return {code: label for code, label in pairs if label == self.controls_of(label)}

    def controls_of(self, label: Any) -> Any:
        """The label of the group that holds this one's controls."""
        return self.names.relabelled(label, self.control_group)

    @cached_property
    def untreated_end(self) -> float:
        """The x at the untreated end of the data."""
        return float((np.max if self.start == "highest" else np.min)(self.columns["x"]))


def check(
    all_rows: pd.DataFrame,
    given: dict[str, Column],
    targets: Array,
    family: Family,
    bounds: tuple[float, float] | None,
    missing: str,
    control_group: Any = None,
    at: Any = None,
    start: str | None = None,
    limits: Limits | None = None,
) -> Table:
    """Check each gathered column, drop the rows that cannot be used, and make the Table."""
    if isinstance(given["x"].values.dtype, pd.CategoricalDtype):
        raise bad_input(
            f"{given['x'].what} is categorical, and the predictor must be numeric. If its "
            "categories are numbers, use .astype(float); otherwise put the monotone term first, "
            "and for one curve per label use groups=."
        )
    _check_roles(given, family)
    if limits is not None and "sd" in given:
        raise bad_input(
            "censored applies to single readings, and a table with sd and replicates has none. "
            "Give the runs themselves."
        )
    highest = start == "highest"
    within = [role for role in given if role.startswith(WITHIN)]
    labelled = {r: labels.cleaned(given[r]) for r in (*within, *LABELLED) if r in given}
    side = None
    if limits is not None:
        y, side = censoring.read(given["y"].values, given["y"].what, limits, given["y"].marked)
        given = given | {"y": replace(given["y"], values=pd.Series(y, given["y"].values.index))}
    values = {
        role: finite(column, role, highest)
        for role, column in given.items()
        if role not in labelled
    }
    covariate_columns = covariates.gathered(given["x"].terms, all_rows)

    placing: list[str] = []
    if control_group is not None and "groups" in labelled:
        group_labels = labelled["groups"].values
        is_control = group_labels.isin([control_group]).to_numpy(dtype=bool)
        values["x"], placing = placed(values["x"], is_control, highest, given["x"].name)
    absent = {role: np.isnan(value) for role, value in values.items()}
    if "sd" in absent:  # a single run has none
        absent["sd"] &= values["replicates"] != 1
    if "aimed_at" in absent:  # it is needed only where there is a choice to make
        absent["aimed_at"] &= (values.get("stage", 1) > 1) & (len(targets) > 1)
    absent |= {
        role: column.values.isna().to_numpy()
        for role, column in (labelled | covariate_columns).items()
    }
    used, notes = _usable_rows(given | covariate_columns, values, absent, missing)

    frame = all_rows.copy() if used is None else all_rows.take(used)

    def kept(role: str) -> Array:
        """Our own copy; where writes cannot reach it, the one that the frame holds already."""
        name, value = given[role].name, values[role]
        if used is not None:
            return value[used]
        if COPY_ON_WRITE and all_rows.columns.tolist().count(name) == 1:
            original = all_rows[name]
            if original.dtype == float and _same_memory(original.to_numpy(), value):
                return frame[name].to_numpy()
        return value.copy()

    rows = Values(given, {role: kept(role) for role in values}, used)
    y, weight = rows.response(family)
    x = rows.values["x"]
    stage = rows.stage()
    if x.min() == x.max():
        raise bad_input(
            f"{given['x'].what} is constant ({x[0]:g}), and a curve needs at least 3 distinct "
            "values. Check the column, or add runs."
        )
    taken = {column.name for column in (given | covariate_columns).values()}
    if stage is None and all_rows.columns.tolist().count("stage") == 1 and "stage" not in taken:
        notes += _unused_stage(all_rows["stage"])
    named = {role: column.name for role, column in given.items()}
    names = Names(
        y=given["y"].name,
        x=given["x"].name,
        right_side=given["x"].function.label if given["x"].function else str(given["x"].name),
        stage=free_name("stage", taken) if stage is None else given["stage"].name,
        aimed_at=named.get("aimed_at"),
        group=named.get("groups"),
        cluster=named.get("clusters"),
        listed=tuple(given[r].name for r in (*within, "groups") if r in given and given[r].listed),
    )
    coded = {role: Labels.of(column, used) for role, column in labelled.items()}
    groups = coded.get("groups")
    transform = rows.transform(bounds, highest)
    arrays = {"x": x, "y": y, "weight": weight, "stage": stage, "aim": rows.aim(stage, targets)}
    arrays |= rows.summaries() | {"exposure": rows.values.get("exposure")}
    if "trials" in values and rows.values["trials"].max() > 1:
        arrays["batch"] = rows.values["trials"] > 1
    if side is not None:
        arrays["censored"] = side if used is None else side[used]
    if "clusters" in coded:
        arrays["cluster"] = coded["clusters"].codes
    design = covariates.read(
        given["x"].terms, covariate_columns, used, at, weight if family.has_trials else None
    )
    if design is not None:
        arrays["covariates"] = design.centred(design.data)
    as_labels = (c for c in covariate_columns.values() if c.values.dtype.kind not in "biuf")
    alike = [*coded.values(), *(Labels.of(column, used) for column in as_labels)]
    control_group = _control_group(control_group, groups, x, names, highest)
    if names.listed:
        groups = Labels.combined([coded[role] for role in (*within, "groups")])
    table = Table(
        frame=frame,
        columns={role: array for role, array in arrays.items() if array is not None},
        names=names,
        transform=transform,
        bounds=bounds,
        dropped_rows=len(all_rows) - len(frame),
        groups=groups,
        control_group=control_group,
        covariates=design,
        notes=(*notes, *placing),
        cautions=(*given["y"].cautions, *(text for one in alike for text in one.look_alikes())),
        start=start,
        controls_lack_x=bool(placing),
        left_side=given["y"].function and given["y"].function.afresh(),
        through_origin=given["x"].through_origin,
    )
    return replace(table, cautions=(*table.cautions, *_without_controls(table)))


def _without_controls(table: Table) -> list[str]:
    """A caution if some groups of a list have no control group beside them."""
    if table.control_group is None or not table.names.listed:
        return []
    controls = set(table.control_codes.values())
    lacking = [label for label in table.members if table.controls_of(label) not in controls]
    if not lacking:
        return []
    where = table.names.of_group(table.controls_of(lacking[0]))
    return [
        f"{len(lacking)} group(s) have no controls, since there is no row with {where}. Their "
        "baseline is their own first dose."
    ]


def _same_memory(one: Array, other: Array) -> bool:
    return bool(one.__array_interface__ == other.__array_interface__)


def _check_roles(given: dict[str, Column], family: Family) -> None:
    """Refuse per-row options that do not suit the family, or that need one another."""
    if "trials" in given:
        options.allow_trials(family)
    if "exposure" in given:
        options.allow_exposure(family)
    if ("sd" in given) != ("replicates" in given):
        raise bad_input(
            "sd and replicates describe a mean of several runs together. Give both: from a "
            "standard error, sd is se * sqrt(replicates). For standard errors with no count of "
            "runs, leave both out, and pass weights=1 / se**2 with fit(sigma=1). If there is no "
            "sd, give the runs themselves."
        )
    if "sd" in given and "sd" not in family.options:
        raise bad_input(
            f"sd and replicates are for means of measurements, not family={family.name!r}. Give "
            "the total count, with trials= or exposure=."
        )


def _control_group(label: Any, groups: Labels | None, x: Array, names: Names, highest: bool) -> Any:
    """The label that ``control_group`` names, once its rows are known to be untreated."""
    if label is None:
        return None
    if groups is None or len(groups.distinct) < 2:
        raise bad_input(
            f"control_group={label!r} needs groups=, with other groups beside it. One curve's "
            "controls are simply its rows at zero dose."
        )
    label = groups.find(label, "control_group")
    is_control = groups.codes == groups.distinct.index(label)
    refuse_treated(x, is_control, highest, label, names.x)
    return label


def _usable_rows(
    given: dict[str, Column], values: dict[str, Array], absent: dict[str, Array], missing: str
) -> tuple[Array | None, list[str]]:
    """The positions of the rows to use, or None for all; and notes on those that are dropped."""
    gaps = {role: int(np.count_nonzero(mask)) for role, mask in absent.items() if mask.any()}
    if gaps and missing == "raise":
        role = next(iter(gaps))
        row = columns.row_label(given[role].values, int(absent[role].argmax()))
        raise bad_input(
            f"{given[role].what} has {gaps[role]} missing value(s), the first in {row}. Fill them "
            'in, or pass missing="drop".'
        )
    notes = []
    unused = np.logical_or.reduce(list(absent.values()))
    where = ", ".join(f"{gaps[role]} in {given[role].name}" for role in gaps)
    if gaps:
        notes.append(f"Dropped {unused.sum()} row(s) with missing values: {where}.")
    for role in ("weights", "replicates", "trials", "exposure"):
        if role in values:
            empty = (values[role] == 0) & ~unused
            if role in ("trials", "exposure"):
                empty &= values["y"] == 0  # successes out of no trials are an error, not a gap
            if empty.any():
                notes.append(f"Dropped {empty.sum()} row(s) with zero {role}.")
                unused = unused | empty
    if unused.all():
        raise bad_input(f"no rows are left to fit. {' '.join(notes) or 'The data are empty.'}")
    return (np.flatnonzero(~unused) if unused.any() else None), notes


def _unused_stage(column: pd.Series) -> list[str]:
    """A note if the frame has a column of stages that the model was not given."""
    if column.nunique() < 2:
        return []
    return ["All rows are taken as stage one. To use the column 'stage', pass stage=\"stage\"."]
