"""The paragraph for the methods section of a report. Every sentence is true of the fit in hand."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._data.table import Table
from .._estimators.methods import METHODS
from .._inference.answer import Answer, FitRecord, fitted_only
from .._inference.fitted_study import FittedStudy
from .._inference.remarks import cautions
from .._machine.pickling import release
from .._numerics.guards import MOST_DF
from .._paper.gasser_sroka import Source
from .._text.digits import plain

REFERENCE = (
    'Tang, R., Banerjee, M. and Michailidis, G. (2011), "A two-stage hybrid procedure for '
    'estimating an inverse regression function", Annals of Statistics 39, 956-989'
)
POOLED_LR = "a line through the isotonic regression of all stages near the target"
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
}
SOURCES: dict[Source | None, str] = {
    Source.REPLICATES: "the replicates",
    Source.PSEUDO_RESIDUALS: "Gasser-Sroka pseudo-residuals",
    Source.PSEUDO_RESIDUALS_AND_REPLICATES: "Gasser-Sroka pseudo-residuals and the replicates",
}


def paragraph(whole: FittedStudy, alpha: float) -> str:
    answers, table, common = whole.answers, whole.study.table, whole.common
    fitted = fitted_only(answers)
    sentences = [
        _data(fitted, table),
        _estimand(fitted, table, common),
        *_estimators(fitted, alpha),
        *_noise(fitted, common),
        *_options(fitted, table),
        *_exceptions(answers, alpha),
    ]
    if whole.automatic and common is None:
        sentences.append("The method was chosen by the package's default rule, from the data.")
    sentences.append(f"The analysis used isoinverse {release()}, which implements {REFERENCE}.")
    return " ".join(sentences)


def _listed(words: Iterable[str]) -> str:
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} and {last}" if others else last


def _data(fitted: list[Answer], table: Table) -> str:
    names, rows, sample = table.names, len(table.frame), fitted[0].sample
    what = f"{rows:,} {sample.family.rows}"
    if sample.summarised:
        what = (
            f"{rows:,} means, with their sds, of {table.columns['replicates'].sum():,} measurements"
        )
    elif "weight" in table.columns and not sample.family.counts:
        what = f"{rows:,} weighted measurements"
    text = f"The data were {what} of {names.y}"
    if "batch" in table.columns:
        text += f", from {round(table.columns['weight'].sum()):,} trials"
    text += f" at {len(np.unique(table.columns['x'])):,} values of {names.x}"
    if "exposure" in table.columns:
        text += ", each with its exposure"
    if "stage" in table.columns and (stages := len(np.unique(table.columns["stage"]))) > 1:
        text += f", in {stages} stages"
    if table.groups is not None:
        columns = _listed(map(str, names.listed or [names.group]))
        text += f", for {len(table.members):,} groups by {columns}"
    if table.control_group is not None:
        text += f", with {table.control_group} as their shared control"
    dropped = f" ({table.dropped_rows:,} unusable rows were dropped)" if table.dropped_rows else ""
    return f"{text}{dropped}."


def _estimand(fitted: list[Answer], table: Table, common: str | None) -> str:
    names, curve = table.names, fitted[0].curve
    assumed = f"The mean response was assumed to be monotone in {names.right_side}"
    if common == "shape":
        assumed += ", with one curve for all groups, shifted along that axis"
    else:
        assumed += ", with no parametric form"
    if np.isnan(fitted[0].target):
        what = "the curve and the shifts between groups" if common == "shape" else "that curve"
        return f"{assumed}. We estimated {what}."
    if curve.runs.settings.relative is None:
        levels = _listed(plain(answer.target) for answer in fitted)
        return f"{assumed}. We estimated the {names.x} at which it reaches {levels}."
    end = f"the fitted response at the {table.start or 'lowest'} {names.x}"
    baselines = _listed("the controls" if answer.sample.has_control else end for answer in fitted)
    effects = _listed(answer.record.effect for answer in fitted)
    return (
        f"{assumed}. We estimated the {names.x} for {effects}, "
        f"measured from {baselines}, allowing for the error of that baseline."
    )


def _estimator(record: FitRecord) -> str:
    return POOLED_LR if record.estimator == "pooled lr" else METHODS[record.method].description


def _estimators(fitted: list[Answer], alpha: float) -> list[str]:
    found, settings = [], fitted[0].curve.runs.settings
    verb = "fitting" if np.isnan(fitted[0].target) else "inverting"
    for how in dict.fromkeys(_estimator(answer.record) for answer in fitted):
        kinds = [a.record.interval_kind for a in fitted if _estimator(a.record) == how]
        who = "" if len(kinds) == len(fitted) else f" for {len(kinds)} of the {len(fitted)}"
        found.append(f"Estimates{who} were found by {verb} {how}.")
        text = f"The {100 * (1 - alpha):g}% confidence intervals were two-sided, "
        text += ", or else ".join(INTERVALS[kind] for kind in dict.fromkeys(kinds))
        if "bootstrap" in kinds:
            text += f", with {settings.n_boot:,} resamples (seed {settings.seed})"
        found.append(text + ".")
    return found


def _noise(fitted: list[Answer], common: str | None) -> list[str]:
    settings, found = fitted[0].curve.runs.settings, []
    splined = [answer.curve.spline for answer in fitted if answer.curve.by_spline]
    papers = [answer for answer in fitted if not answer.curve.by_spline]
    if fitted[0].curve.runs.family.counts:
        if any(fit.df.min() < MOST_DF == fit.df.max() for fit in splined):
            found.append("Fits with and without overdispersion were averaged.")
        if any(answer.estimate.has("overdispersed") for answer in fitted):
            found.append("Overdispersion was found, and allowed for by quasi-likelihood.")
    elif settings.sigma is not None:
        found.append(f"The standard deviation of a run was taken as known, {settings.sigma:g}.")
    else:
        if splined and settings.variance == "constant":
            found.append("The variance was taken to be constant.")
        elif splined:
            found.append("The spline's variance was allowed to change along the curve.")
        models = ((answer.record.variance, answer.estimate.nuisance.is_local) for answer in papers)
        for source, is_local in dict.fromkeys(models):
            how = "as a smooth function of x" if is_local else "as a constant"
            found.append(f"The variance was estimated from {SOURCES[source]}, {how}.")
    if any(answer.estimate.kind in ("wald", "asymptotic") for answer in papers):
        known = settings.slopes is not None
        found.append(
            f"The slope was {'taken as known' if known else 'from a local-quadratic fit'}."
        )
    if common == "noise":
        found.append("The groups' variances were moderated toward one another by empirical Bayes.")
    if (widening := max((fit.widening for fit in splined), default=1)) > 1:
        found.append(f"Standard errors were multiplied by {widening:.3g} for the adaptive design.")
    return found


def _options(fitted: list[Answer], table: Table) -> list[str]:
    found = []
    if table.covariates is not None:
        names = _listed(map(str, table.covariates.data))
        found.append(f"The fit was adjusted additively for {names}, held at {table.held_at}.")
    if "cluster" in table.columns:
        count = len(np.unique(table.columns["cluster"]))
        found.append(
            f"Dependence within the {count:,} clusters of {table.names.cluster} was allowed for by "
            "a cluster-robust (sandwich) variance."
        )
    if "censored" in table.columns:
        beyond = np.count_nonzero(table.columns["censored"])
        found.append(f"Readings beyond a limit ({beyond:,}) entered the likelihood as censored.")
    if fitted[0].curve.runs.settings.robust:
        aside = {
            row for a in fitted if a.curve.set_aside for row in a.curve.set_aside.rows.tolist()
        }
        found.append(f"The rows were screened for outliers, and {len(aside):,} set aside.")
    return found


def _exceptions(answers: Sequence[Answer], alpha: float) -> list[str]:
    """What a reader must know before trusting the sentences above."""
    fitted = [a for a in answers if not a.failed and not np.isnan(a.target)]
    overridden = [
        a
        for a in fitted
        if not a.estimate.beyond
        and (
            a.record.is_widened
            or METHODS[a.record.method].interval not in (None, a.record.interval_kind)
        )
    ]
    warned = [a for a in answers if cautions(a.findings)]
    cases: dict[str, Sequence[Answer]] = {
        "the package's own rule for an irregular curve replaced or widened the result": overridden,
        "the target was not reached, so there is no estimate": [
            a for a in fitted if a.estimate.beyond
        ],
        "a limit was cut at the end of the range": [
            a for a in fitted if a.limits(alpha).status == "at_bound"
        ],
        "no curve could be fitted": [a for a in answers if a.failed],
        "a diagnostic check warned that the interval may not hold its level": [
            a for a in warned if not a.failed
        ],
    }
    where = "In {} of the {} cases," if len(answers) > 1 else "In this fit,"
    return [f"{where.format(len(own), len(answers))} {text}." for text, own in cases.items() if own]
