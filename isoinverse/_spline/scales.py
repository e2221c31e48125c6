"""From the residuals under each prior to the noise, and to what it adds to the evidence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.family import Family
from .._numerics.levels import Levels
from .._numerics.variance import PSEUDO_DF, pseudo_residuals, replicates_suffice
from .._typing import Array
from . import constants, noise
from .noise import Scatter
from .priors import in_use

PRECISION = 1e-5  # of the curve's height: with less noise the prior would be lost in rounding
SMALLEST = 1e-24  # of a variance


class Borrowed(NamedTuple):
    """The noise of other curves, as a prior for this one's."""

    variance: float  # typical of a run of unit weight; or the dispersion, if there is any
    df: float  # what that is worth
    belief: Array  # the log of that in each form of the noise; or the odds of a dispersion


@dataclass(frozen=True)
class Known:
    """What is known of the noise before the curve is fitted."""

    variance: str | None = None  # the option of the fit
    scale: float | None = None  # the variance of a run of unit weight, if the user gave it
    step: float = 0.0  # to which the readings were rounded
    dispersed: bool = False  # counts at one x scatter more than their family allows
    spent: float = 0.0  # degrees of freedom that went into further terms
    borrowed: Borrowed | None = None


class Pilot(NamedTuple):
    """A rough curve on the link scale, the weights of the levels, and its standard errors."""

    linear: Array
    weight: Array
    error: Array
    ends: Array  # where the curve may level off


class Fits(NamedTuple):
    """A row for each prior, fitted with the variances ``scale / weight``."""

    evidence: Array  # but for the likelihood
    deviance: Array
    fitted: Array
    leverage: Array
    weight: Array
    scale: Array
    free: Array  # whether the scale is estimated


class Seen(NamedTuple):
    """Sums of squares: one for each level, and then any others."""

    at: Array | slice  # the level of each
    shapes: Array  # its log variance under each form of the noise
    squares: Array
    df: Array


class Update(NamedTuple):
    evidence: Array
    weight: Array
    scale: Array
    df: Array
    scatter: Scatter | None = None


def shares(evidence: Array) -> Array:
    share = np.exp(evidence - evidence.max())
    return share / share.sum()


def _blends(shapes: Array, dosed: Levels) -> Array:
    """The log variance of each pseudo-residual, which shows the noise of three levels."""
    x, spread, variance = dosed.x, 1 / dosed.weight, np.exp(shapes[:, -len(dosed) :])
    left = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    before, after = left**2 * spread[:-2], (1 - left) ** 2 * spread[2:]
    total = variance[:, :-2] * before + variance[:, 1:-1] * spread[1:-1] + variance[:, 2:] * after
    return np.log(total / (before + spread[1:-1] + after))


@dataclass(frozen=True)
class Measurements:
    """One form of the noise for all priors, and a scale for each."""

    levels: Levels
    u: Array
    known: Known

    def variants(self, size: int) -> tuple[Array, Array, Array]:
        """Which priors to fit, whether each has a free scale, and what that adds to its belief."""
        return np.arange(size), np.full(size, self.known.scale is None), np.zeros(size)

    @cached_property
    def _worth(self) -> Array:
        """Readings that are stuck at a floor or a ceiling say nothing of the noise above it."""
        levels, tie = self.levels, self.known.step / 100
        worth = np.ones(len(levels))
        for end in (levels.mean.min(), levels.mean.max()) if tie else ():
            stuck = (abs(levels.mean - end) < tie) & (levels.scatter < tie**2 * levels.weight)
            worth[stuck] = levels.count[stuck].sum() < 3
        return np.maximum(worth, 1 - (worth @ levels.count - 3) / 4).clip(0, 1)

    def pilot(self, rough: Array) -> Pilot:
        levels = self.levels
        squares, df = np.array(levels.scatter), levels.count - 1.0
        pseudo, worth = pseudo_residuals(levels.finite) ** 2, PSEUDO_DF
        if replicates_suffice(levels):  # bends inflate these, so they only keep ties off zero
            pseudo, worth = np.full(len(pseudo), np.min(pseudo, initial=1.0)), 0.02
        elif len(pseudo) > 4:  # a jump inflates two neighbours, and no others
            apart = np.concatenate((pseudo[:2], pseudo, pseudo[-2:]))
            pseudo = np.minimum(pseudo, 10 * (apart[:-4] + apart[4:]))
        shapes = noise.forms(noise.heights(rough, rough), self.u)
        inner = np.arange(len(pseudo)) + len(levels) - len(pseudo) - 1
        at, blends = np.append(np.arange(len(levels)), inner), _blends(shapes, levels.finite)
        df = np.append(df, np.full(len(inner), worth)) * self._worth[at] + 1e-9
        seen = Seen(at, np.hstack((shapes, blends)), np.append(squares, worth * pseudo), df)
        floor = self._floor(rough, levels.weight) * PRECISION**2
        weight = levels.weight / self._variance(seen, floor)[0]
        weight = np.minimum(weight, levels.weight / self._floor(rough, weight))
        return Pilot(rough, weight, weight**-0.5, rough[[0, -1]])

    def _floor(self, curve: Array, weight: Array) -> Array:
        """The least variance of a run of unit weight."""
        apart = (curve - weight @ curve / weight.sum()) ** 2
        least = PRECISION**2 * (apart + np.sort(apart)[len(apart) // 2]) + SMALLEST
        return least * self.levels.weight / self.levels.count

    def _variance(self, seen: Seen, floor: Array) -> tuple[Array, Scatter | None]:
        known = self.known
        if known.scale is not None:
            return np.maximum(known.scale, floor), None
        floor = np.maximum(floor, known.step**2 / 12 * self.levels.weight / self.levels.count)
        prior = known.borrowed.belief if known.borrowed else noise.prior(known.variance)
        squares, shapes = np.maximum(seen.squares, seen.df * floor[seen.at]), seen.shapes
        scatter = Scatter.of(shapes, self.u[seen.at], squares, seen.df, prior, known.variance)
        shapes = shapes[:, : len(floor)]
        return np.maximum(np.exp(scatter.log_variance(shapes, self.u)), floor), scatter

    def update(self, fits: Fits) -> Update:
        levels, known, scale = self.levels, self.known, fits.scale
        if known.scale is not None:
            return Update(fits.evidence - fits.deviance / 2, fits.weight, scale, np.inf * scale)
        rows = self._worth @ levels.count
        spent = min(known.spent, max(rows - 3, 0))
        df = self._worth * (levels.count - fits.leverage) * (1 - spent / rows) + 1e-9
        floor = self._floor(fits.fitted[0], fits.weight)
        least = np.maximum(floor, known.step**2 / 12 * levels.weight / levels.count)
        squares = levels.scatter + levels.weight * (levels.mean - fits.fitted) ** 2
        squares, left = np.maximum(squares, df * least), df.sum(axis=1)
        # The prior of the scale counts as further residuals. It falls away toward no noise, which
        # keeps a few runs from interpolation.
        usual, worth = known.borrowed[:2] if known.borrowed else (0.0, 0.0)

        def misfit(precision: Array) -> Array:
            typical = np.exp(np.average(np.log(precision), weights=levels.count))
            return squares @ precision + worth * usual * typical

        rows, left = rows - spent + worth, left + worth
        lost = misfit(fits.weight / levels.weight) / scale + (rows - 0.5) * np.log(scale)
        evidence = fits.evidence - (lost + np.log(left)) / 2
        share = shares(evidence)
        curve = share @ fits.fitted
        shapes = noise.forms(noise.heights(curve, curve), self.u)
        seen = Seen(slice(None), shapes, share @ squares, share @ df)
        variance, scatter = self._variance(seen, floor)
        scale = misfit(1 / variance) / np.maximum(left - 0.5, left / 2)
        # Halfway between the posterior's, which trusts the prior, and the residuals' own.
        df = np.maximum((left + rows - 2) / 2, 1)
        return Update(evidence, levels.weight / variance, scale, df, scatter)


@dataclass(frozen=True)
class Counts:
    """The noise is the family's. The smooth priors are tried again with a free dispersion."""

    levels: Levels
    family: Family
    known: Known

    @property
    def _prior(self) -> tuple[float, float, float]:
        """The odds of a dispersion, its usual size, and what that is worth."""
        lent = self.known.borrowed
        return (float(lent.belief), lent.variance, lent.df) if lent else constants.OVERDISPERSION

    @property
    def _able(self) -> Array:
        """A single trial cannot be overdispersed."""
        weight = self.levels.weight
        return (weight - 1).clip(0, 1) if self.family.name == "binomial" else np.ones(len(weight))

    def variants(self, size: int) -> tuple[Array, Array, Array]:
        smooth = [
            i
            for i, prior in enumerate(in_use(self.family))
            if prior.rough < 0.2 and not prior.waves
        ]
        if self.known.dispersed and self._able.any() and self.levels.count.max() == 1:
            # With no replicates to measure it, a rough curve would pass the scatter off as shape.
            return np.array(smooth), np.ones(len(smooth), bool), np.zeros(len(smooth))
        again = smooth * (bool(self._able.any()) and not self.known.dispersed)
        free = np.arange(size + len(again)) >= size
        odds = np.log(self._prior[0])
        return np.array([*range(size), *again]), free | self.known.dispersed, odds * free

    def pilot(self, rough: Array) -> Pilot:
        family, weight = self.family, self.levels.weight
        block = np.cumsum(np.diff(rough, prepend=-np.inf) > 1e-12) - 1
        total = np.bincount(block, weight)[block]
        events = np.array([[0.5], [constants.UNSEEN]])
        most = total + 2 * events * (family.name == "binomial")
        mean, ends = (rough * total + family.sign * events) / most
        error = (total * family.variance(mean)) ** -0.5
        return Pilot(family.link(mean), weight, error, family.link(ends[[0, -1]]))

    def update(self, fits: Fits) -> Update:
        levels, dispersed, scale = self.levels, self.known.dispersed, fits.scale
        expected = levels.weight * self.family.variance(fits.fitted)
        # Where next to none or all are expected to respond, there is no scatter to see.
        worth = self._able * np.minimum(expected, 1)
        squares = (levels.weight * (levels.mean - fits.fitted)) ** 2 / np.maximum(expected, 1)
        squares, seen = squares @ self._able, worth.sum(axis=1)
        left = (worth * (1 - fits.leverage)).sum(axis=1)
        # The deviance of single trials says nothing of the dispersion, and is left unscaled.
        misfit = fits.deviance * scale - squares * (1 - 1 / scale)
        if dispersed:
            own = self.family.variance(levels.mean)
            within, df = np.sum(levels.scatter[own > 0] / own[own > 0]), levels.count[own > 0] - 1
            misfit, squares = misfit + within / scale, squares + within
            seen, left = seen + df.sum(), left + df.sum()
        _, usual, trust = (0, 1.0, 1.0) if dispersed else self._prior
        misfit += seen * np.log(scale) + fits.free * (
            trust * (np.log(scale / usual) + usual / scale - 1) + np.log1p(left / trust)
        )
        if not dispersed:  # no dispersion is supposed of counts that could not show one
            misfit -= 2 * fits.free * np.log(np.minimum(seen / 3 + 1e-9, 1))
        found = np.maximum((squares + trust * usual) / (left + trust), 1.0)
        return Update(
            fits.evidence - misfit / 2,
            fits.weight,
            np.where(fits.free, found, 1.0),
            np.where(fits.free, (left + seen) / 2 + trust, np.inf),
        )
