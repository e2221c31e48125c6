"""By what ratio or difference do the answers of two groups differ?"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from statsmodels.stats.multitest import multipletests

from .._inference.crossing import Crossing
from .._inference.estimate import Estimate
from .._inference.wald import Wald
from .._input import labels, options
from .._input.table import Table
from .._methods.pbtsp import Basic
from .._numerics.variance import t_quantile
from .._typing import Array
from .answer import Answer, Failure
from .correlation import correlations

# The normal quantiles at whose levels the intervals are found, to interpolate a p-value.
QUANTILES = np.r_[1e-3, np.arange(0.25, 3.8, 0.25), 4.2, 5, 6, 7, 8]
MOST_ROWS = 1_000_000


def compare(
    answers: Sequence[Answer | Failure],
    table: Table,
    reference: Any,
    scale: Any,
    alpha: float,
    adjust: Any,
) -> pd.DataFrame:
    groups = list(table.members)
    if len(groups) < 2:
        raise ValueError("compare_groups needs two groups or more. Give the model groups=.")
    default = "ratio" if table.transform.log else "difference"
    ratio = (
        options.choice("scale", default if scale is None else scale, ("ratio", "difference"))
        == "ratio"
    )
    _check_adjust(adjust)
    one, other = _pairs(groups, len(answers) // len(groups), reference)

    quantiles = np.union1d(QUANTILES, -ndtri(alpha / 2))
    asked = int(quantiles.searchsorted(-ndtri(alpha / 2)))
    point, lower, upper = map(
        np.array, zip(*(_limits(a, quantiles, ratio) for a in answers), strict=True)
    )
    estimate, correlation = point[one] - point[other], correlations(answers, table, one, other)
    with np.errstate(invalid="ignore"):
        down, up = point[:, None] - lower, upper - point[:, None]
        df = np.array([_own_df(answer, table) for answer in answers])
        by_one, by_other = _pooling((down + up)[:, 1], df, one, other, quantiles)
        low = estimate[:, None] - _combined(by_one * down[one], by_other * up[other], correlation)
        high = estimate[:, None] + _combined(by_one * up[one], by_other * down[other], correlation)
        # Without both estimates, the limits alone bound the contrast.
        blank = np.isnan(estimate)
        low[blank], high[blank] = (
            (lower[one] - upper[other])[blank],
            (upper[one] - lower[other])[blank],
        )
    pvalue = _pvalues(np.maximum(low, -high), quantiles)
    resolution = np.array([_resolution(answer) for answer in answers])
    pvalue = np.maximum(pvalue, np.maximum(resolution[one], resolution[other]))

    own = [a.limits(alpha)[2] if isinstance(a, Answer) else "failed" for a in answers]
    status = [_status(own[i], own[j]) for i, j in zip(one, other, strict=True)]
    known = np.array(status) != "failed"
    pvalue[~known] = np.nan
    if adjust is not None and known.any():
        pvalue[known] = multipletests(pvalue[known], alpha, adjust)[1]
    back = np.exp if ratio else np.asarray
    return pd.DataFrame(
        {
            "group": [answers[i].group for i in one],
            "reference": [answers[i].group for i in other],
            "target": [answers[i].target for i in one],
            "estimate": back(estimate),
            "ci_lower": back(low[:, asked]),
            "ci_upper": back(high[:, asked]),
            "pvalue": pvalue,
            "status": status,
        }
    )


def _check_adjust(adjust: Any) -> None:
    try:
        if adjust is not None:
            multipletests([0.5, 0.5], method=adjust)
    except (AttributeError, ValueError):
        raise ValueError(
            f"adjust={adjust!r} is unknown: use a method of statsmodels' multipletests, such as "
            "'holm' or 'fdr_bh'."
        ) from None


def _pairs(groups: list[Any], targets: int, reference: Any) -> tuple[Array, Array]:
    """The positions among the answers of each group and of its reference, target by target."""
    if reference is None:
        if targets * len(groups) * (len(groups) - 1) // 2 > MOST_ROWS:
            raise ValueError(
                f"all pairs of {len(groups):,} groups would pass the limit of {MOST_ROWS:,} rows. "
                "Give reference=."
            )
        other, one = np.array(list(combinations(range(len(groups)), 2))).T
    else:
        base = groups.index(labels.find(reference, groups, "reference", "curve"))
        one, other = np.delete(np.arange(len(groups)), base), np.full(len(groups) - 1, base)
    index = np.arange(targets)[:, None]
    return (one * targets + index).ravel(), (other * targets + index).ravel()


def _limits(answer: Answer | Failure, quantiles: Array, ratio: bool) -> tuple[float, Array, Array]:
    """The estimate and its limits at each level, logged for a ratio. A cut limit is open."""
    if isinstance(answer, Failure):
        return np.nan, np.nan * quantiles, np.nan * quantiles
    rows = [answer.estimate.open_limits(alpha) for alpha in 2 * ndtr(-quantiles)]
    lower, upper = answer.scale.ordered(
        answer.scale.to_user(np.add(rows, _snapping(answer.estimate))).T
    )
    if not ratio:
        return answer.point, lower, upper
    if answer.point <= 0:
        raise ValueError(
            f"a ratio needs positive estimates, and {answer.label} is {answer.point:g}. Use "
            'scale="difference".'
        )
    with np.errstate(divide="ignore"):
        return np.log(answer.point), np.log(np.maximum(lower, 0)), np.log(np.maximum(upper, 0))


def _snapping(estimate: Estimate) -> Array:
    """The Wald interval leaves out that its centre snaps to a run, by up to a gap."""
    if not isinstance(estimate.interval, Wald):
        return np.zeros(2)
    isotonic = estimate.curve.isotonic
    left, right = isotonic.gap(isotonic.crossing(estimate.target.level))
    return np.array([-0.5, 0.5]) * np.nan_to_num(right - left, posinf=0)


def _combined(first: Array, second: Array, correlation: Array) -> Array:
    """Zou and Donner's MOVER: distances to limits add as standard errors would."""
    first, second = np.maximum(first, 0), np.maximum(second, 0)
    total = np.sqrt(first**2 + second**2 - 2 * correlation[:, None] * first * second)
    return np.where(np.isinf(first) | np.isinf(second), np.inf, total)


def _own_df(answer: Answer | Failure, table: Table) -> float:
    """Of the t quantile in its interval, if no other group's variance rests on the same rows."""
    interval = answer.estimate.interval if isinstance(answer, Answer) else None
    shares_rows = "cluster" in table.columns or table.control_group is not None
    return interval.df if isinstance(interval, Crossing) and not shares_rows else np.inf


def _pooling(size: Array, df: Array, one: Array, other: Array, quantiles: Array) -> list[Array]:
    """What turns each side's t quantile into the pair's, by Welch and Satterthwaite."""
    share = np.nan_to_num(size[one] ** 2 / (size[one] ** 2 + size[other] ** 2), nan=0.5)
    joint = 1 / np.maximum(share**2 / df[one] + (1 - share) ** 2 / df[other], 1e-9)
    distinct, index = np.unique(np.r_[joint, df].round(1), return_inverse=True)
    table = t_quantile(ndtr(-quantiles), distinct[:, None])
    pair, own = table[index[: len(joint)]], table[index[len(joint) :]]
    return [pair / own[one], pair / own[other]]


def _pvalues(clearance: Array, quantiles: Array) -> Array:
    """The level at which each interval first reaches zero. ``clearance`` is how far it is off."""
    rows, clear = (
        np.arange(len(clearance)),
        np.logical_and.accumulate(clearance > 0, axis=1).sum(axis=1),
    )
    before, after = np.maximum(clear - 1, 0), np.minimum(clear, len(quantiles) - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = clearance[rows, before] / (clearance[rows, before] - clearance[rows, after])
    share = np.clip(np.nan_to_num(share), 1e-9, 1)
    z = quantiles[before] + share * (quantiles[after] - quantiles[before])
    return np.where(clear == 0, 1.0, 2 * ndtr(-z))


def _resolution(answer: Answer | Failure) -> float:
    """The smallest p-value that the interval can vouch for."""
    interval = answer.estimate.interval if isinstance(answer, Answer) else None
    return 2 / len(interval.replicates) if isinstance(interval, Basic) else 0.0


def _status(own: str, base: str) -> str:
    for worst in ("failed", "no_trend"):
        if worst in (own, base):
            return worst
    if own.endswith("range"):
        return "undetermined" if own == base else own
    if base.endswith("range"):
        return "below_range" if base == "above_range" else "above_range"
    return "at_bound" if "at_bound" in (own, base) else "ok"
