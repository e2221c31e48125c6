"""Which end of x is untreated. A relative target and a potency both depend on it."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from scipy import stats

from .._typing import Array
from ..exceptions import bad_input
from .table import Table

DILUTION = r"(?i)(?<!un)dilut|tit(re|er)|(?<![a-z])dil[ns]?(?![a-z])"
TREND_ALPHA = 0.01  # the doses must show a trend before the controls can be matched to an end


def doubt(table: Table) -> str | None:
    """Why x may be a reciprocal dilution, whose highest value is the untreated end."""
    if table.transform.factor < 0:
        return f"the formula's {table.names.right_side} reverses {table.names.x}"
    if re.search(DILUTION, str(table.names.x)):
        return f"{table.names.x!r} is named like a dilution"
    return None


def shown_by_controls(table: Table) -> str | None:
    """The untreated end, if the controls show it.

    Controls at an x of zero lie at the lowest end, unless that may only be a code for "no serum".
    Any others lie at the end whose responses are more like their own.
    """
    x = table.columns["x"]
    is_control = x == 0 if x.min() == 0 else np.zeros(len(x), bool)
    if table.groups is not None and table.control_group is not None:
        is_control = np.isin(table.groups.codes, list(table.control_codes))
    if not is_control.any():
        return None
    if not table.controls_lack_x and doubt(table) is None:
        return "lowest"
    end = _nearer_end(
        x[~is_control], table.columns["y"][~is_control], table.columns["y"][is_control]
    )
    if end == "highest":  # but a plain row at zero cannot lie there
        can_move = table.control_group is not None and not x[is_control].clip(0).any()
        return end if can_move else None
    is_a_dose = not (table.controls_lack_x or re.search(DILUTION, str(table.names.x)))
    return "lowest" if is_a_dose else end


def _nearer_end(x: Array, y: Array, of_controls: Array) -> str | None:
    """The end of x toward which the response moves to meet the controls', if it has a trend."""
    if len(x) < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    line = stats.linregress(stats.rankdata(x), y)
    if not line.pvalue < TREND_ALPHA:
        return None
    middle = (y[x == x.min()].mean() + y[x == x.max()].mean()) / 2
    return "highest" if (of_controls.mean() - middle) * line.slope > 0 else "lowest"


def remarked(table: Table) -> Table:
    """Say that the controls made the highest x the untreated end; warn if nothing else hints so."""
    text = f"The controls match the highest {table.names.x}, so that is taken as the untreated end."
    if doubt(table):
        return replace(table, notes=(*table.notes, text))
    text += ' Pass start="highest" to confirm it, or start="lowest" if it is wrong.'
    return replace(table, cautions=(*table.cautions, text))


def require(table: Table, what: str) -> None:
    """Raise an error if the untreated end is in doubt. ``what`` is the answer that needs it."""
    if table.start is None and (reason := doubt(table)):
        raise bad_input(
            f"{what} depends on which end of {table.names.x} is untreated, and no controls show "
            f'that. Since {reason}, pass start="highest" if a larger {table.names.x} means less of '
            'the preparation, as 1000 does in "1 in 1000". Pass start="lowest" if it means more, '
            "as a dose does."
        )
