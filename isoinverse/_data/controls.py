"""The untreated end of x, and the rows that lie there."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array


def placed(x: Array, is_control: Array, highest: bool, name: Any) -> tuple[Array, list[str]]:
    """``x``, with the rows of a control group that have none put at the untreated end."""
    sign = -1.0 if highest else 1.0
    # Reciprocal dilutions have no zero, so a control that is coded 0 there has no x either.
    absent = is_control & (np.isnan(x) | (highest and np.nanmax(x) > 0) & (x == 0))
    treated, own = sign * x[~is_control], x[is_control & ~absent]
    if not absent.any() or np.isnan(treated).all():
        return x, []
    if len(own):
        end = sign * (sign * own).min()
    else:
        end = 0.0 if np.nanmin(treated) > 0 else -sign * np.inf
    where = f"at {name}={end:g}" if np.isfinite(end) else "beyond its untreated end"
    note = f"{absent.sum()} control row(s) have no {name}, and are taken to lie {where}."
    return np.where(absent, end, x), [note]


def refuse_treated(x: Array, is_control: Array, highest: bool, label: Any, name: Any) -> None:
    sign = -1.0 if highest else 1.0
    own, end = sign * (sign * x[is_control]).max(), sign * (sign * x).min()
    if own != end:
        side, other = (
            ("below the highest", "lowest") if highest else ("above the lowest", "highest")
        )
        raise ValueError(
            f"control_group={label!r} has rows at {name}={own:g}, {side} value, {end:g}. Controls "
            f"are untreated: leave their {name} empty"
            + ("." if highest else f", or give them {name}=0.")
            + f' If the untreated end is the {other}, pass start="{other}".'
        )
