"""Estimates on their way out: back in the user's units, with their notes in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._curve.curve import Curve
from .._curve.notes import Note
from .._inference.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._input.scale import Scale
from .._input.table import Names
from .._text.digits import plain, resolving
from .._typing import Array
from ..exceptions import AssumptionWarning, RangeWarning

Remark = tuple[str, type[Warning] | None]


@dataclass(frozen=True)
class Failure:
    """In place of an Answer, for a group that could not be fitted."""

    label: str
    group: Any
    target: float
    nobs: int
    problem: str

    @property
    def remarks(self) -> list[Remark]:
        return [(f"Not fitted: {self.problem}", AssumptionWarning)]


@dataclass(frozen=True)
class Answer:
    """One target on one group's curve."""

    label: str
    group: Any
    target: float  # as the user gave it
    method: str
    curve: Curve  # all the group's runs, of which the estimate may rest on fewer
    estimate: Estimate
    names: Names

    @property
    def scale(self) -> Scale:
        return self.curve.scale

    @property
    def nobs(self) -> int:
        return self.estimate.nobs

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
        return bool(self.curve.sample.x[0] == -np.inf)

    def predict(self, x: Array) -> Array:
        unit = self.scale.to_unit(x)
        fitted = self.estimate.fitted(unit)
        if self.has_control:
            lowest = self.estimate.fitted(self.curve.levels.x[:1])
            fitted = np.where(
                unit == -np.inf, np.minimum(self.curve.isotonic.fit[0], lowest), fitted
            )
        return np.where(np.isnan(unit), np.nan, self.scale.y_to_user(fitted))

    @property
    def remarks(self) -> list[Remark]:
        notes = [*self._range_notes(), *self.estimate.notes]
        if self.has_control:
            use = (
                "They check the direction but are left out of the spline"
                if self.estimate.fitted is not self.estimate.curve.isotonic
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
        edge = self.estimate.curve.within_runs(1.0 if above else 0.0)
        level = plain(self.target)
        state, limit, way = (
            (f"does not reach {level} by", "a lower", "higher")
            if above
            else (f"is already past {level} at", "an upper", "lower")
        )
        text = (
            f"{{y}} {state} {{x}}={{0}}, so there is no estimate, only {limit} limit. Make runs at "
            f"{way} {{x}}, widening bounds if need be."
        )
        y = self.scale.y_to_user(self.curve.isotonic.fit[[0, -1]])
        as_percent = abs(y).max() <= 1.05 and y.min() < self.target / 100 < y.max()
        as_proportion = 0 < self.target < 1 < y.min() < 100 * self.target < y.max()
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


def gathered(found: Sequence[Answer | Failure]) -> list[Remark]:
    """Each remark once, headed by the rows it concerns unless it concerns them all."""
    concerns: dict[Remark, list[str]] = {}
    for answer in found:
        for remark in dict.fromkeys(answer.remarks):
            concerns.setdefault(remark, []).append(answer.label)
    remarks = []
    for (text, warning), labels in concerns.items():
        more = f" and {len(labels) - 3} more" if len(labels) > 3 else ""
        heading = "" if len(labels) == len(found) else f"{', '.join(labels[:3])}{more}: "
        remarks.append((heading + text, warning))
    return remarks
