"""The table of methods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from .._curve.curve import Curve
from .._inference import safeguards
from .._inference.estimate import (
    Estimate,
    Target,
)
from .._input.options import Tuning
from .._planning.stretch import FEWEST_SPREAD, Stretch
from . import lr, osp, pbtsp, spline, tsp


@dataclass(frozen=True)
class Method:
    fit: Callable[[Curve, Target], Estimate]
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
        osp.fit, osp.design, osp.size, "osp", 1.0, ONE, 4,
        "isotonic inverse with a Wald interval, which can be too short on a bent curve",
    ),
    "tsp": Method(
        tsp.fit, tsp.design, tsp.size, "osp", 0.5, TWO, 2,
        "second-stage line with an asymptotic interval, which is too short in small studies",
    ),
    "pbtsp": Method(
        pbtsp.fit, tsp.design, tsp.size, "osp", 0.5, TWO, 4,
        "second-stage line with a bootstrap interval, which takes the curve to be straight from L "
        "to U",
    ),
    "lr": Method(
        lr.fit, lr.design, lr.size, "lr", 0.25, ANY, FEWEST_SPREAD,
        "isotonic inverse with a likelihood-ratio interval",
    ),
    "spline": Method(
        spline.fit, spline.design, spline.size, "spline", 0.4, ANY, 2,
        "monotone spline, which can miss a ripple finer than the runs",
    ),
}  # fmt: skip


def estimate(method: str, curve: Curve, target: Target) -> Estimate:
    """The method's estimate with the safeguards, but none of the checks."""
    found = METHODS[method].fit(curve, target)
    if method not in ("lr", "spline"):  # which allow for a jump themselves
        found = safeguards.allow_for_jump(found)
    return replace(safeguards.allow_for_plateau(found), method=method)


def next_stretch(found: Estimate, tuning: Tuning) -> Stretch:
    found = found.planner or found
    if tuning == Tuning():
        return METHODS[found.method].design(found)
    return osp.tuned_design(found.curve, found.target, tuning)
