"""What the noise of many curves says about that of each: Smyth's (2004) moderated variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betaln, logsumexp

from .._numerics.guards import INFINITE_DF, NEGLIGIBLE, TINY
from .._typing import Array
from . import constants, variance
from .observations import Borrowed
from .posterior import Posterior

PRIOR_DF = np.geomspace(1, 200, 12)  # how alike the groups may be
LOG_SCALES = np.linspace(-2, 2, 41)  # about the median of their variances
EM_STEPS = 30


class OwnNoise(NamedTuple):
    """The noise that one curve shows alone."""

    variance: float  # typical of a run of unit weight, in the user's units; or the dispersion
    df: float
    forms: Array | None  # the posterior weight of each variance function; None for counts
    overdispersed: float  # the posterior probability that counts are

    @classmethod
    def of(cls, fit: Posterior, y_unit: float) -> OwnNoise:
        """Summarise the noise of a fit, in the user's units."""
        rows = fit.rows
        count = rows.data.count * rows.copies
        df = max(count.sum() - fit.edf, 0.5)
        if fit.variance_weights is None:
            overdispersed_weight = fit.weight * (fit.df < INFINITE_DF)
            return cls(
                overdispersed_weight @ fit.scale / overdispersed_weight.sum()
                if overdispersed_weight.any()
                else 1.0,
                df,
                None,
                overdispersed_weight.sum(),
            )
        typical = fit.weight @ np.exp(
            np.log(rows.data.weight / rows.precision) @ count / count.sum()
        )
        return cls(typical * y_unit**2, df, fit.variance_weights, 0.0)


def borrowed(curves: Sequence[OwnNoise], option: str | None) -> list[Borrowed]:
    """For each curve, a prior for its noise. ``option`` is the fit's ``variance``."""
    scale = np.array([one.variance for one in curves])
    df = np.array([one.df for one in curves])
    if curves[0].forms is None:
        chance = np.array([one.overdispersed for one in curves])
        odds = constants.PRIOR_GROUPS * constants.DISPERSION_ODDS + chance.sum()
        odds /= constants.PRIOR_GROUPS + len(chance) - chance.sum()
        typical = (constants.DISPERSION + chance @ scale) / (1 + chance.sum())
        prior_df = constants.DISPERSION_DF + np.sqrt(chance.sum())
        return [Borrowed(typical, prior_df, np.array(odds))] * len(curves)
    typical, prior_df = _moderated(np.log(scale), df)
    forms = _forms(np.array([one.forms for one in curves]), option)
    return [Borrowed(typical, each, forms) for each in prior_df.tolist()]


def _moderated(logs: Array, df: Array) -> tuple[float, Array]:
    """The typical variance, and the degrees of freedom that it has as a prior for each group.

    Each group's variance, whose log is in ``logs``, is the typical one times an F variable on its
    own ``df`` and the prior's. A few groups are outliers instead. The typical variance and the
    prior's degrees of freedom are averaged over a lattice, by their likelihood.
    """
    centre = np.median(logs)
    half_df = df[:, None, None] / 2
    half_prior_df = PRIOR_DF[:, None] / 2
    z = logs[:, None, None] - centre - LOG_SCALES + np.log(half_df / half_prior_df)
    # The log density of each group's log variance if it is like the others, and if it is not.
    alike = half_df * z - (half_df + half_prior_df) * np.logaddexp(0, z)
    alike -= betaln(half_df, half_prior_df)
    outlying = stats.t.logpdf((logs - centre) / constants.OUTLYING_SD, 2)
    outlying += np.log(constants.OUTLYING_SHARE / constants.OUTLYING_SD)
    either = np.logaddexp(alike + np.log1p(-constants.OUTLYING_SHARE), outlying[:, None, None])

    weight = np.exp(either.sum(axis=0) - logsumexp(either.sum(axis=0)))
    typical = np.exp(centre + weight.sum(axis=0) @ LOG_SCALES)
    prior_df = 1 / (weight.sum(axis=1) @ (1 / PRIOR_DF) + 1 / (df.sum() - df + NEGLIGIBLE))
    # A group that may be an outlier borrows less.
    outlier_chance = np.sum(np.exp(outlying[:, None, None] - either) * weight, axis=(1, 2))
    return typical, prior_df * (1 - outlier_chance) ** 2 / (1 + prior_df * outlier_chance)


def _forms(weights: Array, option: str | None) -> Array:
    """The log share of the groups that have each form of variance, by the EM algorithm."""
    prior = variance.prior(option) / variance.prior(option).sum()
    likelihood = weights / (prior + TINY)
    shares = prior
    for _ in range(EM_STEPS):
        counts = shares * ((1 / (likelihood @ shares)) @ likelihood)
        shares = (counts + constants.PRIOR_GROUPS * prior) / (len(weights) + constants.PRIOR_GROUPS)
    return np.log(shares + TINY)
