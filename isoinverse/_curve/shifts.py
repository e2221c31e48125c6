"""One curve for all groups, and the shift of each along x."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input.aligning import Aligner
from .._input.settings import Settings
from .._numerics.levels import sums
from .._spline.spline import Spline
from .._typing import Array
from . import preparing
from .curve import Curve
from .joint import Influence

MOST_MOVES = 25
STILL = 0.05  # standard errors: the search ends when no shift moves by more
LONGEST_MOVE = 0.2  # of the range
FARTHEST_MOVE = 2.0  # in all, of the first range: a group that never responds would run away


def slopes(spline: Spline, x: Array) -> Array:
    """On the link scale. Controls do not move with a shift, and so have none."""
    return np.interp(x, spline.x, np.gradient(spline.linear, spline.x)) * np.isfinite(x)


def _slope_noise(spline: Spline, fit: Influence, gain: Array, weight: Array, x: Array) -> float:
    """The share of the squared slopes that is their own noise, and so tells nothing of a shift."""
    cell = spline.x.searchsorted(x).clip(0, len(spline.x) - 1)
    held = np.bincount(cell, weight * np.isfinite(x), len(spline.x))
    moves = np.gradient(spline.table, spline.x, axis=0) @ gain @ fit.matrix.T
    noise = held @ moves**2 @ np.bincount(fit.level, weight, len(fit.matrix))
    return float(noise / max(weight @ slopes(spline, x) ** 2, 1e-100))


@dataclass(frozen=True, eq=False)
class Shifts:
    """The curve through the shifted rows, and the doubt about the shifts on its unit scale."""

    curve: Curve
    shifts: Array  # on the formula's scale, adding up to zero
    cov: Array
    follows: Array  # how the spline's coefficients move with each shift
    score: Array

    @classmethod
    def fitted(cls, aligner: Aligner, settings: Settings) -> Shifts:
        """The spline is fitted, and the shifts take a Newton step in which it follows them."""
        aligner.check_terms()
        shifts, damping, last = aligner.first_shifts, 1.0, np.zeros(len(aligner.fitted))
        farthest = FARTHEST_MOVE * aligner.sample(shifts).scale.span
        for _ in range(MOST_MOVES):
            sample = aligner.sample(shifts)
            sample = replace(sample, spent=len(shifts) - 1)
            found = cls._about(preparing.prepared(Curve.of(sample, settings)), shifts, aligner)
            step, error = found.cov @ found.score, np.sqrt(found.cov.diagonal())
            # The knots move with the shifts, so the last of the way is not smooth: close in on it.
            damping *= 0.5 if (step / error) @ (last / error) < 0 else 1.0
            if np.all(damping * abs(step) < STILL * error):
                break
            last = damping * step.clip(-LONGEST_MOVE, LONGEST_MOVE)
            moved = shifts + (last - last.mean()) * found.curve.scale.span - aligner.first_shifts
            shifts = aligner.first_shifts + moved / max(abs(moved).max() / farthest, 1)
        return found

    @classmethod
    def _about(cls, curve: Curve, shifts: Array, aligner: Aligner) -> Shifts:
        sample, spline, size = curve.sample, curve.spline, len(shifts)
        assert sample.group is not None
        fit, group = Influence.of(spline, sample), sample.group.clip(0)
        matrix, level, precision = fit
        _, residual, variance = curve.family.misfit(sample.y, (matrix @ spline.coef)[level])
        weight, column = precision * variance, -slopes(spline, sample.x)
        own = sums(group, (weight * column)[:, None] * matrix[level], size).T
        gain = fit.gain(spline, weight)
        follows = -gain @ own
        information = np.diag(np.bincount(group, weight * column**2, size)) + own.T @ follows
        if sample.terms is not None:  # they follow the shifts too
            terms = sample.terms - np.average(sample.terms, axis=0, weights=weight)
            totals = matrix.T @ sums(level, weight[:, None] * terms, len(matrix))
            terms = terms - (matrix @ gain @ totals)[level]
            across = sums(group, (weight * column)[:, None] * terms, size)
            inner = (sample.terms.T * weight) @ terms
            information -= across @ np.linalg.lstsq(inner, across.T, 0)[0]
        information /= 1 + _slope_noise(spline, fit, gain, weight, sample.x)
        # A shift that the responses cannot place stays within about the range of where it began.
        centring = np.eye(size) - 1 / size
        values, vectors = np.linalg.eigh(centring @ information @ centring)
        root = centring @ vectors / np.sqrt(1 + np.maximum(values, 0))
        cov = root @ root.T
        moved = (shifts - aligner.first_shifts) / curve.scale.span
        score = np.bincount(group, precision * residual * column, size) - moved
        return cls(curve, shifts, cov, follows, score)

    @cached_property
    def pulls(self) -> Array:
        """With clusters, a row for each: how far leaving it out moves the shifts."""
        sample, spline, size = self.curve.sample, self.curve.spline, len(self.shifts)
        assert sample.group is not None and sample.cluster is not None
        joint = self.curve.joint
        codes, count = joint.clusters.searchsorted(sample.cluster), len(joint.clusters)
        (matrix, level, precision), column = Influence.of(spline, sample), -slopes(spline, sample.x)
        _, residual, variance = self.curve.family.misfit(joint.y, (matrix @ spline.coef)[level])
        cell, score = codes * size + sample.group.clip(0), precision * residual
        own, share = (
            np.bincount(cell, values, count * size).reshape(count, size)
            for values in (score * column, precision * variance * column**2)
        )
        share = share / (share.sum(axis=0) + 1e-300)
        own += sums(codes, score[:, None] * matrix[level], count) @ self.follows
        held = (share * share).sum(axis=1) / np.maximum(share.sum(axis=1), 1e-300)
        return own @ self.cov / np.sqrt(np.maximum(1 - held, 0.05))[:, None]

    @cached_property
    def df(self) -> float:
        spline = self.curve.spline
        return float(spline.mean_df(spline.x).mean())

    def contrasts(self, one: Array, other: Array) -> tuple[Array, Array]:
        """The variance of each difference of two shifts, and its degrees of freedom."""

        def of(cov: Array) -> Array:
            return np.maximum(cov[one, one] + cov[other, other] - 2 * cov[one, other], 1e-300)

        sample = self.curve.sample
        if sample.cluster is None:
            return of(self.cov), np.full(len(one), self.df)
        assert sample.group is not None
        present = np.zeros((len(self.shifts), sample.cluster.max() + 1))
        present[sample.group[sample.group >= 0], sample.cluster[sample.group >= 0]] = 1
        both = present @ present.T
        df = both[one, one] + both[other, other] - both[one, other] - 1 - (both[one, other] == 0)
        alone = np.minimum(both[one, one], both[other, other]) < 2
        variance = np.maximum(of(self.pulls.T @ self.pulls), of(self.cov) / 4)
        return np.where(alone, np.inf, variance), np.maximum(df, 1)

    @cached_property
    def _doubt(self) -> tuple[Array, Array, Array]:
        cov = self.cov
        if self.curve.sample.cluster is not None:
            cov = max(cov, self.pulls.T @ self.pulls, key=np.trace)
        across = self.follows @ cov
        return cov.diagonal(), across, across @ self.follows.T

    def variance(self, group: int, vectors: Array, slope: Array) -> Array:
        """What the doubt about the shifts adds to that of a group's curve, on the link scale."""
        own, across, inner = self._doubt
        return np.maximum(
            slope * (slope * own[group] - 2 * vectors @ across[:, group])
            + np.einsum("ij,ij->i", vectors @ inner, vectors),
            0,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ShiftedCurve(Curve):
    """The common curve, seen on the axis of one group. Its fits are the common curve's own."""

    common: Shifts
    group: int

    def __post_init__(self) -> None:
        curve = self.common.curve
        shared = ("spline", "gaps", "evened", "joint", "isotonic", "_findings")
        vars(self).update({name: getattr(curve, name) for name in shared})
        vars(self.sample)["levels"] = curve.levels
