"""Penalised least squares on cubic B-splines, averaged over the smoothing parameter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import BSpline

from .._typing import Array
from ..exceptions import Unfit
from .guards import RELATIVE_ERROR, TINY

POINTS_PER_SEGMENT = 12  # of the grid on which a curve is tabulated
# From all but interpolating to no departure at all, in units of the largest eigenvalue.
LAMBDA = np.exp(np.arange(-27.0, 6.0, 0.7))


def basis(u: Array, segments: int) -> Array:
    """The cubic B-splines on so many equal segments of [0, 1], with a row for each u."""
    knots = np.arange(-3, segments + 4) / segments
    return BSpline.construct_fast(knots, np.eye(segments + 3), 3)(np.maximum(u, 0))


@cache
def centres(segments: int) -> Array:
    """Where each B-spline peaks. As coefficients, they give the line u."""
    return (np.arange(segments + 3) - 1) / segments


@cache
def grid(segments: int) -> tuple[Array, Array]:
    """The points at which a curve is tabulated, and the basis there."""
    u = np.linspace(0, 1, segments * POINTS_PER_SEGMENT + 1)
    return u, basis(u, segments)


@dataclass(frozen=True)
class NormalEquations:
    """All that a least-squares fit needs of the data: X'WX, X'Wy, y'Wy and the number of rows."""

    gram: Array
    moment: Array
    total: float
    rows: float

    @classmethod
    def of(
        cls, matrix: Array, y: Array, weight: Array, scatter: float = 0.0, scatter_df: float = 0.0
    ) -> NormalEquations:
        """``scatter`` is the sum of squares within levels, on ``scatter_df`` degrees of freedom."""
        weighted = matrix.T * weight
        return cls(weighted @ matrix, weighted @ y, weight @ (y * y) + scatter, len(y) + scatter_df)


@dataclass(frozen=True)
class Shape:
    """A prior for the coefficients: ``centre + free @ a + size * rough @ z``, a flat, z normal."""

    centre: Array
    free: Array
    rough: Array


@dataclass(frozen=True)
class Average:
    """The coefficients and their covariance, averaged over the smoothing parameter."""

    coef: Array
    cov: Array
    edf: float  # effective number of parameters

    def variance(self, matrix: Array) -> Array:
        return np.maximum(np.einsum("ij,ij->i", matrix @ self.cov, matrix), TINY)


class Smoother:
    """The fits for every smoothing parameter, from one eigendecomposition."""

    def __init__(self, data: NormalEquations, shape: Shape) -> None:
        self._rows = data.rows
        moment = data.moment - data.gram @ shape.centre
        across = shape.free.T @ data.gram
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(across @ shape.free)).T
        except np.linalg.LinAlgError:
            raise Unfit(
                "no spline can be fitted: nearly all the weight lies on one x. Check the weights, "
                'or use fit("lr").'
            ) from None
        self._free = shape.free @ whiten
        overlap = whiten.T @ (across @ shape.rough)
        values, vectors = np.linalg.eigh(
            shape.rough.T @ data.gram @ shape.rough - overlap.T @ overlap
        )
        values = np.maximum(values, 0)
        self.vectors = (shape.rough - self._free @ overlap) @ vectors
        explained = self._free.T @ moment
        projection = self.vectors.T @ moment
        self.base = shape.centre + self._free @ explained
        self.penalty = LAMBDA * max(values[-1], RELATIVE_ERROR * data.gram.trace())
        self._inverse = 1 / (values + self.penalty[:, None])
        self._kept = values * self._inverse
        self.coefs = projection * self._inverse
        unexplained = data.total - shape.centre @ (data.moment + moment) - explained @ explained
        # The floor is the rounding error of the subtraction, met only by noise-free data.
        self.rss = np.maximum(unexplained - self.coefs @ projection, 1e-14 * data.total + TINY)
        self.df = max(data.rows - len(across), 0.5)
        self.edf = self._kept.sum(axis=1) + len(across)
        # The part of the log marginal likelihood that is free of the scale.
        self._log_volume = np.log(self._inverse * self.penalty[:, None]).sum(axis=1) / 2

    @cached_property
    def _shrinkage(self) -> Array:
        """Dies away at interpolation, so that a few runs cannot pass their noise off as curve."""
        return np.maximum(1 - self.edf / self._rows, TINY) ** 2

    def log_posterior(self, scale: Array | float | None, edf_power: float = 0.0) -> Array:
        """The log posterior of each smoothing parameter, along the last axis.

        The prior grows as the effective degrees of freedom to the power ``edf_power``.
        """
        if scale is None:
            fit = math.lgamma(self.df / 2) - self.df / 2 * np.log(self.rss / 2)
        else:
            fit = -(self.rss / scale + self.df * np.log(scale)) / 2
        # The last factor turns a density in edf into one in log lambda.
        prior = self.edf**edf_power * self._shrinkage * (self._kept * (1 - self._kept)).sum(axis=1)
        return fit + self._log_volume + np.log(np.maximum(prior / (prior.sum() or 1), TINY))

    def average(self, scale: float | None, edf_power: float = 0.0) -> Average:
        """Mean and covariance over all smoothing parameters; the scale is estimated if None."""
        share = self.log_posterior(scale, edf_power)
        share = np.exp(share - share.max())
        share /= share.sum()
        scales = share * (self.rss / self.df if scale is None else scale)
        mean = share @ self.coefs
        apart = self.coefs - mean
        inner = (apart.T * share) @ apart + np.diag(scales @ self._inverse)
        free = self._free @ self._free.T
        edf = float(share @ self.edf)
        return Average(
            self.base + self.vectors @ mean,
            scales.sum() * free + self.vectors @ inner @ self.vectors.T,
            edf,
        )
