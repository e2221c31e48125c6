"""The table of estimates for a reader who does not know the package."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.estimate import REFERENCE_ALPHA
from .._inference.answer import Answer, fitted_only
from .._inference.fitted_study import FittedStudy
from .._inference.potency import Potencies
from .._inference.remarks import cautions
from .._text import digits, escaping, wording
from .._text.findings import Finding
from ..exceptions import bad_input
from .text_frame import ReportTable


def table(whole: FittedStudy, alpha: float, figures: int, names: Any, unit: Any) -> pd.DataFrame:
    columns, level = whole.study.table.names, f"{100 * (1 - alpha):g}% CI"
    titles = _titles(whole, names)
    units = "" if unit is None else f", {unit}"
    headings = [_as_text(f"{title}{units} ({level})") for title in titles]
    rows = {
        g: [cell(a, alpha, figures) for a in own[: len(titles)]]
        for g, own in whole.by_group.items()
    }
    if whole.potencies is not None:
        shift_units = "" if whole.study.table.transform.log else units
        headings += [
            _as_text(f"{whole.potencies.heading}{shift_units} ({level})"),
            "Parallelism, p",
        ]
        potencies = potency_cells(whole.potencies, alpha, figures)
        for group, row in rows.items():
            row += potencies.get(group, ["not fitted", ""])
    findings = iter(whole.own_findings)
    notes = [
        _notes(own, [next(findings) for _ in own], titles, alpha) for own in whole.by_group.values()
    ]
    index = pd.Index([_as_text(escaping.without_code(str(columns.y)))])
    if columns.group is not None:
        labels = [[*map(_as_text, columns.parts(group))] for group in rows]
        keys = [*map(_as_text, columns.parts(columns.listed or columns.group))]
        index = pd.MultiIndex.from_tuples(map(tuple, labels), names=keys)
        index = index if len(keys) > 1 else index.get_level_values(0)
    found = ReportTable(rows.values(), index, headings)
    return found.assign(Notes=notes) if any(notes) else found


def _as_text(text: str) -> str:
    """A leading space stops a spreadsheet from running the cell, and shows in no other form."""
    return text if escaping.spreadsheet(text) == text else " " + text


def _titles(whole: FittedStudy, names: Any) -> list[str]:
    study, columns = whole.study, whole.study.table.names
    targets = study.targets.tolist() if whole.asked else []
    if names is not None:
        given = (
            [*map(str, names)]
            if np.iterable(names) and not isinstance(names, str)
            else [str(names)]
        )
        if isinstance(names, dict) or not len(set(given)) == len(given) == len(targets):
            raise bad_input(
                f"names={names!r} does not suit the {len(targets)} target(s). Give a list with a "
                "different name for each, in their order."
            )
        return given
    titles = effects(whole.asked, len(targets))
    if study.relative is None:
        mean = "a proportion" if study.family.has_trials else escaping.without_code(str(columns.y))
        titles = [f"{mean} of {title}" for title in titles]
    return [f"{columns.x} for {title}" for title in titles]


def effects(answers: Sequence[Answer], targets: int) -> list[str]:
    """Each target in words, with its direction if all the groups agree on one."""
    words, relative = [], fitted_only(answers)[0].curve.runs.settings.relative if targets else None
    for index, first in enumerate(answers[:targets]):
        own = {a.record.effect for a in answers[index::targets] if a.record.direction}
        undirected = digits.effect(first.target, relative, None, False)
        words.append(own.pop() if len(own) == 1 else undirected)
    return words


def _numbers(values: Sequence[float], figures: int) -> list[str]:
    """To so many significant digits, or to more if that is needed to tell them apart."""
    for count in range(figures, max(figures, digits.MOST_DIGITS) + 1):
        words = [digits.rounded(value, count) for value in values]
        if len(set(words)) > 1 or len(set(values)) == 1:
            break
    return words


def cell(answer: Answer, alpha: float, figures: int = 3) -> str:
    """An estimate with its interval, as the table and the figures write it."""
    lower, upper, status, *_ = answer.limits(alpha)
    if status in ("failed", "no_trend"):
        return "not fitted" if answer.failed else "no trend"
    if status in ("ok", "at_bound"):
        point, low, high = _numbers([answer.record.point, lower, upper], figures)
        below, over = answer.limit_marks(alpha)
        low = f"{below} {_short(lower, figures)}" if below else low
        high = f"{over} {_short(upper, figures)}" if over else high
        return f"{point} ({low} to {high})"
    scale, above = answer.curve.scale, status == "above_range"
    end = float(scale.to_user(answer.curve.runs.sample.within_runs(answer.estimate.point)))
    beyond = f"{'>' if above else '<'} {_short(end, figures)}"
    if (lower >= end) if above else (upper <= end):
        return beyond
    limit = digits.rounded(lower if above else upper, figures)
    return f"{beyond} ({limit} to {beyond})" if above else f"{beyond} ({beyond} to {limit})"


def _short(dose: float, figures: int) -> str:
    """A dose as it was given, if that has few digits."""
    given = digits.plain(dose)
    return (
        given
        if float(f"{dose:.{figures + 1}g}") == dose and "e" not in given
        else digits.rounded(dose, figures)
    )


def potency_cells(potencies: Potencies, alpha: float, figures: int = 3) -> dict[Any, list[str]]:
    """For each group that was fitted, its potency and the p-value of parallelism, as text."""
    groups = list(potencies.table.members)
    cells = {groups[i]: ["no reference", ""] for i in potencies.shape.shifts.aligner.fitted}
    cells |= {group: ["reference", ""] for group in potencies.standards}
    for group, (_, potency, pvalue) in potencies.at_level(alpha).items():
        text = "not determined"
        if np.isfinite(potency).all():
            point, lower, upper = _numbers(potency, figures)
            text = f"{point} ({lower} to {upper})"
        cells[group] = [text, f"{pvalue:.3f}" if pvalue >= 0.001 else "< 0.001"]
    return cells


def _notes(
    answers: list[Answer], findings: list[list[Finding]], titles: list[str], alpha: float
) -> str:
    """Each sentence once, headed by the columns that it concerns unless it concerns them all."""
    concerned: dict[str, list[int]] = {}
    for index, (answer, own) in enumerate(zip(answers, findings, strict=True)):
        if alpha != REFERENCE_ALPHA:
            own = [*answer.findings_at(alpha), *cautions(own)]
        for sentence in dict.fromkeys(filter(None, map(wording.for_a_client, own))):
            concerned.setdefault(sentence, []).append(index)
    sentences = (
        text if len(at) == len(answers) else f"{', '.join(titles[i] for i in at)}: {text}"
        for text, at in concerned.items()
    )
    return _as_text(" ".join(sentences))
