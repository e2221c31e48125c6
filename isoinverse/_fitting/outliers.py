"""Finding outliers, by residuals that need no curve and then by the spline."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.sample import FEWEST_X, Sample
from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE, TINY, t_quantile
from .._numerics.levels import MOST_BINS
from .._paper.gasser_sroka import constant_noise, pseudo_residuals
from .._paper.isotonic import rising_fit
from .._spline.pivot import Pivot
from .._spline.posterior import Posterior
from .._typing import Array
from ..exceptions import Unfit
from .runs import Runs

MOST_RESIDUALS = 20_000  # ample to see a change in the noise
MOST_A_ROW = 100  # of a table of means
PSEUDO_INFLATION = 1.8  # of the variance of a mean of the roots of correlated pseudo-residuals
# The chance of calling some sound row an outlier, and the fewest standard errors at which one is. A
# warning is strict, so that skewed noise seldom raises it; a robust fit loses little by a mistake.
TO_WARN = (0.005, 5.0)
TO_SET_ASIDE = (0.03, 3.5)
SUSPECT = 3.0  # robust standard deviations from the isotonic fit
MASKING = 0.7  # a row draws a small sample's fit toward it, and shows this share of its distance
LOW_QUANTILE = (0.4, 0.524)  # of absolute residuals, and its value for normal noise
NEARBY_RESIDUALS = 8  # residuals whose scatter a row must also stand out from
FEWEST_CUT_OFF_DF = 5  # curvature inflates so few pseudo-residuals, which makes up for their error
MOST_TURNS = 12
MOST_SHARE = 0.25  # of the rows: more than that are the noise, not exceptions to it
MOST_DROPS = 5
LEAST_LEFT = 0.05  # of a residual's variance, however high its leverage


Variance = Callable[[Array], Array]  # of a run of unit weight at each x


class Residuals(NamedTuple):
    """Residuals, with the place and the worth of each."""

    level: Array  # the position of its x among the distinct x
    value: Array
    df: Array


class Scores(NamedTuple):
    """How far some rows lie from the other rows, in standard errors."""

    from_neighbours: Array  # outside the range of the isotonic fit at the x on each side
    from_the_line: Array  # from the straight line between those two
    df: float  # of the standard errors


def curve_free_residuals(sample: Sample, smooth_too: bool = False) -> Residuals:
    """Residuals that need no curve: those of replicates, and pseudo-residuals of the means.

    Pseudo-residuals that show the curve and not the noise are left out, unless ``smooth_too``.
    """
    sample = sample.expanded(MOST_A_ROW)
    levels = sample.levels
    parts: list[tuple[Array, Array, Array]] = [(np.empty(0), np.empty(0), np.empty(0))]
    if len(levels) < len(sample):
        ends = np.cumsum(levels.count)
        rows = np.arange(0, len(sample), len(sample) // MOST_RESIDUALS + 1)
        level = ends.searchsorted(rows, side="right")
        rows = rows[levels.count[level] > 1]
        level = level[levels.count[level] > 1]
        variance = np.maximum(1 / sample.weight[rows] - 1 / levels.weight[level], TINY)
        residual = (sample.y[rows] - levels.mean[level]) / np.sqrt(variance)
        parts.append((level, residual, 1 - 1 / levels.count[level]))
    if not levels.replicated:
        size = len(levels.finite)
        if size > MOST_RESIDUALS:  # evenly spaced groups of ten neighbours
            starts = np.arange(0, size - 10, 10 * size // MOST_RESIDUALS)
            level = (starts[:, None] + np.arange(10)).ravel()
        else:
            level = np.arange(size)
        pseudo = pseudo_residuals(levels.finite[level])
        # Noise makes neighbours alternate in sign. If they do not, they show the curve instead.
        if smooth_too or pseudo[1:] @ pseudo[:-1] < 0:
            parts.append((level[1:-1], pseudo, np.full(len(pseudo), 1 / PSEUDO_INFLATION)))
    rank, residual, df = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    return Residuals(rank, residual, df)


def find(runs: Runs, strictness: tuple[float, float], by_spline: bool) -> Array:
    """The positions of the rows that are far from their replicates, or out of the others' order.

    If the noise may change, suspects are tried again by that which the other rows show.
    """
    if runs.sample.summarised:
        return np.empty(0, int)
    if (censored := runs.sample.censored) is not None:  # their ties would pass for precision
        exact = replace(runs.sample[censored == 0], censored=None)
        if len(np.unique(exact.x[exact.x > -np.inf])) < FEWEST_X:
            return np.empty(0, int)
        among_exact = find(Runs(exact, runs.settings), strictness, by_spline)
        return np.flatnonzero(censored == 0)[among_exact]
    sample, settings, fit = runs.sample, runs.settings, runs.isotonic.fit
    variance_is_known = runs.known_variance is not None
    suspects = _out_of_order(sample, fit, strictness, runs.noise.at if variance_is_known else None)
    noise_may_change = settings.variance != "constant" if by_spline else settings.local
    if variance_is_known or not (len(suspects) and noise_may_change) or sample.family.counts:
        return suspects
    others = Runs(sample.without(suspects), settings)
    with suppress(Unfit):  # the others are too few to show it
        variance = partial(_upper_variance, others.spline) if by_spline else others.noise.at
        return _out_of_order(sample, fit, strictness, variance)
    return suspects if by_spline else _out_of_order(sample, fit, strictness, runs.noise.at)


def _upper_variance(fit: Posterior, x: Array) -> Array:
    """The variance of a run, raised by two standard errors of the variance function's form."""
    # Read from the degrees of freedom, whose floor keeps a great doubt from excusing any row.
    spread = 4 * np.maximum(1 / fit.noise_df(x) - fit.weight @ (1 / fit.df), 0)
    return fit.noise(x) * np.exp(2 * np.sqrt(spread))


def sound(runs: Runs) -> Array:
    """A mask of the rows that a robust fit keeps."""
    kept = np.ones(len(runs.sample), bool)
    kept[find(runs, TO_SET_ASIDE, by_spline=True)] = False
    if runs.family.counts or len(runs.sample) > MOST_BINS:
        return kept
    return _off_the_curve(runs, kept)


def _cut_off(strictness: tuple[float, float], rows: int, df: float) -> float:
    """The standard errors at which one of so many rows is an outlier (Bonferroni's rule)."""
    return max(t_quantile(strictness[0] / (2 * rows), max(df, FEWEST_CUT_OFF_DF)), strictness[1])


def _out_of_order(
    sample: Sample, fit: Array, strictness: tuple[float, float], noise: Variance | None
) -> Array:
    """The positions of the rows that lie far from ``fit``, an isotonic fit to the means.

    This assumes no smoothness. All suspects are taken out, so that they cannot hide one another,
    and then let back in, the nearest first.
    """
    no_rows = np.empty(0, int)
    least_sd = NEGLIGIBLE
    if sample.family.counts:
        y = sample.family.stabilised(sample.y)
        least_sd = 1.0
        if np.ptp(y) ** 2 * sample.weight.max() < strictness[1] ** 2:
            return no_rows
        sample = replace(sample, y=y, family=Family())
        fit = rising_fit(sample.levels.mean, sample.levels.weight)
    distance = sample.y - (fit if len(fit) == len(sample) else np.repeat(fit, sample.levels.count))
    distance *= distance
    distance *= sample.weight
    sizes = np.sort(abs(curve_free_residuals(sample, smooth_too=True).value))
    spread = max(sizes[int(LOW_QUANTILE[0] * len(sizes))] / LOW_QUANTILE[1], least_sd)
    visible_share = MASKING if len(sample) <= MOST_BINS else 1.0
    if distance.max() < (visible_share * _cut_off(strictness, len(sample), np.inf) * spread) ** 2:
        return no_rows
    kept = distance <= (SUSPECT * spread) ** 2
    for turn in range(MOST_TURNS):
        others = sample[kept]
        suspects = np.flatnonzero(~kept)
        if len(suspects) == 0 or len(others) < FEWEST_X or len(others.levels.finite) < FEWEST_X:
            return no_rows
        outside, away, df = _scores(sample[~kept], others, noise, least_sd)
        cut_off = _cut_off(strictness, len(sample), df)
        is_sound = outside < cut_off
        if not is_sound.any():
            break
        if turn < MOST_TURNS - 1:
            is_sound &= away <= max(away[is_sound].min(), cut_off)
        kept[suspects[is_sound]] = True
    # Where most replicates are far from one another, that x is noisy and no row is to blame.
    count = sample.levels.count
    suspects_at_x = np.add.reduceat(~kept, np.cumsum(count) - count, dtype=int)
    outliers = np.flatnonzero(
        ~kept & np.repeat((suspects_at_x == 1) | (2 * suspects_at_x < count), count)
    )
    return outliers if len(outliers) <= MOST_SHARE * len(sample) else no_rows


def _scores(rows: Sample, others: Sample, noise: Variance | None, least: float) -> Scores:
    """The distances of these ``rows`` from the isotonic fit to the ``others``."""
    levels = others.levels
    pooled = constant_noise(others.levels)
    fit = rising_fit(levels.mean, levels.weight)
    below, above = levels.x.searchsorted(rows.x, "right") - 1, levels.x.searchsorted(rows.x)
    padded, weight = np.r_[fit, np.inf, -np.inf], np.r_[levels.weight, np.inf]
    low, high = padded[below] - rows.y, rows.y - padded[above]
    variance = np.maximum(max(pooled.variance, least**2), _nearby_variance(others, above))
    if noise is not None:
        variance = np.maximum(variance, noise(rows.x))
    error = np.sqrt(variance * (1 / rows.weight + 1 / weight[np.where(low > high, below, above)]))
    line = np.interp(rows.x, levels.finite.x, fit[-len(levels.finite) :])
    return Scores(np.maximum(low, high) / error, abs(rows.y - line) / error, pooled.df)


def _nearby_variance(sample: Sample, at_level: Array) -> Array:
    """The mean squared residual at each of these levels, and at their neighbours if need be."""
    level, residual, _ = curve_free_residuals(sample, smooth_too=True)
    order = np.lexsort((abs(residual), level))
    level = level[order]
    total = np.r_[0, np.cumsum(residual[order] ** 2)]
    first, last = level.searchsorted(at_level), level.searchsorted(at_level, "right")
    reach = np.maximum(NEARBY_RESIDUALS - (last - first), 0) // 2
    first, last = np.maximum(first - reach, 0), np.minimum(last + reach, len(level))
    return (total[last] - total[first]) / np.maximum(last - first, 1)


def _off_the_curve(runs: Runs, kept: Array) -> Array:
    """Go on to drop, from the mask ``kept``, rows that a spline through the others rules out."""

    def standardised(rows: Sample, spline: Posterior, sign: int) -> Array:
        """``sign`` is -1 for rows that the spline was fitted to, and 1 for others."""
        curve = Pivot.of(spline, spline.curve(rows.x))
        run_variance = spline.noise(rows.x) / rows.weight
        variance = np.maximum(run_variance + sign * curve.error**2, LEAST_LEFT * run_variance)
        return abs(rows.y - curve.mean) / np.sqrt(variance)

    sample = runs.sample
    fitted = Runs(rows := sample[kept], runs.settings).spline
    for _ in range(min(int(MOST_SHARE * len(sample)) - int((~kept).sum()), MOST_DROPS)):
        count = np.repeat(rows.levels.count, rows.levels.count)
        x = rows.levels.finite.x
        is_judged = (count > 1) | ((rows.x > x[0]) & (rows.x < x[-1]))  # an end may just be steep
        if rows.censored is not None:
            is_judged &= rows.censored == 0
        if len(x) <= FEWEST_X + 2 and count.min() == 1:
            break
        worst = np.flatnonzero(kept)[(standardised(rows, fitted, -1) * is_judged).argmax()]
        alone = np.arange(len(sample)) == worst
        fitted = Runs(rows := sample[kept & ~alone], runs.settings).spline
        cut_off = _cut_off(TO_SET_ASIDE, len(sample), float(fitted.noise_df(sample.x[alone])[0]))
        if standardised(sample[alone], fitted, 1)[0] < cut_off:
            break
        kept = kept & ~alone
    return kept
