"""The findings on many estimates, each said once, as notes or as warnings."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import chain

from .._text import wording
from .._text.findings import Finding, caution, some_of
from ..exceptions import AssumptionWarning
from .answer import Answer

# The rows or groups that a heading names. With more, one finding stands for all of its kind.
MOST_IN_HEADING = 3
MOST_WARNINGS = 10  # of each kind in one call


def gathered(answers: Sequence[Answer], by_answer: Iterable[list[Finding]]) -> list[Finding]:
    """Each finding once, headed by the rows it concerns unless it concerns them all."""
    kinds: dict[Hashable, tuple[Finding, dict[str, list[Answer]]]] = {}
    for answer, findings in zip(answers, by_answer, strict=True):
        for finding in distinct(findings):
            _, alike = kinds.setdefault(finding.kind, (finding, {}))
            alike.setdefault(finding.text, []).append(answer)
    merged = []
    for first, alike in kinds.values():
        groups = {answer.group for answer in chain(*alike.values())}
        if len(alike) > 1 and max(len(alike), len(groups)) > MOST_IN_HEADING:
            rest = "the others differ"
            if first.warning is AssumptionWarning:
                rest = "summary_frame() has each warning"
            text = f"{first.text} (The figures are for {alike[first.text][0].title}; {rest}.)"
            alike = {text: [*chain(*alike.values())]}
        for text, concerned in alike.items():
            merged.append(replace(first, text=_heading(concerned, answers) + text))
    return merged


def _heading(concerned: list[Answer], everyone: Sequence[Answer]) -> str:
    """Name the estimates, or their groups if the finding is on each of a group's targets."""
    if len(concerned) == len(everyone):
        return ""
    names = everyone[0].table.names
    groups = dict.fromkeys(one.group for one in concerned)
    targets = len(everyone) // len(everyone[0].table.members)
    what = "estimates"
    total = len(everyone)
    titles = [one.title for one in concerned]
    if len(groups) < len(concerned) == len(groups) * targets:
        what = "groups"
        total = total // targets
        titles = [f"[{names.of_group(group)}]" for group in groups]
    if len(titles) <= MOST_IN_HEADING:
        return f"{', '.join(titles)}: "
    return (
        f"{len(titles):,} of the {total:,} {what}, such as {', '.join(titles[:MOST_IN_HEADING])}: "
    )


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    return list({(one.text, one.warning): one for one in findings}.values())


def disagreement(answers: Sequence[Answer]) -> list[list[Finding]]:
    """For each estimate, a warning if its relative target is sought the other way from most."""

    def direction(answer: Answer) -> str:
        if answer.failed or not answer.estimate.target.is_relative:
            return ""
        is_clear = not answer.estimate.beyond or answer.curve.has_trend
        return answer.record.direction if is_clear else ""

    directions = [*map(direction, answers)]
    fewer, more = sorted(("increasing", "decreasing"), key=directions.count)
    minority = [
        answer
        for answer, its_direction in zip(answers, directions, strict=True)
        if its_direction == fewer
    ]
    groups = some_of(list(dict.fromkeys(a.table.names.of_group(a.group) for a in minority)), "; ")
    finding = wording.worded(caution("directions_disagree", fewer=fewer, more=more, groups=groups))
    return [[finding] if its_direction == fewer else [] for its_direction in directions]


def cautions(findings: Iterable[Finding]) -> list[Finding]:
    return [one for one in distinct(findings) if one.warning is AssumptionWarning]


def joined(findings: Iterable[Finding]) -> str:
    return " ".join(one.text for one in findings)


def issue(findings: Iterable[Finding], rest: str, stacklevel: int) -> None:
    """Raise the warnings among the findings. ``rest`` says where any beyond the first few stand."""
    by_kind: dict[type[Warning], list[str]] = {}
    for finding in findings:
        if finding.warning is not None:
            by_kind.setdefault(finding.warning, []).append(finding.text)
    for kind, texts in by_kind.items():
        if len(texts) > MOST_WARNINGS:
            texts[MOST_WARNINGS:] = [f"{len(texts) - MOST_WARNINGS} more: see {rest}."]
        for text in texts:
            warnings.warn(text, kind, stacklevel=stacklevel)
