"""The bootstrapped two-stage procedure (Section 2.3)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._curve.curve import Curve
from .._curve.notes import caution
from .._inference import line
from .._inference.estimate import (
    Estimate,
    Target,
)
from .._input.sample import Sample
from .._numerics.resampling import resampled_sums
from .._numerics.slope import FLAT
from .._typing import Array
from ..exceptions import Unfit

FEWEST_RUNS = 2  # at each of two x: one run cannot be resampled
# With fewer runs at each x, even a normal mean's 95% bootstrap interval covers under 92%.
ADVISED_RUNS = 10


@dataclass(frozen=True)
class Basic:
    """The basic (reflected) interval. The percentile interval does not reproduce Table 1."""

    centre: float
    replicates: Array  # sorted

    def limits(self, alpha: float) -> tuple[float, float]:
        return 2 * self.centre - self._at(1 - alpha / 2), 2 * self.centre - self._at(alpha / 2)

    def _at(self, p: float) -> float:
        index, share = divmod(p * (len(self.replicates) - 1), 1)
        pair = self.replicates[int(index) : int(index) + 2]
        return float(pair[0] + share * (pair[-1] - pair[0]))


def runs_at_ends(later: Sample) -> int:
    """The smaller of the run counts at the two x that have the most."""
    levels = later.levels
    return round(np.sort(levels.weight if later.family.name == "binomial" else levels.count)[-2])


def fit(curve: Curve, target: Target) -> Estimate:
    later = line.second_stage(curve, target)
    if runs_at_ends(later) < FEWEST_RUNS:
        raise Unfit(
            f"the second stage has too few runs to resample: it needs at least {FEWEST_RUNS} runs "
            f"at each of two x, and {ADVISED_RUNS} are advised. Add runs, or use "
            'fit("spline") or fit("tsp").'
        )
    return line.fit(curve, target, later, _add_interval)


def _add_interval(estimate: Estimate, later: Sample, target: Target, fallback: float) -> Estimate:
    fitted, curve = estimate.line, estimate.curve
    assert fitted is not None
    n_boot, rng = curve.settings.n_boot, np.random.default_rng(curve.settings.seed)
    share = fitted.weight / fitted.weight.sum()
    lever = fitted.weight * (fitted.x - fitted.centre)
    lever /= lever @ (fitted.x - fitted.centre)
    if later.family.counts:
        errors = _count_errors(later, curve.noise.variance, n_boot, rng)
    else:
        errors = _resampled_errors(later, n_boot, rng)
    height, slope = np.full(n_boot, fitted.height), np.full(n_boot, fitted.slope)
    for index, error in enumerate(errors):
        height += share[index] * error
        slope += lever[index] * error
    crossings = fitted.centre + (target.level - height) / np.maximum(slope, FLAT)
    replicates = np.where(slope > FLAT, crossings.clip(0, 1), fallback)
    replicates.sort()

    notes = []
    if runs_at_ends(later) < ADVISED_RUNS:
        notes.append(
            caution(
                f"With {runs_at_ends(later)} second-stage runs at one x the bootstrap interval is "
                "too short.",
                advice=f'Run at least {ADVISED_RUNS} at each, or use fit("spline").',
            )
        )
    return replace(
        estimate,
        interval=Basic(estimate.point, replicates),
        std_err=float(replicates.std(ddof=1)),
        notes=tuple(notes),
    )


def _resampled_errors(later: Sample, n_boot: int, rng: np.random.Generator) -> Iterator[Array]:
    """For each x, the resampled mean less the observed one."""
    levels = later.levels
    root = np.sqrt(later.weight)
    residuals = root * (later.y - np.repeat(levels.mean, levels.count))
    borrowed = None
    for stop, count, total in zip(
        np.cumsum(levels.count), levels.count, levels.weight, strict=True
    ):
        rows = slice(stop - count, stop)
        own = residuals[rows]
        if count == 1:  # a lone run has no scatter of its own
            if borrowed is None:
                borrowed = residuals[np.repeat(levels.count > 1, levels.count)]
            own = borrowed
        # Sorted, so that a seed gives the same interval for any order of the rows.
        yield resampled_sums(np.sort(own - own.mean()), np.sort(root[rows]) / total, n_boot, rng)


def _count_errors(
    later: Sample, dispersion: float, n_boot: int, rng: np.random.Generator
) -> Iterator[Array]:
    """The same from the family. For 0/1 rows that is resampling them."""
    sign, binomial = later.family.sign, later.family.name == "binomial"
    for mean, weight in zip(sign * later.levels.mean, later.levels.weight, strict=True):
        size = max(round(weight), 1) if binomial else weight
        if mean <= 0 or (binomial and mean >= 1):  # half an event keeps the draws from all agreeing
            mean = (mean * size + 0.5) / (size + 1)
        draws = rng.binomial(size, mean, n_boot) if binomial else rng.poisson(size * mean, n_boot)
        yield sign * np.sqrt(dispersion * size / weight) * (draws / size - mean)
