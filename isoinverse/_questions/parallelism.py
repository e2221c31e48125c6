"""Do the groups depart from their common shape?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from .._curve.joint import Influence
from .._curve.shifts import Shifts, slopes
from .._numerics.levels import sums
from .._numerics.variance import t_quantile
from .._typing import Array

WARNING_LEVEL = 0.01  # in all


@dataclass(frozen=True)
class Departures:
    """Each group's residuals, regressed on a stretch along x, a gain and an offset.

    A group of k doses can show the first k - 1 of those, beside its shift. Where no group has
    three, none shows a bend, and a curve bent to suit them would hide any departure. They are then
    held against parallel lines.
    """

    score: Array
    information: Array
    directions: Array  # that each group can show
    dispersion: float  # above one where clusters differ in shape
    df: float

    @classmethod
    def of(cls, common: Shifts) -> Departures:
        curve, size = common.curve, len(common.shifts)
        sample, spline = curve.sample, curve.spline
        assert sample.group is not None
        fit, group, dosed = Influence.of(spline, sample), sample.group.clip(0), sample.x > -np.inf
        linear, slope = (fit.matrix @ spline.coef)[fit.level], slopes(spline, sample.x)
        _, residual, variance = curve.family.misfit(sample.y, linear)
        precision = fit.weight * dosed
        weight = precision * variance
        doses = np.unique(np.c_[group, sample.x][dosed], axis=0)[:, 0].astype(int)
        directions = (np.bincount(doses, minlength=size) - 1).clip(1, 3)
        if directions.max() == 1:
            working = linear + residual / variance
            linear, slope = _parallel_lines(np.maximum(sample.x, 0), working, weight, group)
            residual = variance * (working - linear)
        columns = np.c_[slope * np.maximum(sample.x, 0), linear, np.ones(len(sample))]
        by_shift = sums(group, (weight * slope)[:, None] * columns, size)
        by_shift /= np.bincount(group, weight * slope**2, size)[:, None] + 1e-300
        columns -= slope[:, None] * by_shift[group]
        products = (columns[:, :, None] * columns[:, None, :]).reshape(-1, 9)
        information = sums(group, weight[:, None] * products, size).reshape(-1, 3, 3)
        parts = (precision * residual)[:, None] * columns
        found = cls(sums(group, parts, size), information, directions, 1.0, common.df)
        if sample.cluster is None:
            return found

        cells, cell = np.unique(np.c_[group, sample.cluster][dosed], axis=0, return_inverse=True)
        cell, owner, count = cell.ravel(), cells[:, 0], int(directions.min())
        held = sums(cell, (weight[:, None] * products)[dosed], len(cells)).reshape(-1, 3, 3)
        inverse = np.linalg.pinv(information[:, :count, :count], 1e-10, True)[owner]
        left = sums(cell, parts[dosed], len(cells))[:, :count, None]
        left -= held[:, :count, :count] @ inverse @ found.score[owner, :count, None]
        clusters = np.bincount(owner, minlength=size)
        squares = (left.transpose(0, 2, 1) @ inverse @ left).ravel() @ clusters[owner]
        df = max(count * (len(cells) - size), 1)
        if squares <= df:
            return found
        return cls(found.score, information, directions, squares / df, min(df, common.df))

    def pvalues(self, one: Array, other: Array | None) -> Array:
        """Of no departure of each group from its reference, or else from all the rest."""
        score, information, found = self.score, self.information, np.ones(len(one))
        if other is None:
            theirs = score.sum(axis=0) - score[one], information.sum(axis=0) - information[one]
            directions = np.minimum(self.directions[one], np.sort(self.directions)[-2])
        else:
            theirs = score[other], information[other]
            directions = np.minimum(self.directions[one], self.directions[other])
        ours = score[one], information[one]
        together = ours[0] + theirs[0], ours[1] + theirs[1]
        for count in np.unique(directions).tolist():
            own, other_side, both = (_explained(s, i, count) for s, i in (ours, theirs, together))
            statistic = np.maximum(own + other_side - both, 0) / self.dispersion / count
            found = np.where(directions == count, fdtrc(count, min(self.df, 1e7), statistic), found)
        return found

    def slope_ratios(self, one: Array, other: Array, alpha: float) -> tuple[Array, Array, Array]:
        """With Fieller's limits, which are open if the reference's slope could be zero."""
        information = self.information[:, 0, 0] + 1e-300
        slope = 1 + self.score[:, 0] / information
        squared = t_quantile(alpha / 2, self.df) ** 2 * self.dispersion / information
        top, base = slope[one], slope[other]
        room = base**2 - squared[other]
        with np.errstate(all="ignore"):
            half = np.sqrt(squared[one] * room + squared[other] * top**2)
            lower, upper = ((top * base + side * half) / room for side in (-1, 1))
            return top / base, np.where(room > 0, lower, -np.inf), np.where(room > 0, upper, np.inf)

    def unlike(self) -> Array:
        """The groups that depart from the rest."""
        size = len(self.score)
        tests = size if size > 2 else 1
        return np.flatnonzero(self.pvalues(np.arange(size), None) < WARNING_LEVEL / tests)


def _explained(score: Array, information: Array, count: int) -> Array:
    size = np.sqrt(np.einsum("ijj->ij", information)[:, :count]) + 1e-150
    score = score[:, :count] / size
    scaled = information[:, :count, :count] / size[:, :, None] / size[:, None, :]
    return np.einsum("ij,ijk,ik->i", score, np.linalg.pinv(scaled, 1e-10, True), score)


def _parallel_lines(x: Array, y: Array, weight: Array, group: Array) -> tuple[Array, Array]:
    """The height and slope at each row."""
    total = np.bincount(group, weight)
    centre, height = ((np.bincount(group, weight * v) / total)[group] for v in (x, y))
    slope = (weight * (x - centre)) @ y / (weight @ (x - centre) ** 2)
    return height + slope * (x - centre), np.full(len(x), slope)
