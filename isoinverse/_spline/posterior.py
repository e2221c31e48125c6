"""The posterior: a mode and a covariance of the coefficients for each prior, and its weight."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._numerics.family import Family
from .._numerics.guards import ROUNDING
from .._typing import Array
from . import bridge, constants
from .function import Function
from .gaps import Gaps
from .observations import Observations
from .predictor import Predictor


class Offsets(NamedTuple):
    """The absorbed coefficients: the shifts of groups, or the levels of a large factor."""

    mean: Array
    variance: Array  # given the other coefficients
    follow: Array  # by how much each falls as those rise
    information: Array  # that their prior, or that of clusters, thereby gives about those


class ClusterEffects(NamedTuple):
    """The effects of the clusters on the link scale, averaged over the priors."""

    mean: Array  # by the code of the cluster; zero for one whose runs are all at one x
    variance: float  # between clusters
    # The rest concerns their gains, if they differ in gain.
    gains: Array | None = None  # by the code of the cluster
    centre: float = 0.0  # the height that a gain leaves unchanged
    gain_variance: float = 0.0
    covariance: float = 0.0  # of a cluster's effect and its gain
    by_gain: Array | None = None  # how a gain of one moves each prior's coefficients

    def at(self, cluster: Array, height: Array) -> Array:
        """The effect of each cluster where the average curve has this height."""
        if self.gains is None:
            return self.mean[cluster]
        return self.mean[cluster] + self.gains[cluster] * (height - self.centre)

    def variance_at(self, height: Array) -> Array:
        """The variance between clusters where the average curve has this height."""
        return self.variance + self.variance_of_gains(1.0, height - self.centre)

    def variance_of_gains(self, by_offset: Array | float, by_gain: Array) -> Array:
        """What a cluster's gain adds to the variance of a function with these two derivatives."""
        return by_gain * (2 * self.covariance * by_offset + self.gain_variance * by_gain)


class RefitRows(NamedTuple):
    """The Observations that are kept after the fit, with its state at each, for refits.

    Of very many, they are a systematic sample.
    """

    data: Observations
    copies: Array  # how many observations each stands for
    matrix: Array  # the design matrix, less what the absorbed coefficients take up
    member: Array  # which of those each has
    loading: Array  # and the derivative of its predictor in that one
    predictor: Array
    precision: Array


class NoiseTable(NamedTuple):
    """The noise at the controls, and then along the grid."""

    variance: Array  # of a run of unit weight, under each prior; for counts, the dispersion
    df: Array  # of the curve's standard error, under each prior
    spread: Array  # the variance of the log variance between the forms of the variance function


class Sandwich(NamedTuple):
    """What each cluster did to the coefficients."""

    codes: Array  # of the clusters
    influence: Array  # of each on the coefficients
    on_offsets: Array  # and on the absorbed ones, given those
    on_gain: Array  # and on the mean gain, if the clusters differ in gain
    df: Array  # at the controls, and then along the grid


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fitted spline: a normal approximation under each prior, with that prior's weight.

    Arrays have a row for each prior that keeps any weight, unless they say otherwise.
    """

    family: Family
    predictor: Predictor
    weight: Array
    coef: Array
    cov: Array
    prior_cov: Array  # the part of that which is owed to the prior, and not to sampling
    prior_precision: Array  # of the parameters
    prior_gradient: Array  # of half the penalty, at the mode
    score: Array  # of the coefficients
    offsets: Offsets
    scale: Array
    df: Array  # of the scale
    edf: float  # the effective number of parameters
    x: Array  # the grid on which the curve is tabulated; it may start below the lowest dose
    decay: float  # of the log dose over one unit of x, if it does
    linear: Array  # the averaged curve along the grid, on the link scale
    gaps: Gaps
    rows: RefitRows
    noise_table: NoiseTable
    sandwich: Sandwich | None = None
    clusters: ClusterEffects | None = None
    variance_weights: Array | None = None  # of the forms, if a variance function was estimated
    starting_variance: Array = field(default_factory=lambda: np.empty(0))  # at each distinct x
    converged: bool = True
    widening: float = 1.0  # of every standard error
    group: int | None = None  # whose shift the curve is seen with

    @property
    def lowest(self) -> float:
        """The lowest x of the runs, other than controls on a log axis."""
        return self.predictor.basis.warp.lower

    @property
    def needs_refits(self) -> bool:
        """Whether Wald's statistic is unreliable, as it is for counts and censored readings."""
        return not self.family.is_linear or self.rows.data.censored is not None

    def __call__(self, x: Array) -> Array:
        """The averaged curve at each x, on the scale of the response."""
        return self.family.mean(np.interp(x, self.x, self.linear))

    def inverse(self, target: float) -> float:
        """Where the averaged curve reaches the target; infinite beyond the runs."""
        level = self.family.link(target)
        if not self.linear[0] - ROUNDING <= level <= self.linear[-1] + ROUNDING:
            return np.inf if level > self.linear[-1] else -np.inf
        pair = self._pair(int(self.linear.searchsorted(level)))
        return float(np.interp(level, self.linear[pair], self.x[pair]))

    def slope(self, at: float) -> float:
        """The slope of the averaged curve at this x, on the scale of the response."""
        pair = self._pair(int(self.x.searchsorted(at)))
        left, right = self.x[pair]
        low, high = self.family.mean(self.linear[pair])
        return float((high - low) / (right - left))

    def _pair(self, index: int) -> slice:
        """The two neighbouring points of the grid that end at this index."""
        index = min(max(index, 1), len(self.x) - 1)
        return slice(index - 1, index + 1)

    def along(self, table: Array, x: Array) -> Array:
        """Interpolate a table whose last axis holds the controls and then the grid."""
        place = np.interp(x, self.x, np.arange(1, len(self.x) + 1)) * (x != -np.inf)
        below = np.minimum(np.nan_to_num(place).astype(int), len(self.x) - 1)
        return table[..., below] + (place - below) * (table[..., below + 1] - table[..., below])

    def noise(self, x: Array | float) -> Array:
        """The variance of a run of unit weight; for counts, the dispersion."""
        return self.along(self.weight @ self.noise_table.variance, np.asarray(x))

    def noise_df(self, x: Array | float) -> Array:
        """The degrees of freedom of the noise at each x, averaged over the priors."""
        return 1 / self.along(self.weight @ (1 / self.noise_table.df), np.asarray(x))

    @property
    def overdispersed(self) -> bool:
        """Whether counts are likelier than not to scatter more than their family allows."""
        return bool(
            self.family.counts and self.weight @ (self.scale > constants.NOTED_DISPERSION) > 0.5
        )

    @property
    def at_controls(self) -> float:
        """The posterior mean on the link scale there; with no controls, at the lowest x."""
        if not self.predictor.control:
            return float(self.linear[0])
        return float(self.weight @ self.curve(np.array([-np.inf]), shifted=False).value[:, 0])

    def linear_at(self, x: Array) -> Array:
        """The averaged curve on the link scale, at doses or at the controls."""
        return np.where(x == -np.inf, self.at_controls, np.interp(x, self.x, self.linear))

    @property
    def effects(self) -> Array:
        """The posterior mean of each covariate's coefficient."""
        return self.weight @ self.coefficients().value

    @property
    def shifts(self) -> Array:
        """The posterior mean of each group's shift."""
        return self.weight @ self.offsets.mean

    def curve(self, x: Array, covariates: Array | None = None, shifted: bool = True) -> Function:
        """The curve on the link scale. By default the covariates are held where they are zero.

        A group's x is taken to be moved by its mean shift already. A curve that is not ``shifted``
        is the one that all groups share.
        """
        below = (x < self.lowest) & (x > -np.inf)
        if not (self.decay and below.any()):
            return self._spline(x, covariates, shifted)
        size = 1 if covariates is None else len(x)
        parts = [self._spline(np.where(below, self.lowest, x), covariates, shifted)]
        parts += [
            self._spline(np.full(size, end), covariates, False) for end in (-np.inf, self.x[-1])
        ]
        log_share = np.where(below, self.decay * (x - self.lowest), 0)
        return bridge.bridged(self.family, log_share, parts)._replace(x=x)

    def _spline(self, x: Array, covariates: Array | None, shifted: bool) -> Function:
        """The curve within the range of the doses, where it is linear in the coefficients."""
        predictor = self.predictor
        size = len(x)
        if self.group is None:
            matrix = predictor.matrix(x, covariates)[None]
            given = 0 if covariates is None else covariates[:, predictor.factor]
            absorbed = np.atleast_2d(given - predictor.origin[predictor.factor])[None]
            members = np.arange(len(predictor.factor))[None]
            value = self.coef @ matrix[0].T + self.offsets.mean[:, members[0]] @ absorbed[0].T
            return Function(value, matrix, absorbed, members, x)
        shift = self.offsets.mean[:, [self.group]]
        shift = np.repeat(shifted * (shift - self.weight @ shift), size, axis=1)
        matrix = predictor.matrix(x, covariates, shift)
        absorbed = shifted * predictor.by_shift(x, shift, self.coef)[..., None]
        value = (matrix @ self.coef[..., None])[..., 0]
        return Function(value, matrix, absorbed, np.array([[self.group]]), x)

    def coefficients(self) -> Function:
        """The coefficient of each covariate."""
        predictor = self.predictor
        dense = predictor.dense
        factor = predictor.factor
        size = len(predictor.unit)
        gradient = np.zeros((1, size, self.coef.shape[1]))
        gradient[0, dense, predictor.heights + np.arange(len(dense))] = 1 / predictor.unit[dense]
        value = self.coef @ gradient[0].T
        members = np.zeros((size, min(len(factor), 1)), int)
        absorbed = np.zeros((1, *members.shape))
        members[factor] = np.arange(len(factor))[:, None]
        absorbed[0, factor] = 1
        value[:, factor] = self.offsets.mean[:, : len(factor)]
        return Function(value, gradient, absorbed, members)

    def differences(self, one: Array, other: Array) -> Function:
        """The shift of each group less that of its reference."""
        value = self.offsets.mean[:, one] - self.offsets.mean[:, other]
        gradient = np.zeros((1, len(one), self.coef.shape[1]))
        return Function(value, gradient, np.array([[[1.0, -1.0]]]), np.c_[one, other])

    def reduced(self, function: Function) -> Array:
        """The gradient in the dense coefficients, with the absorbed ones following them."""
        if function.members.size == 0:
            return function.gradient
        follow = self.offsets.follow[:, function.members]
        return function.gradient - (function.absorbed[..., None, :] @ follow)[..., 0, :]

    def variance(self, function: Function) -> Array:
        """The variance that the coefficients give each function, by the delta method."""
        gradient = self.reduced(function)
        variance = abs(np.einsum("...j,...j", gradient @ self.cov, gradient))
        if function.members.size:
            of_absorbed = self.offsets.variance[:, function.members]
            variance = variance + (function.absorbed**2 * of_absorbed).sum(axis=2)
        if self.clusters is None or self.clusters.by_gain is None:
            return variance
        # The covariance allows for the mean of the clusters' offsets, but not for that of gains.
        by_offset = function.gradient[..., : self.predictor.heights].sum(axis=-1)
        added = self.clusters.variance_of_gains(by_offset, self.by_gain(function))
        return abs(variance + added / self.predictor.clusters)

    def by_gain(self, function: Function) -> Array:
        """The derivative of each function in the mean gain of the clusters.

        For a function that is tested against zero, it is taken where the function is zero. A gain
        stretches any distance from zero, but can never change its sign.
        """
        if self.clusters is None or self.clusters.by_gain is None:
            return np.zeros(function.value.shape)
        derivative = (function.gradient * self.clusters.by_gain[:, None]).sum(axis=-1)
        return derivative - function.value if function.is_tested else derivative

    def covariances(self, function: Function) -> Array:
        """The covariance of each function with the predictor of each of the ``rows``."""
        rows = self.rows
        covariance = self.reduced(function) @ self.cov @ rows.matrix.swapaxes(1, 2)
        if function.members.size:
            is_member = function.members[..., None] == rows.member
            direct = (function.absorbed[..., None, :] @ is_member)[..., 0, :]
            covariance += direct * (rows.loading * self.offsets.variance[:, rows.member])[:, None]
        return covariance
