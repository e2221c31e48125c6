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
    """Lays the rows of all groups on one axis, for ``common="shape"``.

    It knows each row's group and x, and makes a Sample of them for any shifts.
    """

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
        """Choose the groups that have doses enough, and start their shifts from parallel lines."""
        _refuse(table)
        given = table.columns["x"]
        x = table.transform(given) * np.sign(table.transform.factor)
        is_shared_control = np.isin(table.groups.codes, list(table.control_codes))  # type: ignore[union-attr]
        x = np.where(np.isinf(x) | np.isinf(given) | is_shared_control, -x_direction * np.inf, x)
        group = np.full(len(x), CONTROL)
        used = np.zeros(len(x), bool)
        fitted: list[int] = []
        for position, members in enumerate(table.members.values()):
            assert members is not None
            if len(np.unique(x[members][np.isfinite(x[members])])) >= 2:
                used[members] = True
                group[members[~is_shared_control[members]]] = len(fitted)
                fitted.append(position)
        if len(fitted) < 2:
            raise Unfit(
                f'common="shape" needs two groups with at least 2 distinct {table.names.x}.'
            )
        slope, shifts = _parallel_lines(table, x, group, used & np.isfinite(x))
        if direction == "auto":
            direction = "increasing" if slope > 0 else "decreasing"
        return cls(
            table=table,
            family=family,
            direction=direction,
            x_direction=x_direction,
            rows=np.flatnonzero(used),
            group=group,
            x=x,
            fitted=fitted,
            first_shifts=shifts,
        )

    def sample(self, shifts: Array) -> Sample:
        """All the rows as one Sample, with each group's x less its shift."""
        columns = self.table.columns | {"x": self.x - shifts[self.group], "group": self.group}
        sample = standardise(
            columns,
            transform=Transform(),
            bounds=None,
            direction=self.direction,
            family=self.family,
            x_name=self.table.names.x,
            members=self.rows,
            x_direction=self.x_direction,
        )
        log_factor = self.table.transform.log * self.table.transform.factor
        return replace(sample, scale=replace(sample.scale, log_factor=log_factor))

    def unshifted(self, direction: str) -> Sample:
        """All the rows as one Sample on the table's own axis, with no group moved."""
        table = self.table
        is_off_axis = np.isinf(self.x) & np.isfinite(table.transform(table.columns["x"]))
        x = np.where(is_off_axis, self.x, table.columns["x"])
        sample = standardise(
            table.columns | {"x": x, "group": self.group},
            transform=table.transform,
            bounds=table.bounds,
            direction=self.direction,
            family=self.family,
            x_name=table.names.x,
            members=self.rows,
            x_direction=self.x_direction,
            fewest_x=2,
        )
        return replace(sample, directed=direction != "auto")

    def stretched(self, factors: Array, shifts: Array) -> Aligner:
        """Spread each group's x about their mean by its factor, and start from these shifts."""
        x = self.x.copy()
        dosed = self.rows[np.isfinite(self.x[self.rows])]
        group = self.group[dosed]
        centre = (np.bincount(group, x[dosed]) / np.bincount(group))[group]
        x[dosed] = centre + factors[group] * (x[dosed] - centre)
        return replace(self, x=x, first_shifts=shifts)

    def check_covariates(self, sample: Sample) -> None:
        """Refuse covariates that cannot be told from the curve, or from the shifts."""
        if self.table.covariates is None:
            return
        sample, _ = sample.trials_pooled()
        names = self.table.covariates.names
        confounding.check(sample, names, self.table.names.x)
        confounding.check_against_groups(sample, names)

    def scale(self, common: Scale, shift: float, members: Array) -> Scale:
        """The way from the common unit scale to one group's x."""
        transform = self.table.transform
        sign = np.sign(self.table.transform.factor)
        start = sign * (common.start + shift)
        span = sign * common.span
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
    """Raise an error for a model that a common shape cannot fit."""
    if isinstance(table.transform, Tabulated):
        raise Unfit(
            f'common="shape" takes a column or its log, and not {table.names.right_side}. Compute '
            "that as a column of its own."
        )
    if len(table.members) > MOST_SHIFTS:
        raise Unfit(
            f'common="shape" has a limit of {MOST_SHIFTS:,} groups, and there are '
            f"{len(table.members):,}. Fit them in batches, each with the reference."
        )


def _parallel_lines(table: Table, x: Array, group: Array, dosed: Array) -> tuple[float, Array]:
    """The common slope of parallel lines through the groups, and each one's shift along x."""
    x, y, group = x[dosed], table.columns["y"][dosed], group[dosed]
    weight = np.ones(len(x))
    for role in ("weight", "replicates"):
        weight = weight * table.columns[role][dosed] if role in table.columns else weight
    total = np.bincount(group, weight)
    centre, height = (np.bincount(group, weight * values) / total for values in (x, y))
    centred_x = x - centre[group]
    slope = (weight * centred_x) @ (y - height[group]) / ((weight * centred_x) @ centred_x)
    if not abs(slope) * np.ptp(centred_x) > NEGLIGIBLE * np.ptp(y):
        raise Unfit(
            f"{table.names.y} does not move with {table.names.x} within the groups, so they have "
            'no shape to share. Leave out common="shape".'
        )
    moves = (height - np.median(height)) / slope
    shifts = centre - moves.clip(-2 * np.ptp(centred_x), 2 * np.ptp(centred_x))
    unit = NEGLIGIBLE * np.ptp(x)  # so that the order of a sum cannot part doses that coincide
    return float(slope), unit * np.round((shifts - shifts.mean()) / unit)
