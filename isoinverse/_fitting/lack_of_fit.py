"""Tests of lack of fit: do the means at the distinct x lie as near the curve as they should?

With m distinct x, and p effective parameters in the curve, the misfit S = sum(w (mean - fit)^2 / V)
has about m - p degrees of freedom. It is referred to chi-square if the variance V is known, as for
counts, and otherwise to F against the scatter of replicates.

Controls on a log axis have a mean of their own, so they add nothing to S. They are tested apart,
for lying beyond the curve at the lowest dose, which no monotone curve allows.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr

from .._numerics.figures import Test
from .._numerics.guards import INFINITE_DF, TINY
from .._paper.gasser_sroka import NO_NOISE
from .._paper.isotonic import rising_fit
from .._typing import Array
from . import dispersion
from .curve import Curve

LEAST_MISFIT_DF = 0.5
ORDER_ALPHA = 0.05  # the test of the controls is reported only if it fails at this level


def test(curve: Curve, with_single_runs: bool = True) -> Test:
    """Test one group's spline or isotonic fit, or say why it cannot be tested."""
    if reason := _obstacle(curve):
        return Test(f"none: {reason}")
    runs = curve.runs
    terms = len(curve.runs.settings.terms)
    levels, family = runs.levels.binned_with_control, runs.family
    if curve.is_isotonic:  # the isotonic fit has a parameter for each step
        fitted = rising_fit(levels.mean, levels.weight)
        df = float(np.sum(np.diff(fitted) == 0))
        variance = runs.noise.at(levels.x)
    else:
        fit = curve.spline
        fitted = family.mean(fit.linear_at(levels.x))
        df = len(levels) + terms - fit.edf
        variance = fit.starting_variance  # which a misfit has not swollen
    if df < LEAST_MISFIT_DF:
        return Test("none: the curve has as many parameters as there are distinct x")
    if family.counts:
        variance = family.variance(fitted)
    elif runs.known_variance is not None:
        variance = runs.known_variance
    by_level = levels.weight * (levels.mean - fitted) ** 2 / (variance + TINY)
    if not (with_single_runs or family.counts or runs.known_variance is not None):
        by_level = by_level[levels.count > 1]
        df *= len(by_level) / len(levels)
    squares = float(by_level.sum())

    if family.counts and (scatter := dispersion.within_levels(levels, family)) is not None:
        pure, pure_df = scatter.variance, scatter.df  # batches differ, so they are the measure
    elif family.counts or runs.known_variance is not None:
        pure, pure_df = 1.0, np.inf
    else:
        pure_df = float(levels.count.sum() - len(levels) - terms)
        if pure_df < 1 or levels.scatter.sum() <= NO_NOISE * levels.weight.sum():
            return Test("none: no replicates show the noise")
        pure = float(np.sum(levels.scatter / variance)) / pure_df

    if pure_df == np.inf:
        name = "Pearson chi-square" if family.counts else "chi-square"
        outcome = Test(name, squares, df, np.inf, float(chdtrc(df, squares)))
    else:
        statistic = squares / df / pure
        outcome = Test(
            "lack-of-fit F", statistic, df, pure_df, float(fdtrc(df, pure_df, statistic))
        )
    if curve.is_isotonic or not runs.sample.has_control:
        return outcome
    if family.counts:  # if the two are equal, they share one variance
        variance = family.variance(np.average(fitted[:2], weights=levels.weight[:2]))
    of_controls = _order_of_controls(fitted, pure * variance / levels.weight, pure_df)
    return of_controls if of_controls.pvalue < min(outcome.pvalue, ORDER_ALPHA) else outcome


def _order_of_controls(fitted: Array, variance: Array, df: float) -> Test:
    """The one-sided t test of the controls against the curve at the lowest dose.

    ``variance`` is that of the mean at each x. The controls are one of many x, so the p-value is
    multiplied by their number (Bonferroni's correction).
    """
    t = float((fitted[0] - fitted[1]) / np.sqrt(variance[:2].sum() + TINY))
    return Test("control-order t", t, 1.0, df, len(fitted) * float(stdtr(min(df, INFINITE_DF), -t)))


def _obstacle(curve: Curve) -> str | None:
    """Why this curve can have no test of fit, or None if it can."""
    sample, levels = curve.runs.sample, curve.runs.levels
    if sample.group is not None:
        return "the groups share one curve, whose test is that of parallelism"
    if sample.cluster is not None:
        return "the rows of a cluster are not independent"
    if sample.censored is not None and sample.censored.any():
        return "censored readings have no mean to compare"
    if sample.family.counts:
        return None if dispersion.are_ample(levels, sample.family) else "the counts are too small"
    if not levels.replicated and curve.runs.known_variance is None:
        return "most x have no replicates to show the noise"
    return None
