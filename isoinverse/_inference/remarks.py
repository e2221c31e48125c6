"""The remarks on many estimates, each said once, as notes or as warnings."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import chain

from .._diagnostics import trend
from .._text.notes import some_of
from ..exceptions import AssumptionWarning
from .answer import Answer, Failure, Remark

MOST_ALIKE = 3  # remarks that differ only in their figures, before one stands for all
FIGURES = re.compile(r"rows? .*|-?\d[\d.,]*(e[-+]?\d+)?")
MOST_WARNINGS = 10  # of each kind in one call


def gathered(found: Sequence[Answer | Failure], each: Iterable[list[Remark]]) -> list[Remark]:
    """Each remark once, headed by the rows it concerns unless it concerns them all."""
    kinds: dict[Remark, dict[str, list[Answer | Failure]]] = {}
    for answer, own in zip(found, each, strict=True):
        for text, warning in dict.fromkeys(own):
            alike = kinds.setdefault((FIGURES.sub("", text), warning), {})
            alike.setdefault(text, []).append(answer)
    remarks = []
    for (_, warning), alike in kinds.items():
        if len(alike) > MOST_ALIKE:
            text, (example, *_) = next(iter(alike.items()))
            rest = (
                "summary_frame() has each warning"
                if warning is AssumptionWarning
                else "the others differ"
            )
            alike = {
                f"{text} (The figures are for {example.title}; {rest}.)": [*chain(*alike.values())]
            }
        for text, concerned in alike.items():
            remarks.append((_heading(concerned, found) + text, warning))
    return remarks


def _heading(concerned: Sequence[Answer | Failure], everyone: Sequence[Answer | Failure]) -> str:
    if len(concerned) == len(everyone):
        return ""
    return some_of([answer.title for answer in concerned]) + ": "


def disagreement(found: Sequence[Answer | Failure]) -> list[list[Remark]]:
    """For each estimate, a warning if its relative target is sought the other way from most."""
    ways = [
        a.direction
        if isinstance(a, Answer)
        and a.estimate.target.anchors
        and (not a.estimate.beyond or trend.is_clear(a.curve.evened))
        else ""
        for a in found
    ]
    fewer, more = sorted(("increasing", "decreasing"), key=ways.count)
    labels = list(
        dict.fromkeys(a.group for a, way in zip(found, ways, strict=True) if way == fewer)
    )
    if not labels:
        return [[] for _ in found]
    names = next(a for a in found if isinstance(a, Answer)).table.names
    shown = some_of([names.of_group(label) for label in labels], "; ")
    text = (
        f"The groups disagree in direction, so the target is on either side of the baseline: the "
        f"response is {fewer} for {shown}, and {more} for others. Pass direction to seek one side."
    )
    return [[(text, AssumptionWarning)] if way == fewer else [] for way in ways]


def cautions(remarks: Iterable[Remark]) -> str:
    return " ".join(dict.fromkeys(text for text, kind in remarks if kind is AssumptionWarning))


def issue(remarks: Iterable[Remark], rest: str, stacklevel: int) -> None:
    """Raise the warnings among the remarks. ``rest`` says where any beyond the first few stand."""
    by_kind: dict[type[Warning], list[str]] = {}
    for text, kind in remarks:
        if kind is not None:
            by_kind.setdefault(kind, []).append(text)
    for kind, texts in by_kind.items():
        if len(texts) > MOST_WARNINGS:
            texts[MOST_WARNINGS:] = [f"{len(texts) - MOST_WARNINGS} more: see {rest}."]
        for text in texts:
            warnings.warn(text, kind, stacklevel=stacklevel)
