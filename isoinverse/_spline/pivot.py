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
from .._numerics.guards import INFINITE_DF, TINY, t_quantile
from .._typing import Array
from . import constants
from .function import Function
from .posterior import Posterior
from .refit import Refits

MOST_ITERATIONS = 30
CLOSE = 1e-4  # in normal scores: a limit is found to within this
CLOSE_BY_REFIT = 0.03  # the same where each trial needs refits; one secant step then follows
REFIT_TOLERANCE = 0.001  # a refit that starts near its end would stop at once at the usual one
LONGEST_FIRST_TRIAL = 2.0  # on the link scale, unless the mean itself lies further from zero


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
        """Find the variance of each function, and with clusters its sandwich variance too.

        ``added`` is further variance, such as a new reading's. ``cluster_df`` caps the degrees of
        freedom of the sandwich.
        """
        model = fit.variance(function) + TINY
        added = added + function.added
        df = np.broadcast_to(fit.df[:, None], model.shape)
        if function.x is not None:
            df = fit.along(fit.noise_table.df, function.x)
        variance = model + added
        totals, dfs = [variance], [df]
        if fit.sandwich is not None:
            between = (cluster_influence(fit, function) ** 2).sum(axis=2) + added + TINY
            total = between + _quadratic(fit.reduced(function), fit.prior_cov)
            sandwich_df = len(fit.sandwich.codes) - 1.0 if cluster_df is None else cluster_df
            if function.x is not None:
                sandwich_df = np.minimum(sandwich_df, fit.along(fit.sandwich.df, function.x))
            totals.append(total)
            # Satterthwaite's rule, where only the part between clusters is estimated.
            dfs.append(np.minimum(sandwich_df * (total / between) ** 2, INFINITE_DF))
            if function.x is None and cluster_df is not None:  # what clusters share cancels here
                totals = [np.maximum(total, constants.LEAST_SANDWICH * model)]
                dfs = dfs[1:]
        inflation = fit.widening**2 * np.array(totals) / variance
        return cls(fit, function, variance, inflation, np.array(dfs))

    @property
    def value(self) -> Array:
        return self.function.value

    @property
    def refits(self) -> bool:
        """Whether the pivot is a likelihood ratio, as it is for counts and censored readings."""
        return self.fit.needs_refits and self.function.x is not None

    @property
    def mean(self) -> Array:
        """The posterior mean of each function."""
        return self.fit.weight @ self.value

    @property
    def error(self) -> Array:
        """The sd of the mixture, but for the heavier tails of t."""
        within = self.variance * self.inflation.max(axis=0)
        return np.sqrt(self.fit.weight @ (within + (self.value - self.mean) ** 2))

    def score(self, null: Array | float = 0.0) -> Array:
        """The normal score of the averaged probability that each function exceeds ``null``."""
        if not self.refits:
            return self.wald_score(null)
        return self._score(null, Refits(self.fit, self.function, self.variance).rise(null))

    def wald_score(self, null: Array | float = 0.0) -> Array:
        """The same from Wald's statistic, even where a likelihood ratio would be better."""
        return self._score(null, (self.value - null) ** 2 / self.variance)

    def _score(self, null: Array | float, chi_square: Array) -> Array:
        """Average the tail areas of each prior's signed root of ``chi_square``."""
        t = np.sign(self.value - null) * np.sqrt(chi_square / self.inflation)
        side = np.where(self.mean < null, -1, 1)  # the smaller tail keeps its digits
        tail = (self.fit.weight @ stdtr(self.df, -side * t)).max(axis=0)
        return -side * ndtri(tail.clip(TINY, 1 - 1e-16))

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Limits on the value of each function. They hold its mean, at any level."""
        return self.limit(alpha, -1), self.limit(alpha, 1)

    def rough_distance(self, alpha: float) -> Array:
        """The distance from the mean to either limit, were the mixture a t distribution."""
        return self.error * t_quantile(alpha / 2, self.fit.weight @ self.df.min(axis=0))

    def limit(self, alpha: float, side: Array | int) -> Array:
        """The lower (``side`` is -1) or upper limit of each function.

        Its distance from the mean is found by the secant method, within a bracket.
        """
        wanted_score = -ndtri(alpha / 2)
        mean = self.mean
        refits = Refits(self.fit, self.function, self.variance) if self.refits else None
        too_near = np.zeros(len(mean))
        too_far = np.full(len(mean), np.inf)
        last_distance = too_near
        last_miss = -side * self.wald_score(mean) - wanted_score
        distance = np.where(last_miss < 0, self.rough_distance(alpha), 0)
        if refits is not None and not self.fit.family.is_linear:
            # Where none or all respond the standard error is vast. A refit that far out can stall,
            # and the next ones start from it.
            distance = np.minimum(distance, np.maximum(abs(mean), LONGEST_FIRST_TRIAL))
        done = distance == 0
        for _ in range(MOST_ITERATIONS):
            null = mean + side * distance
            if refits is None:
                miss = -side * self.wald_score(null) - wanted_score
                done |= abs(miss) < CLOSE
            else:
                rise = refits.rise(null, ~done, REFIT_TOLERANCE)
                miss = -side * self._score(null, rise) - wanted_score
                if not self.fit.family.is_linear:  # further out, the mean count is the same
                    done |= (miss < 0) & (side * null > FARTHEST)
            too_near = np.where(miss < 0, distance, too_near)
            too_far = np.where(miss < 0, too_far, distance)
            with np.errstate(all="ignore"):
                secant = distance - miss * (distance - last_distance) / (miss - last_miss)
            in_bracket = (too_near < secant) & (secant < np.minimum(too_far, 4 * distance))
            bisection = np.minimum((too_near + too_far) / 2, 4 * distance)
            is_close = (refits is not None) & (abs(miss) < CLOSE_BY_REFIT)
            last_distance, last_miss = distance, miss
            trial = np.where(in_bracket, secant, np.where(is_close, distance, bisection))
            distance = np.where(done, distance, trial)
            done |= is_close
            if done.all():
                break
        return mean + side * distance


def cluster_influence(fit: Posterior, function: Function) -> Array:
    """How far each cluster moved each function, along a last axis."""
    assert fit.sandwich is not None
    influence = fit.reduced(function) @ fit.sandwich.influence.swapaxes(1, 2)
    influence = influence + fit.by_gain(function)[..., None] * fit.sandwich.on_gain[:, None]
    if function.members.size:
        on_offsets = fit.sandwich.on_offsets.swapaxes(1, 2)[:, function.members]
        influence += (function.absorbed[..., None, :] @ on_offsets)[..., 0, :]
    return influence


def _quadratic(gradient: Array, cov: Array) -> Array:
    """The quadratic form g' C g, for each gradient g."""
    return abs(np.einsum("...j,...j", gradient @ cov, gradient))
