"""From answers to the frame of next runs, and to how many of them are needed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import options, rows
from .._data.options import Tuning
from .._data.table import Table
from .._estimators import methods, spline
from .._fitting.settings import Goal
from .._inference.answer import Answer
from .._typing import Array
from ..exceptions import AssumptionWarning, bad_input
from . import placement

MOST_RUNS = 10**15  # a count beyond this is no longer exact, let alone affordable
SHORTEST = 1e-30  # of the range: a length whose cube still does not underflow


def placed(
    answers: Sequence[Answer],
    table: Table,
    counts: Sequence[int],
    tuning: Tuning,
    levels: Array | None,
) -> list[Array]:
    """The x of so many runs for each estimate."""
    designs = []
    for answer, size in zip(answers, counts, strict=True):
        if size == 0:
            designs.append(np.empty(0))
        elif not answer.failed:
            region = methods.next_region(answer.estimate, tuning)
            designs.append(placement.place(region, size, answer.curve.scale, levels))
        else:
            designs.append(start_again(table, size, levels))
    return designs


def as_frame(
    answers: Sequence[Answer], table: Table, designs: list[Array], are_integers: bool
) -> pd.DataFrame:
    """The frame of next runs, with the stage, target, group and covariates of each."""
    x = np.concatenate(designs)
    if are_integers and np.isfinite(x).all():
        x = x.astype(np.int64)

    names = table.names
    stage = table.columns.get("stage")
    owner = np.repeat(np.arange(len(answers)), [len(design) for design in designs])
    frame = pd.DataFrame({names.x: x, names.stage: 2 if stage is None else int(stage.max()) + 1})
    if names.aimed_at is not None or len({a.target for a in answers}) > 1:
        taken = (names.x, names.y, names.group, *names.listed)
        column = names.aimed_at or rows.free_name("aimed_at", taken)
        frame[column] = np.array([a.target for a in answers])[owner]
    if names.group is not None:
        groups = [answer.group for answer in answers]
        if table.control_group is not None:
            owner = np.where(x == table.untreated_end, len(groups) + owner, owner)
            groups += map(table.controls_of, groups.copy())
        named = names.group_columns(groups, ()) if names.listed else {names.group: groups}
        for name, labels in named.items():
            frame[name] = pd.Series(labels).array.take(owner)
    for name, value in ({} if table.covariates is None else table.covariates.at).items():
        frame[name] = value
    return frame


def sizes(n: Any, answers: Sequence[Answer]) -> list[int]:
    """The argument ``n`` of ``next_stage``, as a number of runs for each answer."""
    if not isinstance(n, pd.Series):
        return [options.whole("n", n, 2, options.BYTES_PER_RUN * len(answers))] * len(answers)
    each = rows.aligned(n, pd.Index([answer.label for answer in answers]), "n")
    if each.isna().any():
        raise bad_input(f"n is missing for {each.isna().idxmax()}. Use n.fillna(...); 0 skips it.")
    return [size and options.whole("n", size, 2, options.BYTES_PER_RUN) for size in each.tolist()]


def start_again(table: Table, size: int, levels: Array | None) -> Array:
    """Runs spread evenly over the whole range, for a group that could not be fitted."""
    x = table.columns["x"][np.isfinite(table.transform(table.columns["x"]))]
    lower, upper = table.bounds or (x.min(), x.max())
    lower = x.min() if np.isinf(lower) or table.transform.unbounded_at(lower) else lower
    upper = x.max() if np.isinf(upper) else upper
    return placement.even_runs(size, (lower, upper), table.transform, levels)


class OutOfReach(ValueError):
    """No affordable number of runs reaches the width."""


class OnlyMoreClusters(OutOfReach):
    """No number of runs in the present clusters reaches the width."""


def runs_needed(answer: Answer, goal: Goal) -> int | None:
    """The further runs that would meet the goal, or None if there is nothing to plan from."""
    if np.isnan(answer.record.point):
        return None
    width = goal.at(answer.record.point)
    alpha = goal.alpha
    goal_words = goal.words(answer.record.point)
    lower, upper, *_ = answer.limits(alpha)
    if upper - lower <= width:
        return 0
    planner = answer.estimate.planner
    estimate = answer.estimate if planner is None or planner.beyond else planner
    first, last = answer.estimate.window(alpha)
    length = width / answer.curve.scale.derivative(answer.estimate.point)
    method = estimate.method
    if not np.isfinite(estimate.noise_in_x):
        return None
    runs = method.size(estimate, min(max(length, SHORTEST), last - first), alpha)
    if length >= SHORTEST and np.isinf(runs) and estimate.curve.rows.cluster is not None:
        present = len(np.unique(estimate.curve.rows.cluster))
        floor = (upper - lower) * math.sqrt(spline.between_clusters(estimate))
        raise OnlyMoreClusters(
            f"only more clusters will bring {answer.title} down to {goal_words}: no number of "
            f"runs in these {present} gives less than about {floor:.2g}. It takes at most about "
            f"{math.ceil(present * ((upper - lower) / width) ** 2):,} clusters like them in all."
        )
    if length < SHORTEST or runs > MOST_RUNS:
        raise OutOfReach(
            f"{goal_words} would take more than {MOST_RUNS:,} runs for {answer.title}, which is "
            f"the limit. Ask for a wider interval: it is now {upper - lower:.3g} wide."
        )
    return max(2 * math.ceil(runs / 2), method.fewest_runs) if np.isfinite(runs) else None


def runs_needed_by_row(answers: Sequence[Answer], goal: Goal) -> pd.Series:
    """The same for each answer. Where only more clusters will help, it warns and gives none."""
    needed, need_clusters = [], []
    for answer in answers:
        try:
            needed.append(runs_needed(answer, goal))
        except OnlyMoreClusters as reason:
            needed.append(None)
            need_clusters.append(reason)
    if need_clusters:
        more = (
            f" The same holds for {len(need_clusters) - 1} more row(s)."
            if len(need_clusters) > 1
            else ""
        )
        warnings.warn(f"{need_clusters[0]}{more}", AssumptionWarning, stacklevel=3)
    return pd.Series(needed, [a.label for a in answers], dtype="Int64", name="runs_needed")
