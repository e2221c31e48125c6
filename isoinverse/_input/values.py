"""Checking that the numbers in each column suit its role."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from . import columns
from .gather import Column
from .sample import ANY_TARGET, OTHER_TARGET
from .transform import Transform, identify


@dataclass(frozen=True)
class Values:
    """The values of the rows in use, with the way back to the user's labels for a message."""

    given: dict[str, Column]
    values: dict[str, Array]
    positions: Array | None

    def refuse(self, role: str, wrong: Array, cure: str) -> None:
        if wrong.any():
            at, column = int(wrong.argmax()), self.given[role]
            row = columns.row_label(
                column.values, at if self.positions is None else self.positions[at]
            )
            raise ValueError(f"{column.what} holds {self.values[role][at]:g} ({row}){cure}")

    def response(self, family: str) -> tuple[Array, Array | None]:
        y, weight, trials = self.values["y"], self.values.get("weights"), self.values.get("trials")
        if weight is not None:
            self.refuse("weights", weight < 0, ", but weights cannot be negative. Correct it.")
        if family == "gaussian":
            return y, weight
        self.refuse("y", y < 0, f", but a {family} response cannot be negative. Correct it.")
        fraction = abs(y - y.round()) > 1e-8
        if trials is not None:
            wrong = (trials < 0) | (abs(trials - trials.round()) > 1e-8)
            self.refuse("trials", wrong, ", but trials are whole numbers. Correct it.")
            cure = (
                ", but with trials the response is a whole count of successes. Multiply a "
                "proportion by its trials, or a percentage by its trials / 100."
            )
            self.refuse("y", fraction, cure)
            cure = (
                f", which is more successes than {self.given['trials'].what} has trials. Check "
                "that the columns are not swapped, and that it is a count and not a percentage."
            )
            self.refuse("y", y > trials, cure)
            return y / trials, trials if weight is None else trials * weight
        if family == "binomial":
            cure = (
                ", but a binomial response without trials is 0 or 1. For counts, pass trials=; "
                "turn percentages or proportions into counts of successes first."
            )
            self.refuse("y", (y > 1) | (fraction & (weight is None)), cure)
        elif weight is None:
            cure = (
                ", but a Poisson response is a whole count. For a rate, pass its exposure as "
                "weights=."
            )
            self.refuse("y", fraction, cure)
        return y, weight

    def stage(self) -> Array | None:
        stage = self.values.get("stage")
        if stage is None:
            return None
        wrong = (stage < 1) | (stage != stage.round()) | (stage > np.iinfo(np.int16).max)
        self.refuse("stage", wrong, ", but stages are numbered 1, 2, ... Renumber them.")
        if stage.min() > 1:
            raise ValueError(
                f"{self.given['stage'].what} has no usable row of stage 1. Include the first "
                "stage, with stage=1 in each of its rows."
            )
        return stage.astype(np.int16)

    def aim(self, stage: Array | None, targets: Array) -> Array | None:
        aimed_at = self.values.get("aimed_at")
        if aimed_at is None or stage is None:
            return None
        aim = np.where(np.isnan(aimed_at), ANY_TARGET, OTHER_TARGET).astype(np.int16)
        # Loose enough for a spreadsheet's digits, and never so loose as to confuse two targets.
        closest = np.diff(np.sort(targets)).min(initial=np.inf)
        for index, target in enumerate(targets):
            aim[abs(aimed_at - target) <= min(1e-6 * abs(target), closest / 3)] = index
        return aim

    def transform(self, bounds: tuple[float, float] | None) -> Transform:
        side, x = self.given["x"].function, self.values["x"]
        if side is None:
            return Transform()
        value = side.at(x)
        undefined = np.isnan(value) | (np.isinf(value) & (x > x.min()))
        self.refuse(
            "x", undefined, f", where {side.label} is undefined. Correct or drop such rows."
        )
        transform = identify(side.at, x, value, bounds, side.label)
        if bounds is not None and np.isnan(transform(np.array(bounds))).any():
            raise ValueError(f"bounds={bounds} reach where {side.label} is undefined. Narrow them.")
        return transform


def finite(column: Column) -> Array:
    values = columns.numbers(column.values, column.what)
    cure = ". Correct infinite values, or replace them with NaN to drop those rows."
    Values({"": column}, {"": values}, None).refuse("", np.isinf(values), cure)
    return values
