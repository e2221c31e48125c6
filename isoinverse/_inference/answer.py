"""One estimate on its way out, back in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import row_labels
from .._data.sample import Sample
from .._data.scale import Scale
from .._data.table import Names, Table
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._fitting.curve import Curve
from .._text import digits
from .._text.digits import resolving
from .._text.notes import Note, caution
from .._typing import Array
from ..exceptions import AssumptionWarning
from .range_notes import range_notes

Remark = tuple[str, type[Warning] | None]


@dataclass(frozen=True)
class Failure:
    """In place of an Answer, for a group that could not be fitted."""

    label: str
    group: Any
    target: float
    method: str
    nobs: int
    names: Names
    problem: str
    effect: str  # what the target means

    @property
    def title(self) -> str:
        return self.names.title(self.effect, self.group)

    @property
    def remarks(self) -> list[Remark]:
        return [(f"Not fitted: {self.problem}", AssumptionWarning)]


class Figures(NamedTuple):
    """An estimate in the user's units. Workers find them beside the fit."""

    point: float
    std_err: float
    limits: tuple[float, float, str]  # at the reference level, with the status

    @classmethod
    def of(cls, estimate: Estimate) -> Figures:
        scale, limits = estimate.curve.scale, _limits(estimate, REFERENCE_ALPHA)
        if estimate.beyond:
            return cls(np.nan, np.nan, limits)
        point = float(scale.to_user(within_bounds(estimate.point, estimate.curve.floor)))
        return cls(point, float(estimate.std_err * scale.derivative(estimate.point)), limits)


# For each target its estimate, or the reason that there is none.
Outcomes = list[tuple[Estimate, Figures] | str]


def _limits(estimate: Estimate, alpha: float) -> tuple[float, float, str]:
    lower, upper, status = estimate.limits(alpha)
    scale = estimate.curve.scale
    limits = scale.to_user([lower, upper])
    if estimate.curve.floor and estimate.cut(alpha)[0]:
        limits[0] = scale.control_x
    lower, upper = scale.ordered(limits)
    return float(lower), float(upper), scale.status(status)


@dataclass(frozen=True)
class Answer:
    """One target on one group's curve."""

    label: str
    group: Any
    target: float  # as the user gave it
    sample: Sample  # all the group's rows, of which the estimate may rest on fewer
    estimate: Estimate
    figures: Figures
    table: Table

    @property
    def method(self) -> str:
        return self.estimate.method

    @property
    def curve(self) -> Curve:
        return self.estimate.curve

    @property
    def scale(self) -> Scale:
        return self.curve.scale

    @property
    def nobs(self) -> int:
        return self.curve.nobs

    @property
    def effect(self) -> str:
        """What the target means, such as "80% reduction"."""
        if np.isnan(self.target):
            return ""
        rising = None if self.estimate.beyond == "no_trend" else bool(self.scale.y_unit > 0)
        binomial = self.curve.family.has_trials
        return digits.effect(self.target, self.curve.settings.relative, rising, binomial)

    @property
    def title(self) -> str:
        """The label, with the target in those words."""
        return self.table.names.title(self.effect, self.group)

    @property
    def level(self) -> float:
        """The response that the target came to."""
        if not self.estimate.target.anchors:
            return self.target
        return float(self.scale.y_to_user(self.estimate.target.level))

    @property
    def point(self) -> float:
        return self.figures.point

    @property
    def std_err(self) -> float:
        return self.figures.std_err

    def limits(self, alpha: float) -> tuple[float, float, str]:
        return self.figures.limits if alpha == REFERENCE_ALPHA else _limits(self.estimate, alpha)

    @property
    def nuisance(self) -> tuple[float, float, float]:
        nuisance, scale = self.estimate.nuisance, self.scale
        return (
            nuisance.variance * scale.y_unit**2,
            nuisance.slope.value * scale.slope_unit,
            nuisance.slope.bandwidth * abs(scale.span),
        )

    @property
    def direction(self) -> str:
        if self.estimate.beyond == "no_trend":
            return ""
        return "increasing" if self.scale.y_unit * self.scale.way > 0 else "decreasing"

    @property
    def has_control(self) -> bool:
        return self.sample.has_control

    def predict(self, x: Array, covariates: Array | None = None, by_spline: bool = False) -> Array:
        """The curve at ``x``: where the covariates are held, or else at those given."""
        curve, unit = self.curve, self.scale.to_unit(x)
        fit = curve.spline if by_spline else self.estimate.fitted
        fitted = fit(unit)
        if curve.sample.has_control:
            baseline = curve.isotonic.fit[0]
            if curve.sample.censored is not None:
                baseline = curve.spline.at_controls
            fitted = np.where(
                unit == -np.inf, np.minimum(baseline, fit(curve.levels.finite.x[:1])), fitted
            )
        if covariates is not None:
            with np.errstate(divide="ignore"):
                linear = curve.family.link(fitted)
            fitted = curve.family.mean(linear + covariates @ curve.spline.effects)
        return np.where(np.isnan(unit), np.nan, self.scale.y_to_user(fitted))

    @cached_property
    def remarks(self) -> list[Remark]:
        return self.remarks_at(REFERENCE_ALPHA)

    def remarks_at(self, alpha: float) -> list[Remark]:
        notes = [*self.estimate.preamble]
        if not np.isnan(self.target):  # for a curve alone, the level was only a stand-in
            notes = [
                *range_notes(self.estimate, self.table, self.target, alpha),
                *notes,
                *self.estimate.notes,
            ]
        notes += self.estimate.findings
        if self._may_start_at_the_wrong_end:
            text = (
                "The formula reverses {x}, and the target is measured from its lowest value. If "
                'the untreated end is the highest, pass start="highest"; if not, start="lowest".'
            )
            notes.append(caution(text))
        if self.has_control:
            use = "They are kept as the lowest dose in the isotonic fit and the variance"
            if self.curve.by_spline:
                use = "They inform the noise"
                if self.estimate.target.anchors:
                    use = f"Their mean is the baseline. {use}"
            where = " at {x}={0}" if np.isfinite(self.scale.control_x) else ""
            text = f"The controls{where} have no place on the fitted scale. {use}"
            if self.curve.posterior is None or not self.curve.posterior.decay:
                text += "; nothing is interpolated from them"
            notes.append(Note(text + ".", (-np.inf,)))
        return [(self._words(note), note.warning) for note in notes]

    @property
    def _may_start_at_the_wrong_end(self) -> bool:
        relative = self.curve.settings.relative
        lopsided = relative is not None and (relative, self.target) != ("span", 0.5)
        unsaid = self.table.start is None and self.table.control_group is None
        return lopsided and unsaid and self.scale.span < 0 and not self.has_control

    def _words(self, note: Note) -> str:
        text = f"{note.text} {note.advice}".rstrip()
        if not (note.at or note.rows):
            return text.format(x=self.table.names.x, y=self.table.names.y)
        at = self.scale.to_dose(note.at)
        words = resolving(
            at, np.ptp(at if np.isfinite(at).sum() > 1 else self.scale.bounds), trim=True
        )
        names, rows = self.table.names, row_labels(self.table.frame.index, note.rows)
        return text.format(*words, x=names.x, y=names.y, rows=rows)

    def limit_words(self, alpha: float) -> list[str]:
        """The two limits, marked where they are cut."""
        marks = (
            m if cut else ""
            for m, cut in zip("<>", self.scale.ordered(self.estimate.cut(alpha)), strict=True)
        )
        return [m + w for m, w in zip(marks, self.words(self.limits(alpha)[:2]), strict=True)]

    def words(self, values: Sequence[float]) -> list[str]:
        """Values of x, with enough digits to tell the ends of the interval apart."""
        lower, upper = np.sort(self.scale.to_user(self.estimate.window(REFERENCE_ALPHA)))
        size = (upper - lower) or self.scale.bounds[1] - self.scale.bounds[0]
        return resolving(values, min(size, 10 * lower) if self.scale.transform.log else size)
