"""Whether counts scatter more than their family allows."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtr

from .._typing import Array
from .family import Family
from .levels import Levels
from .spline import smooth_twice
from .variance import PSEUDO_DF, Noise, pseudo_residuals
from .warp import Warp

LEVEL = 0.02  # of each of the two tests; a false alarm costs only some length
AMPLE = 5  # trials or events at a typical x, for its mean to be near enough normal
DISPERSIONS = np.geomspace(1, 1e4, 121)


def dispersion(y: Array, levels: Levels, warp: Warp, family: Family) -> Noise:
    """The dispersion where it is significantly above one, and otherwise one.

    Repeated rows at one x are asked first, since their scatter owes nothing to the curve.
    """
    # Rows of 0 and 1 cannot be overdispersed among themselves.
    single_trials = family.name == "binomial" and bool(np.all((y == 0) | (abs(y) == 1)))
    found = None if single_trials else _within_levels(levels, family)
    if found is None:
        finite = levels.finite
        size = finite.weight if family.name == "binomial" else finite.weight * abs(finite.mean)
        if np.median(size) >= AMPLE:
            found = _about_the_spline(levels.binned, warp, family)
        else:
            found = _between_neighbours(finite, family)
    return found or Noise(1.0, np.inf, family.name)


def _pearson(squares: float, df: float, worth: float = 1.0) -> Noise | None:
    if df > 0 and chdtrc(worth * df, worth * squares) < LEVEL:
        return Noise(squares / df, max(worth * df, 1.0), "overdispersed")
    return None


def _within_levels(levels: Levels, family: Family) -> Noise | None:
    variance = family.variance(levels.mean)
    use = variance > 0
    return _pearson(np.sum(levels.scatter[use] / variance[use]), np.sum(levels.count[use] - 1))


def _between_neighbours(levels: Levels, family: Family) -> Noise | None:
    if len(levels) < 3:
        return None
    three = np.ones(3)
    total = np.convolve(levels.weight, three, "valid")
    variance = family.variance(np.convolve(levels.mean * levels.weight, three, "valid") / total)
    use = variance > 1e-12
    if family.name == "binomial":
        use &= np.convolve(levels.weight > 1, three, "valid") == 3
    squares = np.sum(pseudo_residuals(levels)[use] ** 2 / variance[use])
    return _pearson(squares, np.count_nonzero(use), PSEUDO_DF)


def _about_the_spline(levels: Levels, warp: Warp, family: Family) -> Noise | None:
    """A likelihood-ratio test in which a bend in the curve competes with extra noise."""
    if len(levels) < 4:
        return None
    smoother, _ = smooth_twice(levels, warp, family, 1.0)
    evidence = logsumexp(smoother.log_likelihood(DISPERSIONS[:, None]), axis=1)
    best = int(evidence.argmax())
    if ndtr(-np.sqrt(2 * (evidence[best] - evidence[0]))) >= LEVEL:
        return None
    df = len(levels) - smoother.average(DISPERSIONS[best]).edf
    return Noise(float(DISPERSIONS[best]), max(df, 1.0), "overdispersed")
