"""The check that the response is monotone."""

from __future__ import annotations

import numpy as np

from .._estimators.estimate import Estimate
from .._numerics.family import Family
from .._numerics.guards import ROUNDING
from .._numerics.levels import Levels
from .._numerics.quantiles import t_quantile
from .._paper.gasser_sroka import Noise, Source
from .._paper.isotonic import rising_fit
from .._text.findings import Finding, caution, note
from .._typing import Array
from . import trend
from .noise import FALSE_ALARMS

TURN_DEPTH = 0.4  # a bell falls back by at least this share of the whole range
TURN_MISFIT = 0.05  # and a curve with one peak leaves this share of a monotone one's misfit
FEWEST_FOR_TURN = 6  # fewer x have one peak too often by chance


def turn(estimate: Estimate) -> list[Finding]:
    """The means should not turn back."""
    curve = estimate.curve
    sample, noise = curve.evened.sample, curve.evened.noise
    parts = trend.parts(sample.levels)
    if curve.by_spline and sample.family.counts and sample.cluster is None:
        # The spline takes a turn for overdispersion, so that is put to a test of its own.
        if not _significant_fall(parts, sample.family, Noise(1.0, np.inf, Source.FAMILY)):
            return []
        noise = curve.runs.noise
    ends = _significant_fall(parts, sample.family, noise)
    if not ends and noise.df < np.inf and not sample.levels.finite.replicated:
        ends = _bell(parts)
    if not ends and sample.last_stage > 2 and not sample.family.counts:
        # Later stages crowd together, and can drown what the runs that were spread out showed.
        parts = trend.parts(curve.sample[(curve.sample.stage == 1) | curve.sample.outward].levels)
        ends = _bell(parts) and _significant_fall(parts, sample.family, curve.runs.noise)
    if not ends:
        return []
    control, lowest, highest = parts.mean[[0, 1, -1]]
    if sample.has_control and abs(control - highest) < abs(control - lowest) / 4:
        return [caution("not_monotone", *ends, then=[note("controls_match_highest")])]
    return [caution("not_monotone", *ends)]


def _falls(parts: Levels) -> Array:
    """How far each mean lies above each later one."""
    return np.triu(parts.mean[:, None] - parts.mean)


def _ends_of_largest(parts: Levels, pairs: Array) -> tuple[float, ...]:
    return tuple(float(parts.x[index]) for index in divmod(int(pairs.argmax()), len(parts)))


def _significant_fall(parts: Levels, family: Family, noise: Noise) -> tuple[float, ...]:
    """Test the largest fall between two parts of the range, with Bonferroni's correction."""
    size, fall = len(parts), _falls(parts)
    if fall.max() <= ROUNDING:
        return ()
    if family.counts:
        total = parts.mean * parts.weight
        shared = (total[:, None] + total) / (parts.weight[:, None] + parts.weight)
        variance = noise.variance * family.variance(shared) / parts.weight
    else:
        variance = np.tile(mean_variance(parts, noise), (size, 1))
    z = fall / np.sqrt(np.maximum(variance + variance.T, ROUNDING**2))
    significant = z.max() >= t_quantile(FALSE_ALARMS / (size * (size - 1) / 2), noise.df)
    return _ends_of_largest(parts, z) if significant else ()


def _bell(parts: Levels) -> tuple[float, ...]:
    """Without replicates a bell passes for noise, so it is known by its shape."""
    fall = _falls(parts)
    deep = len(parts) >= FEWEST_FOR_TURN and fall.max() > TURN_DEPTH * np.ptp(parts.mean) + ROUNDING
    return _ends_of_largest(parts, fall) if deep and _has_one_peak(parts) else ()


def mean_variance(parts: Levels, noise: Noise) -> Array:
    """A part's own scatter guards against taking a noisy part for a precise one."""
    own = parts.scatter / np.maximum(parts.count - 1, 1)
    return np.maximum(noise.at(parts.x), own) / parts.weight


def _has_one_peak(parts: Levels) -> bool:
    """Or one trough."""

    def misfit(sign: int, part: slice) -> float:
        y, weight = sign * parts.mean[part], parts.weight[part]
        return float(weight @ (y - rising_fit(y, weight)) ** 2)

    cuts = ((sign, cut) for sign in (1, -1) for cut in range(1, len(parts)))
    best = min(misfit(sign, slice(cut)) + misfit(-sign, slice(cut, None)) for sign, cut in cuts)
    return best < TURN_MISFIT * misfit(1, slice(None))
