"""The sentences of the methods paragraph that are particular to an assumed curve."""

from __future__ import annotations

from typing import cast

import numpy as np

from .._data.table import Table
from .._fitting.parametric_curve import ParametricCurve
from .._inference.answer import Answer
from .._text.prose import listed

REMEDY = "Finney's heterogeneity factor"  # for overdispersion


def model(fitted: list[Answer], table: Table, common: str | None) -> str:
    """The sentence, without its full stop, that names the curve and how it was fitted."""
    curves = [cast(ParametricCurve, answer.curve).assumed for answer in fitted]
    family = curves[0].family
    criterion = f"{family.title} maximum likelihood" if family.counts else "least squares"
    text = (
        f"The mean response was assumed to follow {listed(one.description for one in curves)} in "
        f"{table.names.right_side}, which was fitted by {criterion}"
    )
    if not curves[0].fits_controls and any(answer.sample.has_control for answer in fitted):
        text += ", without the controls"
    return text


def baseline(fitted: list[Answer], table: Table) -> str:
    """What a relative target was measured from."""
    return "the asymptote at the untreated end"


def variance(fitted: list[Answer]) -> list[str]:
    """The sentences on how the variance was estimated."""
    return [] if fitted[0].curve.runs.family.counts else ["The variance was taken to be constant."]


def details(fitted: list[Answer], common: str | None) -> list[str]:
    return []


def verdict(fitted: list[Answer]) -> list[str]:
    """What the spline made of the estimates."""
    checked = [a for a in fitted if not np.isnan(a.target + a.estimate.point)]
    if not checked:
        return []
    opening = "As a check, a monotone spline with no parametric form was fitted to the same data."
    differing = sum(answer.estimate.has("spline_differs") for answer in checked)
    if not differing:
        return [f"{opening} Within the range of the data, it did not contradict the results."]
    where = "" if len(checked) == 1 else f" in {differing:,} of the {len(checked):,} cases"
    return [f"{opening} Its estimate lay outside the 95% interval{where}."]
