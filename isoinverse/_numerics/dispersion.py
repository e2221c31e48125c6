"""Whether counts scatter more than their family allows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtr

from .._typing import Array
from .family import Family
from .isotonic import rising_fit
from .levels import Levels
from .spline import COUNTS, smooth
from .variance import PSEUDO_DF, Noise, constant_noise, pseudo_residuals
from .warp import Warp

LEVEL = 0.02  # of each of the two tests; a false alarm costs only some length
AMPLE = 5  # trials or events at a typical x, for its mean to be near enough normal
FEWEST_LEVELS = 4
JUMP_SHARE = 0.5  # of the whole rise: so sharp a bend could not be told from noise
DISPERSIONS = np.geomspace(1, 1e6, 181)


def dispersion(y: Array, levels: Levels, warp: Warp, family: Family) -> Noise:
    """The dispersion where it is significantly above one, and otherwise one.

    Repeated rows at one x are asked first, since their scatter owes nothing to the curve.
    """
    # Rows of 0 and 1 cannot be overdispersed among themselves.
    single_trials = family.name == "binomial" and bool(np.all((y == 0) | (abs(y) == 1)))
    found = None if single_trials else _within_levels(levels, family)
    return found or _between_levels(levels.finite, warp, family) or Noise(1.0, np.inf, family.name)


def between_clusters(levels: Levels, warp: Warp, family: Family) -> Noise:
    """The dispersion of rows that each stand for a cluster. It is taken for granted, not tested."""
    doses = levels.finite
    variance = family.variance(levels.mean)
    use = variance > 0
    df = float(np.sum(levels.count[use] - 1))
    if df >= np.count_nonzero(use) > 0:
        found = float(np.sum(levels.scatter[use] / variance[use]) / df)
    else:
        informative = family.variance(rising_fit(doses.mean, doses.weight)) > 1e-12
        if np.count_nonzero(informative) < FEWEST_LEVELS:
            informative[:] = True
        means = doses[informative].binned
        found = max(constant_noise(replace(means, mean=family.steadied(means.mean))).variance, 1.0)
        for _ in range(2):  # the first guess takes the bend of the curve for noise
            found, df = _likeliest(means, warp, family, found)[:2]
    return Noise(max(found, 1.0), max(df, 1.0), "overdispersed" if found > 1 else family.name)


def _between_levels(levels: Levels, warp: Warp, family: Family) -> Noise | None:
    # The ends where none or all respond have no scatter to show, only a sharp bend.
    fit = rising_fit(levels.mean, levels.weight)
    informative = family.variance(fit) > 1e-12
    if np.count_nonzero(informative) < FEWEST_LEVELS:
        return None
    levels, steepest = levels[informative], np.diff(fit).max()
    size = levels.weight if family.name == "binomial" else levels.weight * abs(levels.mean)
    if np.median(size) < AMPLE:
        return _between_neighbours(levels, family)
    if steepest > JUMP_SHARE * (fit[-1] - fit[0]):
        return None
    return _about_the_spline(levels.binned, warp, family)


def _pearson(squares: float, df: float, worth: float = 1.0) -> Noise | None:
    if df > 0 and chdtrc(worth * df, worth * squares) < LEVEL:
        return Noise(squares / df, max(worth * df, 1.0), "overdispersed")
    return None


def _within_levels(levels: Levels, family: Family) -> Noise | None:
    variance = family.variance(levels.mean)
    use = variance > 0
    return _pearson(np.sum(levels.scatter[use] / variance[use]), np.sum(levels.count[use] - 1))


def _between_neighbours(levels: Levels, family: Family) -> Noise | None:
    three = np.ones(3)
    total = np.convolve(levels.weight, three, "valid")
    variance = family.variance(np.convolve(levels.mean * levels.weight, three, "valid") / total)
    use = variance > 1e-12
    if family.name == "binomial":
        use &= np.convolve(levels.weight > 1, three, "valid") == 3
    squares = np.sum(pseudo_residuals(levels)[use] ** 2 / variance[use])
    return _pearson(squares, int(use.sum()), PSEUDO_DF)


def _about_the_spline(levels: Levels, warp: Warp, family: Family) -> Noise | None:
    """A likelihood-ratio test in which a bend in the curve competes with extra noise."""
    found, df, gain = _likeliest(levels, warp, family, 1.0)
    return Noise(found, df, "overdispersed") if ndtr(-np.sqrt(2 * gain)) < LEVEL else None


def _likeliest(
    levels: Levels, warp: Warp, family: Family, guess: float
) -> tuple[float, float, float]:
    """The dispersion, its degrees of freedom, and its gain in log likelihood over one."""
    smoother, _ = smooth(levels, warp, family, COUNTS, guess)
    evidence = logsumexp(smoother.log_posterior(DISPERSIONS[:, None], COUNTS.lean), axis=1)
    best = int(evidence.argmax())
    df = len(levels) - smoother.average(DISPERSIONS[best], COUNTS.lean).edf
    return float(DISPERSIONS[best]), max(df, 1.0), float(evidence[best] - evidence[0])
