"""Putting a finding into words, for the warning, the summary and the column ``warning``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from string import Formatter
from typing import Any

from ..exceptions import without_numpy
from . import digits
from .catalogue import WORDS, Caveat
from .findings import Finding

FORMATS: dict[str, Callable[[float], str]] = {
    "plain": digits.plain,
    "significant": digits.significant,
}

# Gives the words for a finding's x, and the names that its text may use.
Context = Callable[[Finding], tuple[Sequence[str], dict[str, Any]]]


class _Formatter(Formatter):
    """Python's formatter, with our own two ways to write a number."""

    def format_field(self, value: Any, format_spec: str) -> str:
        return FORMATS[format_spec](value) if format_spec in FORMATS else format(value, format_spec)


def worded(
    finding: Finding, context: Context = lambda _: ((), {}), supports: Callable[[str], bool] = bool
) -> Finding:
    """The finding with its text. Its advice names only options that the method ``supports``."""

    def quoted(one: Finding) -> str:
        return filled(one, WORDS[one.code].reason or WORDS[one.code].text)

    def filled(one: Finding, template: str) -> str:
        figures = {
            name: quoted(figure) if isinstance(figure, Finding) else figure
            for name, figure in one.figures.items()
        }
        places, names = context(one)
        return _Formatter().format(template, *places, **names, **figures)

    words = WORDS[finding.code]
    advice = words.otherwise if words.needs and not supports(words.needs) else words.advice
    parts = [filled(finding, words.text), filled(finding, advice)]
    parts += [one.text or worded(one, context, supports).text for one in finding.then]
    return replace(finding, text=without_numpy(" ".join(filter(None, parts))))


def for_a_client(finding: Finding) -> str | None:
    """A short sentence with no code in it, if the finding qualifies the estimate."""
    if finding.code == "stopped":
        return for_a_client(finding.figures["why"])
    words = WORDS[finding.code]
    if isinstance(words, Caveat):
        return words.for_a_client if finding.warning or words.even_as_a_note else None
    assert finding.warning is None, f"the warning {finding.code!r} needs a Caveat"
    return None
