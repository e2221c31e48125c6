"""Estimating the further terms beside a flexible curve, and taking them out of the response."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._input.sample import Sample
from .._numerics import shapes
from .._numerics.basis import basis
from .._numerics.isotonic import rising_fit
from .._numerics.levels import FINE_GRID, Levels, sums
from .._numerics.penalised import Equations, Smoother
from .._numerics.spline import COUNTS, FARTHEST, MEASUREMENTS, MOST_STEPS, off_the_edge
from .._numerics.warp import Warp
from .._typing import Array

SETTLED = 1e-3  # standard errors: scoring stops when no coefficient moves by more


@dataclass(frozen=True)
class Effects:
    """The terms' coefficients in the user's units; for counts, on the link scale."""

    coef: Array
    cov: Array  # for independent rows; for counts, at a dispersion of one
    df: float
    # With clusters, how far each moves the coefficients; or, with a local variance, each row.
    pulls: Array | None


def remove(sample: Sample, kept: Array | None, warp: Warp, local: bool) -> tuple[Sample, Effects]:
    """The sample as it would be with the terms where they are held. ``kept`` rows set them."""
    rows = sample if kept is None else sample[kept]
    assert rows.terms is not None and sample.terms is not None
    family, levels = rows.family, rows.levels.binned_with_control
    prior, control = COUNTS if family.counts else MEASUREMENTS, rows.has_control
    matrix, level = basis(warp(levels.x), prior.segments, control), levels.nearest(rows.x)
    centre, spread = rows.terms.mean(axis=0), rows.terms.std(axis=0)
    terms, size = (rows.terms - centre) / np.where(spread > 0, spread, 1), matrix.shape[1]
    bend = prior.bend_length * (len(levels) >= FINE_GRID)
    shape = shapes.straight(np.ones(prior.segments + 1), bend, control, len(centre))

    y, weight, scale = rows.y, rows.weight, None
    if family.counts:
        nudged = off_the_edge(Levels(rows.x, y, weight, weight, weight), family, 1.0)
        start = off_the_edge(levels, family, 1.0)
        linear, scale = family.link(rising_fit(start.mean, start.weight))[level], 1.0
    coef = np.zeros(len(shape.centre))
    for _ in range(MOST_STEPS):
        if family.counts:
            mean = family.mean(linear)
            variance = family.variance(mean)
            y, weight = (
                linear + ((nudged.mean - mean) / variance).clip(-5, 5),
                nudged.weight * variance,
            )
        smoother = Smoother(_equations(matrix, level, terms, y, weight), shape)
        posterior = smoother.average(scale, prior.lean)
        step, coef = posterior.coef - coef, posterior.coef
        linear = (matrix @ coef[:size])[level] + terms @ coef[size:]
        if not family.counts or np.all(step**2 < SETTLED**2 * posterior.cov.diagonal()):
            break
        linear = linear.clip(-FARTHEST, FARTHEST)

    units, df, pulls = rows.scale.y_unit / spread, posterior.df, None
    if rows.cluster is not None or local:
        gain = posterior.gain[size:]
        loading = (matrix @ gain[:, :size].T)[level] + terms @ gain[:, size:].T
        codes = np.arange(len(rows)) if rows.cluster is None else rows.cluster
        count = int((codes if sample.cluster is None else sample.cluster).max()) + 1
        share = sums(codes, weight[:, None] * loading**2, count)
        present = np.count_nonzero(np.bincount(codes))
        # Leaving a cluster out moves a coefficient more, the more of its information it holds.
        pulls = sums(codes, (weight * (y - linear))[:, None] * loading, count)
        pulls *= units * np.sqrt(1 - 1 / present) / np.maximum(1 - share / share.sum(axis=0), 0.05)
        df = min(df, float(present - 1))
    beta = coef[size:] / spread
    effects = Effects(
        coef[size:] * units, posterior.cov[size:, size:] * np.outer(units, units), df, pulls
    )
    held = (matrix @ coef[:size])[levels.nearest(sample.x)] - centre @ beta
    return _without(sample, held, sample.terms @ beta), effects


def _equations(matrix: Array, level: Array, terms: Array, y: Array, weight: Array) -> Equations:
    """For the columns ``matrix[level]`` and ``terms``, without building the first."""
    weighted = terms * weight[:, None]
    across = matrix.T @ sums(level, weighted, len(matrix))
    own = (matrix.T * np.bincount(level, weight, len(matrix))) @ matrix
    moment = np.r_[np.bincount(level, weight * y, len(matrix)) @ matrix, y @ weighted]
    gram = np.block([[own, across], [across.T, weighted.T @ terms]])
    return Equations(gram, moment, float(weight @ (y * y)), len(y))


def _without(sample: Sample, held: Array, effect: Array) -> Sample:
    """Counts are reweighted so that each row keeps its score and its information."""
    family, y, weight = sample.family, sample.y, sample.weight
    if not family.counts:
        y = y - effect
    elif family.name == "poisson":
        factor = np.exp(family.sign * effect)
        y, weight = y / factor, weight * factor
    else:
        linear = (held.clip(-FARTHEST, FARTHEST), (held + effect).clip(-FARTHEST, FARTHEST))
        there, own, y = (family.sign * v for v in (*map(family.mean, linear), y))
        successes, failures = y * (1 - own) / (1 - there), (1 - y) * own / there
        y, weight = (
            family.sign * successes / (successes + failures),
            weight * (successes + failures),
        )
    assert sample.terms is not None
    return replace(sample, y=y, weight=weight, spent=sample.terms.shape[1]).settled()
