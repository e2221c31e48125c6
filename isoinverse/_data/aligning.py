"""All groups' rows as one sample, each group moved along x by its shift."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from ..exceptions import Unfit
from . import confounding
from .sample import Sample, standardise
from .scale import Scale, Tabulated, Transform
from .table import Table

MOST_SHIFTS = 2000
CONTROL = -1  # in place of a group: a row that is the control of several


@dataclass(frozen=True)
class Aligner:
    table: Table
    family: Family
    direction: str
    x_direction: int
    rows: Array  # those of the table that are used
    group: Array  # of each of the table's rows: its position among ``fitted``
    x: Array  # on the formula's scale, made to rise with the column; infinite for controls
    fitted: list[int]  # the positions, among the table's curves, of those with doses enough
    first_shifts: Array

    @classmethod
    def of(cls, table: Table, family: Family, direction: str, x_direction: int) -> Aligner:
        _refuse(table)
        given = table.columns["x"]
        x = table.transform(given) * np.sign(table.transform.factor)
        shared = np.isin(table.groups.codes, list(table.control_codes))  # type: ignore[union-attr]
        x = np.where(np.isinf(x) | np.isinf(given) | shared, -x_direction * np.inf, x)
        group, used, fitted = np.full(len(x), CONTROL), np.zeros(len(x), bool), list[int]()
        for position, members in enumerate(table.members.values()):
            assert members is not None
            if len(np.unique(x[members][np.isfinite(x[members])])) >= 2:
                used[members], group[members[~shared[members]]] = True, len(fitted)
                fitted.append(position)
        if len(fitted) < 2:
            raise Unfit(
                f'common="shape" needs two groups with at least 2 distinct {table.names.x}.'
            )
        slope, shifts = _parallel_lines(table, x, group, used & np.isfinite(x))
        if direction == "auto":
            direction = "increasing" if slope > 0 else "decreasing"
        return cls(
            table, family, direction, x_direction, np.flatnonzero(used), group, x, fitted, shifts
        )

    def sample(self, shifts: Array) -> Sample:
        columns = self.table.columns | {"x": self.x - shifts[self.group], "group": self.group}
        name = self.table.names.x
        found = standardise(
            columns,
            Transform(),
            None,
            self.direction,
            self.family,
            name,
            self.rows,
            self.x_direction,
        )
        log_factor = self.table.transform.log * self.table.transform.factor
        return replace(found, scale=replace(found.scale, log_factor=log_factor))

    def stretched(self, factors: Array, shifts: Array) -> Aligner:
        """With each group's x spread about their mean, and the search starting at these shifts."""
        x, dosed = self.x.copy(), self.rows[np.isfinite(self.x[self.rows])]
        group = self.group[dosed]
        centre = (np.bincount(group, x[dosed]) / np.bincount(group))[group]
        x[dosed] = centre + factors[group] * (x[dosed] - centre)
        return replace(self, x=x, first_shifts=shifts)

    def check_covariates(self) -> None:
        if self.table.covariates is None:
            return
        sample, names = (
            self.sample(self.first_shifts).trials_pooled()[0],
            self.table.covariates.names,
        )
        confounding.check(sample, names, self.table.names.x)
        confounding.check_against_groups(sample, names)

    def scale(self, common: Scale, shift: float, members: Array) -> Scale:
        """The way from the common unit scale to one group's x."""
        transform, sign = self.table.transform, np.sign(self.table.transform.factor)
        start, span = sign * (common.start + shift), sign * common.span
        lower, upper = np.sort(transform.inverse(start + np.array([0, span]))).tolist()
        user_x = np.sort(self.table.columns["x"][members])
        return replace(
            common,
            transform=transform,
            bounds=(lower, upper),
            start=start,
            span=span,
            user_x=user_x,
        )


def _refuse(table: Table) -> None:
    if isinstance(table.transform, Tabulated):
        raise Unfit(
            f'common="shape" takes a column or its log, and not {table.names.right_side}. Compute '
            "that as a column of its own."
        )
    if table.bounds is not None:
        raise Unfit(
            'bounds cannot be combined with common="shape", whose curve reaches as far as any '
            "group's runs show it. Leave out bounds."
        )
    if len(table.members) > MOST_SHIFTS:
        raise Unfit(
            f'common="shape" has a limit of {MOST_SHIFTS:,} groups, and there are '
            f"{len(table.members):,}. Fit them in batches, each with the reference."
        )


def _parallel_lines(table: Table, x: Array, group: Array, dosed: Array) -> tuple[float, Array]:
    """Their slope and shifts, which are where the search starts."""
    x, y, group = x[dosed], table.columns["y"][dosed], group[dosed]
    weight = np.ones(len(x))
    for role in ("weight", "replicates"):
        weight = weight * table.columns[role][dosed] if role in table.columns else weight
    total = np.bincount(group, weight)
    centre, height = (np.bincount(group, weight * values) / total for values in (x, y))
    apart = x - centre[group]
    slope = (weight * apart) @ (y - height[group]) / ((weight * apart) @ apart)
    if not abs(slope) * np.ptp(apart) > NEGLIGIBLE * np.ptp(y):
        raise Unfit(
            f"{table.names.y} does not move with {table.names.x} within the groups, so they have "
            'no shape to share. Leave out common="shape".'
        )
    moves = (height - np.median(height)) / slope
    shifts = centre - moves.clip(-2 * np.ptp(apart), 2 * np.ptp(apart))
    unit = NEGLIGIBLE * np.ptp(x)  # so that the order of a sum cannot part doses that coincide
    return float(slope), unit * np.round((shifts - shifts.mean()) / unit)
