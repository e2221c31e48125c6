"""What goes into the summary of one fit, and into that of several methods side by side."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.table import Names, Table
from .._estimators.estimate import REFERENCE_ALPHA
from .._fitting.relative import RelativeKind
from .._inference import coefficients, curve_parameters
from .._inference.answer import Answer, fitted_only
from .._inference.fitted_study import FittedStudy
from .._inference.potency import Potencies
from .._numerics.figures import Test
from .._paper.gasser_sroka import Source
from .._text.digits import resolving, significant
from .rendering import Facts, Grid, Report

TITLE = "Inverse Regression Results"
VARIANCE_HEADINGS = {
    Source.PSEUDO_RESIDUALS: "Gasser-Sroka variance",
    Source.PSEUDO_RESIDUALS_AND_REPLICATES: "Gasser-Sroka variance",
    Source.REPLICATES: "replicate variance",
    Source.RESIDUALS: "residual variance",
    Source.KNOWN: "known variance",
}
BY_PSEUDO_RESIDUALS = (Source.PSEUDO_RESIDUALS, Source.PSEUDO_RESIDUALS_AND_REPLICATES)
MOST_SHOWN = 20  # answers, when results show themselves
GLIMPSED = 10  # answers and notes, if there are more
COMPARISON_TITLE = "Inverse Regression: Comparison of Methods"
NARROW_PAGE, WIDE_PAGE = 78, 96  # columns: up to three methods fit the width of any other summary


def summarise(
    whole: FittedStudy, notes: list[str], alpha: float, title: str | None = None
) -> Report:
    """The whole summary of a fit: the model, the estimates, what they rest on, and the notes."""
    answers, table = whole.answers, whole.study.table
    fitted = fitted_only(answers)
    tables: list[Grid] = [_model(fitted, table)]
    keys = Keys(table.names, whole.study.relative)
    if not np.isnan(answers[0].target):
        tables.append(_estimates(answers, keys, alpha))
    if whole.potencies is not None:
        tables += _potencies(whole.potencies, alpha)
    # The paper's intervals are made of their nuisance figures. The spline's is not.
    splined = [a for a in fitted if a.record.method.fits_a_spline and not keys.in_columns]
    by_the_paper = [answer for answer in fitted if answer.curve.is_isotonic]
    tables += [_nuisance(some, keys) for some in (by_the_paper, splined) if some]
    if len(parameters := curve_parameters.frame(answers, table, alpha)):
        tables.append(_curve_parameters(parameters, table, alpha))
    if table.covariates is not None:
        tables.append(_covariates(answers, table, alpha))
    if with_a_line := [answer for answer in fitted if answer.estimate.line]:
        headings = ["L", "U", "runs", "intercept", "slope"]
        tables.append(keys.grid(headings, with_a_line, map(_line, with_a_line), "Second stage"))
    if whole.shape is not None:
        tables += _tests("Test over all groups", whole.shape.overall_tests)
    return Report(TITLE if title is None else title, tables + _lack_of_fit(whole), notes)


def glimpse(whole: FittedStudy, notes: list[str]) -> Report:
    """The summary; of many estimates, its head and a count of each status."""
    answers, table = whole.answers, whole.study.table
    if len(answers) <= MOST_SHOWN:
        return summarise(whole, notes, REFERENCE_ALPHA)
    fitted = fitted_only(answers)
    tables: list[Grid] = [_model(fitted, table)]
    if not np.isnan(answers[0].target):
        keys = Keys(table.names, whole.study.relative)
        counts = Counter(answer.record.interval.status for answer in answers)
        rows = [[status, str(count)] for status, count in counts.most_common()]
        tables += [
            _estimates(answers[:GLIMPSED], keys, REFERENCE_ALPHA),
            Grid([["status", "count"], *rows]),
        ]
    if whole.potencies is not None:
        tables.append(_potencies(whole.potencies, REFERENCE_ALPHA, GLIMPSED)[-1])
    rest = f"summary() has all {len(answers):,} rows and {len(notes):,} notes."
    return Report(TITLE, tables, [*notes[:GLIMPSED], rest])


class Keys(NamedTuple):
    """How rows are told apart: by their labels, or by columns for the group and the target."""

    names: Names
    relative: RelativeKind | None

    @property
    def in_columns(self) -> bool:
        return self.names.group is not None or self.relative is not None

    def grid(
        self,
        headings: list[str],
        answers: Sequence[Answer],
        cells: Iterable[list[str]],
        title: str = "",
    ) -> Grid:
        """A table with a row of ``cells`` for each answer, headed by that answer's keys."""
        keys = [[title], *([answer.label] for answer in answers)]
        if self.in_columns:
            keys = [[*self.names.parts(self.names.listed or self.names.group), "target"]]
            keys += [[*self.names.parts(answer.group), answer.record.effect] for answer in answers]
        rows = [key + row for key, row in zip(keys, [headings, *cells], strict=True)]
        return Grid(rows, len(keys[0]))


def _shared(values: Iterable[str], otherwise: str = "by group") -> str:
    """The value that all groups have, or else the words ``otherwise``."""
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else otherwise


def _model(fitted: list[Answer], table: Table) -> Facts:
    """The table at the head of a summary, which describes the data and the model."""
    curve = fitted[0].curve
    stage = table.columns.get("stage")
    size = len(table.frame)
    per_stage = [size] if stage is None else np.bincount(stage)[1:]
    variance = _shared("local" if a.record.variance_changes else "constant" for a in fitted)
    method = ", ".join(sorted({answer.record.method.name for answer in fitted}))
    if curve.runs.family.counts:
        inflated = (answer.estimate.has("overdispersed") for answer in fitted)
        variance = _shared(
            "overdispersed" if is_inflated else "from family" for is_inflated in inflated
        )
    bounds = {answer.curve.scale.bounds for answer in fitted}
    span = _shared(" to ".join(resolving(b, (b[1] - b[0]) / 10, trim=True)) for b in bounds)
    direction = _shared(answer.record.direction or "not clear" for answer in fitted)
    further = []
    if (relative := curve.runs.settings.relative) is not None:
        end = f"{table.start or 'lowest'} {table.names.x}"
        start = _shared("controls" if answer.sample.has_control else end for answer in fitted)
        start = "asymptote" if fitted[0].record.method.assumes_a_curve else start
        further.append(["Relative target:", relative.name, "Baseline:", start])
    if (side := table.columns.get("censored")) is not None:
        further.append(
            [
                "Censored below:",
                str(np.count_nonzero(side < 0)),
                "Censored above:",
                str(np.count_nonzero(side > 0)),
            ]
        )
    if "cluster" in table.columns:
        counts, dfs = zip(*map(_clusters, fitted), strict=True)
        further.append(["No. Clusters:", _range(counts), "Cluster df:", _range(dfs)])
    return Facts(
        [
            ["Dep. Variable:", str(table.names.y), "Method:", method.upper()],
            ["Predictor:", table.names.right_side, "No. Observations:", str(size)],
            ["Direction:", direction, "Runs per stage:", ", ".join(map(str, per_stage))],
            ["Bounds:", span, "Rows dropped:", str(table.dropped_rows)],
            ["Family:", curve.runs.family.name, "Variance:", variance],
            *further,
        ]
    )


def _clusters(answer: Answer) -> tuple[int, float]:
    """How many there are, and their degrees of freedom at the estimate."""
    fit, crossing = answer.curve.spline, answer.estimate.crossing
    assert fit.sandwich is not None and crossing is not None
    df = float(fit.along(fit.sandwich.df, np.array(crossing.at)))
    return len(fit.sandwich.codes), min(df, answer.curve.cluster_df or df)


def _range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(v, 1):.12g}" for v in (min(values), max(values))))


def limit_headings(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:.10g}]"]


def _potencies(potencies: Potencies, alpha: float, most: int | None = None) -> list[Grid]:
    """Each group's shift from the standard and, on a log axis, its relative potency."""
    table, names = potencies.table, potencies.table.names
    listed = list(potencies.at_level(alpha).items())[:most]

    def grid(heading: str, kind: str, figures: list[tuple[float, ...]]) -> Grid:
        rows = [[heading, kind, *limit_headings(alpha), "p (parallel)"]]
        for (group, potency), (point, lower, upper) in zip(listed, figures, strict=True):
            with np.errstate(invalid="ignore"):
                numbers = resolving([point, lower, upper], upper - lower)
            rows.append([names.of_group(group), *numbers, f"{potency.pvalue:.3f}"])
        return Grid(rows)

    heading = f"{names.x} against {potencies.name}"
    contrasts = [one.contrast for _, one in listed]
    if not table.transform.log:
        return [grid(heading, "difference", contrasts)]
    relative = grid(potencies.heading, "potency", [one.potency for _, one in listed])
    return [grid(heading, "ratio", contrasts), relative]


def _lack_of_fit(whole: FittedStudy) -> list[Grid]:
    """The table of the tests of fit. Groups that share a curve share its test too."""
    names, tests = whole.study.table.names, whole.lack_of_fit
    if names.group is None or whole.shape is not None:
        return _tests("Goodness of fit", {"": tests[fitted_only(whole.answers)[0].group]})
    return _tests("Goodness of fit", {names.of_group(one): test for one, test in tests.items()})


def _tests(heading: str, tests: Mapping[str, Test]) -> list[Grid]:
    """A table with a row for each test that could be made, unless none could."""
    rows = []
    for label, (name, statistic, df, df_denom, pvalue) in tests.items():
        if not np.isnan(pvalue):
            dfs = f"{df:.1f}" + (f", {df_denom:.0f}" if np.isfinite(df_denom) else "")
            rows.append([label, name, significant(statistic, 3), dfs, f"{pvalue:.3f}"])
    return [Grid([[heading, "test", "statistic", "df", "p"], *rows])] if rows else []


def _covariates(answers: Sequence[Answer], table: Table, alpha: float) -> Grid:
    frame = coefficients.coefficients(answers, table, alpha)[coefficients.COLUMNS]
    rows = [[name, *resolving(row, row[3] - row[2])] for name, *row in frame.itertuples()]
    return Grid([["Covariates", "coef", "std err", *limit_headings(alpha)], *rows])


def _curve_parameters(frame: pd.DataFrame, table: Table, alpha: float) -> Grid:
    """The table of an assumed curve's parameters. One that the model fixes has no limits."""
    keys = table.names.parts(table.names.listed or table.names.group)
    rows = [[*keys, "Curve parameter", "estimate", "std err", *limit_headings(alpha)]]
    for *labels, estimate, std_err, lower, upper in frame.itertuples(index=False):
        figures = [significant(value) for value in (estimate, std_err, lower, upper)]
        if np.isnan(lower):
            figures[1:] = "fixed", "", ""
        rows.append([*map(str, labels), *figures])
    return Grid(rows, labels=len(keys) + 1)


def _estimates(answers: Sequence[Answer], keys: Keys, alpha: float) -> Grid:
    """The table of estimates. A relative target's level is included if the table has room."""
    headings = ["level", "estimate", "std err", *limit_headings(alpha), "status"]
    rows = []
    for answer in answers:
        record = answer.record
        figures = [significant(record.level), *answer.words([record.point, record.std_err])]
        rows.append([*figures, *answer.limit_words(alpha), answer.limits(alpha).status])
    if keys.relative is not None and (grid := keys.grid(headings, answers, rows)).fits:
        return grid
    return keys.grid(headings[1:], answers, (row[1:] for row in rows))


def nuisance_headings(fitted: list[Answer]) -> tuple[str, str]:
    """What the variance and the slope of these estimates are called."""
    method = fitted[0].record.method
    headings = [VARIANCE_HEADINGS.get(a.estimate.nuisance.source, "variance") for a in fitted]
    variance = _shared(headings, "variance")
    if all(answer.record.variance_changes for answer in fitted):
        gasser = not method.fits_a_spline and fitted[0].record.variance in BY_PSEUDO_RESIDUALS
        variance = "local Gasser-Sroka var" if gasser else "local variance"
    elif any(answer.estimate.nuisance.is_local for answer in fitted):
        variance = "variance"
    known = fitted[0].curve.is_isotonic and fitted[0].estimate.target.slope is not None
    return variance, "known slope" if known else method.slope


def _nuisance(fitted: list[Answer], keys: Keys) -> Grid:
    """The table of the variance and the slope at each estimate."""
    variance, slope = nuisance_headings(fitted)
    if fitted[0].record.method.fits_a_spline:
        rows = ([*map(significant, a.nuisance[:2]), f"{a.curve.spline.edf:.1f}"] for a in fitted)
        return keys.grid([variance, slope, "effective df"], fitted, rows)
    rows = ([*map(significant, answer.nuisance)] for answer in fitted)
    return keys.grid([variance, slope, "bandwidth"], fitted, rows)


def _line(answer: Answer) -> list[str]:
    """The cells of a second stage: L, U, its runs, and the line on the formula's scale."""
    line, scale = answer.estimate.line, answer.curve.scale
    assert line is not None
    slope = line.slope * scale.slope_unit
    centre = scale.start + scale.span * line.centre
    intercept = scale.y_to_user(line.height) - slope * centre
    # Far from x = 0 the line can be redrawn only from more digits.
    digits = 4 + int(np.log10(max(abs(centre / scale.span), 1)))
    ends = answer.words(scale.to_user(line.x[[0, -1]]).tolist())
    coefficients = (significant(value, digits) for value in (intercept, slope))
    return [*ends, str(line.runs), *coefficients]


def compare(fits: Mapping[str, FittedStudy], alpha: float) -> Report:
    """A table for each group and target, from the fit of each method by its name."""
    names = [name.upper() for name in fits]
    tables = []
    width = NARROW_PAGE if len(names) <= 3 else WIDE_PAGE
    for answers in zip(*(fitted.asked for fitted in fits.values()), strict=True):
        columns = [_column(answer, alpha) for answer in answers]
        headings = sorted({key for column in columns for key in column})
        rows = [[key[1], *(column.get(key, "") for column in columns)] for key in headings]
        # A span is another thing on an assumed curve, so the title may have to leave that open.
        agree = len({answer.record.method.assumes_a_curve for answer in answers}) == 1
        tables.append(
            Grid([[answers[0].title if agree else answers[0].label, *names], *rows], width=width)
        )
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
    return Report(COMPARISON_TITLE, tables, merged, width)


def _column(answer: Answer, alpha: float) -> dict[tuple[int, str], str]:
    """One method's cells, by the place and the heading of their row."""
    if answer.failed:
        return {(4, "status"): "failed"}
    point, std_err = answer.words([answer.record.point, answer.record.std_err])
    lower, upper = answer.limit_words(alpha)
    variance, slope, bandwidth = answer.nuisance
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
    if answer.estimate.line is not None:
        ends = answer.words(answer.second_stage)
        cells |= {(9, "L"): ends[0], (10, "U"): ends[1]}
    return {key: text for key, text in cells.items() if text != "nan"}
