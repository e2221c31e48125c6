"""One group's answer for one target, in the user's units, with the record of how it was found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import row_labels
from .._data.sample import Sample
from .._data.table import Table
from .._diagnostics import data_range
from .._estimators.declaration import Method
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._estimators.spline import SPLINE
from .._fitting.curve import Curve
from .._numerics.guards import ROUNDING
from .._paper.gasser_sroka import Source
from .._text import digits, wording
from .._text.findings import Finding, caution
from .._typing import Array
from ..exceptions import Unfit

CUTS = np.array(["", "lower", "upper", "both"], dtype=object)


def cut_words(lower: Any, upper: Any) -> Any:
    """The column ``cut``, from whether the lower and the upper limit are cut or open."""
    return CUTS[lower + 2 * np.asarray(upper, int)]


class Interval(NamedTuple):
    """The confidence limits at one level, in the user's units."""

    lower: float = np.nan
    upper: float = np.nan
    status: str = "failed"
    is_truncated: tuple[bool, bool] = (False, False)  # each limit stops where the range ends
    cut: str = ""  # the column of that name: which limits are truncated, or open

    @classmethod
    def of(cls, estimate: Estimate, alpha: float) -> Interval:
        """Convert the estimate's limits from the unit scale, which may run the other way."""
        scale, floor = estimate.curve.scale, estimate.curve.floor
        unit_lower, unit_upper, status = estimate.limits(alpha)
        is_truncated = estimate.cut(alpha)
        limits = scale.to_user([unit_lower, unit_upper])
        if floor and is_truncated[0]:  # the curve reaches down to the controls
            limits[0] = estimate.curve.x_below_the_floor
        lower, upper = scale.ordered(limits).tolist()
        is_cut = is_truncated
        if estimate.beyond:  # its one limit may have run to the other end
            is_cut = unit_lower <= floor + ROUNDING, unit_upper >= 1 - ROUNDING
        return cls(
            lower=lower,
            upper=upper,
            status=scale.status(status),
            is_truncated=scale.ordered(is_truncated),
            cut=cut_words(*scale.ordered(is_cut)),
        )


class FitRecord(NamedTuple):
    """The facts of one estimate that several reports state, in the user's units.

    They are worked out once, so that the frame, the summary and the paragraph agree. A report reads
    anything else, such as the curve to draw, from the Answer's estimate. The defaults are those of
    a group that could not be fitted.
    """

    method: Method  # that was named, or that the default chose
    nobs: int  # the rows that the estimate rests on
    effect: str  # what the target means, such as "80% reduction"
    point: float = np.nan
    std_err: float = np.nan
    level: float = np.nan  # the response that the target came to
    direction: str = ""
    interval: Interval = Interval()  # at the reference level
    estimator: str = ""  # what really gave the point
    interval_kind: str = ""  # and the limits
    is_widened: bool = False  # by a rule of ours
    stages: int = 0  # the last that the estimate rests on
    variance: Source | None = None
    variance_changes: bool = False  # along the curve

    @classmethod
    def of(cls, estimate: Estimate) -> FitRecord:
        """Read the facts off an estimate."""
        curve, scale, target = estimate.curve, estimate.curve.scale, estimate.target
        settings, point, std_err = curve.runs.settings, np.nan, np.nan
        if not (estimate.beyond or estimate.is_withheld):
            point = float(scale.to_user(within_bounds(estimate.point, curve.floor)))
            std_err = float(estimate.std_err * scale.derivative(estimate.point))
        rising, direction = None, ""
        if estimate.beyond != "no_trend":
            rising = bool(scale.y_unit > 0)
            direction = "increasing" if scale.y_unit * scale.x_direction > 0 else "decreasing"
        target_value = float(settings.targets[target.index])
        return cls(
            method=estimate.method,
            nobs=curve.nobs,
            effect=estimate.method.effect(
                target_value, settings.relative, rising, curve.runs.family.has_trials
            ),
            point=point,
            std_err=std_err,
            level=float(scale.y_to_user(target.level)) if target.is_relative else target_value,
            direction=direction,
            interval=Interval.of(estimate, REFERENCE_ALPHA),
            estimator=estimate.estimator or estimate.method.name,
            interval_kind=estimate.kind,
            is_widened=estimate.is_widened,
            stages=curve.runs.sample.last_stage,
            variance=estimate.nuisance.source,
            variance_changes=estimate.has("variance_function")
            if curve.by_spline
            else curve.variance_changes,
        )


class Solution(NamedTuple):
    """What a worker returns for a target."""

    sample: Sample  # all the group's rows, of which the estimate may rest on fewer
    estimate: Estimate
    record: FitRecord


@dataclass(frozen=True)
class Answer:
    """One row of the results: a group's Estimate for one target, seen in the user's units.

    A group that could not be fitted has an Answer too, whose ``outcome`` is the reason.
    """

    label: str
    group: Any
    target: float  # as the user gave it; NaN for a curve alone
    table: Table
    record: FitRecord
    outcome: Solution | Unfit
    automatic: bool  # no method was named
    least_unknown: float = 0.0  # on the unit scale: a figure extends its axis to unknown samples

    @property
    def failed(self) -> bool:
        return isinstance(self.outcome, Unfit)

    @property
    def _solution(self) -> Solution:
        assert not isinstance(self.outcome, Unfit)
        return self.outcome

    @property
    def sample(self) -> Sample:
        return self._solution.sample

    @property
    def estimate(self) -> Estimate:
        return self._solution.estimate

    @property
    def curve(self) -> Curve:
        return self.estimate.curve

    @property
    def title(self) -> str:
        """The label, with the target in words."""
        return self.table.names.title(self.record.effect, self.group)

    def limits(self, alpha: float) -> Interval:
        if alpha == REFERENCE_ALPHA or self.failed:
            return self.record.interval
        return Interval.of(self.estimate, alpha)

    @property
    def nuisance(self) -> tuple[float, float, float]:
        """The variance, the slope and the bandwidth."""
        if self.failed:
            return np.nan, np.nan, np.nan
        nuisance, scale = self.estimate.nuisance, self.curve.scale
        return (
            nuisance.variance * scale.y_unit**2,
            nuisance.slope.value * scale.slope_unit,
            nuisance.slope.bandwidth * abs(scale.span),
        )

    @property
    def second_stage(self) -> list[float]:
        """The two points of the second stage, L and U."""
        assert self.estimate.line is not None
        return sorted(self.curve.scale.to_user(self.estimate.line.x[[0, -1]]).tolist())

    def predict(self, x: Array, covariates: Array | None = None, smooth: bool = False) -> Array:
        """The curve at ``x``: where the covariates are held, or else at those given."""
        curve = self.curve.smooth if smooth else self.curve
        unit = curve.scale.to_unit(x)
        fitted = curve.scale.y_to_user(curve.predict(unit, covariates))
        return np.where(np.isnan(unit), np.nan, fitted)

    @cached_property
    def findings(self) -> list[Finding]:
        return self.findings_at(REFERENCE_ALPHA)

    def findings_at(self, alpha: float) -> list[Finding]:
        """All the findings on this answer, in words. Those on cut limits depend on the level."""
        if isinstance(reason := self.outcome, Unfit):
            failure = caution("not_fitted", reason=reason)
            return [self.worded(replace(failure, variant=reason.cause))]
        estimate, findings = self.estimate, [*self.estimate.preamble]
        if not np.isnan(self.target):  # for a curve alone, the level was only a stand-in
            beyond = data_range.of_the_estimate(estimate, self.table, self.target, alpha)
            findings = [*beyond, *findings, *estimate.notes]
        findings += estimate.findings
        findings += data_range.of_the_baseline(estimate, self.table, self.sample.has_control)
        return [*map(self.worded, findings)]

    def worded(self, finding: Finding) -> Finding:
        """The finding with its text, in this answer's units and names."""
        method = SPLINE if self.automatic else self.record.method  # the default can switch to it
        return wording.worded(finding, self._context, method.supports)

    def _context(self, finding: Finding) -> tuple[list[str], dict[str, Any]]:
        """The words for the x that a finding concerns, and the names that its text may use."""
        places, names = [], {"x": self.table.names.x, "y": self.table.names.y}
        if finding.at:
            x = self.curve.scale.to_dose(finding.at)
            extent = np.ptp(x if np.isfinite(x).sum() > 1 else self.curve.scale.bounds)
            places = digits.resolving(x, extent, trim=True)
        if finding.rows:
            names["rows"] = row_labels(self.table.frame.index, finding.rows)
        return places, names

    def limit_words(self, alpha: float) -> list[str]:
        """The two limits, marked where they are cut."""
        parts = zip(self.limit_marks(alpha), self.words(self.limits(alpha)[:2]), strict=True)
        return [mark + words for mark, words in parts]

    def limit_marks(self, alpha: float) -> tuple[str, str]:
        """A sign for each limit that may lie beyond its figure. Nothing lies below the controls."""
        interval = self.limits(alpha)
        below, above = interval.is_truncated
        if interval.lower == 0 and (self.sample.has_control or self.estimate.target.is_relative):
            below = False
        return "<" * bool(below), ">" * bool(above)

    def words(self, values: Sequence[float]) -> list[str]:
        """Values of x, with enough digits to tell the ends of the interval apart."""
        if self.failed:
            return [*map(str, values)]
        scale = self.curve.scale
        lower, upper = np.sort(scale.to_user(self.estimate.window(REFERENCE_ALPHA)))
        size = (upper - lower) or scale.bounds[1] - scale.bounds[0]
        return digits.resolving(values, min(size, 10 * lower) if scale.transform.log else size)


def fitted_only(answers: Sequence[Answer]) -> list[Answer]:
    return [answer for answer in answers if not answer.failed]
