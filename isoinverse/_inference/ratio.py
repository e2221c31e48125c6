"""The likelihood-ratio interval (remark in Section 4.2), which assumes no smoothness."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

from .._curve.runs import Runs
from .._numerics.family import Family
from .._numerics.isotonic import ROUNDING, Isotonic
from ..distributions import lr_limit
from .estimate import Target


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
    def of(cls, runs: Runs, target: Target) -> LikelihoodRatio:
        at = runs.sample.within_runs(runs.isotonic.inverse(target.level))
        return cls(runs.isotonic, target.level, runs.family, float(runs.noise.at(at)))

    def excess(self, gap: int) -> float:
        return self.isotonic.excess_deviance(gap, self.target, self.family)

    def limits(self, alpha: float) -> tuple[float, float]:
        return self.within(critical_value(alpha))

    def holds(self, x: float, alpha: float) -> bool:
        """Whether the interval would hold this x, for which one refit is enough."""
        first, last = self.isotonic.levels.x.searchsorted([x - ROUNDING, x + ROUNDING], "right")
        gap = min(max(self.isotonic.crossing(self.target), first), last)
        return self.excess(gap) <= critical_value(alpha) * self.variance + ROUNDING**2

    def within(self, cutoff: float) -> tuple[float, float]:
        most = cutoff * self.variance + ROUNDING**2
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
