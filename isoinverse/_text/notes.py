"""Remarks about a curve or an estimate, before they are put into the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..exceptions import AssumptionWarning

MOST_NAMED = 12  # in a list within one message


@dataclass(frozen=True)
class Note:
    """A remark for the summary. ``{x}`` is the column's name, ``{0}``, ``{1}`` are ``at``.

    ``{rows}`` names the ``rows``, which are positions in the table, by their labels.
    """

    text: str
    at: tuple[float, ...] = ()
    warning: type[Warning] | None = None
    rows: tuple[int, ...] = ()
    advice: str = ""  # follows the text
    open_span: bool = False  # it says that a span has not reached its plateau


def caution(text: str, *at: float, advice: str = "") -> Note:
    return Note(text, at, AssumptionWarning, (), advice)


def some_of(names: Sequence[str], between: str = ", ") -> str:
    """The first few of a list, and how many more there are."""
    shown = between.join(names[:MOST_NAMED])
    return shown if len(names) <= MOST_NAMED else f"{shown} and {len(names) - MOST_NAMED} more"
