"""Numbers in words, with digits that suit their scale."""

from __future__ import annotations

import math
from collections.abc import Iterable

MOST_DIGITS = 15


def plain(value: float) -> str:
    """A number that the user typed, as they would have typed it."""
    return f"{value:.{MOST_DIGITS}g}"


def short(value: float) -> str:
    """The same in prose, where a number that was computed is rounded to four digits."""
    return plain(value if float(f"{value:.6g}") == value else float(f"{value:.4g}"))


def percent(share: float) -> str:
    """A fraction as a percentage, such as 12.5%."""
    return f"{100 * share:.12g}%"


def significant(value: float, digits: int = 4) -> str:
    """A value to so many significant digits, in fixed point unless that is long."""
    return resolving([value], abs(value) / 10 ** (digits - 3))[0]


def resolving(values: Iterable[float], size: float, trim: bool = False) -> list[str]:
    """Values to the third significant digit of ``size``, and to three of their own or more."""
    place = math.floor(math.log10(size) + 1e-9) - 2 if 0 < size < math.inf else -3
    return [_to_place(float(value), place, trim) for value in values]


def _to_place(value: float, place: int, trim: bool) -> str:
    """Write a value down to the digit of 10 ** ``place``, but to three digits or more.

    With ``trim``, zeros at the end of the decimals are left off.
    """
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    place = max(min(place, leading - 2), leading - MOST_DIGITS + 1)
    # Fixed point, unless it would be padded with many zeros on either side.
    if place <= 3 and max(leading, place + 2) >= -4:
        digits = f"{round(value, max(-place, 0)) + 0.0:.{max(-place, 0)}f}"
        exponent = ""
    else:
        digits, _, power = f"{value:.{max(leading - place, 0)}e}".partition("e")
        exponent = f"e{power}"
    if trim and "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return digits + exponent


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, with trailing zeros, in fixed point unless that is long."""
    text = f"{value:.{digits - 1}e}"
    power = int(text.partition("e")[2])
    if value == 0 or not -6 <= power <= max(6, digits):
        return text if value else "0"
    return f"{float(text):.{max(digits - 1 - power, 0)}f}"
