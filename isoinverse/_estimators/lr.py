"""The likelihood-ratio interval (remark in Section 4.2), in one stage or several."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from .._smoothing.family import Family
from .._smoothing.isotonic import ROUNDING, Isotonic
from .._smoothing.variance import t_quantile
from ..distributions import lr_limit
from .estimate import REFERENCE_ALPHA, Estimate, Interval, Note, Widened, caution
from .study import Study, Target

# The next stage covers the 99% interval and a quarter of its length more on each side
# (after Tang, Banerjee, Michailidis and Mankad, arXiv:1304.4637).
SEARCH_ALPHA = 0.01
SEARCH_MARGIN = 0.25
FEWEST_SPREAD = 5  # distinct x for a later stage to count as spread out
FEWEST_DF = 4  # below this the variance is too rough to be treated as known


@lru_cache(maxsize=256)
def critical_value(alpha: float) -> float:
    return float(lr_limit.isf(alpha))


@dataclass(frozen=True)
class LikelihoodRatio:
    """Every gap in which the curve could cross the target without fitting much worse."""

    isotonic: Isotonic
    target: float
    family: Family
    variance: float  # the dispersion, for counts

    @classmethod
    def of(cls, study: Study, target: Target) -> LikelihoodRatio:
        at = study.within_runs(study.isotonic.inverse(target.level))
        return cls(study.isotonic, target.level, study.family, float(study.noise.at(at)))

    def excess(self, gap: int) -> float:
        return self.isotonic.excess_deviance(gap, self.target, self.family)

    def limits(self, alpha: float) -> tuple[float, float]:
        most = critical_value(alpha) * self.variance + ROUNDING**2
        crossing = self.isotonic.crossing(self.target)
        first = crossing - self._reach(crossing, -1, crossing, most)
        last = crossing + self._reach(crossing, 1, len(self.isotonic.fit) - crossing, most)
        return float(self.isotonic.gap(first)[0]), float(self.isotonic.gap(last)[1])

    def _reach(self, crossing: int, side: int, room: int, most: float) -> int:
        """How many gaps on one side are kept. Doubling first keeps each refit short."""

        def rejected(steps: int) -> bool:
            return self.excess(crossing + side * steps) > most

        kept, tried = 0, 1
        while tried <= room and not rejected(tried):
            kept, tried = tried, 2 * tried
        return kept + bisect_left(range(kept + 1, min(tried, room + 1)), True, key=rejected)


@dataclass(frozen=True)
class Closed:
    """An interval whose open sides stop at the ends of the stretch that was searched."""

    inner: Interval
    lower: float
    upper: float

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = self.inner.limits(alpha)
        return (self.lower if np.isinf(lower) else lower), (
            self.upper if np.isinf(upper) else upper
        )


def one_stage(study: Study, target: Target) -> Estimate:
    notes = []
    if study.noise.df < FEWEST_DF and study.noise.variance > 0:
        notes.append(
            caution(
                "The variance rests on very few runs, which the likelihood-ratio interval does "
                'not allow for. Add runs, or use fit("spline").'
            )
        )
    return Estimate(
        study.isotonic.inverse(target.level),
        LikelihoodRatio.of(study, target),
        np.nan,
        study.nuisance(target),
        study,
        study.isotonic,
        len(study.sample),
        tuple(notes),
    )


def search_window(estimate: Estimate) -> tuple[float, float]:
    lower, upper = estimate.window(SEARCH_ALPHA)
    margin = SEARCH_MARGIN * (upper - lower)
    return lower - margin, upper + margin


def fit(study: Study, target: Target) -> Estimate:
    """Each spread-out stage replaces the interval of the one before: pooling them undercovers."""
    estimate = one_stage(study.first, target)
    if study.sample.last_stage == 1:
        return estimate
    later = study.later(target)
    for stage in np.unique(later.stage):
        runs = later[later.stage == stage]
        if len(runs.levels) >= FEWEST_SPREAD:
            estimate = _refined(estimate, Study(runs, study.options), study, target)
        else:
            unused = Note(
                f"Stage {stage} is not used: the likelihood-ratio interval needs runs spread over "
                f"at least {FEWEST_SPREAD} distinct x, and it has {len(runs.levels)}."
            )
            estimate = replace(estimate, notes=(*estimate.notes, unused))
    return estimate


def _refined(previous: Estimate, stage: Study, study: Study, target: Target) -> Estimate:
    own = one_stage(stage, target)
    x = stage.levels.x
    lower, upper = search_window(previous)
    lower, upper = min(lower, x[0]), max(upper, x[-1])
    # The variance is estimated, which costs most of a point of coverage at usual sizes. The paper
    # ignores that in one stage; here the cut-off grows as a t quantile does over a normal one.
    tail, ratio = REFERENCE_ALPHA / 2, LikelihoodRatio.of(stage, target)
    allowance = (t_quantile(tail, stage.noise.df) / ndtri(tail)) ** 2
    interval: Interval = Closed(replace(ratio, variance=allowance * ratio.variance), lower, upper)
    point, notes = own.point, own.notes
    if np.isinf(point):
        pooled = LikelihoodRatio.of(study, target)
        point = study.isotonic.inverse(target.level)
        interval = Widened(pooled, point, point)
        if np.isfinite(point):
            missed = caution(
                "The last stage, from {x}={0} to {1}, does not cross the target, so all stages are "
                "pooled and the interval may be too short. next_stage places runs that settle it.",
                x[0],
                x[-1],
            )
            notes = (*notes, missed)
    return replace(
        own,
        point=point,
        interval=interval,
        study=study,
        curve=study.isotonic,
        nobs=previous.nobs + own.nobs,
        notes=notes,
    )
