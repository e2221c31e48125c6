"""What goes into the summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._input.table import Table
from .._questions.answer import Answer, Failure
from .._text.digits import resolving, significant
from .tables import Facts, Grid, Report

VARIANCE_HEADINGS = {
    "Gasser-Sroka": "Gasser-Sroka variance",
    "Gasser-Sroka and replicates": "Gasser-Sroka variance",
    "replicates": "replicate variance",
    "residuals": "residual variance",
    "known": "known variance",
}


def summarise(
    answers: Sequence[Answer | Failure], table: Table, method: str, notes: list[str], alpha: float
) -> Report:
    fitted = [answer for answer in answers if isinstance(answer, Answer)]
    tables = [_model(fitted, table, method), _estimates(answers, alpha), _nuisance(fitted, method)]
    lines = [row for answer in fitted if (row := _line(answer))]
    if lines:
        tables.append(Grid([["Second stage", "L", "U", "runs", "intercept", "slope"], *lines]))
    return Report("Inverse Regression Results", tables, notes)


def _shared(values: Iterable[str], otherwise: str = "by group") -> str:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else otherwise


def _model(fitted: list[Answer], table: Table, method: str) -> Facts:
    curve, stage, size = fitted[0].curve, table.columns.get("stage"), len(table.frame)
    per_stage = [size] if stage is None else np.bincount(stage)[1:]
    variance = "local" if curve.settings.local else "constant"
    if curve.family.counts:
        inflated = any(a.estimate.curve.noise.source == "overdispersed" for a in fitted)
        variance = "overdispersed" if inflated else "from family"
    bounds = {answer.scale.bounds for answer in fitted}
    span = _shared(" to ".join(resolving(b, (b[1] - b[0]) / 10, trim=True)) for b in bounds)
    direction = _shared("increasing" if a.scale.y_unit > 0 else "decreasing" for a in fitted)
    return Facts(
        [
            ["Dep. Variable:", str(table.names.y), "Method:", method.upper()],
            ["Predictor:", table.names.right_side, "No. Observations:", str(size)],
            ["Direction:", direction, "Runs per stage:", ", ".join(map(str, per_stage))],
            ["Bounds:", span, "Rows dropped:", str(table.dropped_rows)],
            ["Family:", curve.family.name, "Variance:", variance],
        ]
    )


def _estimates(answers: Sequence[Answer | Failure], alpha: float) -> Grid:
    rows = [["", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:.10g}]", "status"]]
    for answer in answers:
        cells = ["nan"] * 4 + ["failed"]
        if isinstance(answer, Answer):
            lower, upper, status = answer.limits(alpha)
            cells = [*answer.words([answer.point, answer.std_err, lower, upper]), status]
        rows.append([answer.label, *cells])
    return Grid(rows)


def _nuisance(fitted: list[Answer], method: str) -> Grid:
    sources = (answer.estimate.nuisance.source for answer in fitted)
    variance = _shared(
        (VARIANCE_HEADINGS.get(source, "variance") for source in sources), "variance"
    )
    if fitted[0].curve.settings.local:
        gasser = method != "spline" and fitted[0].estimate.nuisance.source.startswith("Gasser")
        variance = "local Gasser-Sroka var" if gasser else "local variance"
    if method == "spline":
        rows = [
            [a.label, *map(significant, a.nuisance[:2]), f"{a.curve.spline.edf:.1f}"]
            for a in fitted
        ]
        return Grid([["", variance, "spline slope", "effective df"], *rows])
    slope = "local-quadratic slope" if fitted[0].estimate.target.slope is None else "known slope"
    rows = [[answer.label, *map(significant, answer.nuisance)] for answer in fitted]
    return Grid([["", variance, slope, "bandwidth"], *rows])


def _line(answer: Answer) -> list[str]:
    line, scale = answer.estimate.line, answer.scale
    if line is None:
        return []
    slope = line.slope * scale.slope_unit
    centre = scale.start + scale.span * line.centre
    intercept = scale.y_to_user(line.height) - slope * centre
    # Far from x = 0 the line can be redrawn only from more digits.
    digits = 4 + int(np.log10(max(abs(centre / scale.span), 1)))
    ends = answer.words(scale.to_user(line.x[[0, -1]]).tolist())
    coefficients = (significant(value, digits) for value in (intercept, slope))
    return [answer.label, *ends, str(line.runs), *coefficients]
