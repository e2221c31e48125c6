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
