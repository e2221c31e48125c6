"""The joint uncertainty of the spline's coefficients and of the mean of the controls."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input.sample import Sample
from .._numerics.levels import sums
from .._numerics.spline import Spline
from .._numerics.variance import Noise
from .._typing import Array
from . import clusters
from .covariates import Effects


@dataclass(frozen=True)
class Joint:
    """Vectors here have an entry for each coefficient, and a last one for the controls' mean.

    With clusters, ``sample`` has a row for each cell.
    """

    sample: Sample
    spline: Spline
    noise: Noise
    effects: Effects | None

    @property
    def control(self) -> float:
        return float(self.sample.levels.mean[0])

    def padded(self, matrix: Array) -> Array:
        """Rows of the basis, as vectors."""
        return np.concatenate((matrix, np.zeros((*matrix.shape[:-1], 1))), axis=-1)

    @cached_property
    def control_variance(self) -> float:
        """Of one control of unit weight. Counts get an event more, lest none make it zero."""
        family, weight = self.sample.family, self.sample.levels.weight[0]
        mean = (self.control * weight + family.sign) / (weight + 2 * (family.name == "binomial"))
        precision = self.noise.precision(self.sample.levels.x[0])
        return float(self.spline.posterior.scale * family.variance(mean) / precision)

    @cached_property
    def cov(self) -> Array:
        """As if the rows of ``sample`` were independent."""
        posterior = self.spline.posterior
        cov = np.zeros((len(posterior.coef) + 1,) * 2)
        cov[:-1, :-1] = posterior.cov
        if self.sample.has_control:
            cov[-1, -1] = self.control_variance / self.sample.levels.weight[0]
            if self.spline.has_control:  # they are among the data of the spline
                cov[-1, :-1] = cov[:-1, -1] = posterior.scale * posterior.gain[-1]
        if self.effects is not None:
            cov += self._by_effects @ self.effects_cov @ self._by_effects.T
        return cov

    @property
    def effects_cov(self) -> Array:
        assert self.effects is not None
        pulls = self.effects.pulls
        if pulls is not None and self.sample.cluster is None:  # the variance is local
            return pulls.T @ pulls
        return self.effects.cov * (self.noise.variance if self.sample.family.counts else 1)

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array, Array]:
        """For each row: its level in the spline, its weight there, its fit, and the slope of that
        against the link."""
        sample, spline = self.sample, self.spline
        level = spline.levels.nearest(sample.x)
        weight = sample.weight * self.noise.precision(sample.x)
        fitted = sample.family.mean(self._matrix @ spline.posterior.coef)[level]
        if sample.has_control and not spline.has_control:
            weight = weight * np.isfinite(sample.x)
            fitted = np.where(np.isfinite(sample.x), fitted, self.control)
        return level, weight, fitted, sample.family.variance(fitted)

    @cached_property
    def _matrix(self) -> Array:
        return self.spline.basis(self.spline.levels.x)

    @cached_property
    def _control_share(self) -> Array:
        weight = self.sample.weight * (self.sample.x == -np.inf)
        return weight / (weight.sum() or 1)

    def loadings(self, vector: Array) -> Array:
        """How much ``vector`` times the estimates moves with the response of each row."""
        level, weight, _, _ = self._rows
        by_level = self._matrix @ (self.spline.posterior.gain @ vector[:-1])
        return weight * by_level[level] + vector[-1] * self._control_share

    def row_variances(self) -> Array:
        family, scale = self.sample.family, self.spline.posterior.scale
        each = scale * family.variance(self._rows[2]) / self.noise.precision(self.sample.x)
        each = np.where(self.sample.x == -np.inf, self.control_variance, each)
        return each / self.sample.weight

    @cached_property
    def _by_effects(self) -> Array:
        """How the estimates move with each coefficient of the further terms."""
        assert self.sample.terms is not None
        level, weight, _, slope = self._rows
        shift = self.sample.terms * (-slope / self.sample.scale.y_unit)[:, None]
        totals = self._matrix.T @ sums(level, weight[:, None] * shift, len(self._matrix))
        return np.vstack((self.spline.posterior.gain @ totals, self._control_share @ shift))

    @cached_property
    def clusters(self) -> Array:
        """The codes of those that are present."""
        assert self.sample.cluster is not None
        return np.flatnonzero(np.bincount(self.sample.cluster))

    @cached_property
    def pulls(self) -> Array:
        """A row for each cluster, whose cross-products are the jackknife covariance."""
        assert self.sample.cluster is not None
        codes, count = self.clusters.searchsorted(self.sample.cluster), len(self.clusters)
        level, weight, fitted, slope = self._rows
        gain, score = self.spline.posterior.gain, weight * (self.sample.y - fitted)
        moves = clusters.left_out(codes, level, self._matrix, gain, weight * slope, score, count)
        share = self._control_share
        held = np.maximum(1 - np.bincount(codes, share, count), 1e-3)
        control = np.bincount(codes, share * (self.sample.y - self.control), count) / held
        pulls = np.c_[moves, control]
        pulls = (pulls - pulls.mean(axis=0)) * np.sqrt(1 - 1 / count)
        if self.effects is not None and self.effects.pulls is not None:
            pulls += self.effects.pulls[self.clusters] @ self._by_effects.T
        return pulls

    @cached_property
    def shape_cov(self) -> Array:
        """The doubt about the shape: the part of the posterior that resampling cannot see."""
        level, weight, _, slope = self._rows
        posterior, matrix = self.spline.posterior, self._matrix
        gram = (matrix.T * np.bincount(level, weight * slope, len(matrix))) @ matrix
        cov = np.zeros_like(self.cov)
        cov[:-1, :-1] = posterior.cov - posterior.scale * posterior.gain @ gram @ posterior.gain
        return cov

    def effective_clusters(self, vector: Array) -> float:
        """How many clusters, all alike, would carry this estimate."""
        assert self.sample.cluster is not None
        parts = np.bincount(self.sample.cluster, self.loadings(vector) ** 2 * self.row_variances())
        return float(parts.sum() ** 2 / (parts @ parts)) if parts.any() else 1.0
