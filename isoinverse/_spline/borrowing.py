"""What the noise of many curves says about that of each: Smyth's (2004) moderated variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betaln, logsumexp

from .._numerics.guards import MOST_DF, NEGLIGIBLE, TINY
from .._typing import Array
from . import constants, variance
from .observations import Borrowed
from .posterior import Posterior

PRIOR_DF = np.geomspace(1, 200, 12)  # how alike the groups may be
LOG_SCALES = np.linspace(-2, 2, 41)  # about the median of their variances
OUTLYING_SHARE = 0.03  # of the groups, which have a noise of their own
OUTLYING_SD = 3.0  # of the log variance of such a group
PRIOR_GROUPS = 2.0  # the number of groups that the prior weights count for
EM_STEPS = 30


class OwnNoise(NamedTuple):
    """The noise that one curve shows alone."""

    variance: float  # typical of a run of unit weight, in the user's units; or the dispersion
    df: float
    forms: Array | None  # the posterior weight of each variance function; None for counts
    overdispersed: float  # the posterior probability that counts are

    @classmethod
    def of(cls, fit: Posterior, y_unit: float) -> OwnNoise:
        rows = fit.rows
        count = rows.data.count * rows.copies
        df = max(count.sum() - fit.edf, 0.5)
        if fit.variance_weights is None:
            free = fit.weight * (fit.df < MOST_DF)
            return cls(free @ fit.scale / free.sum() if free.any() else 1.0, df, None, free.sum())
        typical = fit.weight @ np.exp(
            np.log(rows.data.weight / rows.precision) @ count / count.sum()
        )
        return cls(typical * y_unit**2, df, fit.variance_weights, 0.0)


def borrowed(curves: Sequence[OwnNoise], option: str | None) -> list[Borrowed]:
    """For each curve, a prior for its noise. ``option`` is the fit's ``variance``."""
    scale, df = np.array([one.variance for one in curves]), np.array([one.df for one in curves])
    if curves[0].forms is None:
        chance = np.array([one.overdispersed for one in curves])
        odds = PRIOR_GROUPS * constants.DISPERSION_ODDS + chance.sum()
        odds /= PRIOR_GROUPS + len(chance) - chance.sum()
        usual = (constants.DISPERSION + chance @ scale) / (1 + chance.sum())
        prior_df = constants.DISPERSION_DF + np.sqrt(chance.sum())
        return [Borrowed(usual, prior_df, np.array(odds))] * len(curves)
    usual, prior_df = _moderated(np.log(scale), df)
    forms = _forms(np.array([one.forms for one in curves]), option)
    return [Borrowed(usual, each, forms) for each in prior_df.tolist()]


def _moderated(logs: Array, df: Array) -> tuple[float, Array]:
    """The usual variance, and the degrees of freedom that it has for each group."""
    # Each variance is the usual one times an F, on its own and the prior's degrees of freedom.
    centre = np.median(logs)
    own, prior = df[:, None, None] / 2, PRIOR_DF[:, None] / 2
    z = logs[:, None, None] - centre - LOG_SCALES + np.log(own / prior)
    alike = own * z - (own + prior) * np.logaddexp(0, z) - betaln(own, prior)
    outlying = np.log(OUTLYING_SHARE / OUTLYING_SD) + stats.t.logpdf(
        (logs - centre) / OUTLYING_SD, 2
    )
    either = np.logaddexp(alike + np.log1p(-OUTLYING_SHARE), outlying[:, None, None])
    weight = np.exp(either.sum(axis=0) - logsumexp(either.sum(axis=0)))
    usual = np.exp(centre + weight.sum(axis=0) @ LOG_SCALES)
    prior_df = 1 / (weight.sum(axis=1) @ (1 / PRIOR_DF) + 1 / (df.sum() - df + NEGLIGIBLE))
    # A group that may be an outlier borrows less.
    apart = np.sum(np.exp(outlying[:, None, None] - either) * weight, axis=(1, 2))
    return usual, prior_df * (1 - apart) ** 2 / (1 + prior_df * apart)


def _forms(weights: Array, option: str | None) -> Array:
    """The log share of the groups that have each form of variance, by the EM algorithm."""
    prior = variance.prior(option) / variance.prior(option).sum()
    likelihood, shares = weights / (prior + TINY), prior
    for _ in range(EM_STEPS):
        counts = shares * ((1 / (likelihood @ shares)) @ likelihood)
        shares = (counts + PRIOR_GROUPS * prior) / (len(weights) + PRIOR_GROUPS)
    return np.log(shares + TINY)
