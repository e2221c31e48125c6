"""Numbers in words, with digits that suit their scale."""

from __future__ import annotations

import math
from collections.abc import Iterable

MOST_DIGITS = 15


def plain(value: float) -> str:
    """A number that the user typed, as they would have typed it."""
    return f"{value:.{MOST_DIGITS}g}"


def asked(target: float, relative: str | None) -> str:
    """A target as it stands in the index of the results, whose labels never change."""
    if math.isnan(target):  # a curve alone
        return ""
    if relative in ("span", "control"):
        return f"{100 * target:.12g}% of {relative}"
    return plain(target) + {None: "", "sd": " sd from start", "difference": " from start"}[relative]


def effect(target: float, relative: str | None, rising: bool | None, binomial: bool) -> str:
    """What a target means. ``rising`` is as seen from the baseline, and None if it is not known."""
    share = f"{100 * target:.12g}%"
    if relative is None:
        return "" if math.isnan(target) else plain(target)
    if relative == "span":
        return f"{share} of observed span"
    if binomial and rising:
        return f"{share} {'extra' if relative == 'control' else 'added'} risk"
    change = {True: "increase", False: "decrease", None: "change"}[rising]
    if relative == "control":
        return f"{share} {change.replace('decrease', 'reduction')}"
    return f"{plain(target)} SD {change}" if relative == "sd" else f"{change} of {plain(target)}"


def significant(value: float, digits: int = 4) -> str:
    return resolving([value], abs(value) / 10 ** (digits - 3))[0]


def resolving(values: Iterable[float], size: float, trim: bool = False) -> list[str]:
    """Values to the third significant digit of ``size``, and to three of their own or more."""
    place = math.floor(math.log10(size) + 1e-9) - 2 if 0 < size < math.inf else -3
    return [_to_place(float(value), place, trim) for value in values]


def _to_place(value: float, place: int, trim: bool) -> str:
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    place = max(min(place, leading - 2), leading - MOST_DIGITS + 1)
    # Fixed point, unless it would be padded with many zeros on either side.
    if place <= 3 and max(leading, place + 2) >= -4:
        digits, exponent = f"{round(value, max(-place, 0)) + 0.0:.{max(-place, 0)}f}", ""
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
