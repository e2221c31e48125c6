"""An adaptive experiment as the user sees it: its next stage by hand, and why it ended."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .._data.options import Tuning
from .._data.table import Table
from .._estimators import methods
from .._estimators.declaration import STOPPING_RULE, Method
from .._estimators.estimate import REFERENCE_ALPHA
from .._fitting.settings import Goal
from .._inference.answer import Answer
from .._inference.remarks import cautions, gathered, issue
from .._text.findings import Finding, caution, note
from .._typing import Array
from ..exceptions import bad_input
from . import follow_up, placement
from .stage_size import FIRST_STAGE
from .stopping import Ending, StoppingRule


def designs(
    answers: Sequence[Answer],
    table: Table,
    method: Method,
    goal: Goal,
    caps: Sequence[int] | None,
    tuning: Tuning,
    levels: Array | None,
) -> list[Array]:
    """The x for each estimate. Each group is an experiment of its own."""
    by_answer = list[Array]()
    remarks = list[list[Finding]]()
    for _, rows in groupby(answers, lambda answer: answer.group):
        of_group = list(rows)
        fitted = next((answer for answer in of_group if not answer.failed), None)
        if fitted is None:
            by_answer += [follow_up.start_again(table, FIRST_STAGE, levels)] * len(of_group)
            remarks += [[]] * len(of_group)
            continue
        bounds = table.bounds or fitted.curve.scale.bounds
        rule = StoppingRule(method, fitted.curve.runs.settings, goal, bounds, levels, tuning)
        stage = rule.next(fitted.sample)
        by_answer += stage.x
        for answer, ending in zip(of_group, stage.endings, strict=True):
            remarks.append(findings(answer, ending, goal, None))
    issue(cautions(gathered(answers, remarks)), "runs_needed", stacklevel=4)
    return by_answer if caps is None else [*map(placement.evenly_from, by_answer, caps)]


def refuse(goal: Goal, table: Table, method: Method, shape: bool) -> None:
    """Raise an error for a method or a model that the stopping rule cannot follow."""
    if refusal := methods.refusal(method, [STOPPING_RULE], goal.name):
        raise bad_input(f"{refusal} Fit by one of those, or name no method.")
    if shape or "cluster" in table.columns:
        what = 'common="shape"' if shape else "clusters"
        raise bad_input(
            f"{goal.name} cannot be combined with {what} in next_stage, whose stopping rule is for "
            "one curve's independent runs. Use next_stage(results.runs_needed(...))."
        )
    column = table.frame.get("stage") if "stage" not in table.columns else None
    if column is not None and np.any(column.nunique() > 1):
        raise bad_input(
            f"{goal.name} stops by the stages so far, and the model was not given the column "
            "'stage'. Pass stage=\"stage\"."
        )


def findings(
    answer: Answer, ending: Ending, goal: Goal | None, budget: int | None
) -> list[Finding]:
    """The note on why an experiment ended; none if it simply spent its budget.

    An experiment by hand has no budget.
    """
    if answer.failed or ending is Ending.NOT_YET or not (why := _why(answer, ending, goal, budget)):
        return []
    figures = {
        "runs": len(answer.sample),
        "stages": len(np.unique(answer.sample.stage)),
        "why": why,
    }
    return [answer.worded(Finding("stopped", why.warning, figures=figures))]


def _why(answer: Answer, ending: Ending, goal: Goal | None, budget: int | None) -> Finding | None:
    """The reason for stopping, which is a warning if the goal was not met."""
    if ending is Ending.OUT_OF_REACH:
        return note("out_of_reach")
    if ending is Ending.JUMP:
        return note("at_a_jump")
    if ending is Ending.PLATEAU:
        window = np.sort(answer.curve.scale.to_user(answer.estimate.window(REFERENCE_ALPHA)))
        first, last = answer.words(window.tolist())
        return caution("at_a_plateau", first=first, last=last)
    if goal is None:
        return None
    lower, upper, *_ = answer.limits(goal.alpha)
    point = np.nan_to_num(answer.record.point)
    if upper - lower <= goal.at(point):
        return note("narrow", goal=goal.words(point))
    try:
        needed = follow_up.runs_needed(answer, goal)
    except follow_up.OutOfReach:
        needed = None
    return caution(
        "too_wide",
        limit=note("budget_spent" if ending is Ending.BUDGET else "stages_spent", budget=budget),
        width=upper - lower,
        goal=goal.words(point),
        further=note("runs_unknown" if needed is None else "runs_needed", runs=needed),
        advice=note("larger_budget" if budget else "next_stage"),
    )
