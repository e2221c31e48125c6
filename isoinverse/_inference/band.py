"""The band of the spline: limits on the curve at each x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._curve.curve import Curve
from .._curve.shifts import ShiftedCurve, slopes
from .._numerics.isotonic import ROUNDING
from .._numerics.variance import t_quantile
from .._spline.profile import half_heights
from .._spline.spline import Spline
from .._typing import Array
from .crossing import allowance


class Spread(NamedTuple):
    """One part of the variance along the spline's table, on the link scale."""

    variance: Array
    df: Any

    def squared(self, alpha: float) -> Array:
        return t_quantile(alpha / 2, self.df) ** 2 * np.maximum(self.variance, 0)


@dataclass(frozen=True)
class Band:
    """The model's band, or with clusters the jackknife's wherever that is wider."""

    spline: Spline
    further: tuple[Spread, ...]  # beside the spline's own doubt
    jackknife: tuple[Spread, ...] = ()  # the scatter of the clusters, and the doubt about the shape
    effective_clusters: float = np.nan
    allowance: float = 1.0

    @classmethod
    def of(cls, curve: Curve) -> Band:
        spline, joint = curve.spline, curve.joint

        def along(cov: Array) -> Array:
            return np.einsum("ij,ij->i", spline.table @ cov[:-1, :-1], spline.table)

        of_terms = along(joint.cov) - spline.variance(spline.table)
        further = (Spread(of_terms, spline.mean_df(spline.x)),) * (not curve.is_plain)
        shifted: tuple[Spread, ...] = ()
        if isinstance(curve, ShiftedCurve):
            added = curve.common.variance(curve.group, spline.table, slopes(spline, spline.x))
            shifted = (Spread(added, curve.common.df),)
        further += shifted
        if curve.sample.cluster is None:
            return cls(spline, further, allowance=allowance(curve))
        middle = spline.linear.searchsorted(spline.linear[[0, -1]].mean())
        vector = joint.padded(spline.table[min(middle, len(spline.x) - 1)])
        jackknife = (
            Spread(along(joint.pulls.T @ joint.pulls), joint.cluster_df(vector)),
            Spread(along(joint.shape_cov), np.inf),
            *shifted,
        )
        return cls(spline, further, jackknife, joint.effective_clusters(vector), allowance(curve))

    def half_heights(self, alpha: float) -> Array:
        """Below the curve (row 0) and above it."""
        if alpha not in self.spline.bands:
            self.spline.bands[alpha] = half_heights(self.spline, alpha)
        model = self.spline.bands[alpha] ** 2 + sum(s.squared(alpha) for s in self.further)
        jackknife = sum(spread.squared(alpha) for spread in self.jackknife)
        return self.allowance * np.sqrt(np.maximum(model, jackknife)) + ROUNDING

    def edges(self, alpha: float) -> tuple[Array, Array]:
        """The curve rises, so what the band rules out at one x it rules out beyond it too."""
        down, up = self.half_heights(alpha)
        low, high = self.spline.linear - down, self.spline.linear + up
        return np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]
