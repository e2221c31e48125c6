"""The next stage of an adaptive experiment whose runs the user makes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .._data.goal import Goal
from .._data.options import Tuning
from .._data.table import Table
from .._estimators import methods
from .._estimators.declaration import STOPPING_RULE
from .._inference.answer import Answer
from .._inference.remarks import cautions, gathered, issue
from .._text.findings import Finding
from .._typing import Array
from . import endings, follow_up, placement
from .stage_size import FIRST_STAGE
from .stopping import Rule


def designs(
    answers: Sequence[Answer],
    table: Table,
    method: str,
    goal: Goal,
    caps: Sequence[int] | None,
    tuning: Tuning,
    levels: Array | None,
) -> list[Array]:
    """The x for each estimate. Each group is an experiment of its own."""
    found, remarks = list[Array](), list[list[Finding]]()
    for _, rows in groupby(answers, lambda answer: answer.group):
        own = list(rows)
        fitted = next((answer for answer in own if not answer.failed), None)
        if fitted is None:
            found += [follow_up.start_again(table, FIRST_STAGE, levels)] * len(own)
            remarks += [[]] * len(own)
            continue
        bounds = table.bounds or fitted.curve.scale.bounds
        stage = Rule(method, fitted.curve.settings, goal, bounds, levels, tuning).next(
            fitted.sample
        )
        found += stage.x
        for answer, ending in zip(own, stage.endings, strict=True):
            remarks.append(endings.findings(answer, ending, goal, None))
    issue(cautions(gathered(answers, remarks)), "runs_needed", stacklevel=4)
    return found if caps is None else [*map(placement.evenly_from, found, caps)]


def refuse(goal: Goal, table: Table, method: str, shape: bool) -> None:
    """What the rule cannot follow."""
    if refusal := methods.refusal(method, [STOPPING_RULE], goal.name):
        raise ValueError(f"{refusal} Fit by one of those, or name no method.")
    if shape or "cluster" in table.columns:
        what = 'common="shape"' if shape else "clusters"
        raise ValueError(
            f"{goal.name} cannot be combined with {what} in next_stage, whose stopping rule is for "
            "one curve's independent runs. Use next_stage(results.runs_needed(...))."
        )
    column = table.frame.get("stage") if "stage" not in table.columns else None
    if column is not None and np.any(column.nunique() > 1):
        raise ValueError(
            f"{goal.name} stops by the stages so far, and the model was not given the column "
            "'stage'. Pass stage=\"stage\"."
        )
