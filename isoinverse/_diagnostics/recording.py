"""Checks of how the response was recorded: capped, normalised, logged, or as yes and no."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators.estimate import Estimate
from .._fitting.curve import Curve
from .._numerics.guards import NEGLIGIBLE
from .._numerics.levels import Levels
from .._paper.gasser_sroka import NO_NOISE, pseudo_residuals
from .._text.findings import Finding, caution, note
from .._typing import Array

FEWEST_TIES = 3
FEWEST_OTHERS = 3
PILE = 2.0  # times as many ties as at any other value
FINE_STEP = 0.3  # of the sd of the noise: readings that are rounded more coarsely tie by chance
STAND_IN = 1e3  # a value this many times the others' range beyond them is no reading
MOST_READ = 20_000  # rows, in which ties are counted
BASELINES = (0, 1, 100)  # what a series is left with once it is normalised by its first reading
SAME_READING = 1e-6  # of their range: readings differ by less through arithmetic, even in 32 bits
TOTALS = (1, 100)  # where a cumulative proportion or percentage ends
FEWEST_RANKS = 6  # distinct x
ERRATIC = 0.7  # the sd of the log ratio of neighbouring gaps: 1.8 for random x, 0.3 for 1, 2, 5, 10
SMOOTHER_IN_RANK = 0.6  # ranks are at most this rough in the order of x, for their roughness in x


def _readings(curve: Curve) -> Array:
    """The readings in the user's units, with the effects of any covariates left in."""
    sample = curve.given
    return sample.scale.y_to_user(sample.y[:: len(sample) // MOST_READ + 1])


def _is_measured(curve: Curve) -> bool:
    """Whether the rows are single measurements, and neither counts nor means."""
    return not (curve.runs.family.counts or curve.rows.summarised)


def is_binary(curve: Curve) -> bool:
    """Whether a response that is fitted as a measurement holds only 0 and 1."""
    if not _is_measured(curve):
        return False
    y = _readings(curve)
    return bool(np.all(abs(y * (1 - y)) < NEGLIGIBLE) and np.ptp(y) > 0.5)


def binary_response(estimate: Estimate) -> list[Finding]:
    """Yes and no have the binomial's variance, not a measurement's."""
    curve = estimate.curve
    if not is_binary(curve):
        return []
    clean_step = np.all(np.diff(curve.runs.sample.y) >= 0) and not curve.runs.levels.scatter.any()
    return [(note if clean_step else caution)("binary")]


def _normalised(curve: Curve) -> float | None:
    """The value that every run at the lowest x has, if the others are noisy and never have it."""
    sample = curve.given
    if not _is_measured(curve) or sample.x[1] != sample.x[0]:
        return None
    levels = sample.levels
    is_alike = abs(sample.y - sample.y[0]) < SAME_READING
    if levels.count[1] < 2 or not np.array_equal(is_alike, sample.x == sample.x[0]):
        return None
    noisy = levels.scatter[1:] > SAME_READING**2 * levels.weight[1:]
    distances = abs(sample.scale.y_to_unit(np.array(BASELINES)) - sample.y[0])
    if distances.min() < SAME_READING and noisy[0] and noisy.mean() > 0.5:
        return BASELINES[distances.argmin()]
    return None


def normalised_series(estimate: Estimate) -> list[Finding]:
    """A series less, or over, its own first reading carries that reading's error throughout."""
    curve = estimate.curve
    if curve.runs.sample.cluster is not None or (value := _normalised(curve)) is None:
        return []
    return [caution("normalised", curve.runs.levels.x[0], value=value)]


def tied_at_a_limit(estimate: Estimate) -> list[Finding]:
    """Many readings at one extreme value, in a noisy response, suggest censoring."""
    curve, notes = estimate.curve, []
    if not _is_measured(curve) or curve.runs.sample.censored is not None:
        return []
    values, counts = np.unique(_readings(curve), return_counts=True)
    if len(values) <= FEWEST_OTHERS or max(counts[0], counts[-1]) < 2:
        return []
    variance = curve.runs.noise.variance / curve.runs.sample.run_weight
    noise = np.sqrt(variance) * abs(curve.scale.y_unit)
    for end, others, side in (0, slice(1, None), "lower_limit"), (-1, slice(-1), "upper_limit"):
        is_a_pile = counts[end] >= max(FEWEST_TIES, PILE * counts[1:-1].max())
        is_a_pile &= np.diff(values).min() < FINE_STEP * noise  # or the ties are those of rounding
        is_a_stand_in = abs(values[others] - values[end]).min() > STAND_IN * np.ptp(values[others])
        value = 0.0 if abs(values[end]) < NEGLIGIBLE * np.ptp(values) else values[end]
        if not (is_a_pile or (is_a_stand_in and counts[end] > 1)):
            continue
        baseline = _normalised(curve)
        if baseline is not None and abs(value - baseline) < SAME_READING * np.ptp(values):
            continue
        gravity = note if value == 0 else caution  # zero is most often a true floor
        limits = note("either_limit" if is_a_stand_in else side, value=value)
        notes.append(gravity("tied", value=value, limits=limits))
    return notes


def censored_end(estimate: Estimate) -> list[Finding]:
    """A relative target should not rest on a response that the readings do not show."""
    curve, limits = estimate.curve, estimate.curve.runs.settings.censored
    if limits is None or curve.runs.sample.censored is None or not estimate.target.is_relative:
        return []
    notes, sample = [], curve.runs.sample
    for (x, _), value in zip(
        estimate.target.baseline_and_top, curve.checking_spline.ends, strict=False
    ):
        is_mostly_censored = np.mean(curve.runs.sample.censored[sample.x == x] != 0) > 0.5
        if is_mostly_censored or limits.excludes(curve.scale.y_to_user(value)):
            notes.append(caution("censored_end", x))
    return notes


def share_of_a_transformation(estimate: Estimate) -> list[Finding]:
    """A fraction of a logarithm or a root of the response is not that fraction of the response."""
    settings = estimate.curve.runs.settings
    if not (settings.transformed and settings.relative and settings.relative.depends_on_zero):
        return []
    return [caution("share_of_a_logarithm" if settings.logged else "share_of_a_transformation")]


def identical_repeats(estimate: Estimate) -> list[Finding]:
    """The repeats of an experiment should differ, unless its simulator is deterministic."""
    sample = estimate.curve.runs.sample
    if sample.last_stage == 1 or not _is_measured(estimate.curve):
        return []
    sample = sample if sample.censored is None else sample[sample.censored == 0]
    levels = sample.levels
    if len(sample) - len(levels) < FEWEST_TIES or np.any(levels.scatter > NO_NOISE * levels.weight):
        return []
    return [note("identical_repeats")]


def ranks_or_running_totals(estimate: Estimate) -> list[Finding]:
    """A response that never steps back may be a rank or a running total, with shared errors."""
    curve = estimate.curve
    sample = curve.given
    levels = sample.levels.finite
    if not _is_measured(curve) or not sample.is_plain or sample.last_stage > 1:
        return []
    if len(levels) < FEWEST_RANKS or levels.replicated or np.diff(levels.mean).min() < 0:
        return []
    if not pseudo_residuals(levels).any() or len(np.unique(levels.mean)) < FEWEST_RANKS:
        return []
    last = sample.scale.y_to_user(sample.y.max())
    rises = sample.scale.y_unit * sample.scale.x_direction > 0
    reaches_a_total = rises and np.isclose(last, TOTALS, rtol=NEGLIGIBLE, atol=0).any()
    if _follows_the_rank(levels) or (reaches_a_total and _has_erratic_steps(levels)):
        return [caution("ranks")]
    return []


def _follows_the_rank(levels: Levels) -> bool:
    """Whether the x look like a sorted sample, and the response is smoother in their rank."""
    if np.std(np.diff(np.log(np.diff(levels.x)))) < ERRATIC:
        return False
    ranked = replace(levels, x=np.cumsum(levels.count) - levels.count / 2)
    in_rank, in_x = (np.mean(abs(pseudo_residuals(one))) for one in (ranked, levels))
    return bool(in_rank < SMOOTHER_IN_RANK * in_x)


def _has_erratic_steps(levels: Levels) -> bool:
    """Whether the slope goes up and down more than that of a noise-free curve would."""
    bends = pseudo_residuals(levels)
    signs = np.sign(bends[abs(bends) > NEGLIGIBLE])
    return bool(np.count_nonzero(np.diff(signs)) > 1)
