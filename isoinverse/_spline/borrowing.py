"""What the noise of many curves says about that of each, after Smyth (2004)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp

from .._typing import Array
from . import constants, noise
from .scales import Borrowed
from .spline import Spline

PRIOR_DF = np.geomspace(1, 200, 12)  # how alike the groups may be
LOG_SCALES = np.linspace(-2, 2, 41)  # about the median of their variances
LONERS = (
    0.03,
    3.0,
)  # the share of groups with a noise of their own, and the sd of its log variance
FORM_PRIOR = 2.0  # in groups: what the prior belief in each form is worth


class Shown(NamedTuple):
    """The noise that one curve shows alone."""

    variance: float  # typical of a run of unit weight, in the user's units; or the dispersion
    df: float
    forms: Array | None  # the belief in each; None for counts
    overdispersed: float  # the belief that counts are

    @classmethod
    def of(cls, spline: Spline, y_unit: float) -> Shown:
        levels, free = spline.levels, spline.shares * np.isfinite(spline.dfs)
        if spline.scatter is None:
            dispersion = free @ spline.scales / free.sum() if free.any() else 1.0
            return cls(dispersion, len(levels) - spline.edf, None, free.sum())
        typical = np.average(np.log(levels.weight / spline.problem.weight), weights=levels.count)
        df = max(levels.count.sum() - spline.edf, 0.5)
        return cls(spline.scale * np.exp(typical) * y_unit**2, df, spline.scatter.belief, 0.0)


def borrowed(shown: Sequence[Shown], variance: str | None) -> list[Borrowed]:
    """For each curve, a prior for its noise."""
    scale, df, doubt = (
        np.array(column) for column in zip(*(s[:2] + s[3:] for s in shown), strict=True)
    )
    if shown[0].forms is None:
        odds, usual, trust = constants.OVERDISPERSION
        odds = (2 * odds + doubt.sum()) / (2 + len(doubt) - doubt.sum())
        usual = (usual + doubt @ scale) / (1 + doubt.sum())
        return [Borrowed(usual, trust, np.array(odds))] * len(shown)

    # Each variance is the usual one times an F, on its own and the prior's degrees of freedom.
    logs, centre = np.log(scale), np.median(np.log(scale))
    own, prior = df[:, None, None] / 2, PRIOR_DF[:, None] / 2
    z = logs[:, None, None] - centre - LOG_SCALES + np.log(own / prior)
    alike = own * z - (own + prior) * np.logaddexp(0, z) - betaln(own, prior)
    share, spread = LONERS
    alone = np.log(share / spread / 2.5) - 1.5 * np.log1p(((logs - centre) / spread) ** 2 / 2)
    either = np.logaddexp(alike + np.log1p(-share), alone[:, None, None])
    belief = np.exp(either.sum(axis=0) - logsumexp(either.sum(axis=0)))
    usual = np.exp(centre + belief.sum(axis=0) @ LOG_SCALES)
    worth = 1 / (belief.sum(axis=1) @ (1 / PRIOR_DF) + 1 / np.maximum(df.sum() - df, 1e-9))
    # The belief that a group stands alone weighs on it as a chance of a far larger variance.
    apart = np.sum(np.exp(alone[:, None, None] - either) * belief, axis=(1, 2))
    worth *= (1 - apart) ** 2 / (1 + worth * apart)
    forms = _forms(np.array([one.forms for one in shown]), variance)
    return [Borrowed(usual, each, forms) for each in worth.tolist()]


def _forms(beliefs: Array, variance: str | None) -> Array:
    """The log share of the groups that have each form of noise, by the EM algorithm."""
    prior = np.exp(noise.prior(variance))
    prior /= prior.sum()
    likelihood, shares = beliefs / np.maximum(prior, 1e-300), prior
    for _ in range(30):
        counts = shares * ((1 / (likelihood @ shares)) @ likelihood)
        shares = (counts + FORM_PRIOR * prior) / (len(beliefs) + FORM_PRIOR)
    return np.log(shares + 1e-300)
