"""Each group's estimates from one curve that all share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._data.aligning import Aligner
from .._estimators import spline
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.settings import Settings
from .._fitting.shifts import Shifts
from .._fitting.spline_curve import SplineCurve
from .._text.findings import Finding, caution, note
from .._typing import Array
from . import pipeline
from .answer import FitRecord, Solution
from .parallelism import Departures, Slopes

CONTRASTS_AT_ONCE = 5000


@dataclass(frozen=True, eq=False)
class CommonShape:
    """The fit of ``common="shape"``: the groups' shifts, and what follows from them."""

    shifts: Shifts

    @classmethod
    def fitted(cls, aligner: Aligner, settings: Settings) -> CommonShape:
        return cls(Shifts.fitted(aligner, settings))

    @cached_property
    def departures(self) -> Departures:
        """The score test of each group's departure from the common shape."""
        return Departures.of(self.shifts)

    @cached_property
    def slopes(self) -> Slopes:
        """The ratios of the groups' slopes. They need further fits, so they are put off."""
        return Slopes.fitted(self.shifts)

    @cached_property
    def _unmeasured(self) -> Array:
        """Which groups have a shift whose error nothing measures."""
        present = self.shifts.in_cluster
        return self.shifts.unplaced | (False if present is None else present.sum(axis=1) < 2)

    def solutions(self) -> dict[int, list[Solution]]:
        """Each group's solution for each target, by its position among the table's curves."""
        common_curve = self.shifts.curve
        cautions = self._cautions()
        common_estimates = pipeline.estimates(spline.SPLINE, common_curve.runs, common_curve)
        solutions = {}
        for group, (sample, curve) in enumerate(self.shifts.groups()):
            estimates = [_for_a_group(curve, common) for common in common_estimates]
            estimates = [replace(one, preamble=tuple(cautions[group])) for one in estimates]
            if self.shifts.unplaced[group]:
                estimates = [one.holding(-np.inf, np.inf) for one in estimates]
            position = self.shifts.aligner.fitted[group]
            solutions[position] = [Solution(sample, one, FitRecord.of(one)) for one in estimates]
        return solutions

    def _cautions(self) -> list[list[Finding]]:
        """For each group, the warnings about its shift."""
        sample = self.shifts.curve.runs.sample
        by_group: list[list[Finding]] = [[] for _ in self.shifts.aligned]
        assert sample.group is not None
        dosed = np.isfinite(sample.x)
        first, last = np.full(len(by_group), np.inf), np.full(len(by_group), -np.inf)
        np.minimum.at(first, sample.group[dosed], sample.x[dosed])
        np.maximum.at(last, sample.group[dosed], sample.x[dosed])
        overlaps = ((first[:, None] <= last) & (last[:, None] >= first)).sum(axis=1) > 1
        for code, groups in (
            ("not_parallel", self.departures.unlike()),
            ("unplaced", np.flatnonzero(self.shifts.unplaced | ~overlaps)),
            ("one_cluster", np.flatnonzero(self._unmeasured & ~self.shifts.unplaced)),
        ):
            for group in groups:
                by_group[group].append(caution(code))
        return by_group

    def among_fitted(self, one: Array, other: Array) -> tuple[Array, Array]:
        """Which of these pairs of the table's groups were both fitted, and their positions then."""
        fitted = self.shifts.aligner.fitted
        known = np.isin(one, fitted) & np.isin(other, fitted)
        return known, np.searchsorted(fitted, [one[known], other[known]])

    def contrasts(self, one: Array, other: Array, alpha: float) -> Array:
        """The difference of two groups' shifts, its limits and its p-value, as four rows.

        The groups are positions among those fitted, and the scale is the column's or its log's.
        """
        figures = np.empty((4, len(one)))
        for start in range(0, len(one), CONTRASTS_AT_ONCE):
            part = slice(start, start + CONTRASTS_AT_ONCE)
            pivot = self.shifts.differences(one[part], other[part])
            figures[:, part] = pivot.mean, *pivot.limits(alpha), 2 * ndtr(-abs(pivot.score()))
        figures[1:, self._unmeasured[one] | self._unmeasured[other]] = np.c_[[-np.inf, np.inf, 1]]
        figures[:3] *= self.shifts.curve.scale.span / abs(
            self.shifts.aligner.table.transform.factor
        )
        figures[1:3].sort(axis=0)
        return figures


def _for_a_group(curve: SplineCurve, common: Estimate) -> Estimate:
    """The common curve's estimate, with the error of one group's shift in its interval."""
    shifted = spline.fit(curve, common.target)
    estimate = replace(common, curve=curve, interval=shifted.interval, crossing=shifted.crossing)
    if common.kind != common.method.interval:  # an override took the spline's place
        estimate = estimate.holding(*common.uncut(REFERENCE_ALPHA))
    estimate = replace(estimate, std_err=shifted.std_err if np.isfinite(common.std_err) else np.nan)
    x = curve.rows.levels.finite.x
    has_estimate = not (estimate.beyond or np.isnan(curve.runs.settings.targets[0]))
    if has_estimate and not x[0] <= estimate.point <= x[-1]:
        return estimate.noted(note("beyond_own_x"))
    return estimate
