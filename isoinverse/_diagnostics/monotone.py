"""Whether the response turns back."""

from __future__ import annotations

import numpy as np

from .._estimators.estimate import Estimate
from .._numerics.family import Family
from .._numerics.guards import ROUNDING, t_quantile
from .._numerics.levels import Levels
from .._paper.gasser_sroka import Noise, Source
from .._paper.isotonic import rising_fit
from .._text.findings import Finding, caution, note
from .._typing import Array
from .variance_checks import FALSE_ALARMS

PARTS = 12  # the range is cut into this many to look for a fall
TURN_DEPTH = 0.4  # a bell falls back by at least this share of the whole range
TURN_MISFIT = 0.05  # and a curve with one peak leaves this share of a monotone one's misfit
FEWEST_FOR_TURN = 6  # fewer x have one peak too often by chance


def in_parts(levels: Levels) -> Levels:
    """The levels merged into a few, each placed at one of its x. The controls stay apart."""
    if len(levels) <= PARTS:
        return levels
    levels = levels.binned_with_control
    first = len(levels) - len(levels.finite)
    starts = np.r_[:first, first + np.arange(PARTS) * len(levels.finite) // PARTS]
    parts = levels.merged(starts)
    parts.x[:] = levels.x[(starts + np.append(starts[1:], len(levels)) - 1) // 2]
    return parts


def turn(estimate: Estimate, by_shape: bool = True) -> list[Finding]:
    """The means should not turn back. With ``by_shape``, a bell counts without a test."""
    curve = estimate.curve
    sample, noise = curve.reweighted.sample, curve.reweighted.noise
    parts = in_parts(sample.levels)
    if curve.by_spline and sample.family.counts and sample.cluster is None:
        # The spline takes a turn for overdispersion, so that is put to a test of its own.
        if not _significant_fall(parts, sample.family, Noise(1.0, np.inf, Source.FAMILY)):
            return []
        from_replicates = curve.spline.rows.data.count.max() > 1
        noise = noise if from_replicates else curve.runs.noise
    ends = _significant_fall(parts, sample.family, noise)
    if by_shape and not ends and noise.df < np.inf and not sample.levels.finite.replicated:
        ends = _bell(parts)
    if not ends and sample.last_stage > 2 and not sample.family.counts:
        # Later stages crowd together, and can drown what the runs that were spread out showed.
        is_spread_out = (curve.runs.sample.stage == 1) | curve.runs.sample.outward
        parts = in_parts(curve.runs.sample[is_spread_out].levels)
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
    """The x of the two parts for which this table of ``pairs`` is largest."""
    return tuple(float(parts.x[index]) for index in divmod(int(pairs.argmax()), len(parts)))


def _significant_fall(parts: Levels, family: Family, noise: Noise) -> tuple[float, ...]:
    """Test the largest fall between two parts of the range, with Bonferroni's correction."""
    size = len(parts)
    fall = _falls(parts)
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
    """The two x between which a bell-shaped response falls, or nothing if it is no bell.

    Without replicates the fall would be taken for noise, so a bell is recognised by its shape.
    """
    fall = _falls(parts)
    deep = len(parts) >= FEWEST_FOR_TURN and fall.max() > TURN_DEPTH * np.ptp(parts.mean) + ROUNDING
    return _ends_of_largest(parts, fall) if deep and _has_one_peak(parts) else ()


def mean_variance(parts: Levels, noise: Noise) -> Array:
    """The variance of each part's mean. Its own scatter counts if that is above the noise."""
    scatter = parts.scatter / np.maximum(parts.count - 1, 1)
    return np.maximum(noise.at(parts.x), scatter) / parts.weight


def _has_one_peak(parts: Levels) -> bool:
    """Whether a curve with one peak or one trough fits far better than a rising one."""

    def misfit(sign: int, part: slice) -> float:
        y = sign * parts.mean[part]
        weight = parts.weight[part]
        return float(weight @ (y - rising_fit(y, weight)) ** 2)

    cuts = ((sign, cut) for sign in (1, -1) for cut in range(1, len(parts)))
    best = min(misfit(sign, slice(cut)) + misfit(-sign, slice(cut, None)) for sign, cut in cuts)
    return best < TURN_MISFIT * misfit(1, slice(None))
