"""The paragraph for the methods section of a report. Every sentence is true of the fit in hand."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.table import Table
from .._estimators.declaration import PAPER
from .._estimators.estimate import REFERENCE_ALPHA
from .._inference.answer import Answer, FitRecord, fitted_only
from .._inference.fitted_study import FittedStudy
from .._inference.potency import is_dilution
from .._inference.remarks import cautions
from .._machine.pickling import release
from .._spline.observations import ABOVE, BELOW
from .._text import escaping
from .._text.digits import resolving, short
from .._text.prose import in_groups, listed, p_value
from ..exceptions import without_numpy
from . import nonparametric_text, parametric_text
from .report_table import effects

REFERENCE = (
    "Tang, R., Banerjee, M. and Michailidis, G. (2011), A two-stage hybrid procedure for "
    "estimating an inverse regression function, Annals of Statistics 39, 956-989"
)
MISSED = ("extrapolated", "far_extrapolated")  # the findings of a second stage that missed
MOST_LISTED = 3  # pairs of L and U
# Names and formulas as prose, with nothing that LaTeX would read as a command.
PROSE = (
    (r"[`$#{}\\~]", ""),
    (r"\s*(\*\*|\^)\s*", " to the power "),
    (r"\s*&\s*", " and "),
    (r"[_ ]+", " "),
)
LARGEST_SEED = 2**32  # a larger one was drawn at random, and is of no use to a reader
INTERVALS = {  # these follow "obtained"
    "wald": "by the Wald method, from Chernoff's distribution",
    "asymptotic": "from the estimator's limit distribution",
    "bootstrap": "by the basic bootstrap",
    "likelihood ratio": "by inverting the likelihood-ratio test, which assumes no smoothness",
    "staged likelihood ratio": "by inverting the likelihood-ratio test on the last stage alone",
    "repeated likelihood ratio": (
        "by inverting the likelihood-ratio test, with the package's own allowance for a test "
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
        *_data(fitted, table),
        *_second_stage(fitted, table),
        *prose.model(fitted, table, common),
        *_options(fitted, table),
        *_noise(fitted, common, prose),
        *_estimand(whole, prose),
        *prose.estimators(fitted),
        *_potencies(whole),
        *_intervals(whole, alpha),
        *_stages(fitted),
        *prose.parallelism(whole),
        *(_comparison(made, whole) for made in comparisons),
        *_unknowns(calibration, table),
        *_lack_of_fit(whole),
        *prose.verdict(whole),
        *_exceptions(answers, alpha),
    ]
    if whole.automatic and common is None:
        sentences.append("The package chose this method from the data, by its default rule.")
    sentences.append(f"The analysis used the Python package isoinverse {release()}.")
    if any(PAPER in sentence for sentence in sentences):
        sentences.append(f"Reference: {REFERENCE}.")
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


def _data(fitted: list[Answer], table: Table) -> list[str]:
    """The sentences on the rows that were fitted, their stages and their groups."""
    names, sample = table.names, fitted[0].sample
    omits_controls = not fitted[0].curve.fits_controls and any(a.sample.has_control for a in fitted)
    is_used = table.columns["x"] != table.untreated_end if omits_controls else slice(None)
    columns = {role: column[is_used] for role, column in table.columns.items()}
    rows = len(columns["x"])
    text = f"The data were {rows:,} {sample.family.rows} of {names.y}"
    if sample.summarised:
        text = (
            f"The data were the means and standard deviations of {columns['replicates'].sum():,} "
            f"measurements of {names.y}"
        )
    if sample.family.has_trials:
        trials = round(columns["weight"].sum()) if "weight" in columns else rows
        text = f"The data were counts of {names.y} in {trials:,} binomial trials"
    text += f" at {len(np.unique(columns['x'])):,} values of {names.x}"
    if "exposure" in columns:
        text += ", each with its exposure"
    sizes = np.unique(columns.get("stage", 1), return_counts=True)[1].tolist()
    if len(sizes) > 1:
        first = ", ".join(map(str, sizes[:-1]))
        text += f", in {len(sizes)} stages of {first} and {sizes[-1]} runs"
    if table.groups is not None:
        text += f", in {len(table.members):,} groups defined by "
        text += listed(map(str, names.listed or [names.group]))
    if table.control_group is not None and not omits_controls:
        text += f", with {table.control_group} as their shared control"
    if table.dropped_rows == 1:
        text += " (one unusable row was dropped)"
    elif table.dropped_rows:
        text += f" ({table.dropped_rows:,} unusable rows were dropped)"
    left_out = "The controls were left out, because they have no place on the fitted axis."
    return [f"{text}.", *[left_out] * omits_controls]


def _second_stage(fitted: list[Answer], table: Table) -> list[str]:
    """Where the second stage was run, if it has the paper's two points."""
    with_a_line = [answer for answer in fitted if answer.estimate.line is not None]
    if len(with_a_line) > MOST_LISTED:
        return ["Each second stage was run at two points, one on each side of the first estimate."]
    ends = (resolving(a.second_stage, np.ptp(a.second_stage), trim=True) for a in with_a_line)
    pairs = "; ".join(f"L = {lower} and U = {upper}" for lower, upper in ends)
    subject = "The second stage" if len(with_a_line) == 1 else "Each second stage"
    return [f"{subject} was run at two values of {table.names.x} ({pairs})."] if pairs else []


def _estimand(whole: FittedStudy, prose: Any) -> list[str]:
    """The sentences on what was estimated for the targets."""
    fitted, table = fitted_only(whole.asked), whole.study.table
    if not fitted:
        return []
    names = table.names
    opening = "We estimated" if table.groups is None else "For each group, we estimated"
    opening += f" the {'value' if len(whole.study.targets) == 1 else 'values'} of {names.x}"
    if whole.study.relative is None:
        mean = "proportion" if whole.study.family.has_trials else "mean response"
        levels = listed(short(answer.target) for answer in fitted)
        return [f"{opening} at which the {mean} reaches {levels}."]
    asked = _listed_effects(answer.record.effect for answer in fitted)
    asked = asked.replace("of observed", "of the observed")
    asked = asked.replace("of span between", "of the span between the")
    if not re.search("span|risk", asked):
        asked = f"{'an' if re.match('8|1[18]%|inc', asked) else 'a'} {asked}"
    verb = "gives" if len(whole.study.targets) == 1 else "give"
    return [f"{opening} that {verb} {asked}{prose.baseline(fitted, table)}."]


def _intervals(whole: FittedStudy, alpha: float) -> list[str]:
    """The sentences on the confidence intervals of the estimates and the potencies."""
    if not (whole.asked or whole.potencies):
        return []
    fitted, settings = fitted_only(whole.answers), whole.settings
    kinds = dict.fromkeys(answer.record.interval_kind for answer in fitted)
    level = f"{100 * (1 - alpha):g}%"
    subject = f"Two-sided {level} confidence intervals were"
    if len(whole.answers) == 1:
        subject = f"A two-sided {level} confidence interval was"
    text = f"{subject} obtained {', or else '.join(INTERVALS[kind] for kind in kinds)}"
    if "bootstrap" in kinds:
        text += f", with {settings.n_boot:,} resamples"
        text += f" (seed {settings.seed})" if settings.seed < LARGEST_SEED else ""
    if alpha == 2 * REFERENCE_ALPHA:  # as shelf lives and benchmark doses are quoted
        text += ", so each limit is a one-sided 95% limit"
    return [f"{text}."]


def _stages(fitted: list[Answer]) -> list[str]:
    """What went wrong with a second stage, and any stages that were left out."""
    sentences = []
    with_a_line = [answer for answer in fitted if answer.estimate.line is not None]
    if missed := [a for a in with_a_line if any(map(a.estimate.has, MISSED))]:
        where = (
            "" if len(missed) == len(fitted) else f" in {len(missed)} of the {len(fitted)} cases"
        )
        sentences.append(
            f"The second stage missed the target{where}, so its line was extrapolated."
        )
    if any(answer.estimate.has("far_runs_omitted") for answer in fitted):
        sentences.append("A few second-stage runs that lay far from its two points were left out.")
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
    x, standard = table.names.x, potencies.name
    if not table.transform.log:
        return [f"Each group's shift in {x} was measured from {standard}."]
    ratio = f"the {x} of {standard} divided by the {x} of the group"
    if is_dilution(table):
        ratio = f"the {x} of the group divided by the {x} of {standard}"
    return [
        f"Potencies are relative to {standard}: a group's potency is {ratio} that gives the same "
        "response."
    ]


def _lack_of_fit(whole: FittedStudy) -> list[str]:
    """The sentence on the test of fit, if any group has one."""
    tests = whole.lack_of_fit
    if not (made := [test for test in tests.values() if not np.isnan(test.pvalue)]):
        return []
    least, most = min(test.pvalue for test in made), max(test.pvalue for test in made)
    outcome = p_value(least)
    if outcome != p_value(most):
        low, high = (p_value(end).removeprefix("p ").removeprefix("= ") for end in (least, most))
        outcome = f"p from {low} to {high}"
    where = in_groups({group: not np.isnan(test.pvalue) for group, test in tests.items()})
    names = " or ".join(dict.fromkeys(test.test for test in made))
    return [f"Goodness of fit was assessed{where} by a {names} test ({outcome})."]


def _comparison(made: Comparison, whole: FittedStudy) -> str:
    """The sentence on a comparison that the user has made."""
    reference, targets = made.reference, whole.study.targets
    if made.of == "targets" and reference is not None:
        reference = effects(whole.asked, len(targets))[abs(targets - float(reference)).argmin()]
        reference = reference.replace("of observed", "of the observed")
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
        f"For {subject}, {table.names.x} was estimated from {source} by inverse prediction, with a "
        f"{100 * (1 - alpha):g}% confidence interval that allows for the error of both the curve "
        "and the readings."
    ]


def _noise(fitted: list[Answer], common: str | None, prose: Any) -> list[str]:
    """The sentences on the variance."""
    runs = fitted[0].curve.runs
    sentences = prose.variance(fitted) if runs.settings.sigma is None else []
    if runs.settings.sigma is not None:
        sentences = [
            f"The standard deviation of a run was taken as known, {runs.settings.sigma:g}."
        ]
    if runs.settings.weighted and not runs.family.counts:
        sentences.insert(0, "Each measurement had the weight that was supplied with it.")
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
        sentences.append(f"The fit was adjusted for {names}, held at {held_at}.")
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
    is_replaced = record.method.interval not in (None, record.interval_kind)
    return record.is_widened or (is_replaced and "likelihood ratio" in record.interval_kind)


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
        "the interval reached below the lowest dose, where only the assumed curve supports it": [
            a
            for a in fitted
            if any(f.code == "curve_below_the_doses" for f in a.findings_at(alpha))
        ],
        "the package's own rule for an irregular curve replaced or widened the result": overridden,
        "the target was not reached, so there is no estimate": [
            a for a in fitted if a.record.interval.status in ("above_range", "below_range")
        ],
        "the slope was not significant, so only the nearer limit is informative": [
            a for a in fitted if a.estimate.has("no_slope_but_a_limit")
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

    def sentence(text: str, count: int) -> str:
        if len(answers) == 1:
            return f"{text[0].upper()}{text[1:]}."
        where = f"{count:,} of the {len(answers):,} cases" if count < len(answers) else "every case"
        return f"In {where}, {text}."

    return [sentence(text, len(concerned)) for text, concerned in cases.items() if concerned]
