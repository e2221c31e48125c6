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
from .._estimators import targets
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._fitting.runs import Curve
from .._numerics.guards import ROUNDING
from .._paper.gasser_sroka import Source
from .._text import digits, wording
from .._text.findings import Finding, caution
from .._typing import Array
from ..exceptions import Unfit

CUTS = np.array(["", "lower", "upper", "both"], dtype=object)


def cut_words(lower: Any, upper: Any) -> Any:
    """The column ``cut``, from whether each limit is not the data's own."""
    return CUTS[lower + 2 * np.asarray(upper, int)]


class Interval(NamedTuple):
    """The confidence limits at one level."""

    lower: float = np.nan
    upper: float = np.nan
    status: str = "failed"
    cut: tuple[bool, bool] = (False, False)  # whether each stops where the range ends
    not_own: str = ""  # the column ``cut``: which limits are cut or open

    @classmethod
    def of(cls, estimate: Estimate, alpha: float) -> Interval:
        (*unit, status), scale, cut = (
            estimate.limits(alpha),
            estimate.curve.scale,
            estimate.cut(alpha),
        )
        limits = scale.to_user(unit)
        if estimate.curve.floor and cut[0]:
            limits[0] = scale.control_x
        lower, upper = scale.ordered(limits).tolist()
        not_own = cut
        if estimate.beyond:  # its one limit may have run to the other end
            not_own = unit[0] <= estimate.curve.floor + ROUNDING, unit[1] >= 1 - ROUNDING
        words = cut_words(*scale.ordered(not_own))
        return cls(lower, upper, scale.status(status), scale.ordered(cut), words)


class FitRecord(NamedTuple):
    """What happened. Reports read this, and infer nothing. The defaults are those of a failure."""

    method: str  # that was named, or that the default chose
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
        curve, scale, target = estimate.curve, estimate.curve.scale, estimate.target
        settings, point, std_err = curve.runs.settings, np.nan, np.nan
        if not estimate.beyond:
            point = float(scale.to_user(within_bounds(estimate.point, curve.floor)))
            std_err = float(estimate.std_err * scale.derivative(estimate.point))
        rising, direction = None, ""
        if estimate.beyond != "no_trend":
            rising = bool(scale.y_unit > 0)
            direction = "increasing" if scale.y_unit * scale.x_direction > 0 else "decreasing"
        asked = float(settings.targets[target.index])
        return cls(
            estimate.method,
            curve.nobs,
            digits.effect(asked, settings.relative, rising, curve.runs.family.has_trials),
            point,
            std_err,
            float(scale.y_to_user(target.level)) if target.is_relative else asked,
            direction,
            Interval.of(estimate, REFERENCE_ALPHA),
            estimate.estimator or estimate.method,
            estimate.kind,
            estimate.is_widened,
            curve.runs.sample.last_stage,
            estimate.nuisance.source,
            estimate.has("variance_function") if curve.by_spline else settings.local,
        )


class Solution(NamedTuple):
    """What a worker returns for a target."""

    sample: Sample  # all the group's rows, of which the estimate may rest on fewer
    estimate: Estimate
    record: FitRecord


@dataclass(frozen=True)
class Answer:
    """A group that could not be fitted has an Answer too, whose ``outcome`` is the reason."""

    label: str
    group: Any
    target: float  # as the user gave it; NaN for a curve alone
    table: Table
    record: FitRecord
    outcome: Solution | Unfit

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
        """L and U."""
        assert self.estimate.line is not None
        return sorted(self.curve.scale.to_user(self.estimate.line.x[[0, -1]]).tolist())

    def predict(self, x: Array, covariates: Array | None = None, by_spline: bool = False) -> Array:
        """The curve at ``x``: where the covariates are held, or else at those given."""
        curve, unit = self.curve, self.curve.scale.to_unit(x)
        fit = curve.spline if by_spline else self.estimate.fitted
        fitted = fit(unit)
        if curve.runs.sample.has_control:
            by_spline = by_spline or curve.by_spline
            at_controls = targets.ends(curve)[0] if by_spline else curve.runs.isotonic.fit[0]
            fitted = np.where(unit == -np.inf, at_controls, fitted)
        if covariates is not None:
            with np.errstate(divide="ignore"):
                linear = curve.runs.family.link(fitted)
            fitted = curve.runs.family.mean(linear + covariates @ curve.spline.effects)
        return np.where(np.isnan(unit), np.nan, curve.scale.y_to_user(fitted))

    @cached_property
    def findings(self) -> list[Finding]:
        return self.findings_at(REFERENCE_ALPHA)

    def findings_at(self, alpha: float) -> list[Finding]:
        if isinstance(reason := self.outcome, Unfit):
            failure = caution("not_fitted", reason=reason)
            return [self.worded(replace(failure, variant=reason.cause))]
        estimate, found = self.estimate, [*self.estimate.preamble]
        if not np.isnan(self.target):  # for a curve alone, the level was only a stand-in
            beyond = data_range.of_the_estimate(estimate, self.table, self.target, alpha)
            found = [*beyond, *found, *estimate.notes]
        found += estimate.findings
        found += data_range.of_the_baseline(
            estimate, self.table, self.target, self.sample.has_control
        )
        return [*map(self.worded, found)]

    def worded(self, finding: Finding) -> Finding:
        return wording.worded(finding, self._context)

    def _context(self, finding: Finding) -> tuple[list[str], dict[str, Any]]:
        places, names = [], {"x": self.table.names.x, "y": self.table.names.y}
        if finding.at:
            at, bounds = self.curve.scale.to_dose(finding.at), self.curve.scale.bounds
            places = digits.resolving(at, np.ptp(at if np.isfinite(at).sum() > 1 else bounds), True)
        if finding.rows:
            names["rows"] = row_labels(self.table.frame.index, finding.rows)
        return places, names

    def limit_words(self, alpha: float) -> list[str]:
        """The two limits, marked where they are cut."""
        parts = zip(self.limit_marks(alpha), self.words(self.limits(alpha)[:2]), strict=True)
        return [mark + words for mark, words in parts]

    def limit_marks(self, alpha: float) -> tuple[str, str]:
        """A sign for each limit that may lie beyond its figure. Nothing lies below the controls."""
        lower, _, _, (below, above), _ = self.limits(alpha)
        if lower == 0 and (self.sample.has_control or self.estimate.target.is_relative):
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
