"""The summary of several methods side by side, as the paper tabulates them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .._inference.answer import Answer, Failure
from .._text.digits import significant
from .summary import limit_headings, nuisance_headings
from .tables import Grid, Report

TITLE = "Inverse Regression: Comparison of Methods"
NARROW, WIDE = 78, 96  # columns: up to three methods fit the width of any other summary


def compare(
    fits: Mapping[str, Sequence[Answer | Failure]], notes: Mapping[str, list[str]], alpha: float
) -> Report:
    """A table for each group and target. Both mappings are by the name of the method."""
    names, tables = [name.upper() for name in fits], []
    width = NARROW if len(names) <= 3 else WIDE
    for answers in zip(*fits.values(), strict=True):
        columns = [_column(answer, alpha) for answer in answers]
        headings = sorted({key for column in columns for key in column})
        rows = [[key[1], *(column.get(key, "") for column in columns)] for key in headings]
        tables.append(Grid([[answers[0].title, *names], *rows], width=width))
    concerns: dict[str, list[str]] = {}
    for name, own in zip(names, notes.values(), strict=True):
        for text in own:
            concerns.setdefault(text, []).append(name)
    merged = [
        text if len(own) == len(names) or text.startswith("Method") else f"{', '.join(own)}: {text}"
        for text, own in concerns.items()
    ]
    merged.sort(key=lambda text: not text.startswith("Method"))
    return Report(TITLE, tables, merged, width)


def _column(answer: Answer | Failure, alpha: float) -> dict[tuple[int, str], str]:
    """One method's cells, by the place and the heading of their row."""
    if isinstance(answer, Failure):
        return {(4, "status"): "failed"}
    point, std_err = answer.words([answer.point, answer.std_err])
    (lower, upper), (variance, slope, bandwidth) = answer.limit_words(alpha), answer.nuisance
    quantiles = [heading.strip("[]") for heading in limit_headings(alpha)]
    of_variance, of_slope = nuisance_headings([answer])
    cells = {
        (0, "estimate"): point,
        (1, "std err"): std_err,
        (2, f"lower limit ({quantiles[0]})"): lower,
        (3, f"upper limit ({quantiles[1]})"): upper,
        (4, "status"): answer.limits(alpha)[2],
        (5, "runs used"): str(answer.nobs),
        (6, of_variance): significant(variance),
        (7, of_slope): significant(slope),
        (8, "bandwidth"): significant(bandwidth),
    }
    if (line := answer.estimate.line) is not None:
        ends = answer.words(sorted(answer.scale.to_user(line.x[[0, -1]]).tolist()))
        cells |= {(9, "L"): ends[0], (10, "U"): ends[1]}
    return {key: text for key, text in cells.items() if text != "nan"}
