"""Tests of whether counts scatter more than their family allows."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtr

from .._data.sample import Sample
from .._numerics.family import Family
from .._numerics.guards import RELATIVE_ERROR
from .._numerics.levels import Levels
from .._numerics.smoother import Penalty, smooth
from .._numerics.warp import Warp
from .._paper.gasser_sroka import PSEUDO_DF, Noise, Source, pseudo_residuals
from .._paper.isotonic import rising_fit
from .._spline.observations import Observations
from .._typing import Array

DISPERSION_ALPHA = 0.02  # of each of the two tests; a false alarm costs only some length
AMPLE = 5  # trials or events at a typical x, for its mean to be near enough normal
FEWEST_INFORMATIVE = 4
MOST_FOR_A_TURN = 24  # distinct x: more are merged before a turn is looked for
STEEPEST = 0.5  # of the whole rise: so sharp a bend could not be told from noise
COUNTS = Penalty(24, edf_power=2, bend_length=0.6, adaptive=True)
DISPERSIONS = np.geomspace(1, 1e6, 181)


def dispersion(sample: Sample, warp: Warp) -> Noise:
    """The dispersion where it is significantly above one, and otherwise one.

    Repeated rows at one x are asked first, since their scatter owes nothing to the curve.
    """
    levels, family = sample.levels, sample.family
    # Rows of 0 and 1 cannot be overdispersed.
    in_replicates = None if sample.all_or_none else within_levels(levels, family)
    significant = in_replicates or _between_levels(levels.finite, warp, family)
    return significant or Noise(1.0, np.inf, Source.FAMILY)


def _between_levels(levels: Levels, warp: Warp, family: Family) -> Noise | None:
    """The dispersion that the means at the distinct x show, if it is significant."""
    # The ends where none or all respond have no scatter to show, only a sharp bend.
    fit = rising_fit(levels.mean, levels.weight)
    informative = family.variance(fit) > RELATIVE_ERROR
    if np.count_nonzero(informative) < FEWEST_INFORMATIVE:
        return None
    levels = levels[informative]
    steepest = np.diff(fit).max()
    if not are_ample(levels, family):
        return _between_neighbours(levels, family)
    if steepest > STEEPEST * (fit[-1] - fit[0]):
        return None
    return _about_the_spline(levels.binned, warp, family)


def are_ample(levels: Levels, family: Family) -> bool:
    """Whether a typical x has enough trials or events for its mean to be near normal."""
    size = levels.weight if family.has_trials else levels.weight * abs(levels.mean)
    return bool(np.median(size) >= AMPLE)


def _pearson(squares: float, df: float, df_each: float = 1.0) -> Noise | None:
    """The dispersion ``squares / df`` if Pearson's test finds it significant, and else None.

    Each of the squares is worth ``df_each`` degrees of freedom.
    """
    if df > 0 and chdtrc(df_each * df, df_each * squares) < DISPERSION_ALPHA:
        return Noise(squares / df, max(df_each * df, 1.0), Source.OVERDISPERSED)
    return None


def replicates_measure_it(data: Observations, sample: Sample) -> bool:
    """Whether the spline should take the dispersion from the rows that were pooled.

    It should if they scatter significantly more than their family allows. It should too if their
    means turn back, since that misfit would otherwise be taken for overdispersion.
    """
    single_trials = sample.all_or_none and not sample.batches
    if single_trials or data.count.max() == 1:
        return False
    pooled = Levels(data.x, data.y, data.weight, data.count, data.scatter)
    if within_levels(pooled, sample.family) is not None:
        return True
    return sample.is_plain and _turns_once(pooled.at_most(MOST_FOR_A_TURN), sample.family)


def _turns_once(levels: Levels, family: Family) -> bool:
    """Whether Pearson's test rejects a rising curve through the means, but not one with a turn."""
    y, weight = levels.mean, levels.weight

    def is_rejected(fit: Array) -> bool:
        squares = weight @ ((y - fit) ** 2 / (family.variance(fit) + RELATIVE_ERROR))
        return _pearson(squares, int(np.sum(np.diff(fit) == 0))) is not None

    def with_a_turn(sign: int, cut: int) -> Array:
        before = sign * rising_fit(sign * y[:cut], weight[:cut])
        return np.r_[before, -sign * rising_fit(-sign * y[cut:], weight[cut:])]

    if not is_rejected(rising_fit(y, weight)):
        return False
    fits = (with_a_turn(sign, cut) for sign in (1, -1) for cut in range(1, len(y)))
    return not is_rejected(min(fits, key=lambda fit: weight @ family.deviance(y, fit)))


def within_levels(levels: Levels, family: Family) -> Noise | None:
    """The dispersion that the replicates at each x show, if it is significant."""
    variance = family.variance(levels.mean)
    use = variance > 0
    return _pearson(np.sum(levels.scatter[use] / variance[use]), np.sum(levels.count[use] - 1))


def _between_neighbours(levels: Levels, family: Family) -> Noise | None:
    """The dispersion that Gasser and Sroka's pseudo-residuals show, if it is significant."""
    three = np.ones(3)
    total = np.convolve(levels.weight, three, "valid")
    variance = family.variance(np.convolve(levels.mean * levels.weight, three, "valid") / total)
    use = variance > RELATIVE_ERROR
    if family.has_trials:
        use &= np.convolve(levels.weight > 1, three, "valid") == 3
    squares = np.sum(pseudo_residuals(levels)[use] ** 2 / variance[use])
    return _pearson(squares, int(use.sum()), PSEUDO_DF)


def _about_the_spline(levels: Levels, warp: Warp, family: Family) -> Noise | None:
    """A likelihood-ratio test in which a bend in the curve competes with extra noise."""
    smoother, _ = smooth(levels, warp, family, COUNTS, 1.0)
    evidence = logsumexp(smoother.log_posterior(DISPERSIONS[:, None], COUNTS.edf_power), axis=1)
    best = int(evidence.argmax())
    if ndtr(-np.sqrt(2 * (evidence[best] - evidence[0]))) >= DISPERSION_ALPHA:
        return None
    df = len(levels) - smoother.average(DISPERSIONS[best], COUNTS.edf_power).edf
    return Noise(float(DISPERSIONS[best]), max(df, 1.0), Source.OVERDISPERSED)
