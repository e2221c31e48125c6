"""How each method plans its runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._data.options import Tuning
from .._estimators.estimate import Estimate
from .._estimators.sequential import FEWEST_SPREAD
from . import lr, paper, spline
from .region import Region


class Plan(NamedTuple):
    design: Callable[[Estimate], Region]
    size: Callable[[Estimate, float, float], float]  # the further runs for a length, at an alpha
    pilot: str  # the method that designs its later stages
    p: float  # the share of the budget that stage one gets by default
    stages: range
    fewest_runs: int  # in a later stage, for each target


ONE, TWO, ANY = range(1, 2), range(2, 3), range(1, 1000)
PLANS = {
    "osp": Plan(paper.second_stage, paper.second_stage_size, "osp", 1.0, ONE, 4),
    "tsp": Plan(paper.repeat, paper.repeat_size, "osp", 0.5, TWO, 2),
    "pbtsp": Plan(paper.repeat, paper.repeat_size, "osp", 0.5, TWO, 4),
    "lr": Plan(lr.design, lr.size, "lr", 0.25, ANY, FEWEST_SPREAD),
    "spline": Plan(spline.design, spline.size, "spline", 0.4, ANY, 2),
}


def next_region(found: Estimate, tuning: Tuning) -> Region:
    found = found.planner or found
    return PLANS[found.method].design(found) if tuning == Tuning() else paper.tuned(found, tuning)
