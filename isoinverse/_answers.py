"""Estimates on their way out: back in the user's units, with their notes in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import _methods
from ._estimators.estimate import REFERENCE_ALPHA, Estimate, Note, within_bounds
from ._estimators.study import Study, Target
from ._input.curves import Curve
from ._input.sample import Scale
from ._input.settings import Settings
from ._input.table import Names
from ._report.digits import plain, resolving
from ._typing import Array
from .exceptions import AssumptionWarning, RangeWarning

Remark = tuple[str, type[Warning] | None]


@dataclass(frozen=True)
class Question:
    """One target on one curve."""

    curve: Curve
    level: float
    label: str
    study: Study | None
    target: Target | None


@dataclass(frozen=True)
class Failure:
    question: Question
    problem: str

    @property
    def remarks(self) -> list[Remark]:
        return [(f"Not fitted: {self.problem}", AssumptionWarning)]


@dataclass(frozen=True)
class Answer:
    question: Question
    study: Study
    target: Target
    scale: Scale
    estimate: Estimate
    names: Names

    @cached_property
    def point(self) -> float:
        if self.estimate.beyond:
            return np.nan
        return float(self.scale.to_user(within_bounds(self.estimate.point)))

    @property
    def std_err(self) -> float:
        if self.estimate.beyond:
            return np.nan
        return self.estimate.std_err * self.scale.stretch(self.estimate.point)

    def limits(self, alpha: float) -> tuple[float, float, str]:
        lower, upper, status = self.estimate.limits(alpha)
        lower, upper = self.scale.to_user([lower, upper])
        return float(lower), float(upper), status

    @property
    def nuisance(self) -> tuple[float, float, float]:
        nuisance, scale = self.estimate.nuisance, self.scale
        return (
            nuisance.variance * scale.y_unit**2,
            nuisance.slope.value * scale.slope_unit,
            nuisance.slope.bandwidth * abs(scale.span),
        )

    @property
    def has_control(self) -> bool:
        return bool(self.study.sample.x[0] == -np.inf)

    def predict(self, x: Array) -> Array:
        unit = self.scale.to_unit(x)
        fitted = self.estimate.curve(unit)
        if self.has_control:
            lowest = self.estimate.curve(self.study.levels.x[:1])
            fitted = np.where(
                unit == -np.inf, np.minimum(self.study.isotonic.fit[0], lowest), fitted
            )
        return np.where(np.isnan(unit), np.nan, self.scale.y_to_user(fitted))

    @property
    def remarks(self) -> list[Remark]:
        notes = [*self._range_notes(), *self.estimate.notes]
        if self.has_control:
            use = (
                "They check the direction but are left out of the spline"
                if self.estimate.curve is not self.estimate.study.isotonic
                else "They are kept as the lowest dose in the isotonic fit and the variance"
            )
            text = f"The controls at {{x}}={{0}} have no place on the fitted scale. {use}"
            notes.append(Note(text + "; nothing is interpolated from them.", (-np.inf,)))
        return [(self._words(note), note.warning) for note in notes]

    def _words(self, note: Note) -> str:
        at = self.scale.to_dose(note.at)
        words = resolving(at, np.ptp(at if len(at) > 1 else self.scale.bounds), trim=True)
        return note.text.format(*words, x=self.names.x, y=self.names.y)

    def _range_notes(self) -> list[Note]:
        beyond = self.estimate.beyond
        if beyond is None:
            return []
        above = beyond == "above_range"
        edge = self.estimate.study.within_runs(1.0 if above else 0.0)
        level = plain(self.question.level)
        state, limit, way = (
            (f"does not reach {level} by", "a lower", "higher")
            if above
            else (f"is already past {level} at", "an upper", "lower")
        )
        text = (
            f"{{y}} {state} {{x}}={{0}}, so there is no estimate, only {limit} limit. Make runs at "
            f"{way} {{x}}, widening bounds if need be."
        )
        y = self.scale.y_to_user(self.study.isotonic.fit[[0, -1]])
        as_percent = abs(y).max() <= 1.05 and y.min() < self.question.level / 100 < y.max()
        as_proportion = 0 < self.question.level < 1 < y.min() < 100 * self.question.level < y.max()
        if as_percent or as_proportion:
            text += (
                " Is one of the target and the response a percentage, and the other a proportion?"
            )
        return [Note(text, (edge,), RangeWarning)]

    def words(self, values: Sequence[float]) -> list[str]:
        """Values of x, with enough digits to tell the ends of the interval apart."""
        lower, upper = self.scale.to_user(self.estimate.window(REFERENCE_ALPHA))
        size = (upper - lower) or self.scale.bounds[1] - self.scale.bounds[0]
        return resolving(values, min(size, 10 * lower) if self.scale.transform.log else size)


def questions(curves: list[Curve], settings: Settings, names: Names, seed: int) -> list[Question]:
    """Every group gets the same seed, so that its answer is what it would be alone."""
    asked = []
    for curve in curves:
        study = None
        targets: Sequence[Target | None] = [None] * len(settings.targets)
        if curve.sample is not None and curve.scale is not None:
            study = settings.study(curve.sample, curve.scale, seed)
            targets = settings.unit_targets(curve.scale)
        group = "" if names.group is None else f", {names.group}={curve.group}"
        for level, target in zip(settings.targets.tolist(), targets, strict=True):
            label = f"{names.x}[{names.y}={plain(level)}{group}]"
            asked.append(Question(curve, level, label, study, target))
    return asked


def answers(asked: list[Question], method: str, names: Names) -> list[Answer | Failure]:
    found: list[Answer | Failure] = []
    for question in asked:
        study, target, scale = question.study, question.target, question.curve.scale
        if study is None or target is None or scale is None:
            found.append(Failure(question, question.curve.problem))
            continue
        try:
            estimate = _methods.checked(_methods.estimate(method, study, target))
        except ValueError as error:
            if names.group is None:
                raise ValueError(f"{question.label} by {method}: {error}") from None
            found.append(Failure(question, str(error)))
        else:
            found.append(Answer(question, study, target, scale, estimate, names))
    failures = [answer for answer in found if isinstance(answer, Failure)]
    if len(failures) == len(found):
        first = failures[0]
        raise ValueError(f"no group can be fitted. {first.question.label}: {first.problem}")
    return found


def gathered(found: Sequence[Answer | Failure]) -> list[Remark]:
    """Each remark once, headed by the rows it concerns unless it concerns them all."""
    concerns: dict[Remark, list[str]] = {}
    for answer in found:
        for remark in dict.fromkeys(answer.remarks):
            concerns.setdefault(remark, []).append(answer.question.label)
    remarks = []
    for (text, warning), labels in concerns.items():
        more = f" and {len(labels) - 3} more" if len(labels) > 3 else ""
        heading = "" if len(labels) == len(found) else f"{', '.join(labels[:3])}{more}: "
        remarks.append((heading + text, warning))
    return remarks
