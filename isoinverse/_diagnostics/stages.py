"""The check that the two stages of a study measured the same curve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators import spline, targets
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._fitting.stage_shift import StageShift
from .._text.findings import Finding, caution, note


def with_shift(estimate: Estimate, shift: StageShift, widen: bool) -> Estimate:
    """Warn of the shift and give each stage's crossing. ``widen`` holds both of their intervals."""
    then = []
    if not np.isnan(estimate.curve.runs.settings.targets[0]) and estimate.beyond != "no_trend":
        index = estimate.target.index
        first, second = (spline.fit(one, targets.target(one, index)) for one in shift.curves)
        if estimate.beyond and estimate.beyond == first.beyond == second.beyond:
            return estimate  # the answer is the same in both stages
        then.append(note("stage_crossings", first=_crossing(first), second=_crossing(second)))
        if widen:
            for of_stage in first, second:
                estimate = estimate.holding(*of_stage.uncut(REFERENCE_ALPHA))
            estimate = replace(estimate, std_err=np.nan)
            then.append(note("holds_both_stages"))
    family = estimate.curve.runs.family
    return estimate.noted(
        caution(
            "stage_shift",
            then=[*then, note("choose_a_stage")],
            size=abs(shift.size),
            way="higher" if shift.size > 0 else "lower",
            scale=f" on the {family.link_name} scale" if family.counts else "",
            pvalue=shift.pvalue,
        )
    )


def _crossing(of_stage: Estimate) -> Finding:
    """Where one stage's curve reaches the target, as a part of a sentence."""
    return note("beyond_the_runs") if of_stage.beyond else note("at_x", of_stage.point)
