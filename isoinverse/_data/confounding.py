"""Refusing covariates whose effects the data cannot tell apart."""

from __future__ import annotations

import numpy as np

from .._numerics.guards import RELATIVE_ERROR
from .._numerics.levels import sums
from .._typing import Array
from ..exceptions import Unfit
from .sample import FEWEST_X, Sample

COLLINEAR = 1e-7  # of a term's spread: what is left of it below this is rounding error
FEWEST_TO_MIMIC = 12  # with fewer, a term may follow the order of x by chance


def check(sample: Sample, names: list[str], x_name: str) -> None:
    """Refuse covariates that are too many, constant, collinear, or determined by x."""
    assert sample.covariates is not None
    if sample.size <= len(names) + FEWEST_X:
        raise Unfit(
            f"the covariates have {len(names)} coefficients, and there are {sample.size} rows. "
            "Add runs, or leave out terms.",
            "too many covariates",
        )
    spread = np.ptp(sample.covariates, axis=0)
    for name, size, offset in zip(names, spread, sample.covariates[0], strict=True):
        if size <= RELATIVE_ERROR * abs(offset):
            raise Unfit(
                f"the term {name} is constant in these rows, so its effect cannot be told. Leave "
                "it out, or add runs in which it differs."
            )
    terms = (sample.covariates - sample.covariates.mean(axis=0)) / spread
    if (index := _first_dependent(terms, terms)) is not None:
        raise Unfit(f"the term {names[index]} repeats the terms before it. Leave one out.")
    index = _first_dependent(_beside_the_predictor(terms, sample), terms)
    if index is not None:
        raise Unfit(
            f"the term {names[index]} is determined by the predictor {x_name!r}, so its effect "
            "cannot be told from the curve. Leave it out; if it marks plates or batches, give it "
            "as clusters=."
        )


def check_against_groups(sample: Sample, names: list[str]) -> None:
    """Refuse a covariate that is constant within each group, as a group's shift is."""
    assert sample.covariates is not None and sample.group is not None
    terms = sample.covariates[sample.group >= 0]
    group = sample.group[sample.group >= 0]
    terms = (terms - terms.mean(axis=0)) / np.ptp(sample.covariates, axis=0)
    means = sums(group, terms, group.max() + 1) / np.bincount(group)[:, None]
    if (index := _first_dependent(terms - means[group], terms)) is not None:
        raise Unfit(
            f"the term {names[index]} is determined by the group, so its effect cannot be told "
            "from a shift. Leave it out."
        )


def _first_dependent(residuals: Array, terms: Array) -> int | None:
    """The first column of ``residuals`` that the columns before it explain, or None.

    What is left of a column counts as nothing if it is negligible beside that column of ``terms``.
    """
    if len(residuals) > 10_000:  # the same triangle, in far less time; good to the root of rounding
        values, vectors = np.linalg.eigh(residuals.T @ residuals)
        residuals = (vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))).T
    new_part = abs(np.diagonal(np.linalg.qr(residuals, mode="r")))
    is_negligible = new_part <= COLLINEAR * np.linalg.norm(terms, axis=0)
    return int(is_negligible.argmax()) if is_negligible.any() else None


def _beside_the_predictor(terms: Array, sample: Sample) -> Array:
    """What is left of each term once a curve in x has taken up all that it can."""
    count = np.bincount(sample.x_index)
    if sample.levels.replicated:
        means = np.add.reduceat(terms, np.cumsum(count) - count) / count[:, None]
        return terms - np.repeat(means, count, axis=0)
    # With one run at each x anything is a function of x. A term that only follows its order, or
    # marks one part of it, is the kind that a curve can mimic.
    steps = np.diff(terms, axis=0)
    is_ordered = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    marks_a_block = np.count_nonzero(steps, axis=0) <= 2
    is_rare = np.minimum((terms > 0).sum(axis=0), (terms < 0).sum(axis=0)) < FEWEST_X
    mimicked = (is_ordered | marks_a_block) & ~is_rare & (len(terms) >= FEWEST_TO_MIMIC)
    x = sample.x[np.isfinite(sample.x)]
    for column in np.flatnonzero(is_ordered):  # a multiple of x itself, however few the rows
        if np.ptp(dosed := terms[-len(x) :, column]) > COLLINEAR:
            mimicked[column] |= abs(np.corrcoef(x, dosed)[0, 1]) > 1 - COLLINEAR
    return terms * ~mimicked
