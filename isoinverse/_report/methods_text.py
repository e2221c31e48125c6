"""The paragraph for the methods section of a report. Every sentence is true of the fit in hand."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.table import Table
from .._estimators.declaration import PAPER
from .._estimators.methods import METHODS
from .._inference.answer import Answer, FitRecord, fitted_only
from .._inference.fitted_study import FittedStudy
from .._inference.potency import is_dilution
from .._inference.remarks import cautions
from .._machine.pickling import release
from .._spline.observations import ABOVE, BELOW
from .._text import escaping
from .._text.digits import plain
from .._text.prose import in_groups, listed
from ..exceptions import without_numpy
from . import nonparametric_text, parametric_text
from .report_table import effects

REFERENCE = (
    "Tang, R., Banerjee, M. and Michailidis, G. (2011), A two-stage hybrid procedure for "
    "estimating an inverse regression function, Annals of Statistics 39, 956-989"
)
OVERRIDES = {
    "pooled lr": "a line through the isotonic regression of all stages near the target",
    "first crossing": "a line through the means on each side of their first crossing of the target",
}
MISSED = ("extrapolated", "far_extrapolated")  # the findings of a second stage that missed
MOST_LISTED = 3  # pairs of L and U
# Names and formulas as prose, with nothing that LaTeX would read as a command.
PROSE = (
    (r"[`$#{}\\~]", ""),
    (r"\s*(\*\*|\^)\s*", " to the power "),
    (r"\s*&\s*", " and "),
    (r"[_ ]+", " "),
)
INTERVALS = {
    "wald": "of Wald type, from Chernoff's distribution",
    "asymptotic": "from the estimator's limit distribution",
    "bootstrap": "from the basic bootstrap",
    "likelihood ratio": "from inverting the likelihood-ratio test, which assumes no smoothness",
    "staged likelihood ratio": "from inverting the likelihood-ratio test on the last stage alone",
    "repeated likelihood ratio": (
        "from inverting the likelihood-ratio test, with the package's own allowance for a test "
        "after every stage"
    ),
    "spline": "from model-averaged tail areas",
    "fieller": "by Fieller's method",
    "profile likelihood": "from the profile likelihood",
}
ADJUSTMENTS = {  # by the names that statsmodels' multipletests takes
    ("b", "bonf", "bonferroni"): "Bonferroni",
    ("s", "sidak"): "Sidak",
    ("h", "holm"): "Holm",
    ("hs", "holm-sidak"): "Holm-Sidak",
    ("sh", "simes-hochberg"): "Simes-Hochberg",
    ("ho", "hommel"): "Hommel",
    ("fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"): "Benjamini-Hochberg",
    ("fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"): "Benjamini-Yekutieli",
    ("fdr_tsbh", "fdr_2sbh"): "two-stage Benjamini-Hochberg",
    ("fdr_tsbky", "fdr_2sbky", "fdr_twostage"): "two-stage Benjamini-Krieger-Yekutieli",
    ("fdr_gbs",): "Gavrilov-Benjamini-Sarkar",
}


class Comparison(NamedTuple):
    """One that the user has asked of these results."""

    of: str  # "groups" or "targets"
    reference: Any
    scale: str
    adjust: str | None


class Calibration(NamedTuple):
    """The unknown samples that the user has read off the curve."""

    samples: int
    readings: int
    alpha: float


def paragraph(
    whole: FittedStudy,
    alpha: float,
    comparisons: Iterable[Comparison] = (),
    calibration: Calibration | None = None,
) -> str:
    """The whole paragraph: the data, the estimand, the method, the checks, and what to cite."""
    answers, table, common = whole.answers, whole.study.table, whole.common
    fitted = fitted_only(answers)
    prose = parametric_text if whole.methods[0].assumes_a_curve else nonparametric_text
    sentences = [
        _data(fitted, table),
        _estimand(fitted, table, common, prose),
        *(_estimators(fitted, alpha) if whole.asked or prose is nonparametric_text else ()),
        *_stages(fitted),
        *_noise(fitted, common, prose),
        *_options(fitted, table),
        *_potencies(whole),
        *_lack_of_fit(whole),
        *prose.verdict(fitted),
        *(_comparison(made, whole) for made in comparisons),
        *_unknowns(calibration, table),
        *_exceptions(answers, alpha),
    ]
    if whole.automatic and common is None:
        sentences.append("The method was chosen by the package's default rule, from the data.")
    sentences.append(f"The analysis used the Python package isoinverse {release()}.")
    if any(PAPER in sentence for sentence in sentences):
        sentences.append(f"The reference is {REFERENCE}.")
    text = escaping.without_code(without_numpy(" ".join(sentences)))
    for pattern, plain_words in PROSE:
        text = re.sub(pattern, plain_words, text)
    return text


def _listed_effects(effects: Iterable[str]) -> str:
    """Words that all have in common are said once, as in "10% and 50% extra risk"."""
    parts = [effect.partition("% ") for effect in dict.fromkeys(effects)]
    if len(endings := {ending for *_, ending in parts}) == 1 and parts[0][1]:
        return f"{listed(f'{share}%' for share, *_ in parts)} {endings.pop()}"
    return listed("".join(part) for part in parts)


def _data(fitted: list[Answer], table: Table) -> str:
    """The sentence on the rows, their stages and their groups."""
    names = table.names
    rows = len(table.frame)
    sample = fitted[0].sample
    rows_words = f"{rows:,} {sample.family.rows}"
    if sample.summarised:
        rows_words = (
            f"{rows:,} means, with their sds, of {table.columns['replicates'].sum():,} measurements"
        )
    elif "weight" in table.columns and not sample.family.counts:
        rows_words = f"{rows:,} weighted measurements"
    text = f"The data were {rows_words} of {names.y}"
    if "batch" in table.columns:
        text += f", from {round(table.columns['weight'].sum()):,} trials"
    elif sample.family.has_trials:
        weighted = "weight" in table.columns and np.any(table.columns["weight"] != 1)
        text += f", from {round(table.columns['weight'].sum()) if weighted else rows:,} trials"
    text += f" at {len(np.unique(table.columns['x'])):,} values of {names.x}"
    if "exposure" in table.columns:
        text += ", each with its exposure"
    sizes = np.unique(table.columns.get("stage", 1), return_counts=True)[1].tolist()
    if len(sizes) > 1:
        text += (
            f", in {len(sizes)} stages of {', '.join(map(str, sizes[:-1]))} and {sizes[-1]} runs"
        )
    if table.groups is not None:
        columns = listed(map(str, names.listed or [names.group]))
        text += f", for {len(table.members):,} groups by {columns}"
    if table.control_group is not None:
        text += f", with {table.control_group} as their shared control"
    if table.dropped_rows == 1:
        text += " (one unusable row was dropped)"
    elif table.dropped_rows:
        text += f" ({table.dropped_rows:,} unusable rows were dropped)"
    return f"{text}."


def _estimand(fitted: list[Answer], table: Table, common: str | None, prose: Any) -> str:
    """The sentences on what was assumed of the curve, and what was estimated."""
    names, curve = table.names, fitted[0].curve
    assumed = prose.model(fitted, table, common)
    if np.isnan(fitted[0].target):
        what = "the curve and the shifts between groups" if common == "shape" else "that curve"
        return f"{assumed}. We estimated {what}."
    if curve.runs.settings.relative is None:
        levels = listed(plain(answer.target) for answer in fitted)
        return f"{assumed}. We estimated the {names.x} at which it reaches {levels}."
    baselines = prose.baseline(fitted, table)
    asked = _listed_effects(answer.record.effect for answer in fitted)
    return (
        f"{assumed}. We estimated the {names.x} for {asked}, "
        f"measured from {baselines}, allowing for the error of that baseline."
    )


def _estimator(record: FitRecord) -> str:
    return OVERRIDES.get(record.estimator) or METHODS[record.estimator].description


def _estimators(fitted: list[Answer], alpha: float) -> list[str]:
    """The sentences on each estimator that was used, and on its intervals."""
    sentences, settings = [], fitted[0].curve.runs.settings
    has_targets = not np.isnan(fitted[0].target)
    for how in dict.fromkeys(_estimator(answer.record) for answer in fitted):
        kinds = [a.record.interval_kind for a in fitted if _estimator(a.record) == how]
        how_many = "" if len(kinds) == len(fitted) else f" for {len(kinds)} of the {len(fitted)}"
        opening = f"Estimates{how_many} were found by inverting" if has_targets else "The curve was"
        sentences.append(f"{opening} {how}.")
        text = f"The {100 * (1 - alpha):g}% confidence intervals were two-sided, "
        text += ", or else ".join(INTERVALS[kind] for kind in dict.fromkeys(kinds))
        if "bootstrap" in kinds:
            text += f", with {settings.n_boot:,} resamples (seed {settings.seed})"
        sentences.append(text + ".")
    return sentences


def _stages(fitted: list[Answer]) -> list[str]:
    """The second stage's two points, and any stages that were left out."""
    sentences = []
    with_a_line = [answer for answer in fitted if answer.estimate.line is not None]
    if 0 < len(with_a_line) <= MOST_LISTED:
        ends = (answer.words(answer.second_stage) for answer in with_a_line)
        pairs = "; ".join(f"L = {lower} and U = {upper}" for lower, upper in ends)
        sentences.append(f"The second stage was run at {pairs}.")
    elif with_a_line:
        sentences.append("Each second stage was run at two points, L and U, about its target.")
    if missed := [a for a in with_a_line if any(map(a.estimate.has, MISSED))]:
        where = (
            "" if len(missed) == len(fitted) else f" in {len(missed)} of the {len(fitted)} cases"
        )
        sentences.append(
            f"The second stage missed the target{where}, so its line was extrapolated."
        )
    if any(answer.estimate.has("far_runs_omitted") for answer in fitted):
        sentences.append("A few second-stage runs that lay far from L and U were left out.")
    if shifted := [answer for answer in fitted if answer.estimate.has("stage_shift")]:
        remedy = ", so the interval was widened to hold the crossing of each"
        remedy = remedy if shifted[0].estimate.is_widened else ""
        sentences.append(f"The responses shifted significantly between the two stages{remedy}.")
    if from_stage_one := [a for a in fitted if a.record.stages == 1 < a.sample.last_stage]:
        runs = listed(f"{answer.record.nobs:,}" for answer in from_stage_one)
        subject = (
            "The result rests"
            if len(from_stage_one) == len(fitted)
            else f"Of these, {len(from_stage_one)} rest"
        )
        why = (
            ", since the second-stage line was of no use" if from_stage_one[0].estimate.line else ""
        )
        sentences.append(f"{subject} on the {runs} runs of stage one alone{why}.")
    return sentences


def _potencies(whole: FittedStudy) -> list[str]:
    """The sentence that names the standard, and says which way a potency points."""
    if (potencies := whole.potencies) is None:
        return []
    table = whole.study.table
    if not table.transform.log:
        return [f"Shifts were measured from {potencies.name}."]
    ratio = f"{potencies.name} to the group"
    if is_dilution(table):
        ratio = f"the group to {potencies.name}"
    return [
        f"Potencies are relative to {potencies.name}: each is the ratio of equally effective "
        f"{table.names.x}, of {ratio}."
    ]


def _lack_of_fit(whole: FittedStudy) -> list[str]:
    """The sentence on the test of fit, if any group has one."""
    tests = whole.lack_of_fit
    if not (made := [test for test in tests.values() if not np.isnan(test.pvalue)]):
        return []
    ends = sorted(test.pvalue for test in made)
    least, most = (f"{p:.2g}" if p >= 0.001 else "below 0.001" for p in (ends[0], ends[-1]))
    outcome = f"p was {least}" if least == most else f"p ran from {least} to {most}"
    where = in_groups({group: not np.isnan(test.pvalue) for group, test in tests.items()})
    names = " or ".join(dict.fromkeys(test.test for test in made))
    return [f"The fit was checked{where} by a {names} test, and {outcome}."]


def _comparison(made: Comparison, whole: FittedStudy) -> str:
    """The sentence on a comparison that the user has made."""
    reference, targets = made.reference, whole.study.targets
    if made.of == "targets" and reference is not None:
        reference = effects(whole.asked, len(targets))[abs(targets - float(reference)).argmin()]
    against = "in pairs" if reference is None else f"with {reference}"
    text = f"The {made.of} were compared {against}, by the {made.scale} of their estimates"
    if made.adjust is None:
        return f"{text}, with no adjustment for multiplicity."
    known = (name for aliases, name in ADJUSTMENTS.items() if made.adjust.lower() in aliases)
    method = next(known, made.adjust)
    return f"{text}, and the p-values were adjusted by the {method} method."


def _unknowns(calibration: Calibration | None, table: Table) -> list[str]:
    """The sentences on the unknown samples, if any were read off the curve."""
    if calibration is None:
        return []
    samples, readings, alpha = calibration
    subject = "one unknown sample" if samples == 1 else f"each of {samples:,} unknown samples"
    source = "its reading" if readings == samples else "the mean of its readings"
    return [
        f"The {table.names.x} of {subject} was estimated from {source}, by inverse prediction.",
        f"Each {100 * (1 - alpha):g}% confidence interval for an unknown sample allows for the "
        "error of both the curve and the readings.",
    ]


def _noise(fitted: list[Answer], common: str | None, prose: Any) -> list[str]:
    """The sentences on the variance."""
    runs = fitted[0].curve.runs
    sentences = prose.variance(fitted) if runs.settings.sigma is None else []
    if runs.settings.sigma is not None:
        sentences = [
            f"The standard deviation of a run was taken as known, {runs.settings.sigma:g}."
        ]
    inflated = {answer.group: answer.estimate.has("overdispersed") for answer in fitted}
    if any(inflated.values()):
        where = in_groups(inflated)
        sentences.append(f"Overdispersion was found{where}, and allowed for by {prose.REMEDY}.")
    return sentences + prose.details(fitted, common)


def _options(fitted: list[Answer], table: Table) -> list[str]:
    """The sentences on covariates, clusters, censoring and outliers."""
    sentences = []
    if table.covariates is not None:
        names = listed(map(str, table.covariates.data))
        held_at = table.held_at.replace("'", "")
        sentences.append(f"The fit was adjusted additively for {names}, held at {held_at}.")
    if "cluster" in table.columns:
        count = len(np.unique(table.columns["cluster"]))
        sentences.append(
            f"Dependence within the {count:,} clusters of {table.names.cluster} was allowed for by "
            "a random effect and a cluster-robust (sandwich) variance."
        )
    if "censored" in table.columns:
        for side, words in (BELOW, "at or below"), (ABOVE, "at or above"):
            if len(limits := table.columns["y"][table.columns["censored"] == side]):
                where = f"{limits[0]:g}" if np.ptp(limits) == 0 else "their limits"
                sentences.append(
                    f"The {len(limits):,} readings {words} {where} entered the likelihood as "
                    "censored."
                )
    if fitted[0].curve.runs.settings.robust:
        aside = {
            row for a in fitted if a.curve.set_aside for row in a.curve.set_aside.rows.tolist()
        }
        sentences.append(f"The rows were screened for outliers, and {len(aside):,} set aside.")
    return sentences


def _is_overridden(record: FitRecord) -> bool:
    """Whether one of our rules widened the method's interval, or put another in its place."""
    return record.is_widened or record.method.interval not in (None, record.interval_kind)


def _exceptions(answers: Sequence[Answer], alpha: float) -> list[str]:
    """What a reader must know before trusting the sentences above."""
    fitted = [a for a in answers if not a.failed and not np.isnan(a.target)]
    overridden = [a for a in fitted if not a.estimate.beyond and _is_overridden(a.record)]
    overridden = [a for a in overridden if not a.estimate.has("stage_shift")]
    warned = [a for a in answers if cautions(a.findings)]
    cases: dict[str, Sequence[Answer]] = {
        "the interval reached below the lowest dose, where a Hill curve was assumed": [
            a for a in fitted if any(one.code == "below_the_doses" for one in a.findings_at(alpha))
        ],
        "the package's own rule for an irregular curve replaced or widened the result": overridden,
        "the target was not reached, so there is no estimate": [
            a for a in fitted if a.record.interval.status in ("above_range", "below_range")
        ],
        "the response showed no clear trend, so there is no estimate": [
            a for a in fitted if a.record.interval.status == "no_trend"
        ],
        "censoring hid an end of the span, so only limits are given": [
            a for a in fitted if a.record.interval.status == "undetermined"
        ],
        "the estimate was extrapolated beyond the data": [
            a for a in fitted if a.record.interval.status == "extrapolated"
        ],
        "a limit was cut at the end of the range, which truncates the interval": [
            a for a in fitted if any(a.limits(alpha).is_truncated)
        ],
        "no curve could be fitted": [a for a in answers if a.failed],
        "a diagnostic check warned that the interval may not have its stated coverage": [
            a for a in warned if not a.failed
        ],
    }

    def where(count: int) -> str:
        if count < len(answers):
            return f"In {count:,} of the {len(answers):,} cases"
        return "In every case" if count > 1 else "In this fit"

    return [f"{where(len(concerned))}, {text}." for text, concerned in cases.items() if concerned]
