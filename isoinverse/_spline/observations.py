"""What the spline is fitted to: the observations, their likelihood and any known noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from .._numerics.family import Family
from .._typing import Array

BELOW, ABOVE = -1, 1  # in ``censored``: the reading is known only to lie on that side of y


@dataclass(frozen=True)
class Observations:
    """What the spline is fitted to: the rows of a Sample, pooled where the model allows.

    Unlike Levels, rows at one x stay apart if they differ in group, cluster, covariates or
    censoring. They are sorted by x, and an x of minus infinity marks controls under a log.
    """

    x: Array
    y: Array
    weight: Array  # the total of the runs' weights, trials or exposures
    count: Array  # of the runs
    scatter: Array  # their weighted sum of squares about the mean
    censored: Array | None = None
    covariates: Array | None = None  # zero where they are held
    group: Array | None = None  # each is shifted along x; -1 for controls that all share
    cluster: Array | None = None

    @cached_property
    def cluster_codes(self) -> Array:
        """The codes of the clusters that are present."""
        return (
            np.empty(0, int) if self.cluster is None else np.flatnonzero(np.bincount(self.cluster))
        )

    @cached_property
    def cluster_index(self) -> Array:
        """The position of each observation's cluster among those present."""
        assert self.cluster is not None
        return np.cumsum(np.bincount(self.cluster) > 0)[self.cluster] - 1

    @cached_property
    def crossed(self) -> Array:
        """Whether each cluster has runs at several x, which tell its effect from the noise."""
        if self.cluster is None:
            return np.empty(0, bool)
        some_x = np.empty(len(self.cluster_codes))
        some_x[self.cluster_index] = self.x
        return np.bincount(self.cluster_index, self.x != some_x[self.cluster_index]) > 0


class Borrowed(NamedTuple):
    """The noise of other curves, as a prior for this one's."""

    variance: float  # typical of a run of unit weight; for counts, the dispersion if there is any
    df: float  # the degrees of freedom of that
    weights: Array  # the log weight of each variance function; for counts, the odds of dispersion


@dataclass(frozen=True)
class Known:
    """What is known of the noise and the design before the curve is fitted."""

    variance: str | None = None  # the option of the fit
    sigma2: float | None = None  # the variance of a run of unit weight, if the user gave it
    step: float = 0.0  # to which the readings were rounded
    pseudo_residuals: Array | None = None  # Gasser and Sroka's, if some x has no replicates
    borrowed: Borrowed | None = None
    decay: float = 0.0  # on a log axis, the log of the factor by which x grows over the unit range
    straight: bool = False  # the design cannot show a bend
    dispersed: bool = False  # counts have a cluster to each x, or overdispersed replicates


class Expansion(NamedTuple):
    """For each observation: minus twice its log likelihood, its score and its information."""

    deviance: Array
    score: Array
    information: Array


def deviance(family: Family, data: Observations, predictor: Array, precision: Array) -> Array:
    """Each observation's deviance at a linear ``predictor``, censored ones included.

    ``precision`` is its weight over its dispersion.
    """
    deviances = precision * family.deviance_at(data.y, predictor)
    if data.censored is not None:
        rows, z = _censored(data, predictor, precision)
        deviances[..., rows] = -2 * data.count[rows] * log_ndtr(z)
    return deviances


def expand(family: Family, data: Observations, predictor: Array, precision: Array) -> Expansion:
    """The deviance with its derivatives. The link is canonical: identity, logit or log."""
    mean = family.mean(predictor)
    score = precision * (data.y - mean)
    information = precision * family.variance(mean)
    if data.censored is not None:
        rows, z = _censored(data, predictor, precision)
        mills = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))  # the density over the probability
        root = np.sqrt(precision[..., rows] * data.count[rows])
        score[..., rows] = data.censored[rows] * root * mills
        information[..., rows] *= (mills * (mills + z)).clip(0, 1)
    return Expansion(deviance(family, data, predictor, precision), score, information)


def _censored(data: Observations, predictor: Array, precision: Array) -> tuple[Array, Array]:
    """The censored observations, and the z whose normal probability each reading has (Tobit)."""
    assert data.censored is not None
    rows = np.flatnonzero(data.censored)
    per_sd = data.censored[rows] * np.sqrt(precision[..., rows] / data.count[rows])
    return rows, per_sd * (predictor[..., rows] - data.y[..., rows])
