"""At what x does each group's curve reach each target?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._curve.curve import Curve
from .._inference.estimate import Estimate
from .._input.sample import Sample
from .._input.settings import Settings
from .._input.table import Table
from .._methods import plain
from .._spline import borrowing
from .._text import digits
from ..exceptions import Unfit
from .answer import Answer, Failure, Figures, Outcomes
from .screens import of_every_curve

# By the position of a group: its rows and their outcomes, or the reason that it has no curve.
Fitted = Mapping[int, tuple[Sample, Outcomes] | str]


def _outcomes(method: str, curve: Curve) -> Outcomes:
    found: list[Estimate | str] = []
    size = len(curve.settings.targets)
    try:
        if method == "auto":
            found = [*plain.plain(curve)]
        else:
            curve = plain.prepared(method, curve)
    except Unfit as reason:
        found = [str(reason)] * size
    for index in range(len(found), size):
        try:
            found.append(plain.named(method, curve, index))
        except Unfit as reason:
            found.append(str(reason))
    return [one if isinstance(one, str) else (one, Figures.of(one)) for one in found]


def _noise_shown(curve: Curve) -> borrowing.Shown | None:
    try:
        curve = plain.prepared("spline", curve)
        return borrowing.Shown.of(curve.spline, curve.scale.y_unit)
    except Unfit:  # it is reported when the group is fitted in earnest
        return None


def each_alone(
    curves: Sequence[Curve | str], method: str, n_jobs: int, progress: bool, borrow: bool = False
) -> Fitted:
    """A curve for each group. They may ``borrow`` their noise from one another."""
    usable = {key: curve for key, curve in enumerate(curves) if isinstance(curve, Curve)}
    if borrow:
        shown = of_every_curve(_noise_shown, usable, n_jobs, progress)
        lenders = {key: one for key, one in shown.items() if one is not None}
        if len(lenders) > 1:
            settings = next(iter(usable.values())).settings
            priors = borrowing.borrowed(list(lenders.values()), settings.variance)
            for key, prior in zip(lenders, priors, strict=True):
                usable[key] = Curve.of(usable[key].sample, replace(settings, borrowed=prior))
    outcomes = of_every_curve(partial(_outcomes, method), usable, n_jobs, progress)
    return {
        key: curve if isinstance(curve, str) else (curve.sample, outcomes[key])
        for key, curve in enumerate(curves)
    }


def answers(
    fitted: Fitted, table: Table, settings: Settings, method: str
) -> list[Answer | Failure]:
    names, found = table.names, list[Answer | Failure]()
    for key, (group, rows) in enumerate(table.members.items()):
        suffix, own = "" if names.group is None else f", {names.of_group(group)}", fitted[key]
        for index, level in enumerate(settings.targets.tolist()):
            asked = "" if np.isnan(level) else f"={digits.asked(level, settings.relative)}"
            label = f"{names.x}[{names.y}{asked}{suffix}]"
            outcome = own if isinstance(own, str) else own[1][index]
            if not isinstance(outcome, str):
                assert not isinstance(own, str)
                found.append(Answer(label, group, level, own[0], *outcome, table))
            elif names.group is None:
                raise Unfit(f"{label} by {method}: {outcome}")
            else:
                size = len(table.frame if rows is None else rows)
                found.append(Failure(label, group, level, method, size, outcome))
    failures = [answer for answer in found if isinstance(answer, Failure)]
    if len(failures) == len(found):
        raise Unfit(f"no group can be fitted. {failures[0].label}: {failures[0].problem}")
    return found
