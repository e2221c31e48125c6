"""Each group's estimates from one parametric curve that all share: the parallel-line assay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._data.aligning import Aligner
from .._data.sample import Sample
from .._diagnostics.assumed_curve import differ
from .._estimators.declaration import Method
from .._estimators.estimate import REFERENCE_ALPHA
from .._estimators.spline import SPLINE
from .._fitting import parametric_steps
from .._fitting.runs import Runs
from .._fitting.settings import Settings
from .._fitting.shifts import by_row
from .._numerics.figures import Test
from .._parametric.curve import AssumedCurve
from .._parametric.parallelism import Parallelism
from .._text.findings import Finding, caution, note
from .._typing import Array
from ..exceptions import Unfit
from . import pipeline
from .answer import FitRecord, Solution
from .common_shape import CommonShape, SplineShape
from .parallelism import PARALLELISM_ALPHA

MOST_GROUPS = 200  # each has a parameter, and one matrix holds them all


@dataclass(frozen=True, eq=False)
class AssumedShape(CommonShape):
    """One slope, or one sigmoid, with an intercept or a midpoint for each group."""

    method: Method
    settings: Settings
    sample: Sample  # the rows of all the groups
    assumed: AssumedCurve
    # Refits are slow, and the summary, the table and the plot all ask for the same pairs.
    _shifts: dict[tuple[int, int, float], tuple[float, ...]] = field(default_factory=dict)
    _pvalues: dict[tuple[int, int], float] = field(default_factory=dict)

    @classmethod
    def fitted(cls, aligner: Aligner, method: Method, settings: Settings, direction: str) -> Self:
        if len(aligner.fitted) > MOST_GROUPS:
            raise Unfit(
                f'common="shape" has a limit of {MOST_GROUPS} groups for {method.name!r}, and '
                f"there are {len(aligner.fitted):,}. Fit them in batches, each with the reference."
            )
        assert method.form is not None
        sample = aligner.unshifted(direction)
        aligner.check_covariates(sample)
        return cls(
            aligner, method, settings, *parametric_steps.fitted(method.form, Runs(sample, settings))
        )

    @cached_property
    def _parallelism(self) -> Parallelism:
        return Parallelism(self.assumed)

    def solutions(self, one: Array, other: Array) -> dict[int, Sequence[Solution | Unfit]]:
        members = list(self.aligner.table.members.values())
        part = by_row(self.sample, len(self.aligner.table.frame))
        findings = self._on_the_potencies(one, other)
        solutions: dict[int, Sequence[Solution | Unfit]] = {}
        for group, position in enumerate(self.aligner.fitted):
            given = part(np.asarray(members[position]))
            curve = parametric_steps.of_group(self.assumed.of_group(group), given, self.settings)
            failures: dict[int, Unfit] = {}
            solved = {}
            for estimate in pipeline.estimates(self.method, curve.runs, curve, failures):
                estimate = replace(estimate, preamble=tuple(findings.get(group, ())))
                solved[estimate.target.index] = Solution(given, estimate, FitRecord.of(estimate))
            indices = range(len(self.settings.targets))
            solutions[position] = [solved.get(index) or failures[index] for index in indices]
        return solutions

    def _on_the_potencies(self, one: Array, other: Array) -> dict[int, list[Finding]]:
        """Warn of a group that is not parallel, or whose potency the spline contradicts."""
        findings: dict[int, list[Finding]] = {group: [] for group in one.tolist()}
        for group in one[self.pvalues(one, other) < PARALLELISM_ALPHA / max(len(one), 1)]:
            findings[group].append(caution("not_parallel"))
        if self.checking_spline is None:
            return findings
        table = self.aligner.table
        ours = self.contrasts(one, other, REFERENCE_ALPHA)[:3].T
        theirs = self.checking_spline.contrasts(one, other, REFERENCE_ALPHA)[:3].T
        tolerance = abs(self.sample.scale.span / table.transform.factor) * np.ptp(
            self.assumed.cells.ends
        )
        for group, shift, by_spline in zip(one, ours, theirs, strict=True):
            if differ(shift / tolerance, by_spline / tolerance):
                with np.errstate(over="ignore"):
                    point, lower, upper = np.exp(by_spline) if table.transform.log else by_spline
                kind = "ratio" if table.transform.log else "difference"
                answer = note("spline_shifts", kind=kind, point=point, lower=lower, upper=upper)
                findings[group].append(caution("spline_differs_in_potency", answer=answer))
        return findings

    @cached_property
    def checking_spline(self) -> SplineShape | None:
        """The spline with a common shape, if it can be fitted to the same rows."""
        aligner = replace(self.aligner, table=replace(self.aligner.table, bounds=None))
        try:
            return SplineShape.fitted(aligner, SPLINE, self.settings, aligner.direction)
        except Unfit:
            return None

    def contrasts(self, one: Array, other: Array, alpha: float) -> Array:
        keys = [(*pair, alpha) for pair in zip(one.tolist(), other.tolist(), strict=True)]
        for key in set(keys) - self._shifts.keys():
            self._shifts[key] = self.assumed.shift(*key)
        figures = np.array([self._shifts[key] for key in keys]).reshape(-1, 4).T
        sign = np.sign(self.aligner.table.transform.factor)
        return self.in_the_columns_units(figures, sign * self.sample.scale.span)

    def slope_ratios(self, one: Array, other: Array, alpha: float) -> Array:
        pairs = zip(one.tolist(), other.tolist(), strict=True)
        return np.reshape(
            [self._parallelism.slope_ratio(*pair, alpha) for pair in pairs], (-1, 3)
        ).T

    def pvalues(self, one: Array, other: Array) -> Array:
        pairs = list(zip(one.tolist(), other.tolist(), strict=True))
        for pair in set(pairs) - self._pvalues.keys():
            self._pvalues[pair] = self._parallelism.of_pair(*pair).pvalue
        return np.array([self._pvalues[pair] for pair in pairs])

    @cached_property
    def overall_tests(self) -> dict[str, Test]:
        same_shape, same_place = self.assumed.hypotheses
        return {
            same_shape: self._parallelism.of_all(),
            same_place: self._parallelism.of_one_curve(),
        }
