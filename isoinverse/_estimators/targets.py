"""The user's targets: checking them, naming them, and finding their levels on the unit scale."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._data import options
from .._fitting.curve import Curve
from .._fitting.relative import RelativeKind
from .._fitting.target import Target
from .._numerics.family import Family
from .._text.findings import Finding, note
from .._typing import Array
from ..exceptions import Unfit, bad_input

MOST_TARGETS = 30_000


def checked(given: Any, family: Family, relative: RelativeKind | None) -> Array:
    """The argument ``target`` as a vector, once each value is known to be possible."""
    values = options.finite_numbers("target", given)
    if len(values) > MOST_TARGETS:
        raise bad_input(
            f"target has {len(values):,} levels, and the limit is {MOST_TARGETS:,}. To read many "
            "responses off one curve, leave it out and use calibrate."
        )
    largest = family.support[1] if relative is None else relative.largest(family)
    if len(set(values.tolist())) < len(values):
        raise bad_input(f"target={given!r} repeats a level. Give each once.")
    if np.isfinite(largest) and not ((values > 0) & (values < largest)).all():
        meaning = "for binomial data it is a proportion"
        if relative is not None:
            meaning = f"with relative={relative.name!r} it is a fraction"
        advice = ""
        if 1 < values.max() < 100:
            advice = f" For a percentage of {values.max():g}, use {values.max() / 100:g}."
        raise bad_input(
            f"target={given!r} is not allowed: {meaning}, strictly between 0 and {largest}.{advice}"
        )
    if relative is not None and values.min() <= 0:
        raise bad_input(
            f"target={given!r} is not allowed: with relative={relative.name!r} it is the size of a "
            "change, above 0. The curve gives its direction."
        )
    if values.min() <= family.support[0]:
        raise bad_input(f"target={given!r} is not allowed: a {family.title} mean is above 0.")
    return values


def label(value: float, relative: RelativeKind | None, effect: str) -> str:
    """A target as it stands in the index of the results, given its ``words`` as the ``effect``."""
    return effect if relative is None else relative.label(value, effect)


def target(curve: Curve, index: int) -> Target:
    """The target of this index as a level on the curve's unit scale, with any known slope."""
    settings, scale = curve.runs.settings, curve.scale
    value = float(settings.targets[index])
    if np.isnan(value):  # a curve alone gets a stand-in halfway up, which no table shows
        return Target(float(curve.runs.isotonic.fit[[0, -1]].mean()), index)
    if settings.relative is not None:
        return replace(settings.relative.target(curve.checking_spline, value), index=index)
    slope = None
    if settings.slopes is not None:
        slope = float(settings.slopes[index])
        if slope < 0 < scale.slope_unit:
            raise Unfit(f"slope={slope:g} is negative, but the response rises. Check its sign.")
        slope = abs(slope / scale.slope_unit)  # a falling curve's may be given by its size
    return Target(float(scale.y_to_unit(value)), index, slope)


def remarks(curve: Curve, target: Target) -> list[Finding]:
    """What a reader should know about a relative level: its baseline, and any doubt about it."""
    relative = curve.runs.settings.relative
    if relative is None or target.no_span:
        return []
    spline = curve.checking_spline
    baseline, top = map(curve.scale.y_to_user, spline.ends)
    code = "baseline_in_controls" if curve.runs.sample.has_control else "baseline_at_end"
    first, last = curve.runs.levels.finite.x[[0, -1]]
    return [note(code, first, last, start=baseline, top=top), *relative.findings(spline)]
