"""Why an adaptive experiment ended, in words."""

from __future__ import annotations

import numpy as np

from .._data.goal import Goal
from .._inference.answer import Answer, Failure, Remark
from ..exceptions import AssumptionWarning
from . import follow_up
from .stopping import Ending


def remarks(
    answer: Answer | Failure, ending: Ending, goal: Goal | None, budget: int | None
) -> list[Remark]:
    """None if it simply spent its budget. An experiment by hand has no budget."""
    if isinstance(answer, Failure) or ending is Ending.NOT_YET:
        return []
    runs, stages = len(answer.sample), len(np.unique(answer.sample.stage))
    start = f"Stopped after {runs:,} runs in {stages} stages"
    if ending is Ending.OUT_OF_REACH:
        return [(f"{start}: more runs within the bounds would not find the target.", None)]
    if ending is Ending.JUMP:
        return [(f"{start}: the response jumps across the target.", None)]
    if ending is Ending.PLATEAU:
        window = np.sort(answer.scale.to_user(answer.estimate.window(0.05)))
        first, last = answer.words(window.tolist())
        text = (
            f"{start}: the response is flat near the target from {answer.table.names.x}={first} "
            f"to {last}, and more runs no longer narrow the interval. Choose a target above or "
            "below that plateau."
        )
        return [(text, AssumptionWarning)]
    if goal is None:
        return []
    lower, upper, _ = answer.limits(goal.alpha)
    point = np.nan_to_num(answer.point)
    if upper - lower <= goal.at(point):
        return [(f"{start}: the 95% interval is no wider than {goal.words(point)}.", None)]
    try:
        needed = follow_up.runs_needed(answer, goal)
    except follow_up.OutOfReach:
        needed = None
    further = (
        "There is no telling how many further runs are needed"
        if needed is None
        else f"About {needed:,} further runs are needed"
    )
    limit = f"budget={budget} is spent" if ending is Ending.BUDGET else "the stages ran out"
    cure = "with a checkpoint, call again with a larger budget"
    text = (
        f"{start}: {limit}, and the 95% interval is {upper - lower:.3g} wide, not "
        f"{goal.words(point)}. {further}: {cure if budget else 'next_stage(n) places them'}."
    )
    return [(text, AssumptionWarning)]
