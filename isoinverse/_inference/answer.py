"""Estimates on their way out: back in the user's units, with their notes in words."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import row_labels
from .._data.sample import Sample
from .._data.scale import Scale
from .._data.table import Names, Table
from .._diagnostics import trend
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._fitting.curve import Curve
from .._text import digits
from .._text.digits import plain, resolving, significant
from .._text.notes import Note, caution
from .._typing import Array
from ..exceptions import AssumptionWarning, RangeWarning

MOST_NAMED = 12  # of the rows that one remark concerns
MOST_ALIKE = 3  # remarks that differ only in their figures, before one stands for all
FIGURES = re.compile(r"rows? .*|-?\d[\d.,]*(e[-+]?\d+)?")
MOST_WARNINGS = 10  # of each kind in one call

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
        point = float(scale.to_user(within_bounds(estimate.point)))
        return cls(point, float(estimate.std_err * scale.derivative(estimate.point)), limits)


# For each target its estimate, or the reason that there is none.
Outcomes = list[tuple[Estimate, Figures] | str]


def _limits(estimate: Estimate, alpha: float) -> tuple[float, float, str]:
    lower, upper, status = estimate.limits(alpha)
    scale = estimate.curve.scale
    lower, upper = scale.ordered(scale.to_user([lower, upper]))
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
        binomial = self.curve.family.name == "binomial"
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
                unit == -np.inf, np.minimum(baseline, fit(curve.levels.x[:1])), fitted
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
            notes = [*self._range_notes(alpha), *notes, *self.estimate.notes]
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
            notes.append(Note(text + "; nothing is interpolated from them.", (-np.inf,)))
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

    def _range_notes(self, alpha: float) -> list[Note]:
        beyond = self.estimate.beyond
        if beyond is None:
            return self._cut_notes(alpha)
        if self.estimate.target.no_span:
            text = (
                "{y} shows no clear trend from the baseline to the highest {x}: the span cannot be "
                'told from noise, so there is no estimate. Try higher {x}, or relative="control".'
            )
            return [Note(text, (), RangeWarning)]
        if beyond == "no_trend":
            text = (
                "{y} shows no clear trend in {x}, so there is no telling on which side of the data "
                f'{plain(self.target)} lies. Pass direction="increasing" or "decreasing" for a '
                "one-sided limit."
            )
            return [Note(text, (), RangeWarning)]
        above = beyond == "above_range"
        edge = self.estimate.curve.sample.within_runs(1.0 if above else 0.0)
        relative = self.curve.settings.relative
        level = plain(self.target) if relative is None else significant(self.level)
        state = f"does not reach {level} by" if above else f"is already past {level} at"
        limit, way = self.scale.ordered((("an upper", "lower"), ("a lower", "higher")))[above]
        text = (
            f"{{y}} {state} {{x}}={{0}}, so there is no estimate, only {limit} limit. Make runs at "
            f"{way} {{x}}, widening bounds if need be."
        )
        y = self.scale.y_to_user(self.curve.isotonic.fit[[0, -1]])
        as_percent = abs(y).max() <= 1.05 < self.target and y.min() < self.target / 100 < y.max()
        as_proportion = 0 < self.target < 1 < y.min() < 100 * self.target < y.max()
        if self.curve.family.name != "binomial" and not relative and (as_percent or as_proportion):
            text += (
                " Is one of the target and the response a percentage, and the other a proportion?"
            )
        return [Note(text, (edge,), RangeWarning, advice=self._below_the_doses(not above))]

    def _cut_notes(self, alpha: float) -> list[Note]:
        """A limit at a bound that the user gave is no surprise."""
        given = self.scale.ordered(np.equal(self.table.bounds or np.nan, self.scale.bounds))
        cuts = np.array(self.estimate.cut(alpha)) & ~given
        sides = zip(cuts, self.scale.ordered(("lower", "upper")), (0.0, 1.0), strict=True)
        text = (
            "The {} limit is cut at {{x}}={{0}}, where the data end: the crossing may lie beyond "
            "it. Make runs further out, or give bounds if no other {{x}} is possible."
        )
        return [
            Note(text.format(side), (end,), RangeWarning, advice=self._below_the_doses(end == 0))
            for cut, side, end in sides
            if cut
        ]

    def _below_the_doses(self, at_start: bool) -> str:
        if not (at_start and self.has_control and self.scale.control_x == 0):
            return ""
        return (
            "A log axis cannot reach down to the controls: for a benchmark dose, fit {x} itself "
            "and not its log."
        )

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


def gathered(found: Sequence[Answer | Failure], each: Iterable[list[Remark]]) -> list[Remark]:
    """Each remark once, headed by the rows it concerns unless it concerns them all."""
    kinds: dict[Remark, dict[str, list[Answer | Failure]]] = {}
    for answer, own in zip(found, each, strict=True):
        for text, warning in dict.fromkeys(own):
            alike = kinds.setdefault((FIGURES.sub("", text), warning), {})
            alike.setdefault(text, []).append(answer)
    remarks = []
    for (_, warning), alike in kinds.items():
        if len(alike) > MOST_ALIKE:
            text, (example, *_) = next(iter(alike.items()))
            rest = (
                "summary_frame() has each warning"
                if warning is AssumptionWarning
                else "the others differ"
            )
            alike = {
                f"{text} (The figures are for {example.title}; {rest}.)": [*chain(*alike.values())]
            }
        for text, concerned in alike.items():
            remarks.append((_heading(concerned, found) + text, warning))
    return remarks


def _heading(concerned: Sequence[Answer | Failure], everyone: Sequence[Answer | Failure]) -> str:
    if len(concerned) == len(everyone):
        return ""
    titles = [answer.title for answer in concerned[:MOST_NAMED]]
    rest = len(concerned) - len(titles)
    return ", ".join(titles) + (f" and {rest} more: " if rest else ": ")


def disagreement(found: Sequence[Answer | Failure]) -> list[list[Remark]]:
    """For each estimate, a warning if its relative target is sought the other way from most."""
    ways = [
        a.direction
        if isinstance(a, Answer)
        and a.estimate.target.anchors
        and (not a.estimate.beyond or trend.is_clear(a.curve.evened))
        else ""
        for a in found
    ]
    fewer, more = sorted(("increasing", "decreasing"), key=ways.count)
    labels = list(
        dict.fromkeys(a.group for a, way in zip(found, ways, strict=True) if way == fewer)
    )
    if not labels:
        return [[] for _ in found]
    names = next(a for a in found if isinstance(a, Answer)).table.names
    shown = "; ".join(map(names.of_group, labels[:10])) + f"; and {len(labels) - 10} more" * (
        len(labels) > 10
    )
    text = (
        f"The groups disagree in direction, so the target is on either side of the baseline: the "
        f"response is {fewer} for {shown}, and {more} for others. Pass direction to seek one side."
    )
    return [[(text, AssumptionWarning)] * (way == fewer) for way in ways]


def cautions(remarks: Iterable[Remark]) -> str:
    return " ".join(dict.fromkeys(text for text, kind in remarks if kind is AssumptionWarning))


def issue(remarks: Iterable[Remark], rest: str, stacklevel: int) -> None:
    """Raise the warnings among the remarks. ``rest`` says where any beyond the first few stand."""
    by_kind: dict[type[Warning], list[str]] = {}
    for text, kind in remarks:
        if kind is not None:
            by_kind.setdefault(kind, []).append(text)
    for kind, texts in by_kind.items():
        if len(texts) > MOST_WARNINGS:
            texts[MOST_WARNINGS:] = [f"{len(texts) - MOST_WARNINGS} more: see {rest}."]
        for text in texts:
            warnings.warn(text, kind, stacklevel=stacklevel)
