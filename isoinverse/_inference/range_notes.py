"""What to say of an estimate, or a confidence limit, that lies beyond the data."""

from __future__ import annotations

import numpy as np

from .._data.table import Table
from .._estimators.estimate import Estimate
from .._fitting.curve import Curve
from .._text.digits import plain, significant
from .._text.notes import Note
from ..exceptions import RangeWarning

LARGEST_PROPORTION = 1.05  # that noise may give


def range_notes(estimate: Estimate, table: Table, target: float, alpha: float) -> list[Note]:
    """``target`` is as the user gave it."""
    if estimate.beyond is None:
        return [*_below_the_doses(estimate, alpha), *_cut_limits(estimate, table, alpha)]
    if estimate.target.no_span:
        text = (
            "{y} shows no clear trend from the baseline to the highest {x}: the span cannot be "
            'told from noise, so there is no estimate. Try higher {x}, or relative="control".'
        )
        return [Note(text, (), RangeWarning)]
    if estimate.beyond == "no_trend":
        text = (
            "{y} shows no clear trend in {x}, so there is no telling on which side of the data "
            f'{plain(target)} lies. Pass direction="increasing" or "decreasing" for a '
            "one-sided limit."
        )
        return [Note(text, (), RangeWarning)]
    return [_not_reached(estimate, target)]


def _not_reached(estimate: Estimate, target: float) -> Note:
    curve, level = estimate.curve, plain(target)
    if curve.settings.relative is not None:
        level = significant(curve.scale.y_to_user(estimate.target.level))
    if estimate.beyond == "above_range":
        state, end = f"does not reach {level} by", 1.0
    else:
        state, end = f"is already past {level} at", 0.0
    if curve.scale.status(estimate.beyond or "") == "above_range":
        advice = "a lower limit. Make runs at higher"
    else:
        advice = "an upper limit. Make runs at lower"
    text = (
        f"{{y}} {state} {{x}}={{0}}, so there is no estimate, only {advice} {{x}}, widening "
        "bounds if need be."
    )
    if _may_mix_percentages(curve, target):
        text += " Is one of the target and the response a percentage, and the other a proportion?"
    return Note(text, (curve.sample.within_runs(end),), RangeWarning, advice=_cure(curve, end))


def _may_mix_percentages(curve: Curve, target: float) -> bool:
    """Whether the target would be reached if it were a hundred times as large, or as small."""
    if curve.family.has_trials or curve.settings.relative is not None:
        return False
    low, high = np.sort(curve.scale.y_to_user(curve.isotonic.fit[[0, -1]]))
    as_percent = max(-low, high) <= LARGEST_PROPORTION < target and low < target / 100 < high
    return bool(as_percent or 0 < target < 1 < low < 100 * target < high)


def _cut_limits(estimate: Estimate, table: Table, alpha: float) -> list[Note]:
    """A limit at a bound that the user gave is no surprise."""
    curve, scale = estimate.curve, estimate.curve.scale
    given = scale.ordered(np.equal(table.bounds or np.nan, scale.bounds))
    cuts, start = np.array(estimate.cut(alpha)) & ~given, -np.inf if curve.floor else 0.0
    sides = zip(cuts, scale.ordered(("lower", "upper")), (start, 1.0), strict=True)
    text = (
        "The {} limit is cut at {{x}}={{0}}, where the data end: the crossing may lie beyond "
        "it. Make runs further out, or give bounds if no other {{x}} is possible."
    )
    return [
        Note(text.format(side), (end,), RangeWarning, advice=_cure(curve, end))
        for cut, side, end in sides
        if cut
    ]


def _below_the_doses(estimate: Estimate, alpha: float) -> list[Note]:
    fit = estimate.curve.posterior
    if fit is None or not fit.decay or estimate.limits(alpha)[0] >= fit.lowest:
        return []
    text = (
        "The interval reaches between the controls and the lowest dose, where no run lies. There "
        "it rests on the form of a Hill curve, with a slope near one. Runs there would check it."
    )
    return [Note(text)]


def _cure(curve: Curve, end: float) -> str:
    """For a crossing that may lie between the controls and the lowest dose."""
    if end or curve.by_spline or not (curve.sample.has_control and curve.scale.decay):
        return ""
    return 'fit("spline") reaches down to the controls.'
