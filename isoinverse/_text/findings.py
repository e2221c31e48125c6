"""What a check or a rule has found. ``catalogue.py`` has the words for each code."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..exceptions import AssumptionWarning, RangeWarning

MOST_NAMED = 12  # in a list within one message


@dataclass(frozen=True, eq=False)
class Finding:
    """A code, its gravity and its figures. A figure may itself be a finding."""

    code: str
    warning: type[Warning] | None = None  # its gravity; with none it is only a note
    at: Sequence[float] = ()  # the x that it concerns, on the unit scale
    figures: Mapping[str, Any] = field(default_factory=dict)
    rows: Sequence[int] = ()  # the positions in the table of the rows that it names
    then: Sequence[Finding] = ()  # further findings that are said with it
    variant: str = ""  # tells apart findings of one code that have different causes
    text: str = ""  # its words, once it is in the user's units

    @property
    def kind(self) -> tuple[Any, ...]:
        """It is the same for findings that differ only in their numbers."""
        parts = [one for one in self.figures.values() if isinstance(one, Finding)]
        return self.code, self.warning, self.variant, *(one.kind for one in (*parts, *self.then))


def note(code: str, *at: float, then: Sequence[Finding] = (), **figures: Any) -> Finding:
    return Finding(code, None, at, figures, then=then)


def caution(code: str, *at: float, then: Sequence[Finding] = (), **figures: Any) -> Finding:
    """The interval may not cover as it should."""
    return Finding(code, AssumptionWarning, at, figures, then=then)


def out_of_range(code: str, *at: float, then: Sequence[Finding] = (), **figures: Any) -> Finding:
    """The estimate or a limit lies beyond the data."""
    return Finding(code, RangeWarning, at, figures, then=then)


def some_of(names: Sequence[str], between: str = ", ") -> str:
    """The first few of a list, and how many more there are."""
    first = between.join(names[:MOST_NAMED])
    return first if len(names) <= MOST_NAMED else f"{first} and {len(names) - MOST_NAMED} more"
