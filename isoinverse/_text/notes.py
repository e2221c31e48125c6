"""Remarks about a curve or an estimate, before they are put into the user's units."""

from __future__ import annotations

from dataclasses import dataclass

from ..exceptions import AssumptionWarning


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
