"""By what ratio or difference do the estimates of two groups, or for two targets, differ?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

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


class Contrasts(NamedTuple):
    """Differences for some pairs, with a row for each. For a ratio they are of logarithms."""

    estimate: Array
    lower: Array
    upper: Array
    pvalue: Array
    status: list[str]


def checked_scale(scale: Any, table: Table) -> str:
    """The option ``scale``, which by default is a ratio on a log axis and else a difference."""
    if scale is None:
        return "ratio" if table.transform.log else "difference"
    return options.choice("scale", scale, ("ratio", "difference"))


def compare(
    fitted: FittedStudy, reference: Any, scale: Any, alpha: float, adjust: Any
) -> pd.DataFrame:
    """The frame of ``compare_groups``: a row for each target and pair of groups."""
    answers, table, shape = fitted.answers, fitted.study.table, fitted.shape
    if len(table.members) < 2:
        raise bad_input("compare_groups needs two groups or more. Give the model groups=.")
    default = checked_scale(None, table)
    _check_adjust(adjust)
    target_count = len(answers) // len(table.members)
    group, its_reference = _pairs(table, reference, target_count)
    # The answers are in the order of the groups, and within each of the targets.
    target = np.arange(target_count)[:, None]
    one = (group * target_count + target).ravel()
    other = (its_reference * target_count + target).ravel()
    if shape is None:
        related = partial(correlations, answers, table)
        contrasts = _of_answers(answers, one, other, scale, alpha, related)
    elif scale == default:
        contrasts = _of_shifts(shape, one // target_count, other // target_count, alpha)
    else:
        raise bad_input(
            f'scale={scale!r} does not suit common="shape": on {table.names.right_side}, a shift '
            f"is one {default} at every response. Leave out scale."
        )
    columns = {"target": [answers[i].target for i in one]}
    columns |= _columns(fitted, one, other, contrasts, scale, adjust, of_groups=True)
    groups, references = ([answers[i].group for i in side] for side in (one, other))
    return _headed(table, groups, references, columns)


def of_targets(
    fitted: FittedStudy, reference: Any, scale: str, alpha: float, adjust: Any
) -> pd.DataFrame:
    """The frame of ``compare_targets``: a row for each group and pair of targets."""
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
        number = float(reference) if isinstance(reference, Real) else np.nan
        is_reference = np.isclose(targets, number, rtol=1e-9, atol=0)
        if not is_reference.any():
            raise bad_input(f"reference={reference!r} is not a target. Give one of {targets}.")
        pairs = [
            (index, int(is_reference.argmax())) for index in np.flatnonzero(~is_reference).tolist()
        ]
    starts = np.arange(0, len(answers), len(targets))[:, None]
    one, other = ((starts + part).ravel() for part in np.transpose(pairs))
    contrasts = _of_answers(answers, one, other, scale, alpha, partial(along_one_curve, answers))
    columns = {"target": [answers[i].target for i in one]}
    columns["reference"] = [answers[i].target for i in other]
    columns |= _columns(fitted, one, other, contrasts, scale, adjust, of_groups=False)
    groups = study.table.names.group_columns([answers[i].group for i in one], columns)
    return pd.DataFrame(groups | columns)


def _columns(
    fitted: FittedStudy,
    one: Array,
    other: Array,
    contrasts: Contrasts,
    scale: str,
    adjust: Any,
    of_groups: bool,
) -> dict[str, Any]:
    """The columns that every comparison has. It also repeats the warnings of what it compares."""
    answers, pvalue = fitted.answers, contrasts.pvalue
    is_fitted = np.array(contrasts.status) != "failed"
    pvalue[~is_fitted] = np.nan
    if adjust is not None and is_fitted.any():
        pvalue[is_fitted] = multipletests(pvalue[is_fitted], REFERENCE_ALPHA, adjust)[1]
    cut = cut_words(np.isinf(contrasts.lower), np.isinf(contrasts.upper))
    statuses = [
        "at_bound" if status == "ok" and sides else status
        for status, sides in zip(contrasts.status, cut, strict=True)
    ]
    figures = np.array([contrasts.estimate, contrasts.lower, contrasts.upper])
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(figures) if scale == "ratio" else figures

    compared = sorted({*one, *other})
    concerns = {i: _concerns(answers[i], fitted.own_findings[i], of_groups) for i in compared}
    findings = gathered([answers[i] for i in compared], concerns.values())
    issue(findings, "the column 'warning'", stacklevel=5)
    warning = [joined(distinct(concerns[i] + concerns[j])) for i, j in zip(one, other, strict=True)]
    return {
        "estimate": estimate,
        "ci_lower": lower,
        "ci_upper": upper,
        "pvalue": pvalue,
        "status": statuses,
        "warning": warning,
        "cut": cut,
    }


def parallelism(shape: CommonShape, table: Table, reference: Any, alpha: float) -> pd.DataFrame:
    """The frame of ``parallelism``: each group's ratio of slopes, and its test."""
    groups = list(table.members)
    one, other = _pairs(table, table.names.last(groups[0]) if reference is None else reference)
    are_fitted, (fitted_one, fitted_other) = shape.among_fitted(one, other)
    figures = np.full((4, len(one)), np.nan)
    figures[:3, are_fitted] = shape.slope_ratios(fitted_one, fitted_other, alpha)
    figures[3, are_fitted] = shape.pvalues(fitted_one, fitted_other)
    columns = dict(zip(("estimate", "ci_lower", "ci_upper", "pvalue"), figures, strict=True))
    return _headed(table, [groups[i] for i in one], [groups[i] for i in other], columns)


def _headed(
    table: Table, one: list[Any], other: list[Any], columns: dict[str, Any]
) -> pd.DataFrame:
    """A frame of pairs: the group, its reference, and then the other ``columns``."""
    columns = {"reference": [table.names.last(label) for label in other]} | columns
    return pd.DataFrame(table.names.group_columns(one, columns) | columns)


def _concerns(answer: Answer, findings: list[Finding], of_groups: bool) -> list[Finding]:
    """All that an estimate's contrasts should warn of, as one finding or none."""
    doubts = cautions(findings)
    has_separate_curve = of_groups and not answer.failed and answer.curve.given.group is None
    if has_separate_curve and answer.estimate.has("open_span"):
        doubts.append(caution("contrast_of_open_spans"))
    return [answer.worded(caution("", then=doubts))] if doubts else []


def _of_shifts(shape: CommonShape, one: Array, other: Array, alpha: float) -> Contrasts:
    """The contrasts of groups that share a shape, which are the differences of their shifts."""
    are_fitted, (fitted_one, fitted_other) = shape.among_fitted(one, other)
    figures = np.full((4, len(one)), np.nan)
    figures[:, are_fitted] = shape.contrasts(fitted_one, fitted_other, alpha)
    estimate, lower, upper, pvalue = figures
    is_open = np.isinf(lower) | np.isinf(upper)
    status = np.where(are_fitted, np.where(is_open, "undetermined", "ok"), "failed")
    return Contrasts(estimate, lower, upper, pvalue, status.tolist())


def _of_answers(
    answers: Sequence[Answer],
    one: Array,
    other: Array,
    scale: str,
    alpha: float,
    related: Callable[[Array, Array], tuple[Array, Array]],
) -> Contrasts:
    """The contrasts of separate estimates, from their own intervals at many levels.

    ``related`` gives the correlation of pairs of estimates from smooth curves, and their shared df.
    """
    scores = combining.SCORES
    each = [_limits(answer, scores, scale == "ratio") for answer in answers]
    point, lower, upper = map(np.array, zip(*each, strict=True))
    estimate = point[one] - point[other]
    is_smooth = np.array([not (a.failed or a.curve.is_isotonic) for a in answers]) & ~np.isnan(
        point
    )
    with np.errstate(invalid="ignore"):
        down = point[:, None] - lower
        up = upper - point[:, None]
        below = combining.mover(down[one], up[other])
        above = combining.mover(up[one], down[other])
        if (both := is_smooth[one] & is_smooth[other]).any():
            errors = np.c_[-down[:, ::-1], up]  # from the lowest limit to the highest
            first, second = errors[one[both]], errors[other[both]]
            correlation, df = related(one[both], other[both])
            above[both] = combining.propagated(first, -second[:, ::-1], scores, -correlation, df)
            below[both] = combining.propagated(-first[:, ::-1], second, scores, -correlation, df)
        low, high = estimate[:, None] - below, estimate[:, None] + above
        # Without both estimates, the limits alone bound the contrast.
        no_estimate = np.isnan(estimate)
        low[no_estimate] = (lower[one] - upper[other])[no_estimate]
        high[no_estimate] = (upper[one] - lower[other])[no_estimate]

    # The limits and the p-value are both read off these curves, so that they agree.
    pvalue = combining.pvalues(np.maximum(low, -high))
    low, high = combining.at_level(low, alpha), combining.at_level(high, alpha)
    resolution = np.array([_resolution(answer) for answer in answers])
    resolution = np.maximum(resolution[one], resolution[other])
    low[alpha <= resolution], high[alpha <= resolution] = -np.inf, np.inf
    statuses = [answer.limits(alpha).status for answer in answers]
    status = [_status(statuses[i], statuses[j]) for i, j in zip(one, other, strict=True)]
    return Contrasts(estimate, low, high, np.maximum(pvalue, resolution), status)


def _check_adjust(adjust: Any) -> None:
    """Raise an error unless statsmodels knows this adjustment for multiplicity."""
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
    names = table.names
    blocks = dict[Any, dict[Any, int]]()
    for position, label in enumerate(table.members):
        blocks.setdefault(names.relabelled(label, None), {})[names.last(label)] = position
    if reference is None:
        pair_count = sum(len(block) * (len(block) - 1) // 2 for block in blocks.values())
        if targets * pair_count > MOST_CONTRASTS:
            raise bad_input(
                f"all pairs of {len(table.members):,} groups would pass the limit of "
                f"{MOST_CONTRASTS:,} rows. Give reference=."
            )
        index_pairs = [
            pair[::-1] for block in blocks.values() for pair in combinations(block.values(), 2)
        ]
    else:
        base = checked_reference(reference, table)
        lacking = [block for block in blocks.values() if base not in block]
        if lacking:
            label = names.relabelled(list(table.members)[next(iter(lacking[0].values()))], base)
            count = sum(map(len, lacking))
            finding = caution("no_reference", group=names.of_group(label), count=count)
            issue([worded(finding)], "", stacklevel=5)
        index_pairs = [
            (position, block[base])
            for block in blocks.values()
            for last, position in block.items()
            if base in block and last != base
        ]
    if not index_pairs:
        raise bad_input(
            f"no two groups differ in {names.group!r} alone. Put the column to compare last in "
            "groups."
        )
    one, other = np.array(index_pairs).T
    return one, other


def _limits(answer: Answer, scores: Array, ratio: bool) -> tuple[float, Array, Array]:
    """The estimate and its limits at each level, logged for a ratio. A cut limit is open."""
    if answer.failed:
        return np.nan, np.nan * scores, np.nan * scores
    rows = [answer.estimate.open_limits(alpha) for alpha in 2 * ndtr(-scores)]
    unit_limits = np.add(rows, _snapping(answer.estimate))
    lower, upper = answer.curve.scale.ordered(answer.curve.scale.to_user(unit_limits).T)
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


def _status(status: str, of_reference: str) -> str:
    """The status of a contrast, from those of its two estimates."""
    for worst in ("failed", "no_trend"):
        if worst in (status, of_reference):
            return worst
    if status.endswith("range"):
        return "undetermined" if status == of_reference else status
    if of_reference.endswith("range"):
        return "below_range" if of_reference == "above_range" else "above_range"
    milder = ("undetermined", "extrapolated", "at_bound")
    return next((one for one in milder if one in (status, of_reference)), "ok")
