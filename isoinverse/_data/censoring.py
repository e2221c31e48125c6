"""Readings that are known only to lie beyond a limit."""

from __future__ import annotations

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._numerics.family import Family
from .._spline.observations import ABOVE, BELOW
from .._typing import Array
from ..exceptions import bad_input
from . import columns

SIGN_AND_NUMBER = re.compile(r"([<\u2264>\u2265])=?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


class Limits(NamedTuple):
    """The limits of measurement, on the scale of the target. An absent one is infinite."""

    lower: float
    upper: float

    @classmethod
    def checked(cls, value: Any, family: Family, targets: Array | None = None) -> Limits | None:
        """``targets`` are levels of the response, which must lie within the limits."""
        if value is None:
            return None
        pair = tuple(value) if np.iterable(value) and not isinstance(value, str) else ()
        ends = [-np.inf, np.inf]
        if len(pair) == 2 and all(end is None or isinstance(end, Real) for end in pair):
            ends = [
                open_end if end is None else end for end, open_end in zip(pair, ends, strict=True)
            ]
        else:
            ends.reverse()
        if not ends[0] < ends[1]:
            raise bad_input(
                f"censored={value!r} is not allowed: give (lower, upper), lower first, with None "
                "for a side that has no limit."
            )
        if "censored" not in family.options:
            raise bad_input(
                f"censored is for measurements, not family={family.name!r}. To keep the censored "
                "counts, fit them as measurements: leave out family, and divide by any trials or "
                "exposure in the formula."
            )
        limits = cls(float(ends[0]), float(ends[1]))
        for target in () if targets is None else targets:
            if limits.excludes(target):
                raise bad_input(f"target={target:g} {limits.beyond}")
        return limits

    def excludes(self, level: float) -> bool:
        return bool(level < self.lower or level > self.upper)

    @property
    def beyond(self) -> str:
        """The end of the message for a target that lies beyond these limits."""
        limits = ", ".join("None" if np.isinf(end) else f"{end:g}" for end in self)
        return (
            f"lies beyond censored=({limits}), where no reading shows the curve. Choose a target "
            "within the limits."
        )

    def applied(self, y: Array, marked: Array | None = None) -> tuple[Array, Array]:
        """Each reading, or else its limit; and the side of that on which it lies, or zero.

        A reading that is ``marked`` with a side is censored at its own number, if it has one.
        """
        side = np.where(y <= self.lower, BELOW, np.where(y >= self.upper, ABOVE, 0))
        readings = y.clip(*self)
        if marked is not None:
            limit = np.where(np.isnan(y), np.where(marked == BELOW, *self), y)
            readings = np.where(marked, limit, readings)
            side = np.where(marked, marked, side)
        return readings, side.astype(np.int8)


def cells(values: pd.Series) -> tuple[pd.Series, Array | None]:
    """The column without its marks of censoring, and the side that each cell is marked with.

    A cell such as "<20" leaves its number, and one such as "ND" leaves a missing value.
    """
    if values.dtype.kind in "biuf":
        return values, None
    codes, distinct = pd.factorize(values.to_numpy(dtype=object))
    values_read = np.append(distinct, np.nan)  # the last place is for code -1, missing
    sides = np.zeros(len(distinct) + 1, np.int8)
    for code, cell in enumerate(distinct):
        text = cell.strip().translate(columns.ASCII) if isinstance(cell, str) else ""
        if match := SIGN_AND_NUMBER.fullmatch(text):
            values_read[code] = float(match[2])
            sides[code] = BELOW if match[1] in "<\u2264" else ABOVE
        elif re.match(r"[<\u2264>\u2265]=?\s*[-+.\d]", text):
            # The fault in its number is named later.
            values_read[code] = text.lstrip("<\u2264>\u2265= ")
            sides[code] = BELOW if text[0] in "<\u2264" else ABOVE
        elif re.fullmatch(columns.BELOW_WORDS, text) or re.fullmatch(columns.NOT_DETECTED, text):
            values_read[code], sides[code] = np.nan, BELOW
        elif re.fullmatch(columns.ABOVE_WORDS, text):
            values_read[code], sides[code] = np.nan, ABOVE
    return pd.Series(values_read[codes], values.index, name=values.name), sides[codes]


def read(
    values: pd.Series, what: str, limits: Limits, marked: Array | None = None
) -> tuple[Array, Array]:
    """A column's readings or their limits, and the side of each."""
    plain, sides = cells(values)
    y, side = limits.applied(columns.numbers(plain, what), sides if marked is None else marked)
    if (lacking := np.isinf(y)).any():
        at = int(lacking.argmax())
        end = "lower" if y[at] < 0 else "upper"
        raise bad_input(
            f"{what} is beyond the {end} limit in {columns.row_label(values, at)}, and censored "
            f"has no {end} limit. Give it, as in censored=(lower, upper)."
        )
    return y, side
