"""The methods, by the names that ``fit`` takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._fitting.curve import Curve
from . import lr, osp, spline, two_stage
from .estimate import Estimate, Target


class Method(NamedTuple):
    fit: Callable[[Curve, Target], Estimate]
    title: str  # in the first note of every summary


METHODS = {
    "osp": Method(
        osp.fit, "isotonic inverse with a Wald interval, which can be too short on a bent curve"
    ),
    "tsp": Method(
        two_stage.fit_tsp,
        "second-stage line with an asymptotic interval, which is too short in small studies",
    ),
    "pbtsp": Method(
        two_stage.fit_pbtsp,
        "second-stage line with a bootstrap interval, which takes the curve to be straight from L "
        "to U",
    ),
    "lr": Method(lr.fit, "isotonic inverse with a likelihood-ratio interval"),
    "spline": Method(spline.fit, "monotone spline, which can miss a ripple finer than the runs"),
}
