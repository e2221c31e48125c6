"""Penalised B-spline regression, averaged over the smoothing parameter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from .._typing import Array

# From all but interpolating to all but straight, once data and penalty are on one scale.
LOG_LAMBDA = np.arange(-24.0, 16.0, 0.7)
LAMBDA = np.exp(LOG_LAMBDA)
UNPENALISED = 2  # the penalty leaves straight lines free
# The four cubic B-splines on one segment, by powers of the position within it.
CUBICS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def basis(u: Array, segments: int) -> Array:
    """Cubic B-splines on even knots over [0, 1]; scipy's sparse version costs ten times more."""
    position = u * segments
    segment = np.minimum(position.astype(int), segments - 1)
    matrix = np.zeros((len(u), segments + 3))
    values = np.vander(position - segment, 4, increasing=True) @ CUBICS
    matrix[np.arange(len(u))[:, None], segment[:, None] + np.arange(4)] = values
    return matrix


@cache
def _differences(size: int, order: int) -> Array:
    return np.diff(np.eye(size), order, axis=0)


def roughness_penalty(stiffness: Array, bend_length: float) -> Array:
    """The matrix of the integral of stiffness * (f''**2 + (bend_length * f''')**2), up to scale.

    ``stiffness`` has a value at each knot.
    """
    segments = len(stiffness) - 1
    second, third = _differences(segments + 3, 2), _differences(segments + 3, 3)
    between_knots = (stiffness[1:] + stiffness[:-1]) / 2 * (bend_length * segments) ** 2
    return (second.T * stiffness) @ second + (third.T * between_knots) @ third


@dataclass(frozen=True)
class Posterior:
    coef: Array
    root: Array  # the covariance of the coefficients is root @ root.T
    scale: float  # the variance of a run of unit weight
    edf: float  # effective number of parameters

    def variance(self, matrix: Array) -> Array:
        spread = matrix @ self.root
        return np.einsum("ij,ij->i", spread, spread)


class Smoother:
    """The fits of ``y`` for every smoothing parameter, from one eigendecomposition.

    The prior on the effective number of parameters grows as its power ``lean``. ``scatter`` and
    ``scatter_df`` are the sum of squares within levels and its degrees of freedom.
    """

    def __init__(
        self,
        matrix: Array,
        y: Array,
        weight: Array,
        penalty: Array,
        lean: float,
        scatter: float = 0.0,
        scatter_df: float = 0.0,
    ) -> None:
        weighted = matrix.T * weight
        gram = weighted @ matrix
        penalty = penalty * (gram.trace() / penalty.trace())
        roughness, self.vectors, failed = lapack.dsygvd(penalty, gram + penalty)
        if failed:
            raise ValueError(
                "no spline can be fitted: nearly all the weight lies on one x. Check the weights, "
                'or use fit("lr").'
            )
        roughness = np.minimum(roughness, 1.0)
        roughness[:UNPENALISED] = 0.0
        self.offset = float(weight @ y / weight.sum())
        y = y - self.offset
        projection = self.vectors.T @ (weighted @ y)
        self.precision = (1 - roughness) + LAMBDA[:, None] * roughness
        self.kept = (1 - roughness) / self.precision
        self.coefs = projection / self.precision
        total = weight @ (y * y) + scatter
        # The floor is the rounding error of the subtraction, met only by noise-free data.
        self.rss = np.maximum(total - self.coefs @ projection, 1e-14 * total + 1e-100)
        self.df = len(y) + scatter_df - UNPENALISED
        self.edf = self.kept.sum(axis=1)
        self.lean = lean

    @cached_property
    def _log_weight(self) -> Array:
        """The prior times the part of the restricted likelihood that is free of the scale."""
        # The middle factor dies away at interpolation, so that a handful of runs cannot pass their
        # noise off as curve. The last turns a density in edf into one in log lambda.
        room = np.maximum(1 - self.edf / (self.df + UNPENALISED), 0)
        prior = self.edf**self.lean * room**2 * (self.kept * (1 - self.kept)).sum(axis=1)
        penalised = self.precision.shape[1] - UNPENALISED
        determinant = np.log(self.precision).sum(axis=1) - penalised * LOG_LAMBDA
        return np.log(np.maximum(prior, 1e-300)) - determinant / 2

    def log_likelihood(self, scale: Array | float) -> Array:
        """The log posterior of each smoothing parameter (last axis) at a given scale."""
        return self._log_weight - (self.rss / scale + self.df * np.log(scale)) / 2

    def average(self, scale: float | None = None) -> Posterior:
        """Mean and covariance over all smoothing parameters; the scale is estimated if None."""
        if scale is None:
            log_share = self._log_weight - self.df / 2 * np.log(self.rss)
            scales = self.rss / self.df
        else:
            log_share = self.log_likelihood(scale)
            scales = np.full(len(LAMBDA), scale)
        share = np.exp(log_share - log_share.max())
        share /= share.sum()
        mean = share @ self.coefs
        within = (share * scales) @ (1 / self.precision)
        matters = share > 1e-6
        between = (self.coefs[matters] - mean).T * np.sqrt(share[matters])
        root = np.concatenate((self.vectors * np.sqrt(within), self.vectors @ between), axis=1)
        return Posterior(
            self.vectors @ mean + self.offset, root, float(share @ scales), float(share @ self.edf)
        )
