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

PARALLELISM_ALPHA = 0.01  # in all
# The residuals' variance is taken this share of the way from what the prior foresees to their
# sampling variance. The rest allows for some bias.
SAMPLING_SHARE = 0.9
MOST_STRETCHES = 8
LONGEST_STRETCH = 0.15  # of a log slope, in one step
AGREED = 0.3  # standard errors: the stretching ends when no step is longer
LEAST_SHARE_LEFT = 0.005  # the curve is never taken to absorb a departure entirely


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
        curve = common.curve
        size = len(common.shifts)
        sample, fit, family = curve.runs.sample, curve.spline, curve.runs.family
        assert sample.group is not None
        group = sample.group.clip(0)
        dosed = sample.x > -np.inf

        # The likeliest prior stands for all, so that its curve and its covariance agree.
        best = int(fit.weight.argmax())
        shift, coef = fit.offsets.mean[[best]][:, group], fit.coef[[best]]
        matrix = fit.predictor.matrix(sample.x, None, shift)[0]
        linear = matrix @ coef[0]
        slope = -fit.predictor.by_shift(sample.x, shift, coef)[0]
        precision = sample.weight * dosed / _variances(fit, best, sample.x - shift[0])
        terms = expand(family, observations(sample), linear, precision + TINY)
        residual = terms.score / (precision + TINY)
        variance = terms.information / (precision + TINY) + TINY
        weight = precision * variance

        group_of_dose = np.unique(np.c_[group, sample.x][dosed], axis=0)[:, 0].astype(int)
        directions = (np.bincount(group_of_dose, minlength=size) - 1).clip(1, 3)
        # Residuals vary less than the prior foresees, as it allows for bends that few curves have.
        gain = fit.cov[best] + share * fit.prior_cov[best]
        if directions.max() == 1:
            working = linear + residual / variance
            linear, slope = _parallel_lines(np.maximum(sample.x, 0), working, weight, group)
            residual = variance * (working - linear)
            gain = 0 * gain

        columns = np.c_[slope * np.maximum(sample.x, 0), linear, np.ones(len(sample))]
        by_shift = sums(group, (weight * slope)[:, None] * columns, size)
        by_shift /= np.bincount(group, weight * slope**2, size)[:, None] + TINY
        columns -= slope[:, None] * by_shift[group]
        row_information = weight[:, None] * (columns[:, :, None] * columns[:, None, :]).reshape(
            -1, 9
        )
        row_scores = (precision * residual)[:, None] * columns
        basis = weight[:, None] * matrix

        df = float(fit.df[best])
        in_noise = False
        if fit.variance_weights is not None and sample.cluster is None:
            df = max(sample.size - fit.edf, 1)
            in_noise = bool(directions.max() > 1)
        departures = cls(
            score=sums(group, row_scores, size),
            information=sums(group, row_information, size).reshape(-1, 3, 3),
            across=np.stack([sums(group, c[:, None] * basis, size) for c in columns.T], axis=1),
            gain=gain,
            directions=directions,
            dispersion=1.0,
            df=df,
            in_noise=in_noise,
        )
        if sample.cluster is None:
            return departures
        keys = np.c_[group, sample.cluster][dosed]
        return departures._with_clusters(keys, row_scores[dosed], row_information[dosed])

    def _with_clusters(self, keys: Array, row_scores: Array, row_information: Array) -> Departures:
        """Raise the dispersion if a group's clusters differ in their departures beyond the noise.

        ``keys`` has the group and the cluster of each row.
        """
        cells, cell = np.unique(keys, axis=0, return_inverse=True)
        cell = cell.ravel()
        group = cells[:, 0]
        group_count = len(self.score)
        count = int(self.directions.min())
        cell_information = sums(cell, row_information, len(cells)).reshape(-1, 3, 3)
        inverse = np.linalg.pinv(self.information[:, :count, :count], ROUNDING, True)[group]
        # Each cell's score, less what its group's departure accounts for.
        scatter = sums(cell, row_scores, len(cells))[:, :count, None]
        scatter -= cell_information[:, :count, :count] @ inverse @ self.score[group, :count, None]
        clusters = np.bincount(group, minlength=group_count)
        squares = (scatter.transpose(0, 2, 1) @ inverse @ scatter).ravel() @ clusters[group]
        df = max(count * (len(cells) - group_count), 1)
        if squares <= df:
            return self
        return replace(self, dispersion=squares / df, df=min(df, self.df))

    def _contrast(self, one: Array, other: Array | None, count: int) -> tuple[Array, Array, Array]:
        """The first ``count`` departures of each group, less those of its reference or the rest.

        It gives that difference, its variance, and its variance were the curve held fixed.
        """
        terms = (
            self.score[:, :count, None],
            self.information[:, :count, :count],
            self.across[:, :count],
        )
        score, information, across = (term[one] for term in terms)
        other_score, other_information, other_across = (
            term.sum(axis=0) - term[one] if other is None else term[other] for term in terms
        )
        inverse = _inverse(information)
        other_inverse = _inverse(other_information)
        difference = inverse @ score - other_inverse @ other_score
        absorbed = inverse @ across - other_inverse @ other_across
        if_fixed = inverse + other_inverse
        variance = (1 + LEAST_SHARE_LEFT) * if_fixed - absorbed @ self.gain @ absorbed.swapaxes(
            1, 2
        )
        return difference[..., 0], variance, if_fixed

    def _noise(self, squares: Array, count: int) -> tuple[Array | float, float]:
        """The variance that is left once departures explain these squares, and its df."""
        if not self.in_noise:
            return self.dispersion, self.df
        df = max(self.df - count, 0.5)
        return np.maximum(self.df - squares, df * LEAST_SHARE_LEFT) / df, df

    def pvalues(self, one: Array, other: Array | None) -> Array:
        """The p-value that each group has the shape of its reference, or of the rest."""
        most = np.sort(self.directions)[-2] if other is None else self.directions[other]
        directions = np.minimum(self.directions[one], most)
        pvalues = np.ones(len(one))
        for count in np.unique(directions).tolist():
            difference, variance, _ = self._contrast(one, other, count)
            squares = np.einsum("ij,ijk,ik->i", difference, _inverse(variance), difference)
            noise, df = self._noise(squares, count)
            tail = fdtrc(count, min(df, 1e7), np.maximum(squares, 0) / noise / count)
            pvalues = np.where(directions == count, tail, pvalues)
        return pvalues

    def stretches(self) -> tuple[Array, Array]:
        """By what share each group is steeper than all together, and the standard error of that."""
        size = len(self.score)
        difference, variance, if_fixed = (
            part.ravel() for part in self._contrast(np.arange(size), None, 1)
        )
        share_left = np.maximum(variance / if_fixed, LEAST_SHARE_LEFT)
        return difference / share_left * (1 - 1 / size), np.sqrt(if_fixed / share_left) * (
            1 - 1 / size
        )

    def slope_ratios(self, one: Array, other: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The ratio of each group's slope to its reference's, with Fieller's limits.

        The limits are open if the reference's slope could be zero.
        """
        difference, variance, if_fixed = (part.ravel() for part in self._contrast(one, other, 1))
        information = self.information[:, 0, 0] + TINY
        pair = np.array([one, other])
        share_left = np.maximum(variance / if_fixed, LEAST_SHARE_LEFT)
        mean = 1 + self.score[pair, 0].sum(axis=0) / information[pair].sum(axis=0)
        slope_variance = 1 / information[pair] / share_left
        slope, reference_slope = mean + [[1], [-1]] * slope_variance * difference / if_fixed
        noise, df = self._noise(difference**2 / if_fixed / share_left, 1)
        squared = t_quantile(alpha / 2, df) ** 2 * noise * slope_variance
        denominator = reference_slope**2 - squared[1]
        with np.errstate(all="ignore"):
            half = np.sqrt(squared[0] * denominator + squared[1] * slope**2)
            lower, upper = (
                (slope * reference_slope + side * half) / denominator for side in (-1, 1)
            )
            return (
                slope / reference_slope,
                np.where(denominator > 0, lower, -np.inf),
                np.where(denominator > 0, upper, np.inf),
            )

    def unlike(self) -> Array:
        """The groups that depart from the rest."""
        size = len(self.score)
        tests = size if size > 2 else 1
        return np.flatnonzero(self.pvalues(np.arange(size), None) < PARALLELISM_ALPHA / tests)


@dataclass(frozen=True)
class Slopes:
    """The ratios of the groups' slopes, by stretching each group's x until the slopes agree.

    A curve that is fitted to groups of unlike slope bends to hide the difference. So only what is
    left after the stretching is read from the residuals.
    """

    logs: Array  # of each group's stretch
    remaining: Departures

    @classmethod
    def fitted(cls, common: Shifts) -> Slopes:
        """Stretch and refit, until no group's slope differs from the others' by much."""
        aligner = common.aligner
        logs = np.zeros(len(common.shifts))
        remaining = Departures.of(common, 0)
        for _ in range(MOST_STRETCHES):
            step, error = remaining.stretches()
            if np.all(abs(step) < AGREED * error):
                break
            logs = logs + step.clip(-LONGEST_STRETCH, LONGEST_STRETCH)
            stretched = aligner.stretched(np.exp(logs - logs.mean()), common.shifts)
            common = Shifts.fitted(stretched, common.curve.runs.settings)
            remaining = Departures.of(common, 0)
        return cls(logs, remaining)

    def ratios(self, one: Array, other: Array, alpha: float) -> Array:
        """The ratio of each group's slope to its reference's, and its two limits, as rows."""
        return np.exp(self.logs[one] - self.logs[other]) * self.remaining.slope_ratios(
            one, other, alpha
        )


def _variances(fit: Posterior, prior: int, x: Array) -> Array:
    """The variance function that a prior was fitted with."""
    return fit.along(fit.noise_table.variance[prior], x)


def _inverse(matrices: Array) -> Array:
    """The pseudo-inverse of each matrix, scaled first so that its units do not matter."""
    size = np.sqrt(abs(np.einsum("ijj->ij", matrices))) + TINY
    sizes = size[:, :, None] * size[:, None, :]
    return np.linalg.pinv(matrices / sizes, ROUNDING, True) / sizes


def _parallel_lines(x: Array, y: Array, weight: Array, group: Array) -> tuple[Array, Array]:
    """The height and slope at each row."""
    total = np.bincount(group, weight)
    centre, height = ((np.bincount(group, weight * v) / total)[group] for v in (x, y))
    slope = (weight * (x - centre)) @ y / (weight @ (x - centre) ** 2)
    return height + slope * (x - centre), np.full(len(x), slope)
