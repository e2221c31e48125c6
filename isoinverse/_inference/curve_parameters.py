"""The parameters of an assumed curve, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.scale import Scale, Tabulated
from .._data.table import Table
from .._parametric.curve import Parameter
from .._parametric.linear import StraightLine
from .._parametric.logistic import BOTTOM, LOG_STEEPNESS, MIDPOINT, TOP, Logistic
from .._typing import Array
from .answer import Answer
from .fitted_values import by_group

COLUMNS = ["parameter", "estimate", "std_err", "ci_lower", "ci_upper"]


def frame(answers: Sequence[Answer], table: Table, alpha: float) -> pd.DataFrame:
    """A row for each group and parameter. It is empty unless the method assumes a curve."""
    groups, rows = [], []
    for group, answer in by_group(answers).items():
        assumed, scale = answer.curve.assumed, answer.curve.scale
        parameters: dict[str, Parameter] = {}
        if isinstance(assumed, StraightLine):  # its x is the formula's right side
            parameters = assumed.parameters(-scale.start / scale.span, 1 / scale.span, alpha)
        elif isinstance(assumed, Logistic):
            parameters = _of_a_logistic(assumed, scale, alpha)
        groups += [group] * len(parameters)
        rows += [(name, *figures) for name, figures in parameters.items()]
    figures = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[1:], float))
    return pd.DataFrame(table.names.group_columns(groups, COLUMNS) | dict(figures.items()))


def _of_a_logistic(curve: Logistic, scale: Scale, alpha: float) -> dict[str, Parameter]:
    """The lower and upper asymptote, the midpoint in the column's units, and the slope."""
    asymptotes = [curve.parameter(index, alpha) for index in (BOTTOM, TOP)]
    bottom, top = sorted(
        _converted(scale.y_to_user(np.array(one)), abs(scale.y_unit) * one.std_err)
        for one in asymptotes
    )

    on_unit_scale = curve.parameter(MIDPOINT, alpha)
    with np.errstate(all="ignore"):
        midpoint = scale.transform.inverse(scale.start + scale.span * np.array(on_unit_scale))
    by_unit = abs(scale.span / scale.transform.factor) * (midpoint[0] if scale.transform.log else 1)
    if isinstance(scale.transform, Tabulated):
        by_unit = scale.derivative(float(np.clip(on_unit_scale.estimate, 0, 1)))

    # A Hill slope is per natural log of the column. Any other is per unit of the formula's x.
    log_steepness = curve.parameter(LOG_STEEPNESS, alpha)
    per_x = (scale.transform.factor if scale.transform.log else 1) / scale.span
    sign = np.sign((curve.top - curve.bottom) * scale.y_unit)
    with np.errstate(over="ignore"):  # the slope of a step is infinite
        slope = np.copysign(abs(per_x) * np.exp(log_steepness), sign * per_x)
    return {
        "bottom": bottom,
        "top": top,
        "midpoint": _converted(midpoint, by_unit * on_unit_scale.std_err),
        "hill_slope" if scale.transform.log else "slope": _converted(
            slope, abs(slope[0]) * log_steepness.std_err
        ),
    }


def _converted(values: Array, std_err: float) -> Parameter:
    """A Parameter whose ``values`` were all converted, which may have swapped its limits."""
    estimate, _, *limits = values
    return Parameter(estimate, std_err, *sorted(limits))
