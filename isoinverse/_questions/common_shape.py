"""Each group's answers from one curve that all share, and the potencies that its shifts give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtr

from .._curve.notes import Note, caution
from .._curve.shifts import ShiftedCurve, Shifts, slopes
from .._inference.crossing import Crossing
from .._inference.estimate import Estimate, Interval
from .._input.aligning import Aligner
from .._input.sample import Sample
from .._input.settings import Settings
from .._methods import plain
from .._numerics.variance import t_quantile
from .._typing import Array
from .answer import Figures, Outcomes
from .parallelism import Departures, Slopes

UNPLACED = 0.2  # of the range: a shift with a larger standard error is not told by the responses


@dataclass(frozen=True)
class Shifted:
    """The common curve's interval, lengthened by the error of one group's shift."""

    inner: Interval
    centre: float
    error: float
    df: float

    def limits(self, alpha: float) -> tuple[float, float]:
        (lower, upper), added = (
            self.inner.limits(alpha),
            t_quantile(alpha / 2, self.df) * self.error,
        )
        if self.error > UNPLACED:
            return -np.inf, np.inf
        down, up = np.hypot([max(self.centre - lower, 0), max(upper - self.centre, 0)], added)
        return self.centre - down, self.centre + up


@dataclass(frozen=True, eq=False)
class CommonShape:
    aligner: Aligner
    shifts: Shifts

    @classmethod
    def fitted(cls, aligner: Aligner, settings: Settings) -> CommonShape:
        return cls(aligner, Shifts.fitted(aligner, settings))

    @cached_property
    def departures(self) -> Departures:
        return Departures.of(self.shifts)

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes.fitted(self.aligner, self.shifts)

    @cached_property
    def _unplaced(self) -> Array:
        """The groups whose responses all lie where the curve is flat."""
        return self.shifts.cov.diagonal() > UNPLACED**2

    def outcomes(self) -> dict[int, tuple[Sample, Outcomes]]:
        """The rows and the estimates of each group, by its position among the table's curves."""
        common, aligner = self.shifts.curve, self.aligner
        estimates = [plain.named("spline", common, i) for i in range(len(common.settings.targets))]
        members, made = list(aligner.table.members.values()), common.preparation
        whole = aligner.sample(self.shifts.shifts)
        size, cautions = len(aligner.table.frame), self._cautions()
        parts = [_by_row(sample, size) for sample in (whole, made.rows, made.set_aside)]
        found: dict[int, tuple[Sample, Outcomes]] = {}
        for group, position in enumerate(aligner.fitted):
            rows, shift = members[position], self.shifts.shifts[group]
            assert rows is not None
            given, kept, aside = (part(rows) for part in parts)
            given, kept, sample = (
                replace(one, scale=aligner.scale(one.scale, shift, rows))
                for one in (given, kept, common.sample)
            )
            aside = aside if aside is not None and len(aside) else None
            own = replace(made, rows=kept, set_aside=aside, nobs=len(given) - len(aside or ()))
            curve = ShiftedCurve(
                sample, common.settings, preparation=own, stage_one=common.stage_one,
                common=self.shifts, group=group,
            )  # fmt: skip
            moved = [
                replace(_moved(one, curve), preamble=tuple(cautions[group])) for one in estimates
            ]
            found[position] = given, [(one, Figures.of(one)) for one in moved]
        return found

    def _cautions(self) -> list[list[Note]]:
        sample, found = self.shifts.curve.sample, [list[Note]() for _ in self.aligner.fitted]
        for group in self.departures.unlike():
            found[group].append(
                caution(
                    "The curve is not parallel to the others, so no one ratio or difference "
                    "describes it. parallelism() shows how it departs.",
                    advice="Fit again without that group, or without common.",
                )
            )
        assert sample.group is not None
        dosed = np.isfinite(sample.x)
        first, last = np.full(len(found), np.inf), np.full(len(found), -np.inf)
        np.minimum.at(first, sample.group[dosed], sample.x[dosed])
        np.maximum.at(last, sample.group[dosed], sample.x[dosed])
        overlaps = ((first[:, None] <= last) & (last[:, None] >= first)).sum(axis=1) > 1
        for group in np.flatnonzero(self._unplaced | ~overlaps):
            found[group].append(
                caution(
                    "The responses share no sloping stretch of the curve with another group's, so "
                    "the shift is little more than a guess.",
                    advice="Make runs at {x} that bring them there.",
                )
            )
        return found

    def among_fitted(self, one: Array, other: Array) -> tuple[Array, Array]:
        """Which of these pairs of the table's groups were both fitted, and their positions then."""
        known = np.isin(one, self.aligner.fitted) & np.isin(other, self.aligner.fitted)
        return known, np.searchsorted(self.aligner.fitted, [one[known], other[known]])

    def contrasts(self, one: Array, other: Array, alpha: float) -> tuple[Array, ...]:
        """The difference of two groups' shifts, its limits and its p-value.

        The groups are positions among those fitted, and the scale is the column's or its log's.
        """
        factor = abs(self.aligner.table.transform.factor)
        variance, df = self.shifts.contrasts(one, other)
        estimate = (self.shifts.shifts[one] - self.shifts.shifts[other]) / factor
        error = np.sqrt(variance) * abs(self.shifts.curve.scale.span) / factor
        error[self._unplaced[one] | self._unplaced[other]] = np.inf
        half = t_quantile(alpha / 2, df) * error
        return estimate, estimate - half, estimate + half, 2 * stdtr(df, -abs(estimate) / error)


def _by_row(sample: Sample | None, size: int) -> Callable[[Array], Any]:
    """A function from rows of the table to the part of the sample that they give."""
    if sample is None:
        return lambda rows: None
    order = np.argsort(sample.rows, kind="stable")
    starts = sample.rows[order].searchsorted(np.arange(size + 1))

    def part(rows: Array) -> Sample:
        count = starts[rows + 1] - starts[rows]
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        return sample.take(np.sort(order[np.repeat(starts[rows], count) + within]))

    return part


def _moved(estimate: Estimate, curve: ShiftedCurve) -> Estimate:
    crossing, own = Crossing(estimate.curve, estimate.target), curve.preparation
    at, shifts = np.array([crossing.at]), curve.common
    slope = slopes(curve.spline, at)
    error = np.sqrt(shifts.variance(curve.group, crossing.contrast[None, :-1], slope))[0]
    error = float(error / max(slope[0], 1e-300)) if not estimate.beyond else 0.0
    centre = crossing.at if estimate.beyond else estimate.point
    moved = replace(
        estimate,
        curve=curve,
        interval=Shifted(estimate.interval, centre, error, shifts.df),
        std_err=float(np.hypot(estimate.std_err, error)),
        nobs=own.nobs,
    )
    x = own.rows.levels.finite.x
    if estimate.beyond or np.isnan(curve.settings.targets[0]) or x[0] <= centre <= x[-1]:
        return moved
    return moved.noted(Note("The answer lies beyond the group's own {x}, on the common curve."))
