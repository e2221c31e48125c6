"""The likelihood-ratio method for an experiment that may stop after any stage.

Each stage runs at two x about the estimate, until the data put the curve clearly under the target
at one x and clearly over it at another. No smoothness is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data.sample import Sample
from .._fitting.curve import Curve
from .._numerics.quantiles import t_quantile
from .._paper.likelihood_ratio import LikelihoodRatio
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance, Target

FEWEST_SPREAD = 5  # distinct x for a stage to count as spread out
# Stages that build on one another are worth about this many separate tests, as in Pocock's design.
LOOKS = 3


@dataclass(frozen=True)
class Repeated:
    """The interval with a cut-off that allows for a test after every stage."""

    ratio: LikelihoodRatio
    df: float
    kind = "repeated likelihood ratio"

    @classmethod
    def of(cls, curve: Curve, target: Target) -> Repeated:
        return cls(curve.runs.likelihood_ratio(target.level), curve.runs.noise.df)

    def cutoff(self, alpha: float) -> float:
        return t_quantile(alpha / 2 / LOOKS, self.df) ** 2

    def limits(self, alpha: float) -> tuple[float, float]:
        return self.ratio.within(self.cutoff(alpha))


def is_used(curve: Curve) -> bool:
    return curve.settings.sequential or suits(curve.sample)


def suits(sample: Sample) -> bool:
    """Whether two later stages or more are too little spread out to stand alone."""
    if sample.last_stage < 3:
        return False
    later = sample.stage > 1
    cells = np.unique(np.c_[sample.stage, sample.aim, sample.x][later], axis=0)
    stages, sizes = np.unique(cells[:, :2], axis=0, return_counts=True)
    return len(np.unique(stages[sizes < FEWEST_SPREAD, 0])) >= 2


def fit(curve: Curve, target: Target) -> Estimate:
    interval = Repeated.of(curve, target)
    point = curve.isotonic.inverse(target.level)
    if np.isfinite(point):
        point = local_line(curve, target, *interval.limits(REFERENCE_ALPHA))[0]
    return Estimate(point, interval, np.nan, Nuisance.of(curve.runs, target), curve, target)


def local_line(curve: Curve, target: Target, lower: float, upper: float) -> tuple[float, float]:
    """Where a line through the isotonic fit within the limits reaches the target, and its slope."""
    levels = curve.levels.finite
    near = levels[int(levels.x.searchsorted(lower)) : int(levels.x.searchsorted(upper, "right"))]
    fit = curve.isotonic(near.x)
    if len(near) < 2 or fit[0] == fit[-1]:
        return curve.isotonic.inverse(target.level), 0.0
    centre, height = (np.average(values, weights=near.weight) for values in (near.x, fit))
    apart, margin = near.weight * (near.x - centre), np.ptp(near.x) / 10
    slope = (apart @ fit) / (apart @ (near.x - centre))
    root = centre + (target.level - height) / slope
    return float(np.clip(root, near.x[0] + margin, near.x[-1] - margin)), float(slope)
