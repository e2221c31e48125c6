"""Tests of lack of fit: do the means at the distinct x lie as near the curve as they should?

With m distinct x, and p effective parameters in the curve, the misfit S = sum(w (mean - fit)^2 / V)
has about m - p degrees of freedom. It is referred to chi-square if the variance V is known, as for
counts, and otherwise to F against the scatter of replicates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._fitting import dispersion
from .._fitting.runs import Curve
from .._numerics.guards import TINY
from .._paper.gasser_sroka import NO_NOISE
from .._paper.isotonic import rising_fit

FEWEST_DF = 0.5


class Test(NamedTuple):
    test: str  # its name, or why there is none
    statistic: float = np.nan
    df_num: float = np.nan
    df_denom: float = np.nan  # infinite for chi-square
    pvalue: float = np.nan


def lack_of_fit(curve: Curve) -> Test:
    if reason := _obstacle(curve):
        return Test(f"none: {reason}")
    runs, terms = curve.runs, len(curve.runs.settings.terms)
    levels, family = runs.levels.binned_with_control, runs.family
    if (fit := curve.posterior) is None:  # the isotonic fit has a parameter for each step
        fitted = rising_fit(levels.mean, levels.weight)
        df, variance = float(np.sum(np.diff(fitted) == 0)), runs.noise.at(levels.x)
    else:
        fitted, df = family.mean(fit.linear_at(levels.x)), len(levels) + terms - fit.edf
        variance = fit.starting_variance  # which a misfit has not swollen
    if df < FEWEST_DF:
        return Test("none: the curve has as many parameters as there are distinct x")
    if family.counts:
        variance = family.variance(fitted)
    elif runs.known_variance is not None:
        variance = runs.known_variance
    misfit = float(levels.weight @ ((levels.mean - fitted) ** 2 / (variance + TINY)))
    if family.counts and (scatter := dispersion.within_levels(levels, family)) is not None:
        pure, pure_df = scatter.variance, scatter.df  # batches differ, so they are the measure
    elif family.counts or runs.known_variance is not None:
        name = "Pearson chi-square" if family.counts else "chi-square"
        return Test(name, misfit, df, np.inf, float(chdtrc(df, misfit)))
    else:
        pure_df = float(levels.count.sum() - len(levels) - terms)
        if pure_df < 1 or levels.scatter.sum() <= NO_NOISE * levels.weight.sum():
            return Test("none: no replicates show the noise")
        pure = float(np.sum(levels.scatter / variance)) / pure_df
    statistic = misfit / df / pure
    return Test("lack-of-fit F", statistic, df, pure_df, float(fdtrc(df, pure_df, statistic)))


def _obstacle(curve: Curve) -> str | None:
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
