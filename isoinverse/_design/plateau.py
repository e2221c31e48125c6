"""Whether the response is so flat at the target that further runs cannot narrow the interval."""

from __future__ import annotations

import numpy as np

from .._estimators.estimate import Estimate
from .._inference import overrides

PLATEAU_RISE = 0.3  # across the interval, as a share of the rise over the same length beside it
BALANCE = 0.25  # at least this share of the runs on a plateau lie on each side of the target


def is_exact(estimate: Estimate, length: float) -> bool:
    """Whether the response equals the target exactly over more than this length."""
    ends = overrides.plateau(estimate)
    return ends is not None and np.ptp(ends) > length


def is_flat(estimate: Estimate, alpha: float) -> bool:
    """Whether the curve rises far less across the interval than on each side, against its noise.

    A curve that is steeper on one side alone is merely bent. A side at a bound is not looked at.
    """
    curve, (lower, upper) = estimate.curve, estimate.window(alpha)
    runs = curve.sample.y[(curve.sample.x >= lower) & (curve.sample.x <= upper)]
    above = np.mean(runs > estimate.target.level) if len(runs) else 0.5
    if not (curve.family.counts or BALANCE < above < 1 - BALANCE):
        return False  # such as a run of zeros between rare events
    x = lower + (upper - lower) * np.linspace(-1, 2, 31)
    steps = np.diff(curve.family.stabilised(curve.spline(x))) / np.sqrt(curve.spline.noise(x[1:]))
    before, across, after = steps.reshape(3, -1).sum(axis=1)
    beside = [rise for rise, seen in ((before, lower > 0), (after, upper < 1)) if seen]
    return bool(across < PLATEAU_RISE * min(beside, default=0))
