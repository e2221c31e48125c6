"""The sentences of the methods paragraph that are particular to fits with no assumed curve."""

from __future__ import annotations

from collections import Counter

import numpy as np

from .._data.table import Table
from .._estimators.methods import METHODS
from .._estimators.spline import SPLINE
from .._inference.answer import Answer
from .._inference.fitted_study import FittedStudy
from .._numerics.guards import INFINITE_DF
from .._paper.gasser_sroka import Source
from .._text.prose import in_groups, listed

OVERRIDES = {
    "pooled lr": "a line through the isotonic regression of all stages near the target",
    "first crossing": "a line through the means on each side of their first crossing of the target",
}
REMEDY = "quasi-likelihood"  # for overdispersion
SOURCES: dict[Source | None, str] = {
    Source.REPLICATES: "the replicates",
    Source.PSEUDO_RESIDUALS: "Gasser-Sroka pseudo-residuals",
    Source.PSEUDO_RESIDUALS_AND_REPLICATES: "Gasser-Sroka pseudo-residuals and the replicates",
}


def model(fitted: list[Answer], table: Table, common: str | None) -> list[str]:
    """The sentences on what was assumed of the curve, and on the spline if that was fitted."""
    text = f"The mean response was assumed to be monotone in {table.names.right_side}"
    if common == "shape":
        text += ", with one curve for all groups, shifted along that axis."
    else:
        text += ", with no parametric form."
    is_splined = {a.group: a.record.estimator == SPLINE.name for a in fitted}
    if not any(is_splined.values()):
        return [text]
    family = fitted[0].curve.runs.family
    link = "" if family.is_linear else f" on the {family.link_name} scale"
    return [
        text,
        f"It was fitted{in_groups(is_splined)} by a monotone regression spline{link}, averaged "
        "over several priors for its slope (an approximate Bayesian model average, which is the "
        "package's own method).",
    ]


def baseline(fitted: list[Answer], table: Table) -> str:
    """The end of a sentence on a relative target, which says what it was measured from."""
    end = f"the fitted response at the {table.start or 'lowest'} {table.names.x}"
    start = listed("the controls" if answer.sample.has_control else end for answer in fitted)
    return f", measured from {start} and allowing for the error of that baseline"


def estimators(fitted: list[Answer]) -> list[str]:
    """The sentences on each estimator that was used."""
    if np.isnan(fitted[0].target):
        return []
    names = (answer.record.estimator for answer in fitted)
    counts = Counter(OVERRIDES.get(name) or METHODS[name].description for name in names)
    sentences = []
    for how, count in counts.items():
        subject = "The estimate was" if len(fitted) == 1 else "The estimates were"
        if count < len(fitted):
            subject = (
                f"Of the {len(fitted):,} estimates, {count:,} {'was' if count == 1 else 'were'}"
            )
        sentences.append(f"{subject} found by inverting {how}.")
    if any(answer.estimate.kind in ("wald", "asymptotic") for answer in fitted):
        is_known = fitted[0].curve.runs.settings.slopes is not None
        slope = "taken as known" if is_known else "estimated by a local-quadratic fit"
        sentences.append(f"The slope there was {slope}.")
    return sentences


def variance(fitted: list[Answer]) -> list[str]:
    """The sentences on how the variance was estimated."""
    runs, sentences = fitted[0].curve.runs, []
    splined = [answer for answer in fitted if answer.curve.by_spline]
    if runs.family.counts:
        dfs = (answer.curve.spline.df for answer in splined)
        is_averaged = any(df.min() < INFINITE_DF == df.max() for df in dfs)
        return ["Fits with and without overdispersion were averaged."] if is_averaged else []
    if splined and runs.settings.variance == "constant":
        is_weighted = runs.settings.weighted
        sentences.append(f"The variance was {'otherwise ' * is_weighted}taken to be constant.")
    elif splined:
        sentences.append(
            "The variance was estimated by a model average too, so it could change with the mean."
        )
        changes = {answer.group: answer.record.variance_changes for answer in splined}
        if any(changes.values()):
            sentences.append(f"It changed along the curve{in_groups(changes)}.")
    by_the_paper = [answer for answer in fitted if answer.curve.is_isotonic]
    models = ((a.record.variance, a.estimate.nuisance.is_local) for a in by_the_paper)
    for source, is_local in dict.fromkeys(models):
        how = f"a smooth function of {fitted[0].table.names.x}" if is_local else "a constant"
        sentences.append(f"The variance was estimated as {how}, from {SOURCES[source]}.")
    return sentences


def details(fitted: list[Answer], common: str | None) -> list[str]:
    """The sentences on a variance that the groups share, and on an adaptive design."""
    sentences = []
    if common == "noise":
        sentences.append(
            "The groups' variances were moderated toward one another by empirical Bayes."
        )
    widening = max((a.curve.spline.widening for a in fitted if a.curve.by_spline), default=1)
    if widening > 1:
        sentences.append(
            f"Standard errors were multiplied by {widening:.3g} for the adaptive design."
        )
    return sentences


def parallelism(whole: FittedStudy) -> list[str]:
    """The sentence on the test of a common shape."""
    if whole.shape is None:
        return []
    return ["Parallelism was assessed by a score test for differences in slope, gain and offset."]


def verdict(whole: FittedStudy) -> list[str]:
    """Only an assumed curve is checked by the spline."""
    return []
