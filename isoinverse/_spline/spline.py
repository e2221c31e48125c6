"""The fitted model: a curve under each prior, and their average."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._numerics.family import Family
from .._numerics.levels import Levels
from .._typing import Array
from . import constants, noise
from .newton import Problem
from .noise import Scatter
from .priors import Priors


@dataclass(frozen=True)
class Spline:
    """Arrays named in the plural have a row for each prior that the data leave any belief in."""

    levels: Levels  # those fitted, with any controls
    problem: Problem
    priors: Priors
    shares: Array
    thetas: Array
    coefs: Array
    covs: Array  # of the coefficients, with the curve taken to be linear in theta
    responses: Array  # how theta moves under a pull on the coefficients
    values: Array  # of the penalised deviance
    scales: Array
    dfs: Array  # of the scales
    edf: float  # the effective number of parameters
    scatter: Scatter | None  # None for counts, and for a known variance
    curve_free: Array  # the precision of a run at each level, as replicates or neighbours show it

    bands: dict[float, Array] = field(default_factory=dict)  # half-heights, by alpha

    @property
    def family(self) -> Family:
        return self.problem.family

    @property
    def x(self) -> Array:
        return self.problem.axis.table

    def basis(self, x: Array) -> Array:
        return self.problem.rows(x)

    @cached_property
    def table(self) -> Array:
        """The basis at ``x``."""
        return self.basis(self.x)

    @cached_property
    def coef(self) -> Array:
        return self.shares @ self.coefs

    @cached_property
    def cov(self) -> Array:
        apart = self.coefs - self.coef
        return np.tensordot(self.shares, self.covs, 1) + (apart.T * self.shares) @ apart

    @property
    def scale(self) -> float:
        """Of the variance that the problem's weights give; for counts, the dispersion."""
        return float(self.shares @ self.scales)

    @property
    def overdispersed(self) -> bool:
        return bool(self.family.counts and self.shares @ (self.scales > 1.2) > 0.5)

    @cached_property
    def gain(self) -> Array:
        """How the coefficients move with the residuals over their variances."""
        return np.tensordot(self.shares * self.scale / self.scales, self.covs, 1)

    @cached_property
    def linear(self) -> Array:
        """The curve at ``x``, on the link scale."""
        return np.maximum.accumulate(self.table @ self.coef)

    def variance(self, matrix: Array) -> Array:
        return np.maximum(np.einsum("ij,ij->i", matrix @ self.cov, matrix), 1e-300)

    def __call__(self, x: Array) -> Array:
        return self.family.mean(np.interp(x, self.x, self.linear))

    def inverse(self, target: float) -> float:
        """Where the curve reaches the target; infinite beyond the runs."""
        level = self.family.link(target)
        if not self.linear[0] - 1e-10 <= level <= self.linear[-1] + 1e-10:
            return np.inf if level > self.linear[-1] else -np.inf
        index = self._step(int(self.linear.searchsorted(level)))
        return float(np.interp(level, self.linear[index], self.x[index]))

    def slope(self, at: float) -> float:
        index = self._step(int(self.x.searchsorted(at)))
        (left, right), (low, high) = self.x[index], self.family.mean(self.linear[index])
        return float((high - low) / (right - left))

    def _step(self, index: int) -> slice:
        index = min(max(index, 1), len(self.x) - 1)
        return slice(index - 1, index + 1)

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        """Along the table: the log variance of a run of unit weight, and the doubt about it."""
        at_levels = np.log(self.scale * self.levels.weight / self.problem.weight)
        if self.scatter is None:
            return np.full(len(self.x), at_levels[0]), np.zeros(len(self.x))
        fitted, u = self.problem.matrix @ self.coef, self.problem.axis.warp(self.x).clip(0, 1)
        shapes = noise.forms(noise.heights(self.linear, fitted), u)
        form, x = self.scatter.log_variance(shapes, u), self.levels.finite.x
        # The form carries the variance between the runs, and at them it is the one fitted with.
        apart = at_levels[-len(x) :] - np.interp(x, self.x, form)
        return form + np.interp(self.x, x, apart), self.scatter.log_variance_doubt(shapes, u)

    def noise(self, x: Array | float, errors: float = 0.0) -> Array:
        """The variance of a run of unit weight; for counts, the dispersion.

        It is raised by so many standard ``errors`` of its form.
        """
        log_variance, doubt = self._noise
        found = np.exp(np.interp(x, self.x, log_variance + errors * np.sqrt(doubt)))
        control = self.scale * self.levels.weight[0] / self.problem.weight[0]
        return np.where(x == -np.inf, control, found)

    def df(self, x: Array) -> Array:
        """Of the noise at each x (columns) under each prior (rows)."""
        doubt = np.interp(x, self.x, self._noise[1])
        dfs = self.dfs[:, None]
        return np.maximum(
            1 / (1 / dfs + constants.NOISE_DOUBT * doubt / 2 + 1e-9), np.minimum(dfs, 2)
        )

    def mean_df(self, x: Array) -> Array:
        return 1 / (self.shares @ (1 / self.df(x)))
