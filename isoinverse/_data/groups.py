"""Splitting the table into one sample for each group."""

from __future__ import annotations

import numpy as np

from .._numerics.family import Family
from .._typing import Array
from ..exceptions import Unfit, bad_input
from . import confounding
from .sample import Sample, standardise
from .table import Table


def x_direction_of(table: Table, relative: str | None) -> int:
    """Only a relative target, and controls off the axis, tell one end of x from the other."""
    return -1 if table.start == "highest" and (relative or table.untreated_end == np.inf) else 1


def samples(table: Table, direction: str, family: Family, x_direction: int) -> list[Sample | Unfit]:
    """For each of the table's curves its sample, or the reason that it has none."""
    end = table.untreated_end

    def prepared(members: Array | None) -> Sample:
        y = table.columns["y"] if members is None else table.columns["y"][members]
        if members is not None and np.all(table.columns["x"][members] == end):
            raise Unfit(
                f"every row is at {table.names.x}={end:g}, the {table.start or 'lowest'} value. "
                "If they are the controls of the other groups, name this group in control_group=."
            )
        if "cluster" in table.columns:
            codes = (
                table.columns["cluster"] if members is None else table.columns["cluster"][members]
            )
            if codes.min() == codes.max():
                raise Unfit(
                    f"clusters ({table.names.cluster!r}) has one cluster, which cannot show how "
                    "clusters differ. Add another, or leave out clusters for an estimate that "
                    "holds for this one alone."
                )
        # Counts that are all zero do say something once the direction is known.
        same = y.min() == y.max() and (not family.has_trials or y[0] in family.support)
        if "sd" in table.columns:
            same &= not table.columns["sd"][... if members is None else members].any()
        # A search that never moved the response has an outcome, and is no mistake.
        same &= "stage" not in table.columns or table.columns["stage"].max() <= 2
        if same and (direction == "auto" or not family.counts):
            cure = "Check the column" + (", or give direction." if family.counts else ".")
            message = f"the response {table.names.y!r} is constant ({y[0]:g}). {cure}"
            raise Unfit(message, "constant response")
        sample = standardise(
            table.columns,
            table.transform,
            table.bounds,
            direction,
            family,
            table.names.x,
            members,
            x_direction,
        )
        if table.covariates is not None:
            confounding.check(sample.trials_pooled()[0], table.covariates.names, table.names.x)
        return sample

    if table.groups is None:
        try:
            return [prepared(None)]
        except Unfit as reason:
            raise bad_input(str(reason)) from None
    found: list[Sample | Unfit] = []
    for members in table.members.values():
        try:
            found.append(prepared(members))
        except Unfit as error:
            found.append(error.with_traceback(None))
    return found
