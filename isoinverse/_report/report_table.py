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
    """The frame of ``report_table``, with so many significant ``figures``."""
    level = f"{100 * (1 - alpha):g}% CI"
    units = "" if unit is None else f", {unit}"
    titles = _titles(whole, names)
    headings = [as_text(f"{title}{units} ({level})") for title in titles]
    rows = {
        group: [cell(answer, alpha, figures) for answer in answers[: len(titles)]]
        for group, answers in whole.by_group.items()
    }
    if whole.potencies is not None:
        shift_units = "" if whole.study.table.transform.log else units
        headings.append(as_text(f"{whole.potencies.heading}{shift_units} ({level})"))
        headings.append("Parallelism, p")
        potencies = potency_cells(whole.potencies, alpha, figures)
        for group, row in rows.items():
            row += potencies.get(group, ["not fitted", ""])
    findings = iter(whole.own_findings)  # they are in the order of the answers
    notes = [
        _notes(answers, [next(findings) for _ in answers], titles, alpha)
        for answers in whole.by_group.values()
    ]
    frame = ReportTable(rows.values(), _index(whole), headings)
    return frame.assign(Notes=notes) if any(notes) else frame


def _index(whole: FittedStudy) -> pd.Index:
    """The labels of the groups as text; for one curve, the name of the response."""
    names = whole.study.table.names
    if names.group is None:
        return pd.Index([as_text(escaping.without_code(str(names.y)))])
    labels = [tuple(map(as_text, names.parts(group))) for group in whole.by_group]
    keys = [*map(as_text, names.parts(names.listed or names.group))]
    index = pd.MultiIndex.from_tuples(labels, names=keys)
    return index if len(keys) > 1 else index.get_level_values(0)


def as_text(text: str) -> str:
    """A leading space stops a spreadsheet from running the cell, and shows in no other form."""
    return text if escaping.spreadsheet(text) == text else " " + text


def _titles(whole: FittedStudy, names: Any) -> list[str]:
    """The title of each target's column: the user's ``names``, or the target in words."""
    study, columns = whole.study, whole.study.table.names
    values = study.targets.tolist() if whole.asked else []
    if names is not None:
        return checked_names(names, len(values))
    titles = effects(whole.asked, len(values))
    if study.relative is None:
        mean = "a proportion" if study.family.has_trials else escaping.without_code(str(columns.y))
        titles = [f"{mean} of {title}" for title in titles]
    return [f"{columns.x} for {title}" for title in titles]


def checked_names(names: Any, count: int) -> list[str]:
    """The user's name for each of so many targets."""
    is_a_list = np.iterable(names) and not isinstance(names, str)
    given = [*map(str, names)] if is_a_list else [str(names)]
    if isinstance(names, dict) or not len(set(given)) == len(given) == count:
        raise bad_input(
            f"names={names!r} does not suit the {count} target(s). Give a list with a different "
            "name for each, in their order."
        )
    return given


def effects(answers: Sequence[Answer], target_count: int) -> list[str]:
    """Each target in words, with its direction if all the groups agree on one."""
    words = []
    for index, first in enumerate(answers[:target_count]):
        directed = {a.record.effect for a in answers[index::target_count] if a.record.direction}
        relative = fitted_only(answers)[0].curve.runs.settings.relative
        words.append(
            directed.pop()
            if len(directed) == 1
            else first.record.method.effect(first.target, relative)
        )
    return words


def numbers(values: Sequence[float], figures: int) -> list[str]:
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
    if status in ("ok", "at_bound", "extrapolated", "undetermined"):
        if status == "undetermined":
            point, low, high = "not determined", *numbers([lower, upper], figures)
        else:
            point, low, high = numbers([answer.record.point, lower, upper], figures)
        below, over = answer.limit_marks(alpha)
        low = f"{below} {as_given(lower, figures)}" if below else low
        high = f"{over} {as_given(upper, figures)}" if over else high
        return f"{point} ({low} to {high})"
    scale = answer.curve.scale
    above = status == "above_range"
    end = float(scale.to_user(answer.curve.within_reach(answer.estimate.point)))
    beyond = f"{'>' if above else '<'} {as_given(end, figures)}"
    if (lower >= end) if above else (upper <= end):
        return beyond
    limit = digits.rounded(lower if above else upper, figures)
    return f"{beyond} ({limit} to {beyond})" if above else f"{beyond} ({beyond} to {limit})"


def as_given(dose: float, figures: int) -> str:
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
    cells = {groups[i]: ["no reference", ""] for i in potencies.shape.aligner.fitted}
    cells |= {group: ["reference", ""] for group in potencies.standards}
    for group, (_, potency, pvalue) in potencies.at_level(alpha).items():
        text = "not determined"
        if np.isfinite(potency).all():
            point, lower, upper = numbers(potency, figures)
            text = f"{point} ({lower} to {upper})"
        cells[group] = [text, f"{pvalue:.3f}" if pvalue >= 0.001 else "< 0.001"]
    return cells


def _notes(
    answers: list[Answer], findings: list[list[Finding]], titles: list[str], alpha: float
) -> str:
    """Each sentence once, headed by the columns that it concerns unless it concerns them all."""
    concerned: dict[str, list[int]] = {}
    for index, (answer, of_answer) in enumerate(zip(answers, findings, strict=True)):
        if alpha != REFERENCE_ALPHA:
            of_answer = [*answer.findings_at(alpha), *cautions(of_answer)]
        for sentence in dict.fromkeys(filter(None, map(wording.for_a_client, of_answer))):
            concerned.setdefault(sentence, []).append(index)
    sentences = (
        text if len(at) == len(answers) else f"{', '.join(titles[i] for i in at)}: {text}"
        for text, at in concerned.items()
    )
    return as_text(" ".join(sentences))
