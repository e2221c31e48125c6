"""Splitting the table into one sample for each group."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .sample import Sample, standardise
from .table import Table


def samples(
    table: Table, bounds: tuple[float, float] | None, direction: str, family: str
) -> list[Sample | str]:
    """For each of the table's group labels its sample, or the reason that it has none."""

    def prepared(members: Array | None) -> Sample:
        y = table.columns["y"] if members is None else table.columns["y"][members]
        # Counts that are all zero do say something once the direction is known.
        if y.min() == y.max() and (family == "gaussian" or direction == "auto"):
            cure = "Check the column" + ("." if family == "gaussian" else ", or give direction.")
            raise ValueError(f"the response {table.names.y!r} is constant ({y[0]:g}). {cure}")
        return standardise(
            table.columns, table.transform, bounds, direction, family, table.names.x, members
        )

    if table.group_codes is None:
        return [prepared(None)]
    order = np.argsort(table.group_codes, kind="stable")
    found: list[Sample | str] = []
    for members in np.split(order, np.cumsum(np.bincount(table.group_codes))[:-1]):
        try:
            found.append(prepared(members))
        except ValueError as error:
            found.append(str(error))
    return found
