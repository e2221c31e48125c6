"""Estimating the further terms beside the spline, and taking them out of the response."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._input.sample import Sample
from .._input.settings import Settings
from .._numerics.family import FARTHEST
from .._numerics.levels import sums
from .._typing import Array
from .joint import Effects, Influence
from .runs import Runs, smooth

MOST_REFITS = 15
SETTLED = 0.05  # standard errors: the rounds end when no coefficient moves by more


def remove(sample: Sample, kept: Array | None, settings: Settings) -> tuple[Sample, Effects]:
    """The sample as it would be with the terms where they are held. ``kept`` rows set them.

    The spline is fitted to the adjusted rows, and the coefficients take a Newton step in which it
    follows them, until they settle.
    """
    rows = sample if kept is None else sample[kept]
    assert rows.terms is not None and sample.terms is not None
    family, terms = rows.family, rows.terms
    # Far from where they were observed, the terms would swamp the curve with their error.
    centre = np.average(terms, axis=0, weights=rows.weight)
    terms, coef, held = terms - centre, np.zeros(len(centre)), np.zeros(len(rows))
    adjusted = replace(rows, spent=rows.spent + len(coef))
    for turn in range(MOST_REFITS):
        spline = smooth(Runs(adjusted, settings))
        fit = Influence.of(spline, rows)
        held = (fit.matrix @ spline.coef)[fit.level]
        _, residual, variance = family.misfit(rows.y, held + terms @ coef)
        weight = fit.weight * variance
        totals = fit.matrix.T @ sums(fit.level, weight[:, None] * terms, len(fit.matrix))
        # What the curve cannot take up of each term.
        own = terms - (fit.matrix @ (fit.gain(spline, weight) @ totals))[fit.level]
        cov = np.linalg.inv((terms.T * weight) @ own)
        step = cov @ (terms.T @ (fit.weight * residual))
        step /= max(abs(terms @ step).max() / 4, 1) if family.counts else 1
        coef = coef + step
        if turn and np.all(step**2 < SETTLED**2 * cov.diagonal()):
            break
        adjusted = _without(rows, held, terms @ coef)

    units, df, pulls = rows.link_unit, float(spline.shares @ np.minimum(spline.dfs, 1e9)), None
    if rows.cluster is not None:
        assert sample.cluster is not None
        loading, count = own @ cov, int(sample.cluster.max()) + 1
        share = sums(rows.cluster, weight[:, None] * loading**2, count)
        present = np.count_nonzero(np.bincount(rows.cluster))
        # Leaving a cluster out moves a coefficient more, the more of its information it holds.
        pulls = sums(rows.cluster, (fit.weight * residual)[:, None] * loading, count)
        pulls *= units * np.sqrt(1 - 1 / present) / np.maximum(1 - share / share.sum(axis=0), 0.05)
        df = min(df, float(present - 1))
    held = (fit.matrix @ spline.coef)[spline.levels.nearest(sample.x)] - centre @ coef
    effects = Effects(coef * units, cov * units**2, df, pulls)
    return _without(sample, held, sample.terms @ coef).settled(), effects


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
    return replace(sample, y=y, weight=weight, spent=sample.spent + sample.terms.shape[1])
