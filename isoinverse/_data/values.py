"""Checking that the numbers in each column suit its role, and placing controls that have no x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.family import Family
from .._typing import Array
from ..exceptions import bad_input
from . import columns
from .gather import Column
from .sample import ANY_TARGET, OTHER_TARGET
from .scale import Transform, identify

WHOLE = 1e-8  # a count may differ by this much from a whole number
NOT_NUMBERS = {  # the advice for text in a column that says how the runs were planned
    "stage": (
        "Stages are numbered 1, 2, ... in the order in which they were run. Replace each name or "
        'date with its number, as in column.map({"pilot": 1, "main": 2}).'
    ),
    "aimed_at": (
        "It must hold the target that each run was placed for, as a number. Replace each name "
        "with its target, and leave the cell empty in stage one."
    ),
}


@dataclass(frozen=True)
class Values:
    """The values of the rows in use, with the way back to the user's labels for a message."""

    given: dict[str, Column]
    values: dict[str, Array]
    positions: Array | None

    def refuse(self, role: str, wrong: Array, advice: str) -> None:
        """Raise an error for the first ``wrong`` row of this column, with the ``advice``."""
        if wrong.any():
            at = int(wrong.argmax())
            column = self.given[role]
            row = columns.row_label(
                column.values, at if self.positions is None else self.positions[at]
            )
            raise bad_input(f"{column.what} holds {self.values[role][at]:g} ({row}){advice}")

    def response(self, family: Family) -> tuple[Array, Array | None]:
        """The response and its weight. Counts become proportions or rates, weighted by size."""
        y = self.values["y"]
        weight = self.values.get("weights")
        trials = self.values.get("trials")
        if weight is not None:
            self.refuse("weights", weight < 0, ", but weights cannot be negative. Correct it.")
        if not family.counts:
            return y, weight
        self.refuse("y", y < 0, f", but a {family.name} response cannot be negative. Correct it.")
        is_fractional = abs(y - y.round()) > WHOLE
        if trials is not None:
            wrong = (trials < 0) | (abs(trials - trials.round()) > WHOLE)
            self.refuse("trials", wrong, ", but trials are whole numbers. Correct it.")
            advice = (
                ", but with trials the response is a whole count of successes. Multiply a "
                "proportion by its trials, or a percentage by its trials / 100."
            )
            self.refuse("y", is_fractional, advice)
            advice = (
                f", which is more successes than {self.given['trials'].what} has trials. Check "
                "that the columns are not swapped, and that it is a count and not a percentage."
            )
            self.refuse("y", y > trials, advice)
            return y / trials, trials if weight is None else trials * weight
        if family.has_trials:
            advice = (
                ", but a binomial response without trials is 0 or 1. For counts, pass trials=; "
                "turn percentages or proportions into counts of successes first."
            )
            self.refuse("y", (y > 1) | (is_fractional & (weight is None)), advice)
            return y, weight
        exposure = self.values.get("exposure")
        advice = (
            f", but a {family.title} response is a whole count. For a rate, give the count "
            "itself, and pass what it is divided by as exposure=."
        )
        self.refuse("y", is_fractional & (weight is None or exposure is not None), advice)
        if exposure is None:
            return y, weight
        self.refuse(
            "exposure", exposure <= 0, ", but a count needs an exposure above 0. Correct it."
        )
        return y / exposure, exposure if weight is None else exposure * weight

    def summaries(self) -> dict[str, Array]:
        """The standard deviation and the number of the runs that each row is the mean of."""
        if "sd" not in self.values:
            return {}
        sd, count = self.values["sd"], self.values["replicates"]
        wrong = (count < 1) | (abs(count - count.round()) > WHOLE)
        self.refuse("replicates", wrong, ", but replicates are whole numbers of runs. Correct it.")
        self.refuse("sd", sd < 0, ", but a standard deviation cannot be negative. Correct it.")
        return {"sd": np.nan_to_num(sd), "replicates": count.round().astype(int)}

    def stage(self) -> Array | None:
        """The stage of each row, or None if the model has no stages."""
        stage = self.values.get("stage")
        if stage is None:
            return None
        wrong = (stage < 1) | (stage != stage.round()) | (stage > np.iinfo(np.int16).max)
        self.refuse("stage", wrong, ", but stages are numbered 1, 2, ... Renumber them.")
        if stage.min() > 1:
            raise bad_input(
                f"{self.given['stage'].what} has no usable row of stage 1. Include the first "
                "stage, with stage=1 in each of its rows."
            )
        return stage.astype(np.int16)

    def aim(self, stage: Array | None, targets: Array) -> Array | None:
        """The index of the target that each run was placed for, or None if that is not given."""
        aimed_at = self.values.get("aimed_at")
        if aimed_at is None or stage is None:
            return None
        aim = np.where(np.isnan(aimed_at), ANY_TARGET, OTHER_TARGET).astype(np.int16)
        # Loose enough for a spreadsheet's digits, and never so loose as to confuse two targets.
        closest = np.diff(np.sort(targets)).min(initial=np.inf)
        for index, target in enumerate(targets):
            aim[abs(aimed_at - target) <= min(1e-6 * abs(target), closest / 3)] = index
        return aim

    def transform(self, bounds: tuple[float, float] | None, highest: bool) -> Transform:
        """Identify the function of x on the formula's right side, and check it on the data."""
        side, x = self.given["x"].function, self.values["x"]
        if side is None:
            return Transform()
        on_axis = np.isfinite(x)  # controls may lie beyond an end
        value = side.at(x if on_axis.all() else np.where(on_axis, x, x[on_axis][0]))
        undefined = np.isnan(value) | (np.isinf(value) & (highest | (x > x.min())))
        advice = (
            "Untreated rows belong in control_group, or at inf."
            if highest
            else "Correct or drop such rows."
        )
        self.refuse("x", undefined & on_axis, f", where {side.label} is undefined. {advice}")
        if not on_axis.all():
            x, value = x[on_axis], value[on_axis]
        transform = identify(side.at, x, value, bounds, side.label)
        if bounds is not None and np.isnan(transform(np.array(bounds))).any():
            raise bad_input(f"bounds={bounds} reach where {side.label} is undefined. Narrow them.")
        return transform


def finite(column: Column, role: str, highest: bool) -> Array:
    """A column as numbers, none infinite but for the x of controls at the highest end."""
    values = columns.numbers(column.values, column.what, NOT_NUMBERS.get(role))
    advice = ". Correct infinite values, or replace them with NaN to drop those rows."
    if role == "y":
        advice = (
            ". Correct infinite values. If one stands for a time-out or the log of zero, dropping "
            "it would bias the estimate: keep it, and give the limits in censored=(lower, upper)."
        )
    wrong = values == -np.inf if role == "x" and highest else np.isinf(values)
    Values({"": column}, {"": values}, None).refuse("", wrong, advice)
    return values


def placed(x: Array, is_control: Array, highest: bool, name: Any) -> tuple[Array, list[str]]:
    """``x``, with the rows of a control group that have none put at the untreated end."""
    sign = -1.0 if highest else 1.0
    # Reciprocal dilutions have no zero, so a control that is coded 0 there has no x either.
    zero_means_none = highest and np.nanmax(x) > 0
    absent = is_control & (np.isnan(x) | (zero_means_none & (x == 0)))
    treated = sign * x[~is_control]
    control_x = x[is_control & ~absent]
    if not absent.any() or np.isnan(treated).all():
        return x, []
    if len(control_x):
        end = sign * (sign * control_x).min()
    else:
        end = 0.0 if np.nanmin(treated) > 0 else -sign * np.inf
    where = f"at {name}={end:g}" if np.isfinite(end) else "beyond its untreated end"
    note = f"{absent.sum()} control row(s) have no {name}, and are taken to lie {where}."
    return np.where(absent, end, x), [note]


def refuse_treated(x: Array, is_control: Array, highest: bool, label: Any, name: Any) -> None:
    """Raise an error if the control group has a row that is not at the untreated end."""
    sign = -1.0 if highest else 1.0
    dose = sign * (sign * x[is_control]).max()
    end = sign * (sign * x).min()
    if dose != end:
        side, other = (
            ("below the highest", "lowest") if highest else ("above the lowest", "highest")
        )
        raise bad_input(
            f"control_group={label!r} has rows at {name}={dose:g}, {side} value, {end:g}. Controls "
            f"are untreated: leave their {name} empty"
            + ("." if highest else f", or give them {name}=0.")
            + f' If the untreated end is the {other}, pass start="{other}".'
        )
