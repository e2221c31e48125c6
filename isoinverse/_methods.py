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
    title: str
    pilot: str  # the method that designs its later stages
    p: float  # the share of the budget that stage one gets by default
    stages: range
    fewest_runs: int  # in a later stage, for each target


ONE, TWO, ANY = range(1, 2), range(2, 3), range(1, 1000)
# fmt: off
METHODS = {
    "osp": Method(osp.fit, rules.after_osp, sizing.after_osp,
                  "isotonic inverse, Wald interval", "osp", 1.0, ONE, 4),
    "tsp": Method(tsp.fit, rules.after_line, sizing.after_line,
                  "second-stage line, limit interval", "osp", 0.5, TWO, 2),
    "pbtsp": Method(pbtsp.fit, rules.after_line, sizing.after_line,
                    "second-stage line, bootstrap interval", "osp", 0.5, TWO, 4),
    "lr": Method(lr.fit, rules.after_lr, sizing.after_lr,
                 "isotonic inverse, likelihood-ratio interval", "lr", 0.25, ANY, lr.FEWEST_SPREAD),
    "spline": Method(spline.fit, rules.after_spline, sizing.after_spline,
                     "penalised spline, inverted band", "spline", 0.4, ANY, 2),
}
# fmt: on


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
