"""By what ratio or difference do the answers of two groups differ?"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from statsmodels.stats.multitest import multipletests

from .._inference.band import Band
from .._inference.estimate import REFERENCE_ALPHA
from .._input import labels, options
from .._input.table import Table
from .._methods.pbtsp import Basic
from .._numerics.variance import t_quantile
from .._typing import Array
from .answer import Answer, Failure

# The normal quantiles at whose levels the intervals are found, to interpolate a p-value.
QUANTILES = np.r_[1e-3, np.arange(0.4, 3.7, 0.4), 4.2, 5, 6, 7, 8]
MOST_ROWS = 1_000_000
MOST_CORRELATION = 0.9999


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
    estimate, correlation = point[one] - point[other], _correlations(answers, table, one, other)
    with np.errstate(invalid="ignore"):
        down, up = point[:, None] - lower, upper - point[:, None]
        low = estimate[:, None] - _combined(down[one], up[other], correlation)
        high = estimate[:, None] + _combined(up[one], down[other], correlation)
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
    lower, upper = answer.scale.to_user(rows).T
    if not ratio:
        return answer.point, lower, upper
    if answer.point <= 0:
        raise ValueError(
            f"a ratio needs positive estimates, and {answer.label} is {answer.point:g}. Use "
            'scale="difference".'
        )
    with np.errstate(divide="ignore"):
        return np.log(answer.point), np.log(np.maximum(lower, 0)), np.log(np.maximum(upper, 0))


def _combined(first: Array, second: Array, correlation: Array) -> Array:
    """Zou and Donner's MOVER: distances to limits add as standard errors would."""
    first, second = np.maximum(first, 0), np.maximum(second, 0)
    total = np.sqrt(first**2 + second**2 - 2 * correlation[:, None] * first * second)
    return np.where(np.isinf(first) | np.isinf(second), np.inf, total)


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


def _correlations(
    answers: Sequence[Answer | Failure], table: Table, one: Array, other: Array
) -> Array:
    """Of the two estimates, through the clusters or the controls that their groups share."""
    if "cluster" not in table.columns and table.control_group is None:
        return np.zeros(len(one))
    shared = [_shared(answer, table) for answer in answers]
    found = np.zeros(len(one))
    for row, (i, j) in enumerate(zip(one, other, strict=True)):
        (sources, parts), (others, theirs) = shared[i], shared[j]
        _, here, there = np.intersect1d(sources, others, assume_unique=True, return_indices=True)
        found[row] = parts[here] @ theirs[there]
    return found.clip(-MOST_CORRELATION, MOST_CORRELATION)


def _shared(answer: Answer | Failure, table: Table) -> tuple[Array, Array]:
    """The clusters, or the shared control rows, and each one's part in the estimate's error."""
    if isinstance(answer, Failure) or answer.method != "spline" or answer.estimate.beyond:
        return np.empty(0, int), np.empty(0)
    curve, joint = answer.curve, answer.curve.joint
    band, at = Band.of(curve, answer.estimate.target), answer.estimate.point
    contrast = band.contrast
    if contrast is None:
        contrast = joint.padded(curve.spline.basis(np.array([at])))[0]
    if band.jackknife:
        height = np.interp(at, band.spline.x, np.mean(band.half_heights(REFERENCE_ALPHA), axis=0))
        error = max(
            height / t_quantile(REFERENCE_ALPHA / 2, band.df),
            np.linalg.norm(joint.pulls @ contrast),
        )
        return joint.clusters, joint.pulls @ contrast / error
    assert table.groups is not None
    control = table.groups.codes[curve.sample.rows] == table.groups.distinct.index(
        table.control_group
    )
    parts = joint.loadings(contrast) * np.sqrt(joint.row_variances()) * np.sign(curve.scale.y_unit)
    return curve.sample.rows[control], parts[control] / np.sqrt(contrast @ joint.cov @ contrast)
