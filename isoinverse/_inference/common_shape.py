"""Each group's estimates from one curve that all share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._data.aligning import Aligner
from .._data.settings import Settings
from .._estimators import spline
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.runs import Curve
from .._fitting.shifts import Shifts
from .._text.findings import Finding, caution, note
from .._typing import Array
from . import pipeline
from .answer import FitRecord, Solution
from .parallelism import Departures, Slopes

PAIRS_AT_ONCE = 5000


@dataclass(frozen=True, eq=False)
class CommonShape:
    shifts: Shifts

    @classmethod
    def fitted(cls, aligner: Aligner, settings: Settings) -> CommonShape:
        return cls(Shifts.fitted(aligner, settings))

    @cached_property
    def departures(self) -> Departures:
        return Departures.of(self.shifts)

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes.fitted(self.shifts)

    @cached_property
    def _unmeasured(self) -> Array:
        """Which groups have a shift whose error nothing measures."""
        present = self.shifts.in_cluster
        return self.shifts.unplaced | (False if present is None else present.sum(axis=1) < 2)

    def solutions(self) -> dict[int, list[Solution]]:
        """Those of each group, by its position among the table's curves."""
        shared, cautions = self.shifts.curve, self._cautions()
        common = pipeline.estimates("spline", shared.runs, shared)
        found = {}
        for group, (given, curve) in enumerate(self.shifts.groups()):
            own = [replace(_on(curve, one), preamble=tuple(cautions[group])) for one in common]
            if self.shifts.unplaced[group]:
                own = [one.holding(-np.inf, np.inf) for one in own]
            found[self.shifts.aligner.fitted[group]] = [
                Solution(given, e, FitRecord.of(e)) for e in own
            ]
        return found

    def _cautions(self) -> list[list[Finding]]:
        sample, found = (
            self.shifts.curve.runs.sample,
            [list[Finding]() for _ in self.shifts.aligned],
        )
        assert sample.group is not None
        dosed = np.isfinite(sample.x)
        first, last = np.full(len(found), np.inf), np.full(len(found), -np.inf)
        np.minimum.at(first, sample.group[dosed], sample.x[dosed])
        np.maximum.at(last, sample.group[dosed], sample.x[dosed])
        overlaps = ((first[:, None] <= last) & (last[:, None] >= first)).sum(axis=1) > 1
        for code, groups in (
            ("not_parallel", self.departures.unlike()),
            ("unplaced", np.flatnonzero(self.shifts.unplaced | ~overlaps)),
            ("one_cluster", np.flatnonzero(self._unmeasured & ~self.shifts.unplaced)),
        ):
            for group in groups:
                found[group].append(caution(code))
        return found

    def among_fitted(self, one: Array, other: Array) -> tuple[Array, Array]:
        """Which of these pairs of the table's groups were both fitted, and their positions then."""
        fitted = self.shifts.aligner.fitted
        known = np.isin(one, fitted) & np.isin(other, fitted)
        return known, np.searchsorted(fitted, [one[known], other[known]])

    def contrasts(self, one: Array, other: Array, alpha: float) -> Array:
        """The difference of two groups' shifts, its limits and its p-value, as four rows.

        The groups are positions among those fitted, and the scale is the column's or its log's.
        """
        found = np.empty((4, len(one)))
        for start in range(0, len(one), PAIRS_AT_ONCE):
            part = slice(start, start + PAIRS_AT_ONCE)
            pivot = self.shifts.differences(one[part], other[part])
            found[:, part] = pivot.mean, *pivot.limits(alpha), 2 * ndtr(-abs(pivot.score()))
        found[1:, self._unmeasured[one] | self._unmeasured[other]] = np.c_[[-np.inf, np.inf, 1]]
        found[:3] *= self.shifts.curve.scale.span / abs(self.shifts.aligner.table.transform.factor)
        found[1:3].sort(axis=0)
        return found


def _on(curve: Curve, common: Estimate) -> Estimate:
    """The common curve's estimate, with the error of one group's shift in its interval."""
    own = spline.fit(curve, common.target)
    found = replace(common, curve=curve, interval=own.interval, crossing=own.crossing)
    if common.kind != "spline":  # an override took the spline's place
        found = found.holding(*common.uncut(REFERENCE_ALPHA))
    found = replace(found, std_err=own.std_err if np.isfinite(common.std_err) else np.nan)
    x = curve.rows.levels.finite.x
    if found.beyond or np.isnan(curve.runs.settings.targets[0]) or x[0] <= found.point <= x[-1]:
        return found
    return found.noted(note("beyond_own_x"))
