"""Splitting the table into one sample for each group."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .sample import Runs, Sample, Scale, standardise
from .table import Table


@dataclass(frozen=True)
class Curve:
    """One group's runs; or, with no sample, the reason that they cannot be fitted."""

    group: Any
    rows: Array | slice
    nobs: int
    sample: Sample | None = None
    scale: Scale | None = None
    problem: str = ""


def split(
    table: Table, bounds: tuple[float, float] | None, direction: str, family: str
) -> list[Curve]:
    def prepared(runs: Runs) -> tuple[Sample, Scale]:
        # Counts that are all zero do say something once the direction is known.
        if runs.y.min() == runs.y.max() and (family == "gaussian" or direction == "auto"):
            cure = "Check the column" + ("." if family == "gaussian" else ", or give direction.")
            raise ValueError(f"the response {table.names.y!r} is constant ({runs.y[0]:g}). {cure}")
        return standardise(runs, table.transform, bounds, direction, family, table.names.x)

    if table.group_codes is None:
        return [Curve(None, slice(None), len(table.frame), *prepared(table.runs))]
    order = np.argsort(table.group_codes, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(table.group_codes))[:-1])
    curves = []
    for label, rows in zip(table.group_labels, members, strict=True):
        try:
            curves.append(Curve(label, rows, len(rows), *prepared(table.runs[rows])))
        except ValueError as error:
            curves.append(Curve(label, rows, len(rows), problem=str(error)))
    return curves
