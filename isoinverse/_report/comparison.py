"""The summary of several methods side by side, as the paper tabulates them."""

from __future__ import annotations

from collections.abc import Mapping

from .._inference.answer import Answer
from .._inference.fitted_study import FittedStudy
from .._text.digits import significant
from .summary import limit_headings, nuisance_headings
from .tables import Grid, Report

TITLE = "Inverse Regression: Comparison of Methods"
NARROW, WIDE = 78, 96  # columns: up to three methods fit the width of any other summary


def compare(fits: Mapping[str, FittedStudy], alpha: float) -> Report:
    """A table for each group and target, from the fit of each method by its name."""
    names, tables = [name.upper() for name in fits], []
    width = NARROW if len(names) <= 3 else WIDE
    for answers in zip(*(fitted.asked for fitted in fits.values()), strict=True):
        columns = [_column(answer, alpha) for answer in answers]
        headings = sorted({key for column in columns for key in column})
        rows = [[key[1], *(column.get(key, "") for column in columns)] for key in headings]
        tables.append(Grid([[answers[0].title, *names], *rows], width=width))
    concerns: dict[str, list[str]] = {}
    methods = []
    for name, fitted in zip(names, fits.values(), strict=True):
        for finding in fitted.findings_at(alpha):
            if finding.code in ("method", "default_method"):
                methods.append(finding.text)
            else:
                concerns.setdefault(finding.text, []).append(name)
    merged = list(dict.fromkeys(methods))
    for text, concerned in concerns.items():
        merged.append(text if len(concerned) == len(names) else f"{', '.join(concerned)}: {text}")
    return Report(TITLE, tables, merged, width)


def _column(answer: Answer, alpha: float) -> dict[tuple[int, str], str]:
    """One method's cells, by the place and the heading of their row."""
    if answer.failed:
        return {(4, "status"): "failed"}
    point, std_err = answer.words([answer.record.point, answer.record.std_err])
    (lower, upper), (variance, slope, bandwidth) = answer.limit_words(alpha), answer.nuisance
    quantiles = [heading.strip("[]") for heading in limit_headings(alpha)]
    of_variance, of_slope = nuisance_headings([answer])
    cells = {
        (0, "estimate"): point,
        (1, "std err"): std_err,
        (2, f"lower limit ({quantiles[0]})"): lower,
        (3, f"upper limit ({quantiles[1]})"): upper,
        (4, "status"): answer.limits(alpha).status,
        (5, "runs used"): str(answer.record.nobs),
        (6, of_variance): significant(variance),
        (7, of_slope): significant(slope),
        (8, "bandwidth"): significant(bandwidth),
    }
    if (line := answer.estimate.line) is not None:
        ends = answer.words(sorted(answer.curve.scale.to_user(line.x[[0, -1]]).tolist()))
        cells |= {(9, "L"): ends[0], (10, "U"): ends[1]}
    return {key: text for key, text in cells.items() if text != "nan"}
