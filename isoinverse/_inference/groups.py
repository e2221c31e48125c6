"""At what x does each group's curve reach each target?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._data.sample import Sample
from .._data.settings import Settings
from .._data.table import Table
from .._diagnostics import checks
from .._fitting.runs import Runs
from .._machine.screens import for_each_group
from .._spline import borrowing
from .._text import digits
from ..exceptions import Unfit
from . import default, estimation
from .answer import Answer, Failure, Figures, Outcomes

# By the position of a group: its rows and their outcomes, or the reason that it has no curve.
Fitted = Mapping[int, tuple[Sample, Outcomes] | str]


def _outcomes(method: str, runs: Runs) -> Outcomes:
    size = len(runs.settings.targets)
    try:
        if method == "auto":
            return [(one, Figures.of(one)) for one in default.estimates(runs)]
        curve = estimation.curve_for(method, runs)
    except Unfit as reason:
        return [str(reason)] * size
    found, problems = [], {}
    for index in range(size):
        try:
            found.append(estimation.checked(method, curve, index))
        except Unfit as reason:
            problems[index] = str(reason)
    fitted = ((one, Figures.of(one)) for one in checks.of_curves(found))
    return [problems[index] if index in problems else next(fitted) for index in range(size)]


def _own_noise(runs: Runs) -> borrowing.OwnNoise | None:
    try:
        curve = estimation.curve_for("spline", runs)
        return borrowing.OwnNoise.of(curve.spline, curve.scale.y_unit)
    except Unfit:  # it is reported when the group is fitted in earnest
        return None


def each_alone(
    groups: Sequence[Runs | str], method: str, n_jobs: int, progress: bool, borrow: bool = False
) -> Fitted:
    """A curve for each group. They may ``borrow`` their noise from one another."""
    usable = {key: runs for key, runs in enumerate(groups) if not isinstance(runs, str)}
    if borrow:
        noises = for_each_group(_own_noise, usable, n_jobs, progress)
        lenders = {key: one for key, one in noises.items() if one is not None}
        if len(lenders) > 1:
            settings = next(iter(usable.values())).settings
            priors = borrowing.borrowed(list(lenders.values()), settings.variance)
            for key, prior in zip(lenders, priors, strict=True):
                usable[key] = Runs(usable[key].sample, replace(settings, borrowed=prior))
    outcomes = for_each_group(partial(_outcomes, method), usable, n_jobs, progress)
    return {
        key: runs if isinstance(runs, str) else (runs.sample, outcomes[key])
        for key, runs in enumerate(groups)
    }


def answers(
    fitted: Fitted, table: Table, settings: Settings, method: str
) -> list[Answer | Failure]:
    names, found = table.names, list[Answer | Failure]()
    for key, (group, rows) in enumerate(table.members.items()):
        own = fitted[key]
        for index, level in enumerate(settings.targets.tolist()):
            asked = effect = ""
            if not np.isnan(level):
                asked = digits.asked(level, settings.relative)
                effect = digits.effect(level, settings.relative, None, False)
            label = names.title(asked, group)
            outcome = own if isinstance(own, str) else own[1][index]
            if not isinstance(outcome, str):
                assert not isinstance(own, str)
                found.append(Answer(label, group, level, own[0], *outcome, table))
            elif names.group is None:
                raise Unfit(f"{names.title(effect, group)} by {method}: {outcome}")
            else:
                size = len(table.frame if rows is None else rows)
                found.append(Failure(label, group, level, method, size, names, outcome, effect))
    failures = [answer for answer in found if isinstance(answer, Failure)]
    if len(failures) == len(found):
        raise Unfit(f"no group can be fitted. {failures[0].title}: {failures[0].problem}")
    return found
