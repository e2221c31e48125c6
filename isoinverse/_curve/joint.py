"""The joint uncertainty of the spline's coefficients and of the mean of the controls."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._input.sample import Sample
from .._numerics.levels import sums
from .._spline.spline import Spline
from .._typing import Array
from . import clusters

MOST_TAKEN = 1 - 1e-9  # leaves a term some information, against rounding


@dataclass(frozen=True)
class Effects:
    """The further terms' coefficients in the user's units; for counts, on the link scale."""

    coef: Array
    cov: Array  # for independent rows
    df: float
    pulls: Array | None  # with clusters, how far each moves the coefficients


class Influence(NamedTuple):
    """How rows enter a spline."""

    matrix: Array  # the basis at its levels
    level: Array  # of each row
    weight: Array  # of each row: one over its variance, but for the family's

    @classmethod
    def of(cls, spline: Spline, rows: Sample) -> Influence:
        level = spline.levels.nearest(rows.x)
        precision = spline.problem.weight / spline.levels.weight / spline.scale
        return cls(spline.problem.matrix, level, rows.weight * precision[level])

    def gain(self, spline: Spline, information: Array) -> Array:
        """The spline's, capped so that it takes up no more than all of any change in the rows.

        For counts, their ``information`` about the averaged curve is not that about each prior's.
        """
        if not spline.family.counts:
            return spline.gain
        size = np.sqrt(spline.gain.diagonal()) + 1e-100
        values, vectors = np.linalg.eigh(spline.gain / size / size[:, None])
        root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        moves, weight = self.matrix @ root, np.bincount(self.level, information, len(self.matrix))
        taken, vectors = np.linalg.eigh((moves.T * weight) @ moves)
        root = root @ vectors / np.sqrt(np.maximum(taken / MOST_TAKEN, 1))
        return root @ root.T


@dataclass(frozen=True)
class Joint:
    """Vectors here have an entry for each coefficient, and a last one for the controls' mean.

    With clusters, ``sample`` has a row for each cell.
    """

    sample: Sample
    spline: Spline
    effects: Effects | None
    y: Array  # the sample's, with what a whole cluster shares left in

    @property
    def control(self) -> float:
        return float(self.sample.levels.mean[0])

    def padded(self, matrix: Array) -> Array:
        """Rows of the basis, as vectors."""
        return np.concatenate((matrix, np.zeros((*matrix.shape[:-1], 1))), axis=-1)

    def vector_at(self, x: float) -> Array:
        """The response at one x, to first order."""
        if x == -np.inf:
            return np.eye(len(self.spline.coef) + 1)[-1]
        at = np.array([x])
        return self.padded(self.spline.basis(at))[0] * self.sample.family.variance(self.spline(at))

    @cached_property
    def control_variance(self) -> float:
        """Of one control of unit weight. Counts get an event more, lest none make it zero."""
        family, weight = self.sample.family, self.sample.levels.weight[0]
        mean = (self.control * weight + family.sign) / (weight + 2 * (family.name == "binomial"))
        return float(self.spline.noise(self.sample.levels.x[0]) * family.variance(mean))

    @cached_property
    def cov(self) -> Array:
        """As if the rows of ``sample`` were independent."""
        spline = self.spline
        cov = np.zeros((len(spline.coef) + 1,) * 2)
        cov[:-1, :-1] = spline.cov
        if self.sample.has_control:  # they are among the data of the spline
            row = spline.problem.matrix[0]
            cov[-1, -1] = self.control_variance / self.sample.levels.weight[0]
            slope = spline.family.variance(spline.family.mean(row @ spline.coef))
            cov[-1, :-1] = cov[:-1, -1] = spline.gain @ row * slope
        if self.effects is not None:
            cov += self.by_effects @ self.effects.cov @ self.by_effects.T
        return cov

    @cached_property
    def _rows(self) -> tuple[Influence, Array, Array]:
        """How each row enters, its fit, and the slope of that against the link."""
        fit, family = Influence.of(self.spline, self.sample), self.sample.family
        fitted = family.mean(fit.matrix @ self.spline.coef)[fit.level]
        return fit, fitted, family.variance(fitted)

    @cached_property
    def _control_share(self) -> Array:
        weight = self.sample.weight * (self.sample.x == -np.inf)
        return weight / (weight.sum() or 1)

    def loadings(self, vector: Array) -> Array:
        """How much ``vector`` times the estimates moves with the response of each row."""
        fit = self._rows[0]
        by_level = fit.matrix @ (self.spline.gain @ vector[:-1])
        return fit.weight * by_level[fit.level] + vector[-1] * self._control_share

    def row_variances(self) -> Array:
        fit, _, variance = self._rows
        control = self.control_variance / self.sample.weight
        return np.where(self.sample.x == -np.inf, control, variance / fit.weight)

    @cached_property
    def by_effects(self) -> Array:
        """How the estimates move with each coefficient of the further terms."""
        assert self.sample.terms is not None
        fit, _, slope = self._rows
        shift = self.sample.terms * (-slope / self.sample.link_unit)[:, None]
        totals = fit.matrix.T @ sums(fit.level, fit.weight[:, None] * shift, len(fit.matrix))
        return np.vstack((self.spline.gain @ totals, self._control_share @ shift))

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
        (matrix, level, weight), fitted, slope = self._rows
        gain, score = self.spline.gain, weight * (self.y - fitted)
        moves = clusters.left_out(codes, level, matrix, gain, weight * slope, score, count)
        share = self._control_share
        held = np.maximum(1 - np.bincount(codes, share, count), 1e-3)
        control = np.bincount(codes, share * (self.y - self.control), count) / held
        pulls = np.c_[moves, control]
        pulls = (pulls - pulls.mean(axis=0)) * np.sqrt(1 - 1 / count)
        if self.effects is not None and self.effects.pulls is not None:
            pulls += self.effects.pulls[self.clusters] @ self.by_effects.T
        return pulls

    @cached_property
    def shape_cov(self) -> Array:
        """The doubt about the shape: the part of the posterior that resampling cannot see."""
        (matrix, level, weight), _, slope = self._rows
        gram = (matrix.T * np.bincount(level, weight * slope, len(matrix))) @ matrix
        cov = np.zeros_like(self.cov)
        cov[:-1, :-1] = self.spline.cov - self.spline.gain @ gram @ self.spline.gain
        return cov

    def effective_clusters(self, vector: Array) -> float:
        """How many clusters, all alike, would carry this estimate."""
        assert self.sample.cluster is not None
        parts = np.bincount(self.sample.cluster, self.loadings(vector) ** 2 * self.row_variances())
        return float(parts.sum() ** 2 / (parts @ parts)) if parts.any() else 1.0

    def cluster_df(self, vector: Array) -> float:
        """Where few clusters carry an estimate, their scatter is worth fewer degrees of freedom."""
        return min(len(self.clusters) - 1, max(2 * self.effective_clusters(vector) - 1, 1))
