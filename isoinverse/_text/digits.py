"""Numbers in words, with digits that suit their scale."""

from __future__ import annotations

import math
from collections.abc import Iterable

MOST_DIGITS = 15


def plain(value: float) -> str:
    """A number that the user typed, as they would have typed it."""
    return f"{value:.{MOST_DIGITS}g}"


def asked(target: float, relative: str | None) -> str:
    """A target as it stands in a label."""
    if relative in ("span", "control"):
        return f"{100 * target:.12g}% of {relative}"
    return plain(target) + {None: "", "sd": " sd from start", "difference": " from start"}[relative]


def significant(value: float, digits: int = 4) -> str:
    return resolving([value], abs(value) / 10 ** (digits - 3))[0]


def resolving(values: Iterable[float], size: float, trim: bool = False) -> list[str]:
    """The values, to the place of the third significant digit of ``size``."""
    place = math.floor(math.log10(size) + 1e-9) - 2 if 0 < size < math.inf else -3
    return [_to_place(float(value), place, trim) for value in values]


def _to_place(value: float, place: int, trim: bool) -> str:
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    place = max(min(place, leading - 2) if trim else place, leading - MOST_DIGITS + 1)
    # Fixed point, unless it would be padded with many zeros on either side.
    if place <= 3 and max(leading, place + 2) >= -4:
        digits, exponent = f"{round(value, max(-place, 0)) + 0.0:.{max(-place, 0)}f}", ""
    else:
        digits, _, power = f"{value:.{max(leading - place, 0)}e}".partition("e")
        exponent = f"e{power}"
    if trim and "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return digits + exponent
