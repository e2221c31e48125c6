"""The likelihood-ratio confidence interval (the remark in Section 4.2).

It needs no slope and assumes no smoothness. With RSS(d) the residual sum of squares of the best
rising fit that crosses the target at d, the interval holds every d for which

    (RSS(d) - RSS) / sigma^2

is at most a quantile of the statistic's limit distribution, ``lr_limit``. Counts use the deviance.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._numerics.family import Family
from .._numerics.guards import ROUNDING
from ..distributions import lr_limit
from .isotonic import Isotonic, rising_fit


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
    kind = "likelihood ratio"

    def excess(self, gap: int) -> float:
        """RSS(d) - RSS, for a d in this gap."""
        fit, levels, target = self.isotonic.fit, self.isotonic.levels, self.target
        crossing = self.isotonic.crossing(target)
        if gap == crossing:
            return 0.0
        # The fit changes only between the crossing and the far end of the block that is cut.
        if gap < crossing:
            start, stop = int(fit.searchsorted(fit[gap])), crossing
        else:
            start, stop = crossing, int(fit.searchsorted(fit[gap - 1], side="right"))
        y = levels.mean[start:stop]
        weight = levels.weight[start:stop]
        cut = gap - start
        held = np.full(len(y), target)
        if gap < crossing:
            held[:cut] = np.minimum(rising_fit(y[:cut], weight[:cut]), target)
        else:
            held[cut:] = np.maximum(rising_fit(y[cut:], weight[cut:]), target)
        deviance = self.family.deviance
        return float(weight @ (deviance(y, held) - deviance(y, fit[start:stop])))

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

    def _reach(self, crossing: int, side: int, available: int, most: float) -> int:
        """How many gaps on one side are kept. Doubling first keeps each refit short."""

        def rejected(steps: int) -> bool:
            return self.excess(crossing + side * steps) > most

        kept, tried = 0, 1
        while tried <= available and not rejected(tried):
            kept = tried
            tried = 2 * tried
        return kept + bisect_left(range(kept + 1, min(tried, available + 1)), True, key=rejected)
