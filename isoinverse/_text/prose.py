"""Lists and counts in a sentence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any


def listed(words: Iterable[str]) -> str:
    """The distinct words as a list in prose, such as "a, b and c"."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} and {last}" if others else last


def in_groups(holds: Mapping[Any, bool]) -> str:
    """In how many groups something holds, unless it does in all or none."""
    count = sum(holds.values())
    return f" in {count:,} of the {len(holds):,} groups" if 0 < count < len(holds) else ""


def p_value(pvalue: float) -> str:
    """A p-value as a journal prints it."""
    if pvalue > 0.99:
        return "p > 0.99"
    return f"p = {pvalue:#.2g}" if pvalue >= 0.001 else "p < 0.001"


def label_words(label: Any) -> str:
    """A label as text. One of several levels has commas between them, and no brackets."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
