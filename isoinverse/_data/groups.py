"""Splitting the table into one sample for each group."""

from __future__ import annotations

import numpy as np

from .._numerics.family import Family
from .._typing import Array
from ..exceptions import Unfit, bad_input
from . import confounding
from .sample import Sample, standardise
from .table import Table


def x_direction_of(table: Table, is_relative: bool) -> int:
    """Minus one if the unit scale should run from the highest x down, and otherwise one.

    Only a relative target, and controls off the axis, tell one end of x from the other.
    """
    return -1 if table.start == "highest" and (is_relative or table.untreated_end == np.inf) else 1


def samples(table: Table, direction: str, family: Family, x_direction: int) -> list[Sample | Unfit]:
    """For each of the table's curves its sample, or the reason that it has none."""
    outcomes: list[Sample | Unfit] = []
    for members in table.members.values():
        try:
            _refuse_uninformative(table, members, direction, family)
            sample = standardise(
                table.columns,
                transform=table.transform,
                bounds=table.bounds,
                direction=direction,
                family=family,
                x_name=table.names.x,
                members=members,
                x_direction=x_direction,
            )
            if table.covariates is not None:
                confounding.check(sample.trials_pooled()[0], table.covariates.names, table.names.x)
            outcomes.append(sample)
        except Unfit as reason:
            if table.groups is None:
                raise bad_input(str(reason)) from None
            outcomes.append(reason.with_traceback(None))
    return outcomes


def _refuse_uninformative(
    table: Table, members: Array | None, direction: str, family: Family
) -> None:
    """Refuse a group that has only controls, only one cluster, or a constant response."""
    rows = slice(None) if members is None else members
    columns, end = table.columns, table.untreated_end
    if members is not None and np.all(columns["x"][rows] == end):
        raise Unfit(
            f"every row is at {table.names.x}={end:g}, the {table.start or 'lowest'} value. "
            "If they are the controls of the other groups, name this group in control_group=."
        )
    if "cluster" in columns and np.ptp(columns["cluster"][rows]) == 0:
        raise Unfit(
            f"clusters ({table.names.cluster!r}) has one cluster, which cannot show how "
            "clusters differ. Add another, or leave out clusters for an estimate that "
            "holds for this one alone."
        )
    y = columns["y"][rows]
    if y.min() < y.max():
        return
    trials_differ = family.has_trials and y[0] not in family.support
    runs_differ = "sd" in columns and columns["sd"][rows].any()
    # A search that never moved the response has an outcome, and is no mistake.
    is_a_search = "stage" in columns and columns["stage"].max() > 2
    # Counts that are all zero do say something once the direction is known.
    is_directed_count = family.counts and direction != "auto"
    if not (trials_differ or runs_differ or is_a_search or is_directed_count):
        advice = "Check the column" + (", or give direction." if family.counts else ".")
        message = f"the response {table.names.y!r} is constant ({y[0]:g}). {advice}"
        raise Unfit(message, "constant response")
