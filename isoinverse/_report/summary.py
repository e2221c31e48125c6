"""What goes into the summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._inference.crossing import Crossing
from .._input.table import Table
from .._questions import effects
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
    answers: Sequence[Answer | Failure], table: Table, notes: list[str], alpha: float
) -> Report:
    fitted = [answer for answer in answers if isinstance(answer, Answer)]
    tables: list[Grid] = [_model(fitted, table)]
    if not np.isnan(answers[0].target):
        tables.append(_estimates(answers, alpha))
    splined = [answer for answer in fitted if answer.method == "spline"]
    others = [answer for answer in fitted if answer.method != "spline"]
    tables += [_nuisance(some, some[0].method) for some in (others, splined) if some]
    if table.terms is not None:
        tables.append(_covariates(answers, table, alpha))
    lines = [row for answer in fitted if (row := _line(answer))]
    if lines:
        tables.append(Grid([["Second stage", "L", "U", "runs", "intercept", "slope"], *lines]))
    return Report("Inverse Regression Results", tables, notes)


def _shared(values: Iterable[str], otherwise: str = "by group") -> str:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else otherwise


def _is_local(answer: Answer) -> bool:
    return answer.curve.settings.local or bool(answer.estimate.findings.changing_noise)


def _model(fitted: list[Answer], table: Table) -> Facts:
    curve, stage, size = fitted[0].curve, table.columns.get("stage"), len(table.frame)
    per_stage = [size] if stage is None else np.bincount(stage)[1:]
    variance = _shared("local" if _is_local(a) else "constant" for a in fitted)
    method = ", ".join(sorted({answer.method for answer in fitted}))
    if curve.family.counts:
        inflated = any(a.estimate.findings.runs.noise.source == "overdispersed" for a in fitted)
        variance = "overdispersed" if inflated else "from family"
    bounds = {answer.scale.bounds for answer in fitted}
    span = _shared(" to ".join(resolving(b, (b[1] - b[0]) / 10, trim=True)) for b in bounds)
    direction = _shared(answer.direction or "not clear" for answer in fitted)
    clustered = []
    if "cluster" in table.columns:
        counts = [len(answer.curve.joint.clusters) for answer in fitted]
        dfs = [Crossing(answer.curve, answer.estimate.target).df for answer in fitted]
        clustered = [["No. Clusters:", _range(counts), "Cluster df:", _range(dfs)]]
    return Facts(
        [
            ["Dep. Variable:", str(table.names.y), "Method:", method.upper()],
            ["Predictor:", table.names.right_side, "No. Observations:", str(size)],
            ["Direction:", direction, "Runs per stage:", ", ".join(map(str, per_stage))],
            ["Bounds:", span, "Rows dropped:", str(table.dropped_rows)],
            ["Family:", curve.family.name, "Variance:", variance],
            *clustered,
        ]
    )


def _range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(v, 1):.12g}" for v in (min(values), max(values))))


def _limit_headings(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:.10g}]"]


def _covariates(answers: Sequence[Answer | Failure], table: Table, alpha: float) -> Grid:
    frame = effects.coefficients(answers, table, alpha)[effects.COLUMNS]
    rows = [[name, *resolving(row, row[3] - row[2])] for name, *row in frame.itertuples()]
    return Grid([["Covariates", "coef", "std err", *_limit_headings(alpha)], *rows])


def _estimates(answers: Sequence[Answer | Failure], alpha: float) -> Grid:
    rows = [["", "estimate", "std err", *_limit_headings(alpha), "status"]]
    for answer in answers:
        cells = ["nan"] * 4 + ["failed"]
        if isinstance(answer, Answer):
            figures = answer.words([answer.point, answer.std_err])
            cells = [*figures, *answer.limit_words(alpha), answer.limits(alpha)[2]]
        rows.append([answer.label, *cells])
    return Grid(rows)


def _nuisance(fitted: list[Answer], method: str) -> Grid:
    sources = (answer.estimate.nuisance.source for answer in fitted)
    variance = _shared(
        (VARIANCE_HEADINGS.get(source, "variance") for source in sources), "variance"
    )
    if all(map(_is_local, fitted)):
        gasser = method != "spline" and fitted[0].estimate.nuisance.source.startswith("Gasser")
        variance = "local Gasser-Sroka var" if gasser else "local variance"
    if method == "spline":
        rows = [
            [a.label, *map(significant, a.nuisance[:2]), f"{a.curve.spline.edf:.1f}"]
            for a in fitted
        ]
        headings = ["", variance, "spline slope", "effective df"]
        if fitted[0].curve.settings.relative is not None:
            headings.insert(1, "level")
            rows = [
                [a.label, significant(a.level), *row[1:]]
                for a, row in zip(fitted, rows, strict=True)
            ]
        return Grid([headings, *rows])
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
