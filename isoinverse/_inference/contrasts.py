"""By what ratio or difference do the estimates of two groups, or for two targets, differ?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.stats.multitest import multipletests

from .._data import options
from .._data.table import Table
from .._estimators import one_stage
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._text.findings import Finding, caution
from .._text.wording import worded
from .._typing import Array
from ..exceptions import bad_input
from . import combining
from .answer import Answer, cut_words
from .combining import along_one_curve, correlations
from .common_shape import CommonShape
from .fitted_study import FittedStudy
from .potency import checked_reference
from .remarks import cautions, distinct, gathered, issue, joined

MOST_CONTRASTS = 1_000_000


def checked_scale(scale: Any, table: Table) -> str:
    if scale is None:
        return "ratio" if table.transform.log else "difference"
    return options.choice("scale", scale, ("ratio", "difference"))


def compare(
    fitted: FittedStudy, reference: Any, scale: Any, alpha: float, adjust: Any
) -> pd.DataFrame:
    answers, table, shape = fitted.answers, fitted.study.table, fitted.shape
    if len(table.members) < 2:
        raise bad_input("compare_groups needs two groups or more. Give the model groups=.")
    default = checked_scale(None, table)
    _check_adjust(adjust)
    targets = len(answers) // len(table.members)
    index = np.arange(targets)[:, None]
    one, other = ((part * targets + index).ravel() for part in _pairs(table, reference, targets))
    if shape is None:
        related = partial(correlations, answers, table)
        *figures, pvalue, status = _of_answers(answers, one, other, scale, alpha, related)
    elif scale == default:
        *figures, pvalue, status = _of_shifts(shape, one // targets, other // targets, alpha)
    else:
        raise bad_input(
            f'scale={scale!r} does not suit common="shape": on {table.names.right_side}, a shift '
            f"is one {default} at every response. Leave out scale."
        )
    found = {"target": [answers[i].target for i in one]}
    found |= _columns(fitted, one, other, (*figures, pvalue, status), scale, adjust, True)
    return _headed(table, [answers[i].group for i in one], [answers[i].group for i in other], found)


def of_targets(
    fitted: FittedStudy, reference: Any, scale: str, alpha: float, adjust: Any
) -> pd.DataFrame:
    answers, study = fitted.answers, fitted.study
    _check_adjust(adjust)
    targets = study.targets.tolist()
    if len(targets) < 2:
        raise bad_input("compare_targets needs two targets or more. Give the model a list of them.")
    if reference is None:
        if len(answers) * (len(targets) - 1) // 2 > MOST_CONTRASTS:
            raise bad_input(f"all pairs would be over {MOST_CONTRASTS:,} rows. Give reference=.")
        pairs = [pair[::-1] for pair in combinations(range(len(targets)), 2)]
    else:
        same = np.isclose(
            targets, float(reference) if isinstance(reference, Real) else np.nan, 1e-9, 0
        )
        if not same.any():
            raise bad_input(f"reference={reference!r} is not a target. Give one of {targets}.")
        pairs = [(index, int(same.argmax())) for index in np.flatnonzero(~same).tolist()]
    starts = np.arange(0, len(answers), len(targets))[:, None]
    one, other = ((starts + part).ravel() for part in np.transpose(pairs))
    figures = _of_answers(answers, one, other, scale, alpha, partial(along_one_curve, answers))
    found = {"target": [answers[i].target for i in one]}
    found["reference"] = [answers[i].target for i in other]
    found |= _columns(fitted, one, other, figures, scale, adjust, False)
    groups = study.table.names.group_columns([answers[i].group for i in one], found)
    return pd.DataFrame(groups | found)


def _columns(
    fitted: FittedStudy,
    one: Array,
    other: Array,
    contrasts: tuple[Any, ...],
    scale: str,
    adjust: Any,
    of_groups: bool,
) -> dict[str, Any]:
    """The columns that every comparison has. It also repeats the warnings of what it compares."""
    answers, (*figures, pvalue, status) = fitted.answers, contrasts
    known = np.array(status) != "failed"
    pvalue[~known] = np.nan
    if adjust is not None and known.any():
        pvalue[known] = multipletests(pvalue[known], REFERENCE_ALPHA, adjust)[1]
    cut = cut_words(*np.isinf(figures[1:]))
    status = ["at_bound" if own == "ok" and c else own for own, c in zip(status, cut, strict=True)]
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(figures) if scale == "ratio" else figures
    concerns = {
        i: _concerns(answers[i], fitted.own_findings[i], of_groups) for i in sorted({*one, *other})
    }
    issue(gathered([answers[i] for i in concerns], concerns.values()), "the column 'warning'", 5)
    return {
        "estimate": estimate,
        "ci_lower": lower,
        "ci_upper": upper,
        "pvalue": pvalue,
        "status": status,
        "warning": [
            joined(distinct(concerns[i] + concerns[j])) for i, j in zip(one, other, strict=True)
        ],
        "cut": cut,
    }


def parallelism(shape: CommonShape, table: Table, reference: Any, alpha: float) -> pd.DataFrame:
    groups = list(table.members)
    one, other = _pairs(table, table.names.last(groups[0]) if reference is None else reference)
    known, (ours, theirs) = shape.among_fitted(one, other)
    figures = np.full((4, len(one)), np.nan)
    figures[:3, known] = shape.slopes.ratios(ours, theirs, alpha)
    figures[3, known] = shape.departures.pvalues(ours, theirs)
    found = dict(zip(("estimate", "ci_lower", "ci_upper", "pvalue"), figures, strict=True))
    return _headed(table, [groups[i] for i in one], [groups[i] for i in other], found)


def _headed(table: Table, one: list[Any], other: list[Any], found: dict[str, Any]) -> pd.DataFrame:
    """A frame of pairs: the group, its reference, and then what was ``found``."""
    found = {"reference": [table.names.last(label) for label in other]} | found
    return pd.DataFrame(table.names.group_columns(one, found) | found)


def _concerns(answer: Answer, findings: list[Finding], of_groups: bool) -> list[Finding]:
    """All that an estimate's contrasts should warn of, as one finding or none."""
    found = cautions(findings)
    own_curve = of_groups and not answer.failed and answer.curve.runs.sample.group is None
    if own_curve and answer.estimate.has("open_span"):
        found.append(caution("contrast_of_open_spans"))
    return [answer.worded(caution("", then=found))] if found else []


def _of_shifts(shape: CommonShape, one: Array, other: Array, alpha: float) -> tuple[Any, ...]:
    known, (ours, theirs) = shape.among_fitted(one, other)
    figures = np.full((4, len(one)), np.nan)
    figures[:, known] = shape.contrasts(ours, theirs, alpha)
    status = np.where(known, np.where(np.isinf(figures[2]), "undetermined", "ok"), "failed")
    return *figures, status.tolist()


def _of_answers(
    answers: Sequence[Answer],
    one: Array,
    other: Array,
    scale: str,
    alpha: float,
    related: Callable[[Array, Array], tuple[Array, Array]],
) -> tuple[Any, ...]:
    """``related`` gives the correlation of pairs of spline estimates, and their shared df."""
    scores = combining.SCORES
    point, lower, upper = map(
        np.array, zip(*(_limits(a, scores, scale == "ratio") for a in answers), strict=True)
    )
    estimate = point[one] - point[other]
    with np.errstate(invalid="ignore"):
        down, up = point[:, None] - lower, upper - point[:, None]
        below, above = combining.mover(down[one], up[other]), combining.mover(up[one], down[other])
        splined = np.array([answer.record.method == "spline" for answer in answers]) & ~np.isnan(
            point
        )
        if (both := splined[one] & splined[other]).any():
            rising = np.c_[-down[:, ::-1], up]
            ours, theirs = rising[one[both]], rising[other[both]]
            correlation, df = related(one[both], other[both])
            above[both] = combining.propagated(ours, -theirs[:, ::-1], scores, -correlation, df)
            below[both] = combining.propagated(-ours[:, ::-1], theirs, scores, -correlation, df)
        low, high = estimate[:, None] - below, estimate[:, None] + above
        # Without both estimates, the limits alone bound the contrast.
        blank = np.isnan(estimate)
        low[blank] = (lower[one] - upper[other])[blank]
        high[blank] = (upper[one] - lower[other])[blank]
    # The limits and the p-value are both read off these curves, so that they agree.
    pvalue = combining.pvalues(np.maximum(low, -high))
    low, high = combining.at_level(low, alpha), combining.at_level(high, alpha)
    resolution = np.array([_resolution(answer) for answer in answers])
    resolution = np.maximum(resolution[one], resolution[other])
    pvalue = np.maximum(pvalue, resolution)
    low[alpha <= resolution], high[alpha <= resolution] = -np.inf, np.inf
    own = [answer.limits(alpha).status for answer in answers]
    status = [_status(own[i], own[j]) for i, j in zip(one, other, strict=True)]
    return estimate, low, high, pvalue, status


def _check_adjust(adjust: Any) -> None:
    try:
        if adjust is not None:
            multipletests([0.5, 0.5], method=adjust)
    except (AttributeError, ValueError):
        raise bad_input(
            f"adjust={adjust!r} is unknown: use a method of statsmodels' multipletests, such as "
            "'holm' or 'fdr_bh'."
        ) from None


def _pairs(table: Table, reference: Any, targets: int = 1) -> tuple[Array, Array]:
    """The positions of each group and of its reference, within the columns before the last."""
    names, blocks = table.names, dict[Any, dict[Any, int]]()
    for position, label in enumerate(table.members):
        blocks.setdefault(names.relabelled(label, None), {})[names.last(label)] = position
    if reference is None:
        pairs = sum(len(own) * (len(own) - 1) // 2 for own in blocks.values())
        if targets * pairs > MOST_CONTRASTS:
            raise bad_input(
                f"all pairs of {len(table.members):,} groups would pass the limit of "
                f"{MOST_CONTRASTS:,} rows. Give reference=."
            )
        found = [pair[::-1] for own in blocks.values() for pair in combinations(own.values(), 2)]
    else:
        base = checked_reference(reference, table)
        lacking = [own for own in blocks.values() if base not in own]
        if lacking:
            label = names.relabelled(list(table.members)[next(iter(lacking[0].values()))], base)
            count = sum(map(len, lacking))
            issue(
                [worded(caution("no_reference", group=names.of_group(label), count=count))], "", 5
            )
        found = [
            (position, own[base])
            for own in blocks.values()
            for last, position in own.items()
            if base in own and last != base
        ]
    if not found:
        raise bad_input(
            f"no two groups differ in {names.group!r} alone. Put the column to compare last in "
            "groups."
        )
    one, other = np.array(found).T
    return one, other


def _limits(answer: Answer, scores: Array, ratio: bool) -> tuple[float, Array, Array]:
    """The estimate and its limits at each level, logged for a ratio. A cut limit is open."""
    if answer.failed:
        return np.nan, np.nan * scores, np.nan * scores
    rows = [answer.estimate.open_limits(alpha) for alpha in 2 * ndtr(-scores)]
    lower, upper = answer.curve.scale.ordered(
        answer.curve.scale.to_user(np.add(rows, _snapping(answer.estimate))).T
    )
    if not ratio:
        return answer.record.point, lower, upper
    if answer.record.point <= 0:
        raise bad_input(
            f"a ratio needs positive estimates, and {answer.title} is {answer.record.point:g}. Use "
            'scale="difference".'
        )
    with np.errstate(divide="ignore"):
        return (
            np.log(answer.record.point),
            np.log(np.maximum(lower, 0)),
            np.log(np.maximum(upper, 0)),
        )


def _snapping(estimate: Estimate) -> Array:
    """The Wald interval leaves out that its centre snaps to a run, by up to a gap."""
    if estimate.kind != "wald" or estimate.is_widened:
        return np.zeros(2)
    return np.array([-0.5, 0.5]) * one_stage.crossing_gap(estimate)


def _resolution(answer: Answer) -> float:
    """The smallest p-value that the interval can vouch for."""
    if answer.record.interval_kind != "bootstrap":
        return 0.0
    return 2 / answer.curve.runs.settings.n_boot


def _status(own: str, base: str) -> str:
    for worst in ("failed", "no_trend"):
        if worst in (own, base):
            return worst
    if own.endswith("range"):
        return "undetermined" if own == base else own
    if base.endswith("range"):
        return "below_range" if base == "above_range" else "above_range"
    return "at_bound" if "at_bound" in (own, base) else "ok"
