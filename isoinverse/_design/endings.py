"""Why an adaptive experiment ended, in words."""

from __future__ import annotations

import numpy as np

from .._data.goal import Goal
from .._estimators.estimate import REFERENCE_ALPHA
from .._inference.answer import Answer
from .._text.findings import Finding, caution, note
from . import follow_up
from .stopping import Ending


def findings(
    answer: Answer, ending: Ending, goal: Goal | None, budget: int | None
) -> list[Finding]:
    """None if it simply spent its budget. An experiment by hand has no budget."""
    if answer.failed or ending is Ending.NOT_YET or not (why := _why(answer, ending, goal, budget)):
        return []
    figures = {
        "runs": len(answer.sample),
        "stages": len(np.unique(answer.sample.stage)),
        "why": why,
    }
    return [answer.worded(Finding("stopped", why.warning, figures=figures))]


def _why(answer: Answer, ending: Ending, goal: Goal | None, budget: int | None) -> Finding | None:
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
    (lower, upper, *_), point = answer.limits(goal.alpha), np.nan_to_num(answer.record.point)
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
        cure=note("larger_budget" if budget else "next_stage"),
    )
