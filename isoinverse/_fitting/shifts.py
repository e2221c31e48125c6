"""One curve for all groups, each shifted along x."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.aligning import Aligner
from .._data.sample import Sample
from .._spline.pivot import Pivot
from .._typing import Array
from ..exceptions import Unfit
from . import steps
from .runs import Runs
from .settings import Settings
from .spline_curve import SplineCurve

UNPLACED = 0.2  # of the range: a shift with a larger standard error is not told by the responses


@dataclass(frozen=True, eq=False)
class Shifts:
    """The spline that all groups share, with each group's shift along x."""

    aligner: Aligner
    curve: SplineCurve  # through the rows of all groups
    aligned: Array  # the shifts that those rows were moved by, on the formula's scale

    @classmethod
    def fitted(cls, aligner: Aligner, settings: Settings) -> Shifts:
        """The knots lie on the shifted x, so a first fit, from parallel lines, only places them."""
        if aligner.table.bounds is not None:
            raise Unfit(
                'bounds cannot be combined with common="shape" for the spline, which reaches as '
                'far as any group\'s runs show it. Leave out bounds, or use fit("linear") or '
                'fit("logistic").'
            )
        if aligner.table.covariates is not None:
            aligner.check_covariates(aligner.sample(aligner.first_shifts))
        first = cls._about(aligner, aligner.first_shifts, replace(settings, robust=False))
        return cls._about(aligner, first.shifts, settings)

    @classmethod
    def _about(cls, aligner: Aligner, aligned: Array, settings: Settings) -> Shifts:
        """Fit the common curve to the rows as these shifts align them."""
        return cls(aligner, steps.spline_curve(Runs(aligner.sample(aligned), settings)), aligned)

    @cached_property
    def shifts(self) -> Array:
        """The estimated shift of each group, on the formula's scale."""
        return self.aligned + self.curve.spline.shifts * self.curve.scale.span

    @cached_property
    def unplaced(self) -> Array:
        """Which groups have all their responses where the curve is flat."""
        fit = self.curve.spline
        return fit.weight @ fit.offsets.variance > UNPLACED**2

    @cached_property
    def in_cluster(self) -> Array | None:
        """Whether each group (a row) has runs in each cluster."""
        sample = self.curve.runs.sample
        if sample.cluster is None or sample.group is None:
            return None
        present = np.zeros((len(self.aligned), sample.cluster.max() + 1), bool)
        is_in_a_group = sample.group >= 0  # and not a shared control
        present[sample.group[is_in_a_group], sample.cluster[is_in_a_group]] = True
        return present

    def differences(self, one: Array, other: Array) -> Pivot:
        """The pivot for the difference of the shifts in each pair of groups, on the unit scale."""
        fit, df = self.curve.spline, None
        function = fit.differences(one, other)
        aligned = (self.aligned[one] - self.aligned[other]) / self.curve.scale.span
        if (present := self.in_cluster) is not None:
            share_no_cluster = ~(present[one] & present[other]).any(axis=1)
            df = np.maximum((present[one] | present[other]).sum(axis=1) - 1.0 - share_no_cluster, 1)
        return Pivot.of(fit, function._replace(value=function.value + aligned), cluster_df=df)

    def groups(self) -> Iterator[tuple[Sample, SplineCurve]]:
        """For each group its rows, and the common curve seen on its own axis."""
        common, aligner = self.curve, self.aligner
        members = list(aligner.table.members.values())
        size = len(aligner.table.frame)
        all_rows = aligner.sample(self.aligned)
        remaining = common.spline.shifts
        set_aside = common.set_aside or all_rows.take(np.empty(0, int))
        parts = [by_row(part, size) for part in (all_rows, common.rows, set_aside)]
        for group, position in enumerate(aligner.fitted):
            rows, df = members[position], None
            assert rows is not None
            given, kept, aside = (
                _moved(part(rows), remaining[group], aligner, self.shifts[group], common, rows)
                for part in parts
            )
            if self.in_cluster is not None:
                df = max(self.in_cluster[group].sum() - 1.0, 1)
            curve = replace(
                common,
                rows=kept,
                nobs=given.size - len(aside),
                posterior=replace(common.spline, group=group),
                set_aside=aside if len(aside) else None,
                cluster_df=df,
            )
            yield given, curve


def _moved(
    sample: Sample,
    remaining: float,
    aligner: Aligner,
    shift: float,
    common: SplineCurve,
    rows: Array,
) -> Sample:
    """A group's part of the common sample, moved by the ``remaining`` part of its shift."""
    scale = replace(sample.scale, start=common.scale.start, span=common.scale.span)
    return replace(sample, x=sample.x - remaining, scale=aligner.scale(scale, shift, rows))


def by_row(sample: Sample, size: int) -> Callable[[Array], Sample]:
    """A function from rows of the table to the part of the sample that they give."""
    order = np.argsort(sample.rows, kind="stable")
    starts = sample.rows[order].searchsorted(np.arange(size + 1))

    def part(rows: Array) -> Sample:
        count = starts[rows + 1] - starts[rows]
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        return sample.take(np.sort(order[np.repeat(starts[rows], count) + within]))

    return part
