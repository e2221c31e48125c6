"""The band of the spline, and the interval in which it holds a level."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._curve.curve import Curve
from .._numerics import profile
from .._numerics.isotonic import ROUNDING
from .._numerics.spline import Spline
from .._numerics.variance import t_quantile
from .._typing import Array
from .estimate import Target

# Runs that follow the estimate make the curve look steeper than it is, and an experiment stops
# sooner when it does. By simulation, the coverage comes back if the band is this much wider.
WIDENING = 0.06
# Counts tell far less of the slope, and need this times the square of its relative error.
COUNTS_WIDENING = 1.4
MOST_WIDENING = 0.3


def vector_at(curve: Curve, x: float) -> Array:
    """The response at one x to first order, as a vector of ``curve.joint``."""
    if x == -np.inf:
        return np.eye(len(curve.joint.cov))[-1]
    at = np.array([x])
    return curve.joint.padded(curve.spline.basis(at))[0] * curve.family.variance(curve.spline(at))


@dataclass(frozen=True)
class Spread:
    """One part of the variance of the curve less the level, along the spline's table."""

    curve: Array
    across: Array | float  # the covariance with the level
    level: Array | float
    df: float

    @classmethod
    def of(cls, spline: Spline, cov: Array, vector: Array | None, df: float) -> Spread:
        own = np.maximum(np.einsum("ij,ij->i", spline.table @ cov[:-1, :-1], spline.table), 0)
        if vector is None:
            return cls(own, 0.0, 0.0, df)
        return cls(own, spline.table @ (cov[:-1] @ vector), max(vector @ cov @ vector, 0), df)

    def variance(self, stretch: Array | float = 1.0) -> Array:
        return np.maximum(stretch * (stretch * self.curve - 2 * self.across) + self.level, 0)


@dataclass(frozen=True)
class Band:
    """The model's band, or with clusters the jackknife's wherever that is wider."""

    spline: Spline
    level: float  # the target on the link scale
    model: Spread
    jackknife: tuple[Spread, ...] = ()  # the scatter of the clusters, and the doubt about the shape
    contrast: Array | None = None  # the curve less the level at the estimate, as a joint vector
    effective_clusters: float = np.nan
    allowance: float = 1.0

    @classmethod
    def of(cls, curve: Curve, target: Target) -> Band:
        band = cls._for_fixed_runs(curve, target)
        if curve.adaptive_stages <= 2:
            return band
        widening = WIDENING
        if curve.family.counts:
            doubt = curve.spline.slope_doubt(curve.spline.inverse(target.level))
            widening = min(max(COUNTS_WIDENING * doubt**2, WIDENING), MOST_WIDENING)
        return replace(band, allowance=1 + widening)

    @classmethod
    def _for_fixed_runs(cls, curve: Curve, target: Target) -> Band:
        spline, df, level = curve.spline, curve.spline.df, curve.family.link(target.level)
        if curve.noise.local is None and curve.preparation.is_plain and not target.anchors:
            return cls(spline, level, Spread(spline.error**2, 0.0, 0.0, df))
        at, joint, vector = (
            curve.sample.within_runs(spline.inverse(target.level)),
            curve.joint,
            None,
        )
        if (local := curve.noise.local) is not None:
            df = min(df, float(np.interp(at, local.x, local.df)))
        contrast = joint.padded(spline.basis(np.array([at])))[0]
        if target.anchors:
            parts = [weight * vector_at(curve, x) for x, weight in target.anchors]
            vector = np.sum(parts, axis=0) / curve.family.variance(target.level)
            contrast -= vector
        model = Spread.of(spline, joint.cov, vector, df)
        model = replace(model, curve=np.maximum(model.curve, spline.error**2))
        if curve.sample.cluster is None:
            return cls(spline, level, model, (), contrast)
        # Where few clusters carry the estimate, their scatter is worth fewer degrees of freedom.
        effective = joint.effective_clusters(contrast)
        cluster_df = min(len(joint.clusters) - 1, max(2 * effective - 1, 1))
        jackknife = (
            Spread.of(spline, joint.pulls.T @ joint.pulls, vector, cluster_df),
            Spread.of(spline, joint.shape_cov, vector, np.inf),
        )
        return cls(spline, level, model, jackknife, contrast, effective)

    @property
    def df(self) -> float:
        return (self.jackknife or (self.model,))[0].df

    def half_heights(self, alpha: float) -> tuple[Array, Array]:
        """Below the curve and above it."""

        def half_height(stretch: Array | float) -> Array:
            squares = [
                t_quantile(alpha / 2, spread.df) ** 2 * spread.variance(stretch)
                for spread in (self.model, *self.jackknife)
            ]
            return self.allowance * np.sqrt(np.maximum(squares[0], sum(squares[1:]))) + ROUNDING

        if not self.spline.family.counts:
            return (half_height(1.0),) * 2
        down, up = profile.stretch(self.spline, t_quantile(alpha / 2, self.model.df))
        return half_height(down), half_height(up)

    def edges(self, alpha: float) -> tuple[Array, Array]:
        """The curve rises, so what the band rules out at one x it rules out beyond it too."""
        linear, (down, up) = self.spline.linear, self.half_heights(alpha)
        return np.maximum.accumulate(linear - down), np.minimum.accumulate((linear + up)[::-1])[
            ::-1
        ]

    def limits(self, alpha: float) -> tuple[float, float]:
        x, (low, high) = self.spline.x, self.edges(alpha)
        lower = _crossing(x, high, self.level) if high[0] < self.level else -np.inf
        upper = _crossing(x, low, self.level) if low[-1] > self.level else np.inf
        return lower, upper


def _crossing(x: Array, edge: Array, level: float) -> float:
    """Where a rising edge reaches the level, or the nearer end of x."""
    index = min(max(int(edge.searchsorted(level)), 1), len(x) - 1)
    return float(np.interp(level, edge[index - 1 : index + 1], x[index - 1 : index + 1]))
