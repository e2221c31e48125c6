"""Each group's estimates from one curve that all share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from .._data.aligning import Aligner
from .._estimators import spline
from .._estimators.declaration import Method
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.settings import Settings
from .._fitting.shifts import Shifts
from .._fitting.spline_curve import SplineCurve
from .._numerics.figures import Test
from .._text.findings import Finding, caution, note
from .._typing import Array
from ..exceptions import Unfit
from . import pipeline
from .answer import FitRecord, Solution
from .parallelism import Departures, Slopes

CONTRASTS_AT_ONCE = 5000


@dataclass(frozen=True, eq=False)
class CommonShape(ABC):
    """The fit of ``common="shape"``: the groups' shifts, and what follows from them.

    Its methods take pairs of groups, as two arrays of positions among those that were fitted.
    """

    aligner: Aligner

    @abstractmethod
    def solutions(self, one: Array, other: Array) -> Mapping[int, Sequence[Solution | Unfit]]:
        """Each group's solution for each target, by its position among the table's curves.

        The pairs are the groups that have a potency, and their standards.
        """

    @abstractmethod
    def contrasts(self, one: Array, other: Array, alpha: float) -> Array:
        """The difference of two groups' shifts, its limits and its p-value, as four rows.

        The scale is that of the column, or of its natural logarithm.
        """

    @abstractmethod
    def slope_ratios(self, one: Array, other: Array, alpha: float) -> Array:
        """The ratio of two groups' slopes and its limits, as three rows."""

    @abstractmethod
    def pvalues(self, one: Array, other: Array) -> Array:
        """The p-value of any lack of parallelism in each pair."""

    @property
    def overall_tests(self) -> dict[str, Test]:
        """Any tests over all the groups, by what each one tests."""
        return {}

    def among_fitted(self, one: Array, other: Array) -> tuple[Array, Array]:
        """Which of these pairs of the table's groups were both fitted, and their positions then."""
        fitted = self.aligner.fitted
        known = np.isin(one, fitted) & np.isin(other, fitted)
        return known, np.searchsorted(fitted, [one[known], other[known]])

    def in_the_columns_units(self, figures: Array, span: float) -> Array:
        """Convert the rows of ``contrasts`` from a unit scale that has this ``span``."""
        figures[:3] *= span / abs(self.aligner.table.transform.factor)
        figures[1:3].sort(axis=0)
        return figures


@dataclass(frozen=True, eq=False)
class SplineShape(CommonShape):
    """One spline for all the groups."""

    shifts: Shifts

    @classmethod
    def fitted(cls, aligner: Aligner, method: Method, settings: Settings, direction: str) -> Self:
        return cls(aligner, Shifts.fitted(aligner, settings))

    def slope_ratios(self, one: Array, other: Array, alpha: float) -> Array:
        return self.slopes.ratios(one, other, alpha)

    def pvalues(self, one: Array, other: Array) -> Array:
        return self.departures.pvalues(one, other)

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

    def solutions(self, one: Array, other: Array) -> dict[int, list[Solution]]:
        common_curve = self.shifts.curve
        cautions = self._cautions()
        common_estimates = pipeline.estimates(spline.SPLINE, common_curve.runs, common_curve)
        solutions = {}
        for group, (sample, curve) in enumerate(self.shifts.groups()):
            estimates = [_for_a_group(curve, common) for common in common_estimates]
            estimates = [replace(one, preamble=tuple(cautions[group])) for one in estimates]
            if self.shifts.unplaced[group]:
                estimates = [one.holding(-np.inf, np.inf) for one in estimates]
            position = self.aligner.fitted[group]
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

    def contrasts(self, one: Array, other: Array, alpha: float) -> Array:
        figures = np.empty((4, len(one)))
        for start in range(0, len(one), CONTRASTS_AT_ONCE):
            part = slice(start, start + CONTRASTS_AT_ONCE)
            pivot = self.shifts.differences(one[part], other[part])
            figures[:, part] = pivot.mean, *pivot.limits(alpha), 2 * ndtr(-abs(pivot.score()))
        figures[1:, self._unmeasured[one] | self._unmeasured[other]] = np.c_[[-np.inf, np.inf, 1]]
        return self.in_the_columns_units(figures, self.shifts.curve.scale.span)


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
