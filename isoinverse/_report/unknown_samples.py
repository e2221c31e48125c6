"""The unknown samples that ``calibrate`` returned, as a table for a report."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Names
from .._inference.answer import Answer
from .._inference.fitted_study import FittedStudy
from .._inference.fitted_values import by_group as first_answers
from .._text import digits, escaping
from .._text.prose import label_words
from ..exceptions import bad_input
from .report_table import as_given, as_text, checked_names, numbers
from .text_frame import ReportTable

DRAWN = ["reading", "estimate", "ci_lower", "ci_upper"]  # the columns that a figure needs
TABULATED = [*DRAWN, "nobs", "status", "cut"]
NOTES = {  # for each status that needs one
    "at_bound": "The interval runs to the end of the range of the standards.",
    "above_range": "Above the range of the standards; the figure is a lower confidence limit.",
    "below_range": "Below the range of the standards; the figure is an upper confidence limit.",
    "extrapolated": "Extrapolated beyond the range of the standards.",
    "discordant": "The replicates disagree, so the interval holds what each would give alone.",
    "no_trend": "The standards show no clear trend.",
    "missing": "There is no reading.",
    "failed": "No curve could be fitted.",
}
BELOW_THE_STANDARDS = "Interpolated between the blank and the lowest standard."


def _group_columns(unknowns: Any, names: Names, needed: list[str]) -> list[Any]:
    """Check that the frame has the ``needed`` columns, and give those that name its groups."""
    keys = list(names.group_columns([], TABULATED))
    if not isinstance(unknowns, pd.DataFrame) or not {*keys, *needed} <= set(unknowns):
        raise bad_input(
            f"unknowns must be a frame with the columns {[*keys, *needed]}. Give what calibrate "
            "returns."
        )
    return keys


def by_group(unknowns: Any, names: Names) -> dict[Any, pd.DataFrame]:
    """The samples that have a reading, split by the curve that they were read off."""
    keys = _group_columns(unknowns, names, DRAWN)
    read = unknowns[unknowns["reading"].notna()]
    if not keys:
        return {None: read}
    return dict(iter(read.groupby(keys if names.listed else keys[0], observed=True, sort=False)))


def table(
    whole: FittedStudy, unknowns: Any, alphas: set[float], figures: int, title: Any, unit: Any
) -> pd.DataFrame:
    """The frame of ``report_table(unknowns=)``, with so many significant ``figures``.

    ``alphas`` are the levels that its intervals may have, if the frame itself does not say.
    """
    names = whole.study.table.names
    keys = _group_columns(unknowns, names, TABULATED)
    groups: list[Any] = [None] * len(unknowns)
    if names.listed:
        groups = list(unknowns[keys].itertuples(index=False, name=None))
    elif keys:
        groups = unknowns[keys[0]].tolist()

    title = names.x if title is None else checked_names(title, 1)[0]
    units = "" if unit is None else f", {unit}"
    level = 100 * (1 - _alpha_of(unknowns, alphas))
    mean = f"Mean {escaping.without_code(str(names.y))}"
    headings = ["Readings", mean, as_text(f"{title}{units} ({level:g}% CI)")]
    curves = first_answers(whole.answers)
    rows, notes = [], []
    for group, sample in zip(groups, unknowns[TABULATED].itertuples(), strict=True):
        reading = "" if np.isnan(sample.reading) else digits.rounded(sample.reading, figures)
        rows.append([str(sample.nobs), reading, _cell(sample, figures)])
        sentences = [NOTES.get(sample.status)]
        if not np.isnan(sample.estimate) and _is_below_the_standards(sample, curves.get(group)):
            sentences = [BELOW_THE_STANDARDS, *sentences[: sample.status != "at_bound"]]
        notes.append(" ".join(filter(None, sentences)))
    frame = ReportTable(rows, _index(unknowns, groups, names), headings)
    return frame.assign(Notes=notes) if any(notes) else frame


def _alpha_of(unknowns: pd.DataFrame, alphas: set[float]) -> float:
    """The level that ``calibrate`` wrote on the frame, which a join or a file does not keep."""
    if "alpha" in unknowns.attrs:
        return unknowns.attrs["alpha"]
    if len(alphas) != 1:
        raise bad_input(
            "unknowns no longer shows the level of its intervals, which pandas drops in a join or "
            "a file. Pass the alpha that was given to calibrate: alpha=0.05 for 95% intervals."
        )
    return next(iter(alphas))


def _index(unknowns: pd.DataFrame, groups: list[Any], names: Names) -> pd.Index:
    """The labels of the samples as text, after those of their groups if there are any."""
    samples = unknowns.index.to_frame(index=False)
    titles = [name or "Sample" for name in unknowns.index.names]
    levels = [samples[column] for column in samples]
    if names.group is not None:
        titles = [*names.parts(names.listed or names.group), *titles]
        parts = np.reshape([names.parts(group) for group in groups], (len(groups), -1))
        levels = [*parts.T, *levels]
    as_texts = [[as_text(label_words(label)) for label in level] for level in levels]
    index = pd.MultiIndex.from_arrays(as_texts, names=[as_text(str(title)) for title in titles])
    return index if len(levels) > 1 else index.get_level_values(0)


def _cell(sample: Any, figures: int) -> str:
    """One sample's estimate with its interval, or its one limit if it is out of range."""
    if sample.status == "above_range":
        return f"> {as_given(sample.ci_lower, figures)}"
    if sample.status == "below_range":
        return f"< {as_given(sample.ci_upper, figures)}"
    if np.isnan(sample.estimate):
        return "not determined"
    point, lower, upper = numbers([sample.estimate, sample.ci_lower, sample.ci_upper], figures)
    if sample.cut in ("lower", "both"):
        lower = f"< {as_given(sample.ci_lower, figures)}" if sample.ci_lower else "0"
    if sample.cut in ("upper", "both"):
        upper = f"> {as_given(sample.ci_upper, figures)}"
    return f"{point} ({lower} to {upper})"


def _is_below_the_standards(sample: Any, answer: Answer | None) -> bool:
    """The reading decides, since the user may have multiplied the estimate by a dilution factor."""
    if answer is None or not answer.sample.has_control:
        return False
    scale = answer.curve.scale
    lowest = answer.predict(scale.to_user(answer.sample.levels.finite.x[:1]))[0]
    return bool((sample.reading - lowest) * scale.y_unit < 0)
