"""The sentences of the methods paragraph that are particular to an assumed curve."""

from __future__ import annotations

from typing import cast

import numpy as np

from .._data.table import Table
from .._fitting.parametric_curve import ParametricCurve
from .._inference.answer import Answer, fitted_only
from .._inference.assumed_shape import AssumedShape
from .._inference.fitted_study import FittedStudy
from .._parametric.curve import AssumedCurve
from .._text.digits import short
from .._text.prose import in_groups, listed, p_value

REMEDY = "Finney's heterogeneity factor"  # for overdispersion
FIXED = {
    "bottom": "the lower asymptote",
    "top": "the upper asymptote",
    "hill_slope": "the Hill slope",
}
REMARKS = {  # by the codes of a curve's remarks
    "natural_response": (
        "The natural response rate was estimated{where} as a further parameter (Abbott's formula)."
    ),
    "usual_asymptotes": (
        "With too few doses to estimate both asymptotes{where}, one or both were fixed at 0 or 1."
    ),
    "separated": "The counts were separated or nearly so{where}.",
}


def _curves(fitted: list[Answer]) -> dict[object, AssumedCurve]:
    return {answer.group: cast(ParametricCurve, answer.curve).assumed for answer in fitted}


def model(fitted: list[Answer], table: Table, common: str | None) -> list[str]:
    """The sentences that name the curve, and say how it was fitted."""
    curves, settings = _curves(fitted), fitted[0].curve.runs.settings
    first = next(iter(curves.values()))
    criterion = "maximum likelihood" if first.family.counts else "least squares"
    if not first.family.counts and (
        settings.weighted or any(a.curve.variance_changes for a in fitted)
    ):
        criterion = "weighted least squares"
    form = listed(curve.description for curve in curves.values())
    text = f"{form[0].upper()}{form[1:]} was fitted against {table.names.right_side} by {criterion}"
    if common == "shape":
        text += f", with {first.what_groups_share}"
    elif table.groups is not None:
        text += ", separately for each group"
    sentences = [f"{text}."]
    if settings.fixed:
        held = listed(f"{FIXED[name]} at {short(value)}" for name, value in settings.fixed.items())
        sentences.append(f"We fixed {held}.")
    for code, sentence in REMARKS.items():
        holds = {group: code in curve.remarks for group, curve in curves.items()}
        if any(holds.values()):
            sentences.append(sentence.format(where=in_groups(holds)))
    return sentences


def baseline(fitted: list[Answer], table: Table) -> str:
    """The end of a sentence on a relative target, which says what it was measured from."""
    relative = fitted[0].curve.runs.settings.relative
    if relative is not None and relative.needs_a_span:
        return ""
    return ", measured from the fitted response with no dose"


def variance(fitted: list[Answer]) -> list[str]:
    """The sentences on how the variance was estimated."""
    runs = fitted[0].curve.runs
    if runs.family.counts or runs.settings.weighted:
        return []
    if runs.settings.variance == "constant":
        return ["The variance was taken to be constant."]
    changes = {answer.group: answer.curve.variance_changes for answer in fitted}
    if not any(changes.values()):
        return ["The variance was taken to be constant, as the data showed no need for weights."]
    return [
        f"The weights{in_groups(changes)} came from a variance function, a power of the mean plus "
        "a constant, which was estimated by restricted maximum likelihood."
    ]


def details(fitted: list[Answer], common: str | None) -> list[str]:
    return []


def estimators(fitted: list[Answer]) -> list[str]:
    """The sentence on the curve has said how it was fitted."""
    return []


def parallelism(whole: FittedStudy) -> list[str]:
    """The sentence on the tests over all the groups."""
    tests = {} if whole.shape is None else whole.shape.overall_tests
    made = {what: test for what, test in tests.items() if not np.isnan(test.pvalue)}
    if whole.study.table.transform.log:  # equal potencies are seldom the question
        made = dict(list(made.items())[:1])
    if not made:
        return []
    is_f = next(iter(made.values())).test == "F"
    kind = "the extra-sum-of-squares F test" if is_f else "the likelihood-ratio test"
    outcomes = listed(f"{what} ({p_value(test.pvalue)})" for what, test in made.items())
    return [f"We tested for {outcomes} by {kind}."]


def verdict(whole: FittedStudy) -> list[str]:
    """What the spline made of the estimates and the potencies, where it could test them."""
    fitted, outcomes = fitted_only(whole.answers), []
    if tested := [answer for answer in fitted if _was_tested(answer)]:
        what = "the estimate" if len(fitted) == 1 else "the estimates"
        what += " that lay within the data" if len(tested) < len(fitted) else ""
        differ = [answer.estimate.has("spline_differs") for answer in tested]
        outcomes.append(_outside(what, differ) or f"did not contradict {what}")
    if whole.potencies is not None and cast(AssumedShape, whole.shape).checking_spline is not None:
        firsts = {a.group: a for a in fitted if a.group in whole.potencies.standard_of}.values()
        one, many = (
            ("potency", "potencies") if whole.study.table.transform.log else ("shift", "shifts")
        )
        what, agrees = (
            (one, f"a compatible {one}") if len(firsts) == 1 else (many, f"compatible {many}")
        )
        differ = [any(f.code == "spline_differs_in_potency" for f in a.findings) for a in firsts]
        outcomes.append(_outside(f"the {what}", differ) or f"gave {agrees}")
    if not outcomes:
        return []
    opening = "As a check, a nonparametric monotone spline was fitted to the same data"
    return [f"{opening}; it {' and '.join(outcomes)}."]


def _was_tested(answer: Answer) -> bool:
    """The spline says nothing of a crossing beyond the runs, unless it finds one within them."""
    if np.isnan(answer.target) or not answer.curve.can_be_checked:
        return False
    is_within_the_data = answer.record.interval.status in ("ok", "at_bound")
    return is_within_the_data or answer.estimate.has("spline_differs")


def _outside(what: str, differ: list[bool]) -> str:
    """The words for the cases in which the spline differs, or nothing if there are none."""
    if not any(differ):
        return ""
    where = "" if all(differ) else f" in {sum(differ):,} of the {len(differ):,} cases"
    return f"lay outside the 95% limits of {what}{where}"
