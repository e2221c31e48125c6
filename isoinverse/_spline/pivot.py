"""The one rule for every interval: the model-averaged tail area of an approximate pivot.

A question supplies a function of the coefficients that is zero at the truth. Under each prior it is
divided by its standard error and referred to t. For counts, the signed root of the penalised
likelihood ratio takes the place of that quotient. The tail areas are averaged with the posterior
weights (Turek and Fletcher 2012), and the interval is where that average is not extreme.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from .._numerics.family import FARTHEST
from .._numerics.guards import MOST_DF, TINY, t_quantile
from .._typing import Array
from . import constants, refit
from .function import Function
from .posterior import Posterior

MOST_ITERATIONS = 30
CLOSE = 1e-4  # in normal scores: a limit is found to within this
CLOSE_BY_REFIT = 0.004


@dataclass(frozen=True)
class Pivot:
    """Some functions with their standard errors. The last two axes are the prior and the function.

    With clusters there are two standard errors, the model's and the sandwich. The one that gives
    the longer interval counts.
    """

    fit: Posterior
    function: Function
    variance: Array  # under the model
    inflation: Array  # of that variance, for each standard error
    df: Array

    @classmethod
    def of(
        cls,
        fit: Posterior,
        function: Function,
        added: Array | float = 0.0,
        cluster_df: Array | float | None = None,
    ) -> Pivot:
        """``added`` is further variance, such as a new reading's. ``cluster_df`` caps the fit's."""
        model, added = fit.variance(function) + TINY, added + function.added
        df = np.broadcast_to(fit.df[:, None], model.shape)
        if function.x is not None:
            df = fit.along(fit.noise_table.df, function.x)
        variance = model + added
        totals, dfs = [variance], [df]
        if fit.sandwich is not None:
            between = (cluster_influence(fit, function) ** 2).sum(axis=2) + added + TINY
            total = between + _quadratic(fit.reduced(function), fit.prior_cov)
            own_df = len(fit.sandwich.codes) - 1.0 if cluster_df is None else cluster_df
            if function.x is not None:
                own_df = np.minimum(own_df, fit.along(fit.sandwich.df, function.x))
            totals.append(total)
            # Satterthwaite's rule, where only the part between clusters is estimated.
            dfs.append(np.minimum(own_df * (total / between) ** 2, MOST_DF))
            if function.x is None and cluster_df is not None:  # what clusters share cancels here
                totals, dfs = [np.maximum(total, constants.LEAST_SANDWICH * model)], dfs[1:]
        inflation = fit.widening**2 * np.array(totals) / variance
        return cls(fit, function, variance, inflation, np.array(dfs))

    @property
    def value(self) -> Array:
        return self.function.value

    @property
    def refits(self) -> bool:
        """Whether the pivot is a likelihood ratio, as it is for counts and censored readings."""
        curved = not self.fit.family.is_linear or self.fit.rows.data.censored is not None
        return curved and self.function.x is not None

    @property
    def mean(self) -> Array:
        return self.fit.weight @ self.value

    @property
    def error(self) -> Array:
        """The sd of the mixture, but for the heavier tails of t."""
        within = self.variance * self.inflation.max(axis=0)
        return np.sqrt(self.fit.weight @ (within + (self.value - self.mean) ** 2))

    def score(self, null: Array | float = 0.0, refitted: Array | bool = True) -> Array:
        """The normal score of the averaged probability that each function exceeds ``null``.

        Where it is not ``refitted``, Wald's statistic serves.
        """
        distance = self.value - null
        squared = distance**2 / self.variance
        if self.refits and np.any(refitted):
            squared = refit.rise(self.fit, self.function, np.asarray(null), self.variance, refitted)
        t = np.sign(distance) * np.sqrt(squared / self.inflation)
        side = np.where(self.mean < null, -1, 1)  # the smaller tail keeps its digits
        tail = (self.fit.weight @ stdtr(self.df, -side * t)).max(axis=0)
        return -side * ndtri(tail.clip(TINY, 1 - 1e-16))

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Limits on the value of each function. They hold its mean, at any level."""
        return self.limit(alpha, -1), self.limit(alpha, 1)

    def limit(self, alpha: float, side: int) -> Array:
        """The lower (``side`` is -1) or upper one, by the secant method within a bracket."""
        wanted, mean = -ndtri(alpha / 2), self.mean
        near, far = np.zeros(len(mean)), np.full(len(mean), np.inf)
        last, last_miss = near, -side * self.score(mean, False) - wanted
        reach = self.error * t_quantile(alpha / 2, self.fit.weight @ self.df.min(axis=0))
        reach = np.where(last_miss < 0, reach, 0)
        done = reach == 0
        for _ in range(MOST_ITERATIONS):
            miss = -side * self.score(mean + side * reach, ~done) - wanted
            done |= abs(miss) < (CLOSE_BY_REFIT if self.refits else CLOSE)
            if self.refits and not self.fit.family.is_linear:  # further out, the mean is the same
                done |= (miss < 0) & (side * mean + reach > FARTHEST)
            if done.all():
                break
            near, far = np.where(miss < 0, reach, near), np.where(miss < 0, far, reach)
            with np.errstate(all="ignore"):
                guess = reach - miss * (reach - last) / (miss - last_miss)
            inside = (near < guess) & (guess < np.minimum(far, 4 * reach))
            fallback = np.minimum((near + far) / 2, 4 * reach)
            last, last_miss = reach, miss
            reach = np.where(done, reach, np.where(inside, guess, fallback))
        return mean + side * reach


def cluster_influence(fit: Posterior, function: Function) -> Array:
    """How far each cluster moved each function, along a last axis."""
    assert fit.sandwich is not None
    found = fit.reduced(function) @ fit.sandwich.influence.swapaxes(1, 2)
    if function.members.size:
        own = fit.sandwich.on_offsets.swapaxes(1, 2)[:, function.members]
        found += (function.absorbed[..., None, :] @ own)[..., 0, :]
    return found


def _quadratic(gradient: Array, cov: Array) -> Array:
    return abs(np.einsum("...j,...j", gradient @ cov, gradient))
