"""The two-stage procedure with the interval of its limit distribution (Theorem 3.2)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._curve.curve import Curve
from .._inference import line, wald
from .._inference.estimate import (
    REFERENCE_ALPHA,
    Estimate,
    Target,
)
from .._input.sample import Sample
from .._planning.stretch import Stretch, inside


@dataclass(frozen=True)
class Limit:
    centre: float
    scale: float
    ratio: float

    def limits(self, alpha: float) -> tuple[float, float]:
        half_width = (
            np.inf
            if np.isinf(self.scale)
            else self.scale * wald.two_stage_quantile(alpha, self.ratio)
        )
        return self.centre - half_width, self.centre + half_width


def fit(curve: Curve, target: Target) -> Estimate:
    return line.fit(curve, target, line.second_stage(curve, target), _add_interval)


def _add_interval(estimate: Estimate, later: Sample, target: Target, fallback: float) -> Estimate:
    fitted, nuisance, first = estimate.line, estimate.nuisance, estimate.curve.first
    assert fitted is not None
    # Variances of the line. With n/2 runs at each of L and U: 1 / (n half-width**2) and 1 / n.
    tilt = 1 / (fitted.weight @ (fitted.x - fitted.centre) ** 2)
    height = (
        1 / fitted.weight.sum() + tilt * ((fitted.x[0] + fitted.x[-1]) / 2 - fitted.centre) ** 2
    )
    # Stage one's variance, as in the paper, unless it shows no noise and stage two does.
    variance = first.noise.variance or estimate.curve.noise.variance
    variance *= first.family.variance(target.level)
    slope = nuisance.slope.value
    scale = np.sqrt(variance * height) / slope if slope else np.inf
    ratio = nuisance.chernoff_scale * np.sqrt(tilt / height)
    return replace(
        estimate,
        interval=Limit(estimate.point, scale, ratio),
        std_err=scale * np.hypot(1, ratio * wald.chernoff_sd()),
        notes=tuple(wald.wald_notes(first, nuisance)),
    )


def design(estimate: Estimate) -> Stretch:
    """More runs at L and U; or, if they missed the answer, a pair as far apart around it."""
    assert estimate.line is not None
    lower, upper = estimate.line.x[0], estimate.line.x[-1]
    if estimate.beyond:
        lower, upper = estimate.window(REFERENCE_ALPHA)
    elif not lower <= estimate.point <= upper:
        half_width = (upper - lower) / 2
        lower, upper = estimate.point - half_width, estimate.point + half_width
    return inside(estimate, lower, upper, 2)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    assert estimate.line is not None
    lower, upper = estimate.window(alpha)
    return estimate.line.runs * (((upper - lower) / length) ** 2 - 1)
