"""Checks of the noise, which all methods share."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from .._input.sample import Sample
from .._numerics.isotonic import ROUNDING
from .._numerics.slope import polynomial
from .._numerics.variance import Noise
from .notes import Note, caution
from .residuals import curve_free_residuals

FALSE_ALARMS = 0.01  # at most, for each check
SD_RATIO = 1.5  # a smaller change in the noise is not worth a warning, however significant
FEWEST_STEPS = 4  # counts at fewer x step one way too often for it to mean anything


def overdispersed(sample: Sample, noise: Noise) -> list[Note]:
    if noise.source != "overdispersed":
        return []
    text = (
        f"The counts are overdispersed: their variance is {noise.variance:.1f} times the "
        f"{sample.family.name} one. The interval allows for that."
    )
    return [Note(text)]


def unequal_variance(sample: Sample, noise: Noise) -> list[Note]:
    """Regress the root of each absolute residual on the rank of x and its square, as Levene did."""
    if sample.family.counts or noise.variance == 0:
        return []
    rank, residual, worth = curve_free_residuals(sample)
    df = worth.sum() - 3
    if df < 3 or np.ptp(rank) < 2:
        return []
    size = np.sqrt(abs(residual))
    rank = 2 * rank / rank.max() - 1
    constant, linear, square = polynomial(rank, size, worth, 2)
    fitted = constant + rank * (linear + rank * square)
    explained = worth @ (fitted - worth @ size / worth.sum()) ** 2
    unexplained = worth @ (size - fitted) ** 2
    if explained <= ROUNDING * worth.sum() or fitted.max() ** 2 < SD_RATIO * fitted.min() ** 2:
        return []
    if fdtrc(2, df, explained / 2 / max(unexplained / df, 1e-300)) > FALSE_ALARMS:
        return []
    return [
        caution(
            "The variance is unequal: the noise changes with {x}, so the interval may be too short "
            'or too long. Pass variance="local".'
        )
    ]


def cumulative(sample: Sample) -> list[Note]:
    """One cohort counted again and again can only step one way, and keeps its size."""
    if sample.cluster is not None:
        return []
    if not sample.family.counts or not FEWEST_STEPS <= len(sample) == len(sample.levels):
        return []
    steps, binary = np.diff(sample.y), sample.family.name == "binomial" and sample.weight[0] <= 1
    if binary or np.ptp(sample.weight) > 0 or steps.min() < 0 or np.count_nonzero(steps) < 2:
        return []
    text = (
        "The counts only ever step one way. If they are cumulative (the same units counted again, "
        "as for germination or time to death), the interval is far too short: give a row for each "
        "dish and time with clusters=, or take a quantile of the event times by survival analysis."
    )
    return [Note(text)]
