"""Do the groups depart from their common shape?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from .._fitting.shifts import Shifts
from .._fitting.spline_input import observations
from .._numerics.guards import ROUNDING, TINY, t_quantile
from .._numerics.levels import sums
from .._spline.observations import expand
from .._spline.posterior import Posterior
from .._typing import Array

WARNING_ALPHA = 0.01  # in all
# The residuals' variance is taken this share of the way from what the prior foresees to their
# sampling variance. The rest allows for some bias.
SAMPLING_SHARE = 0.9
MOST_STRETCHES = 8
LONGEST_STRETCH = 0.15  # of a log slope, in one step
AGREED = 0.3  # standard errors: the stretching ends when no step is longer
LEFT = 0.005  # the curve is never taken to absorb a departure entirely


@dataclass(frozen=True)
class Departures:
    """Each group's residuals, regressed on a stretch along x, a gain and an offset.

    A group of k doses can show the first k - 1 of those, beside its shift. Where no group has
    three, none shows a bend, and a curve bent to suit them would hide any departure. They are then
    held against parallel lines.
    """

    score: Array
    information: Array
    across: Array  # with the spline's coefficients, which take up a part of any departure
    gain: Array  # how those move
    directions: Array  # that each group can show
    dispersion: float  # above one where clusters differ in shape
    df: float
    in_noise: bool  # any departure has swollen the estimate of the noise

    @classmethod
    def of(cls, common: Shifts, share: float = SAMPLING_SHARE) -> Departures:
        """The terms of a score test. With a ``share`` of 0 they also tell what residuals keep.

        Let Z hold a group's three columns (slope * x, the curve, and one), less their regression on
        its shift. With the working weights W, the residuals r and the spline's basis X,

            score = Z'W r,    information = I = Z'W Z,    across = A = Z'W X.

        The departure is I^-1 score. Its variance is I^-1 - (I^-1 A) gain (I^-1 A)', since the
        spline has absorbed a part of it.
        """
        curve, size = common.curve, len(common.shifts)
        sample, fit, family = curve.runs.sample, curve.spline, curve.runs.family
        assert sample.group is not None
        group, dosed, best = sample.group.clip(0), sample.x > -np.inf, int(fit.weight.argmax())
        # The likeliest prior stands for all, so that its curve and its covariance agree.
        shift, coef = fit.offsets.mean[[best]][:, group], fit.coef[[best]]
        matrix = fit.predictor.matrix(sample.x, None, shift)[0]
        linear, slope = matrix @ coef[0], -fit.predictor.by_shift(sample.x, shift, coef)[0]
        precision = sample.weight * dosed / _variances(fit, best, sample.x - shift[0])
        data = observations(sample)
        _, residual, variance = expand(family, data, linear, precision + TINY)
        residual, variance = residual / (precision + TINY), variance / (precision + TINY) + TINY
        weight = precision * variance
        doses = np.unique(np.c_[group, sample.x][dosed], axis=0)[:, 0].astype(int)
        directions = (np.bincount(doses, minlength=size) - 1).clip(1, 3)
        # Residuals vary less than the prior foresees, as it allows for bends that few curves have.
        gain = fit.cov[best] + share * fit.prior_cov[best]
        if directions.max() == 1:
            working = linear + residual / variance
            linear, slope = _parallel_lines(np.maximum(sample.x, 0), working, weight, group)
            residual, gain = variance * (working - linear), 0 * gain
        columns = np.c_[slope * np.maximum(sample.x, 0), linear, np.ones(len(sample))]
        by_shift = sums(group, (weight * slope)[:, None] * columns, size)
        by_shift /= np.bincount(group, weight * slope**2, size)[:, None] + TINY
        columns -= slope[:, None] * by_shift[group]
        products = (columns[:, :, None] * columns[:, None, :]).reshape(-1, 9)
        information = sums(group, weight[:, None] * products, size).reshape(-1, 3, 3)
        parts = (precision * residual)[:, None] * columns
        basis = weight[:, None] * matrix
        across = np.stack([sums(group, c[:, None] * basis, size) for c in columns.T], axis=1)
        df, in_noise = float(fit.df[best]), False
        if fit.variance_weights is not None and sample.cluster is None:
            df = max(sample.size - fit.edf, 1)
            in_noise = bool(directions.max() > 1)
        score = sums(group, parts, size)
        found = cls(score, information, across, gain, directions, 1.0, df, in_noise)
        if sample.cluster is None:
            return found

        cells, cell = np.unique(np.c_[group, sample.cluster][dosed], axis=0, return_inverse=True)
        cell, owner, count = cell.ravel(), cells[:, 0], int(directions.min())
        held = sums(cell, (weight[:, None] * products)[dosed], len(cells)).reshape(-1, 3, 3)
        inverse = np.linalg.pinv(information[:, :count, :count], ROUNDING, True)[owner]
        left = sums(cell, parts[dosed], len(cells))[:, :count, None]
        left -= held[:, :count, :count] @ inverse @ found.score[owner, :count, None]
        clusters = np.bincount(owner, minlength=size)
        squares = (left.transpose(0, 2, 1) @ inverse @ left).ravel() @ clusters[owner]
        df = max(count * (len(cells) - size), 1)
        if squares <= df:
            return found
        return replace(found, dispersion=squares / df, df=min(df, found.df))

    def _contrast(self, one: Array, other: Array | None, count: int) -> tuple[Array, Array, Array]:
        """The first so many departures of each group less those of its reference, or of all the
        rest: as the residuals show them, their variance, and that with the curve held fixed."""
        parts = (
            self.score[:, :count, None],
            self.information[:, :count, :count],
            self.across[:, :count],
        )
        ours = [part[one] for part in parts]
        theirs = [p.sum(axis=0) - p[one] if other is None else p[other] for p in parts]
        first, second = _inverse(ours[1]), _inverse(theirs[1])
        apart, taken = (first @ ours[i] - second @ theirs[i] for i in (0, 2))
        held = first + second
        return apart[..., 0], (1 + LEFT) * held - taken @ self.gain @ taken.swapaxes(1, 2), held

    def _noise(self, squares: Array, count: int) -> tuple[Array | float, float]:
        """The variance that is left once departures explain these squares, and its df."""
        if not self.in_noise:
            return self.dispersion, self.df
        df = max(self.df - count, 0.5)
        return np.maximum(self.df - squares, df * LEFT) / df, df

    def pvalues(self, one: Array, other: Array | None) -> Array:
        """Of no departure of each group from its reference, or else from all the rest."""
        most = np.sort(self.directions)[-2] if other is None else self.directions[other]
        directions, found = np.minimum(self.directions[one], most), np.ones(len(one))
        for count in np.unique(directions).tolist():
            apart, variance, _ = self._contrast(one, other, count)
            squares = np.einsum("ij,ijk,ik->i", apart, _inverse(variance), apart)
            noise, df = self._noise(squares, count)
            tail = fdtrc(count, min(df, 1e7), np.maximum(squares, 0) / noise / count)
            found = np.where(directions == count, tail, found)
        return found

    def stretches(self) -> tuple[Array, Array]:
        """By what share each group is steeper than all together, and the standard error of that."""
        size = len(self.score)
        apart, variance, held = (part.ravel() for part in self._contrast(np.arange(size), None, 1))
        shown = np.maximum(variance / held, LEFT)
        return apart / shown * (1 - 1 / size), np.sqrt(held / shown) * (1 - 1 / size)

    def slope_ratios(self, one: Array, other: Array, alpha: float) -> tuple[Array, Array, Array]:
        """With Fieller's limits, which are open if the reference's slope could be zero."""
        apart, variance, held = (part.ravel() for part in self._contrast(one, other, 1))
        information, pair = self.information[:, 0, 0] + TINY, np.array([one, other])
        shown = np.maximum(variance / held, LEFT)  # the share of a departure left in the residuals
        mean = 1 + self.score[pair, 0].sum(axis=0) / information[pair].sum(axis=0)
        own = 1 / information[pair] / shown
        top, base = mean + [[1], [-1]] * own * apart / held
        noise, df = self._noise(apart**2 / held / shown, 1)
        squared = t_quantile(alpha / 2, df) ** 2 * noise * own
        denominator = base**2 - squared[1]
        with np.errstate(all="ignore"):
            half = np.sqrt(squared[0] * denominator + squared[1] * top**2)
            lower, upper = ((top * base + side * half) / denominator for side in (-1, 1))
            return (
                top / base,
                np.where(denominator > 0, lower, -np.inf),
                np.where(denominator > 0, upper, np.inf),
            )

    def unlike(self) -> Array:
        """The groups that depart from the rest."""
        size = len(self.score)
        tests = size if size > 2 else 1
        return np.flatnonzero(self.pvalues(np.arange(size), None) < WARNING_ALPHA / tests)


@dataclass(frozen=True)
class Slopes:
    """A curve fitted to groups of unlike slope bends to hide that. So each group's x is stretched
    until they agree, and only what is then left is read from the residuals."""

    logs: Array  # of each group's stretch
    left: Departures

    @classmethod
    def fitted(cls, common: Shifts) -> Slopes:
        aligner, logs, left = common.aligner, np.zeros(len(common.shifts)), Departures.of(common, 0)
        for _ in range(MOST_STRETCHES):
            step, error = left.stretches()
            if np.all(abs(step) < AGREED * error):
                break
            logs = logs + step.clip(-LONGEST_STRETCH, LONGEST_STRETCH)
            stretched = aligner.stretched(np.exp(logs - logs.mean()), common.shifts)
            common = Shifts.fitted(stretched, common.curve.runs.settings)
            left = Departures.of(common, 0)
        return cls(logs, left)

    def ratios(self, one: Array, other: Array, alpha: float) -> Array:
        return np.exp(self.logs[one] - self.logs[other]) * self.left.slope_ratios(one, other, alpha)


def _variances(fit: Posterior, prior: int, x: Array) -> Array:
    """The variance function that a prior was fitted with."""
    return fit.along(fit.noise_table.variance[prior], x)


def _inverse(matrices: Array) -> Array:
    size = np.sqrt(abs(np.einsum("ijj->ij", matrices))) + TINY
    sizes = size[:, :, None] * size[:, None, :]
    return np.linalg.pinv(matrices / sizes, ROUNDING, True) / sizes


def _parallel_lines(x: Array, y: Array, weight: Array, group: Array) -> tuple[Array, Array]:
    """The height and slope at each row."""
    total = np.bincount(group, weight)
    centre, height = ((np.bincount(group, weight * v) / total)[group] for v in (x, y))
    slope = (weight * (x - centre)) @ y / (weight @ (x - centre) ** 2)
    return height + slope * (x - centre), np.full(len(x), slope)
