"""The sentences of the methods paragraph that are particular to fits with no assumed curve."""

from __future__ import annotations

from .._data.table import Table
from .._inference.answer import Answer
from .._numerics.guards import INFINITE_DF
from .._paper.gasser_sroka import Source
from .._text.prose import in_groups, listed

REMEDY = "quasi-likelihood"  # for overdispersion
SOURCES: dict[Source | None, str] = {
    Source.REPLICATES: "the replicates",
    Source.PSEUDO_RESIDUALS: "Gasser-Sroka pseudo-residuals",
    Source.PSEUDO_RESIDUALS_AND_REPLICATES: "Gasser-Sroka pseudo-residuals and the replicates",
}


def model(fitted: list[Answer], table: Table, common: str | None) -> str:
    """The sentence, without its full stop, on what was assumed of the curve."""
    curve = fitted[0].curve
    text = f"The mean response was assumed to be monotone in {table.names.right_side}"
    if common == "shape":
        text += ", with one curve for all groups, shifted along that axis"
    else:
        text += ", with no parametric form"
    if curve.by_spline and not curve.runs.family.is_linear:
        text += f", and was fitted with the {curve.runs.family.link_name} link"
    return text


def baseline(fitted: list[Answer], table: Table) -> str:
    """What a relative target was measured from."""
    end = f"the fitted response at the {table.start or 'lowest'} {table.names.x}"
    return listed("the controls" if answer.sample.has_control else end for answer in fitted)


def variance(fitted: list[Answer]) -> list[str]:
    """The sentences on how the variance was estimated."""
    runs, sentences = fitted[0].curve.runs, []
    splined = [answer for answer in fitted if answer.curve.by_spline]
    if runs.family.counts:
        dfs = (answer.curve.spline.df for answer in splined)
        is_averaged = any(df.min() < INFINITE_DF == df.max() for df in dfs)
        return ["Fits with and without overdispersion were averaged."] if is_averaged else []
    if splined and runs.settings.variance == "constant":
        sentences.append("The variance was taken to be constant.")
    elif splined:
        sentences.append(
            "The variance was estimated by a model average too, and was not assumed constant."
        )
        changes = {answer.group: answer.record.variance_changes for answer in splined}
        if any(changes.values()):
            sentences.append(f"It changed along the curve{in_groups(changes)}.")
    by_the_paper = [answer for answer in fitted if answer.curve.is_isotonic]
    models = ((a.record.variance, a.estimate.nuisance.is_local) for a in by_the_paper)
    for source, is_local in dict.fromkeys(models):
        how = "as a smooth function of x" if is_local else "as a constant"
        sentences.append(f"The variance was estimated from {SOURCES[source]}, {how}.")
    return sentences


def details(fitted: list[Answer], common: str | None) -> list[str]:
    """The sentences on the slope, on what the groups share, and on an adaptive design."""
    sentences = []
    if any(answer.estimate.kind in ("wald", "asymptotic") for answer in fitted):
        known = fitted[0].curve.runs.settings.slopes is not None
        sentences.append(
            f"The slope was {'taken as known' if known else 'from a local-quadratic fit'}."
        )
    if common == "shape":
        sentences.append("Parallelism was judged by a score test of slope, gain and offset.")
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


def verdict(fitted: list[Answer]) -> list[str]:
    """Only an assumed curve is checked by the spline."""
    return []
