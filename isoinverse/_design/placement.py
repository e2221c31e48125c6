"""From a region of the unit scale to runs in the user's units."""

from __future__ import annotations

import numpy as np

from .._data.scale import Scale, Transform
from .._estimators.declaration import Region
from .._estimators.sequential import FEWEST_SPREAD
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from ..exceptions import bad_input


def even_runs(
    size: int, bounds: tuple[float, float], transform: Transform, levels: Array | None = None
) -> Array:
    """Runs spread evenly from bound to bound, or over the levels that can be run."""
    if levels is not None:
        return repeated(evenly_from(usable_levels(levels, bounds), size), size)
    return (np.geomspace if transform.log else np.linspace)(*bounds, size)


def place(region: Region, size: int, scale: Scale, levels: Array | None = None) -> Array:
    """The x of so many runs in a region, with any at the x that a relative level rests on."""
    if region.allotment is None:
        return _on_region(region, size, scale, levels)
    x = scale.to_dose(region.baseline_and_top)
    sizes = region.allotment.sizes(size)[1:]
    unit = np.array(region.baseline_and_top)
    can_run = (unit == -np.inf) | ((unit >= 0) & (unit <= 1))
    if levels is not None:
        nearest = levels[abs(levels - x[:, None]).argmin(axis=1)]
        can_run &= np.isclose(nearest, x, rtol=NEGLIGIBLE, atol=0)
        x = nearest
    at_the_ends = np.repeat(x, sizes * can_run)
    return np.sort(np.r_[at_the_ends, _on_region(region, size - len(at_the_ends), scale, levels)])


def _on_region(region: Region, size: int, scale: Scale, levels: Array | None) -> Array:
    """The x of so many runs, shared among the region's points or the ``levels`` nearest them."""
    points = min(region.points or size, size)
    if levels is None:
        even = np.linspace(region.lower, region.upper, points + 2 * region.interior)
        x = scale.to_user(even[1:-1] if region.interior else even)
    else:
        levels = usable_levels(levels, scale.bounds)[:: scale.x_direction]
        first, last = _nearest_ends(scale.to_unit(levels), region, min(points, FEWEST_SPREAD))
        x = evenly_from(levels[first : last + 1], points)
    if region.lower_share is None:
        return repeated(x, size)
    # The inner rounding keeps the last bit of a float from deciding an exact half.
    lower = 1 + round(round(region.lower_share * (size - 2), 9))
    return np.repeat(x, [lower, size - lower])


def usable_levels(levels: Array, bounds: tuple[float, float]) -> Array:
    """The ``levels`` that lie within the bounds, of which there must be two."""
    inside = levels[(levels >= bounds[0]) & (levels <= bounds[1])]
    if len(inside) < 2:
        raise bad_input(
            f"levels has {len(inside)} distinct value(s) within the bounds, {bounds[0]:g} to "
            f"{bounds[1]:g}, and a design needs at least 2. Add levels, or widen bounds."
        )
    return inside


def _nearest_ends(levels: Array, region: Region, fewest: int) -> tuple[int, int]:
    """The levels nearest the ends, moved apart to straddle the middle and to hold ``fewest``."""
    middle = (region.lower + region.upper) / 2
    above = min(max(int(levels.searchsorted(middle)), 1), len(levels) - 1)
    first = min(int(abs(levels - region.lower).argmin()), above - 1)
    last = max(int(abs(levels - region.upper).argmin()), above)
    padded = np.concatenate(([-np.inf], levels, [np.inf]))
    while last - first + 1 < min(fewest, len(levels)):
        if middle - padded[first] < padded[last + 2] - middle:
            first -= 1
        else:
            last += 1
    return first, last


def evenly_from(levels: Array, most: int) -> Array:
    """At most so many of the sorted ``levels``, evenly by rank, with both ends."""
    return levels[np.linspace(0, len(levels) - 1, min(most, len(levels))).round().astype(int)]


def repeated(points: Array, size: int) -> Array:
    """``size`` runs shared among the points as evenly as they divide."""
    return np.repeat(points, np.diff(np.linspace(0, size, len(points) + 1).round().astype(int)))
