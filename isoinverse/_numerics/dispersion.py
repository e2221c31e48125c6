"""Whether counts scatter more than their family allows."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtr

from .._typing import Array
from .family import Family
from .isotonic import rising_fit
from .levels import Levels
from .smoother import Penalty, smooth
from .variance import PSEUDO_DF, Noise, pseudo_residuals
from .warp import Warp

LEVEL = 0.02  # of each of the two tests; a false alarm costs only some length
AMPLE = 5  # trials or events at a typical x, for its mean to be near enough normal
FEWEST_INFORMATIVE = 4
STEEPEST = 0.5  # of the whole rise: so sharp a bend could not be told from noise
COUNTS = Penalty(24, lean=2, bend_length=0.6, adaptive=True)
DISPERSIONS = np.geomspace(1, 1e6, 181)


def dispersion(y: Array, levels: Levels, warp: Warp, family: Family) -> Noise:
    """The dispersion where it is significantly above one, and otherwise one.

    Repeated rows at one x are asked first, since their scatter owes nothing to the curve.
    """
    found = within_levels(y, levels, family)
    return found or _between_levels(levels.finite, warp, family) or Noise(1.0, np.inf, family.name)


def _between_levels(levels: Levels, warp: Warp, family: Family) -> Noise | None:
    # The ends where none or all respond have no scatter to show, only a sharp bend.
    fit = rising_fit(levels.mean, levels.weight)
    informative = family.variance(fit) > 1e-12
    if np.count_nonzero(informative) < FEWEST_INFORMATIVE:
        return None
    levels, steepest = levels[informative], np.diff(fit).max()
    size = levels.weight if family.name == "binomial" else levels.weight * abs(levels.mean)
    if np.median(size) < AMPLE:
        return _between_neighbours(levels, family)
    if steepest > STEEPEST * (fit[-1] - fit[0]):
        return None
    return _about_the_spline(levels.binned, warp, family)


def _pearson(squares: float, df: float, worth: float = 1.0) -> Noise | None:
    if df > 0 and chdtrc(worth * df, worth * squares) < LEVEL:
        return Noise(squares / df, max(worth * df, 1.0), "overdispersed")
    return None


def within_levels(y: Array, levels: Levels, family: Family) -> Noise | None:
    if family.name == "binomial" and np.all((y == 0) | (abs(y) == 1)):
        return None  # rows of 0 and 1 cannot be overdispersed among themselves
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
    smoother, _ = smooth(levels, warp, family, COUNTS, 1.0)
    evidence = logsumexp(smoother.log_posterior(DISPERSIONS[:, None], COUNTS.lean), axis=1)
    best = int(evidence.argmax())
    if ndtr(-np.sqrt(2 * (evidence[best] - evidence[0]))) >= LEVEL:
        return None
    df = len(levels) - smoother.average(DISPERSIONS[best], COUNTS.lean).edf
    return Noise(float(DISPERSIONS[best]), max(df, 1.0), "overdispersed")
