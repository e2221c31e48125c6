"""Starting values for a sigmoid, from a lattice of midpoints and steepnesses.

Given those two, the curve is linear in its asymptotes. So weighted least squares gives the best
asymptotes at every point of the lattice at once.
"""

from __future__ import annotations

import numpy as np

from .._numerics.family import Counts
from .._numerics.guards import RELATIVE_ERROR
from .._numerics.levels import pool, sums
from .._typing import Array
from .likelihood import EFFECTS, LOG_STEEPNESS, Condition, Likelihood
from .problem import SHARED

MOST_MEANS = 32  # more are merged
STEEPNESSES = 2.0 ** np.arange(9)  # in logits over the range of the doses
BEYOND = np.array([0.1, 0.25, 0.5, 1])  # midpoints outside the doses, in ranges of them
FRACTIONS = np.array([1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999])  # of the rise, at one x
START_COUNT = 3  # one among the shallow curves, one among the steep, and one between
TYPICAL_STEEPNESS = 6.0  # in logits over one group's doses


def first_starts(likelihood: Likelihood) -> list[Array]:
    """The starts for a fit with no condition."""
    return starts(likelihood, _first_guess(likelihood), Condition())


def _first_guess(likelihood: Likelihood) -> Array:
    """A theta whose midpoints lay the groups roughly on one curve that spans all their means."""
    cells = likelihood.cells
    theta = np.zeros(len(likelihood.is_free))
    if cells.groups == 1:
        return theta
    cells = cells[np.isfinite(cells.x) & (cells.group != SHARED)]
    centre = np.bincount(cells.group, cells.x) / np.bincount(cells.group)
    from_centre = cells.x - centre[cells.group]
    offsets = np.ptp(from_centre) * np.linspace(-1.5, 1.5, 61)
    z = TYPICAL_STEEPNESS / np.ptp(from_centre) * (from_centre[:, None] - offsets)
    residuals = cells.mean[:, None] - cells.mean.min() - np.ptp(cells.mean) * likelihood.shape(z)
    squares = sums(cells.group, residuals**2, cells.groups, cells.weight)
    theta[likelihood.shared :] = centre + offsets[squares.argmin(axis=1)]
    return theta


def starts(likelihood: Likelihood, theta: Array, condition: Condition) -> list[Array]:
    """The best shape in each range of steepness. Groups keep their distances apart in theta."""
    through, shape, shared = condition.through, likelihood.shape, likelihood.shared
    offsets = theta[shared:] - theta[shared]
    x, y, weight = _means(likelihood, offsets)
    fixed = likelihood.fixed.copy()
    midpoints = _midpoints(x[np.isfinite(x)])
    if condition.held is not None and condition.tied_to is None:
        place, value = condition.held
        if place < EFFECTS:
            fixed[place] = value
        else:
            midpoints = np.array([value - offsets[place - shared]])
    steepness = STEEPNESSES[:, None] / np.ptp(x[np.isfinite(x)])
    if not np.isnan(fixed[LOG_STEEPNESS]):
        steepness = np.exp(fixed[[LOG_STEEPNESS]])[:, None]
    midpoint = midpoints + 0 * steepness

    slopes_of_row = np.zeros((2, len(x)))
    if through is not None:  # add the row, and the curves that are on their slope at its x
        at, sought = through.x - offsets[through.group], through.sought
        if np.isfinite(at):
            fractions = np.append(FRACTIONS, [sought.by_top] if 0 < sought.by_top < 1 else [])
            midpoint = np.c_[midpoint, at - shape.inverse(fractions) / steepness]
        of_row = 10 * weight.sum()
        if through.weight is not None:
            family = likelihood.family
            of_row = through.weight / family.variance(family.clipped(sought.constant, 0.01))
        x, y, weight = np.append(x, at), np.append(y, sought.constant), np.append(weight, of_row)
        slopes_of_row = np.c_[slopes_of_row, sought[1:]]

    fraction = shape(steepness[..., None] * (x - midpoint[..., None]))
    columns = np.array([1 - fraction, fraction]) - slopes_of_row[:, None, None]
    ends, squares = _asymptotes(likelihood, columns, y, weight, fixed[:2])
    found = []
    for rows in np.array_split(np.arange(len(steepness)), min(START_COUNT, len(steepness))):
        row, column = np.unravel_index(squares[rows].argmin(), squares[rows].shape)
        best = rows[row], column
        curve = ends[0][best], ends[1][best], np.log(steepness[rows[row], 0])
        found.append(np.r_[curve, theta[EFFECTS:shared], midpoint[best] + offsets])
    return found


def _means(likelihood: Likelihood, offsets: Array) -> tuple[Array, Array, Array]:
    """The x, the mean and the precision of a few points, with all the groups on one axis."""
    cells, family = likelihood.cells, likelihood.family
    x = cells.x - offsets[cells.group]
    order = np.argsort(x, kind="stable")
    levels = pool(x[order], cells.mean[order], cells.weight[order], None, None)
    parts = levels[: len(levels) - len(levels.finite)], levels.finite.at_most(MOST_MEANS)
    x, y, weight = np.hstack([[part.x, part.mean, part.weight] for part in parts])
    if isinstance(family, Counts):
        weight = weight / family.variance(family.with_half_event(y, weight))
    return x, y, weight


def _midpoints(doses: Array) -> Array:
    """At the doses, between them, and beyond each end."""
    within = np.interp(np.arange(0, len(doses) - 0.9, 0.25), range(len(doses)), doses)
    return np.r_[doses[0] - np.ptp(doses) * BEYOND, within, doses[-1] + np.ptp(doses) * BEYOND]


def _asymptotes(
    likelihood: Likelihood, columns: Array, y: Array, weight: Array, fixed: Array
) -> tuple[tuple[Array, Array], Array]:
    """The two asymptotes of each shape, and its sum of squares up to a constant."""
    a, d = columns**2 @ weight + RELATIVE_ERROR * weight.sum()
    b = columns[0] * columns[1] @ weight
    first, second = columns @ (weight * y)
    clipped = likelihood.family.clipped
    top = clipped((a * second - b * first) / (a * d - b * b))
    if not np.isnan(fixed[1]):
        top = np.full_like(a, fixed[1])
    baseline = clipped((first - b * top) / a) if np.isnan(fixed[0]) else np.full_like(a, fixed[0])
    if np.isnan(fixed[1]):  # again, in case the baseline was held or clipped
        top = clipped((second - b * baseline) / d)
    squares = a * baseline**2 + 2 * b * baseline * top + d * top**2
    return (baseline, top), squares - 2 * (baseline * first + top * second)
