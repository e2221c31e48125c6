"""The table of methods, and the steps that every fit goes through."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ._estimators import checks, lr, osp, pbtsp, safeguards, spline, tsp
from ._estimators.estimate import Estimate
from ._estimators.study import Study, Target
from ._planning import rules, sizing
from ._planning.rules import Stretch, Tuning
from ._smoothing.levels import FINE_GRID


@dataclass(frozen=True)
class Method:
    fit: Callable[[Study, Target], Estimate]
    design: Callable[[Estimate], Stretch]
    size: Callable[[Estimate, float, float], float]
    pilot: str  # the method that designs its later stages
    p: float  # the share of the budget that stage one gets by default
    stages: range
    fewest_runs: int  # in a later stage, for each target
    title: str  # in the first note of every summary


ONE, TWO, ANY = range(1, 2), range(2, 3), range(1, 1000)
METHODS = {
    "osp": Method(
        osp.fit, rules.after_osp, sizing.after_osp, "osp", 1.0, ONE, 4,
        "isotonic inverse with a Wald interval, which can be too short on a bent curve",
    ),
    "tsp": Method(
        tsp.fit, rules.after_line, sizing.after_line, "osp", 0.5, TWO, 2,
        "second-stage line with an asymptotic interval, which is too short in small studies",
    ),
    "pbtsp": Method(
        pbtsp.fit, rules.after_line, sizing.after_line, "osp", 0.5, TWO, 4,
        "second-stage line with a bootstrap interval, which takes the curve to be straight from L "
        "to U",
    ),
    "lr": Method(
        lr.fit, rules.after_lr, sizing.after_lr, "lr", 0.25, ANY, lr.FEWEST_SPREAD,
        "isotonic inverse with a likelihood-ratio interval",
    ),
    "spline": Method(
        spline.fit, rules.after_spline, sizing.after_spline, "spline", 0.4, ANY, 2,
        "penalised spline, which assumes no kink or ripple near the target",
    ),
}  # fmt: skip


def estimate(method: str, study: Study, target: Target) -> Estimate:
    found = METHODS[method].fit(study, target)
    if method != "lr":  # which needs no smoothness
        found = safeguards.allow_for_jump(found, target)
    return safeguards.allow_for_plateau(found, target)


def checked(found: Estimate) -> Estimate:
    return replace(found, notes=(*found.notes, *checks.check(found.study)))


def next_stretch(
    method: str, found: Estimate, study: Study, target: Target, tuning: Tuning
) -> Stretch:
    if tuning == Tuning():
        return METHODS[method].design(found)
    return rules.two_points(study, target, tuning)


def automatic(cases: Sequence[tuple[Study, Target]]) -> str:
    """The paper's procedure if every case is the paper's kind of data, and else the spline."""
    choices = {_papers_choice(study, target) for study, target in cases}
    return choices.pop() if len(choices) == 1 else "spline"


def _papers_choice(study: Study, target: Target) -> str:
    if study.family.counts or study.first_size < FINE_GRID or study.sample.last_stage > 2:
        return "spline"
    if study.sample.last_stage == 1:
        return "osp"
    later = study.later(target)
    two_points = len(later) > 0 and len(later.levels) == 2
    return "pbtsp" if two_points and pbtsp.runs_at_ends(later) >= pbtsp.FEWEST_RUNS else "spline"
