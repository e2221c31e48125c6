"""Simulated experiments on a known curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._design.outward import FARTHEST_RATIO, MOST_OUTWARD_STEPS
from .._estimators.estimate import within_bounds
from .._fitting.relative import TrueCurve
from .._numerics.family import Counts
from .._typing import Array
from ..exceptions import AssumptionWarning, Unfit, bad_input
from .calls import child
from .protocol import Protocol

# What is kept of each replicate. The limits are cut at the bounds, and the open ones are not.
OUTCOMES = (
    *("estimate", "lower", "upper", "open_lower", "open_upper"),
    *("warned", "missed_range", "failed", "runs"),
)
# A true curve is at its asymptotes so far beyond the bounds, on a log axis and on a plain one.
FAR_RATIO, FAR_RANGES = 1e12, 30
SAMPLER_DRAWS = 200_000  # give a sampler's standard deviation to about 0.2%


@dataclass(frozen=True)
class Truth:
    """The curve and the noise that a simulation draws its responses from."""

    curve: Callable[[Array], Any]
    noise: float | Callable[[Array, np.random.Generator], Any] | None

    def mean(self, x: Array) -> Array:
        """The true mean at each x, whether the curve takes an array or one x at a time."""
        try:
            values = self.curve(x.copy())
        except (TypeError, ValueError):
            values = None
        if values is None:  # written for one x at a time; any other error comes again here
            values = [self.curve(at) for at in x.tolist()]
        return _checked(values, x, "curve")

    def errors(self, x: Array, rng: np.random.Generator) -> Array:
        if callable(self.noise):
            return _checked(self.noise(x.copy(), rng), x, "noise")
        return (self.noise or 0.0) * rng.standard_normal(len(x))

    def draw(self, plan: Protocol, rng: np.random.Generator, x: Array) -> Array:
        """A random response for a run at each x."""
        mean = self.mean(x)
        family = plan.family
        if not isinstance(family, Counts):
            return mean + self.errors(x, rng)
        if np.any(mean != family.clipped(mean)):
            raise bad_input(f"curve leaves the range of a {family.name} mean. Narrow the bounds.")
        return family.draw(mean, plan.trials or 1, rng) * 1.0

    def answer(self, target: float, plan: Protocol) -> float:
        """The true x at which the curve reaches the target."""
        bounds = self._bracket(target, plan)
        ends = self.mean(np.array(bounds))
        level = target
        if (relative := plan.settings.relative) is not None:
            baseline, top = self._asymptotes(plan) if plan.method.assumes_a_curve else ends
            known = TrueCurve(baseline, top, plan.family, lambda: self.sd(bounds[0], 0) or 0.0)
            level = relative.true_level(known, target)
        if not ends.min() <= level <= ends.max():
            raise bad_input(
                f"curve runs from {ends[0]:g} to {ends[1]:g} within the bounds, so it never "
                f"reaches {level:g} and there is no crossing. Change the target or bounds."
            )
        tolerance = 1e-14 * (bounds[1] - bounds[0])
        return brentq(lambda x: self.mean(np.array([x]))[0] - level, *bounds, xtol=tolerance)

    def _asymptotes(self, plan: Protocol) -> Array:
        """The true mean far below the bounds and far above them."""
        lower, upper = plan.start
        far = np.array([lower, upper]) + FAR_RANGES * (upper - lower) * np.array([-1, 1])
        if plan.transform.log:
            far = np.array([lower / FAR_RATIO, upper * FAR_RATIO])
        with np.errstate(over="ignore", under="ignore"):
            return self.mean(far)

    def _bracket(self, target: float, plan: Protocol) -> tuple[float, float]:
        """The bounds; or with a guess, a region about it that grows to hold the crossing."""
        ends = np.array(plan.start)
        for _ in range(MOST_OUTWARD_STEPS * (plan.guess is not None)):
            if np.prod(np.sign(self.mean(ends) - target)) <= 0:
                break
            axis = plan.transform(ends)
            reach = min(np.ptp(axis), np.log(FARTHEST_RATIO) if plan.transform.log else np.inf)
            ends = plan.transform.inverse(axis + np.array([-reach, reach])).clip(*plan.bounds)
        return float(ends[0]), float(ends[1])

    def slope(self, at: float, plan: Protocol) -> float:
        """The true slope on the fitted scale of x, by a central difference."""
        step = 1e-6 * (at if plan.transform.log else np.ptp(plan.start))
        x = np.clip([at - step, at + step], *plan.bounds)
        return float(np.diff(self.mean(x))[0] / np.diff(plan.transform(x))[0])

    def sd(self, at: float, seed: int) -> float | None:
        """The true standard deviation of a run at this x; None for counts."""
        if callable(self.noise):
            return float(self.errors(np.full(SAMPLER_DRAWS, at), child(seed)).std())
        return self.noise


def _checked(values: Any, x: Array, name: str) -> Array:
    """What the user's function gave for these x, once it is known to be one number for each."""
    values = np.asarray(values, dtype=float)
    if values.shape != x.shape:
        raise bad_input(
            f"{name} gave shape {values.shape} for {len(x)} x. Give one value for each."
        )
    if not np.isfinite(values).all():
        raise bad_input(
            f"{name} is not finite at x={x[~np.isfinite(values)][0]:g}. Narrow the bounds."
        )
    return values


def run_block(
    key: int, plan: Protocol, truth: Truth, alpha: float, seed: int, block: range
) -> tuple[int, range, Array, str]:
    """The OUTCOMES of each replicate in the block for each target, and why the first failed."""
    outcomes = [_replicate(plan, truth, alpha, child(seed, i)) for i in block]
    problem = next((outcome for outcome in outcomes if isinstance(outcome, str)), "")
    lower, upper = plan.start
    failure = ((lower + upper) / 2, lower, upper, lower, upper, 0, 0, 1, plan.budget)
    failed = [failure] * len(plan.settings.targets)
    return key, block, np.array([failed if isinstance(o, str) else o for o in outcomes]), problem


def _replicate(
    plan: Protocol, truth: Truth, alpha: float, rng: np.random.Generator
) -> list[tuple[float, ...]] | str:
    """Run one experiment. Give the OUTCOMES for each target, or why it could not be fitted."""

    def respond(stage: int, x: Array, aim: Array) -> tuple[Array, Array, Array]:
        return x, truth.draw(plan, rng, x) if len(x) else x, aim

    try:
        sample = plan.sample(plan.run(respond)[0])
        estimates = plan.estimates(sample, int(rng.integers(2**63)))
    except Unfit as reason:
        return str(reason)
    outcomes = []
    for estimate in estimates:
        point = within_bounds(np.nan_to_num(estimate.point, nan=0.5), estimate.curve.floor)
        places = sample.scale.to_user(
            [point, *estimate.window(alpha), *estimate.open_limits(alpha)]
        )
        findings = (*estimate.notes, *estimate.findings)
        warned = any(finding.warning is AssumptionWarning for finding in findings)
        outcomes.append((*places, warned, estimate.beyond is not None, False, len(sample)))
    return outcomes
