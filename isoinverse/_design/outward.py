"""Steps beyond the runs so far, toward a target that they do not yet bracket."""

from __future__ import annotations

import numpy as np

from .._data.scale import Scale, Transform
from .._estimators import spline
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from .placement import evenly_from, repeated

MOST_OUTWARD_STEPS = 20
POINTS_IN_A_STEP = 4  # in a step; fewer than a likelihood-ratio stage needs to stand alone
FARTHEST_RATIO = 10.0  # of a step on a log axis, where doubling soon spans many decades


def wanted(estimate: Estimate, just_stepped: bool) -> Array:
    """How far to go below and above the runs, in lengths of the region that they span.

    If the runs seem to bracket the target, steps take turns with stages that try to prove it.
    """
    is_open = np.isinf(estimate.open_limits(REFERENCE_ALPHA))
    lower, upper = estimate.window(REFERENCE_ALPHA)
    if estimate.curve.by_spline and estimate.curve.runs.family.counts and not estimate.beyond:
        is_open &= np.isinf(spline.informative(estimate))  # or runs out there would say nothing
    reach = 0.0 if just_stepped else upper - lower
    if estimate.beyond or is_open.all():
        reach = 1.0
    return estimate.curve.scale.ordered(reach * is_open)


def step(
    reach: Array, scale: Scale, bounds: tuple[float, float], levels: Array | None, size: int
) -> Array:
    """The x of a step that at most doubles the range. It is empty if there is no room."""
    axis = Transform(scale.transform.log)
    ends = np.array(scale.bounds)
    limits = np.array(bounds)
    if levels is not None:
        levels = levels[(levels >= limits[0]) & (levels <= limits[1])]
        limits = np.array([levels.min(initial=ends[0]), levels.max(initial=ends[1])])
    if scale.transform.unbounded_at(limits[0]) and np.isfinite(limits[0]) and not axis.log:
        limits[0] = (limits[0] + ends[0]) / 2  # a pole can only be approached
    sides = np.array([-1, 1])
    region = np.ptp(axis(ends))
    room = sides * (axis(np.maximum(limits, 0) if axis.log else limits) - axis(ends)) / region
    if axis.log:
        room = np.minimum(room, np.log(FARTHEST_RATIO) / region)
    reach = np.minimum(reach, np.where(room > NEGLIGIBLE, room, 0))
    if reach.sum() > 1:  # the two sides share the doubling
        reach = np.minimum(reach, np.maximum(1 - reach[::-1], 0.5))
    count = np.count_nonzero(reach)
    points = [np.empty(0)]
    for side, end, limit, share in zip(sides, ends, limits, reach, strict=True):
        if not share:
            continue
        offsets = np.linspace(0, side * share * region, POINTS_IN_A_STEP // count + 1)[1:]
        x = axis.inverse(axis(end) + offsets)
        x[np.isclose(x, limit, rtol=0, atol=NEGLIGIBLE * abs(x[-1] - end))] = limit
        if levels is not None:
            beyond = levels[side * levels > side * end][::side]
            within = beyond[: max(np.count_nonzero(side * beyond <= side * x[-1]), 1)]
            x = evenly_from(np.append(end, within), len(x) + 1)[1:]
        points.append(x)
    return repeated(np.sort(np.concatenate(points)), size) if count else np.empty(0)
