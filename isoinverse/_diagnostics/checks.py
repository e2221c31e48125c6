"""The ordered list of checks. Their notes appear in the summary in this order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._estimators.estimate import Estimate
from .._text.findings import Finding
from . import (
    assumed_curve,
    covariate_checks,
    goodness_of_fit,
    interval_checks,
    monotone,
    recording,
    residual_checks,
    variance_checks,
)

Run = Callable[[Estimate], list[Finding]]


class Check(NamedTuple):
    """A diagnostic check: a function from an Estimate to its findings, which may be none."""

    run: Run
    of_target: bool = False  # otherwise it concerns the curve, whatever the target
    needs_own_runs: bool = True  # more than a group of two doses has, on a curve that it shares

    def __call__(self, estimate: Estimate) -> list[Finding]:
        can_run = estimate.curve.can_be_checked or not self.needs_own_runs
        return self.run(estimate) if can_run else []


def _either(nonparametric: Run | None, parametric: Run | None) -> Run:
    """A check that differs for an assumed curve. None stands for no check."""

    def run(estimate: Estimate) -> list[Finding]:
        chosen = parametric if estimate.method.assumes_a_curve else nonparametric
        return [] if chosen is None else chosen(estimate)

    return run


CHECKS = (
    Check(interval_checks.coarse_grid, of_target=True),
    Check(interval_checks.slope, of_target=True),
    Check(interval_checks.few_resampled, of_target=True),
    Check(interval_checks.extrapolation, of_target=True),
    Check(interval_checks.curvature, of_target=True),
    Check(interval_checks.few_df, of_target=True),
    Check(interval_checks.wald_against_the_spline, of_target=True),
    Check(_either(None, assumed_curve.against_the_spline), of_target=True),
    Check(recording.censored_end, of_target=True),
    Check(interval_checks.convergence),
    Check(_either(None, assumed_curve.form), needs_own_runs=False),
    Check(assumed_curve.omitted_response, needs_own_runs=False),
    Check(recording.binary_response),
    Check(recording.share_of_a_transformation),
    Check(recording.tied_at_a_limit),
    Check(recording.normalised_series),
    Check(recording.identical_repeats),
    Check(recording.ranks_or_running_totals),
    Check(residual_checks.set_aside),
    Check(variance_checks.overdispersion, needs_own_runs=False),
    Check(variance_checks.large_counts),
    Check(variance_checks.variance_function),
    Check(variance_checks.constant_cv),
    Check(_either(variance_checks.unequal_variance, assumed_curve.unequal_variance)),
    Check(residual_checks.outliers),
    Check(covariate_checks.sideways),
    Check(_either(monotone.turn, assumed_curve.turn)),
    Check(_either(goodness_of_fit.misfit, assumed_curve.misfit), needs_own_runs=False),
    Check(residual_checks.serial_correlation),
    Check(variance_checks.cumulative_counts),
)


def of_target(estimate: Estimate) -> Estimate:
    """The estimate with the notes on its own interval."""
    if estimate.beyond == "no_trend":
        return estimate
    for check in CHECKS:
        if check.of_target:
            estimate = estimate.noted(*check(estimate))
    return estimate


def of_curves(estimates: list[Estimate]) -> list[Estimate]:
    """The estimates with the findings on their curves. A curve that several share is read once."""
    by_curve: dict[int, tuple[Finding, ...]] = {}
    for estimate in estimates:
        if (key := id(estimate.curve.runs)) not in by_curve:
            each = (check(estimate) for check in CHECKS if not check.of_target)
            by_curve[key] = tuple(note for notes in each for note in notes)
    return [replace(one, findings=by_curve[id(one.curve.runs)]) for one in estimates]
