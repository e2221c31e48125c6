"""The ordered list of checks. Their notes appear in the summary in this order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._estimators.estimate import Estimate
from .._text.findings import Finding
from . import interval, monotone, noise, recording, residuals


class Check(NamedTuple):
    run: Callable[[Estimate], list[Finding]]
    of_target: bool = False  # otherwise it concerns the curve, whatever the target


CHECKS = (
    Check(interval.coarse_grid, of_target=True),
    Check(interval.slope, of_target=True),
    Check(interval.few_resampled, of_target=True),
    Check(interval.extrapolation, of_target=True),
    Check(interval.curvature, of_target=True),
    Check(interval.few_df, of_target=True),
    Check(interval.wald_against_the_spline, of_target=True),
    Check(recording.censored_end, of_target=True),
    Check(interval.convergence),
    Check(recording.binary_response),
    Check(recording.share_of_a_logarithm),
    Check(recording.tied_at_a_limit),
    Check(recording.normalised_series),
    Check(recording.identical_repeats),
    Check(residuals.set_aside),
    Check(noise.overdispersion),
    Check(noise.large_counts),
    Check(noise.variance_function),
    Check(noise.unequal_variance),
    Check(residuals.outliers),
    Check(monotone.turn),
    Check(residuals.serial_correlation),
    Check(noise.cumulative_counts),
)


def of_target(estimate: Estimate) -> Estimate:
    """The estimate with the notes on its own interval."""
    if estimate.beyond == "no_trend":
        return estimate
    for check in CHECKS:
        if check.of_target:
            estimate = estimate.noted(*check.run(estimate))
    return estimate


def of_curves(estimates: list[Estimate]) -> list[Estimate]:
    """The estimates with the findings on their curves. A curve that several share is read once."""
    found: dict[int, tuple[Finding, ...]] = {}
    for estimate in estimates:
        if (key := id(estimate.curve.runs)) not in found:
            each = (check.run(estimate) for check in CHECKS if not check.of_target)
            found[key] = tuple(note for notes in each for note in notes)
    return [replace(one, findings=found[id(one.curve.runs)]) for one in estimates]
