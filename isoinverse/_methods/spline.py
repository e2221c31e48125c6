"""The spline method: where the band of a penalised spline through all stages holds the target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from .._curve.curve import Curve
from .._curve.notes import caution
from .._inference.estimate import (
    REFERENCE_ALPHA,
    Estimate,
    Interval,
    Nuisance,
    Target,
)
from .._inference.ratio import LikelihoodRatio
from .._numerics.isotonic import ROUNDING
from .._numerics.slope import Slope
from .._numerics.spline import Spline
from .._numerics.variance import t_quantile
from .._planning.stretch import Stretch, inside
from .._typing import Array

ONE_SIGMA_ALPHA = 2 * float(ndtr(-1))
CAP = 0.02  # the share of alpha that the cap may cost
LEVELS = 3  # of a later stage: two give the slope, and the third shows a bend
SPAN = 0.6  # of the current interval: wider wastes runs, narrower loses the slope
INFLATION = 1.15  # the median length reached over its first-order value, found by simulation
ROUGH_ALPHA = 1e-4  # strict, since the test rejects too often on pooled stages


@dataclass(frozen=True)
class Band:
    spline: Spline
    level: float  # the target on the link scale
    df: float

    def quantile(self, alpha: float) -> float:
        return t_quantile(alpha / 2, self.df)

    def half_height(self, alpha: float) -> Array:
        return self.quantile(alpha) * self.spline.error + ROUNDING

    def limits(self, alpha: float) -> tuple[float, float]:
        """The curve rises, so each limit is the nearest x that the band rules out."""
        x, distance = self.spline.x, self.spline.linear - self.level
        half_height = self.half_height(alpha)
        below, above = distance + half_height, distance - half_height
        too_low, too_high = np.flatnonzero(below < 0), np.flatnonzero(above > 0)
        lower = _zero(x, below, too_low[-1]) if len(too_low) else -np.inf
        upper = _zero(x, above, too_high[0] - 1) if len(too_high) else np.inf
        return lower, upper


@dataclass(frozen=True)
class Capped:
    """A band for counts flares where none or all respond, though such doses say plainly which side
    the answer is on. A likelihood-ratio interval at a much stricter level cuts the flare off."""

    inner: Band
    ratio: LikelihoodRatio
    point: float

    def limits(self, alpha: float) -> tuple[float, float]:
        (lower, upper), (least, most) = self.inner.limits(alpha), self.ratio.limits(CAP * alpha)
        return min(max(lower, least), self.point), max(min(upper, most), self.point)


def _zero(x: Array, edge: Array, index: int) -> float:
    """Where the edge of the band crosses zero after x[index], or the end of x."""
    if not 0 <= index < len(x) - 1:
        return float(x[max(index, 0)])
    return float(np.interp(0.0, edge[index : index + 2], x[index : index + 2]))


def band(curve: Curve, target: Target) -> Band:
    spline, df = curve.spline, curve.spline.df
    if (local := curve.noise.local) is not None:
        at = curve.within_runs(spline.inverse(target.level))
        df = min(df, float(np.interp(at, local.x, local.df)))
    return Band(spline, curve.family.link(target.level), df)


def fit(curve: Curve, target: Target) -> Estimate:
    spline, ratio = curve.spline, LikelihoodRatio.of(curve, target)
    point, held = spline.inverse(target.level), band(curve, target)
    interval: Interval = Capped(held, ratio, point) if curve.family.counts else held
    at = curve.within_runs(point)
    variance, source = spline.scale * curve.family.variance(target.level), "residuals"
    if curve.family.counts or curve.known_variance is not None:
        source = curve.noise.source
    elif curve.noise.local is not None:
        variance *= curve.noise.at(at) / curve.noise.variance
    lower, upper = interval.limits(ONE_SIGMA_ALPHA)
    std_err = (curve.within_runs(upper) - curve.within_runs(lower)) / 2
    nuisance = Nuisance(float(variance), source, partial(Slope, spline.slope(at)))
    estimate = Estimate(
        point, interval, std_err, nuisance, curve, target, spline, len(curve.sample)
    )
    return _unless_too_rough(estimate, ratio)


def _unless_too_rough(estimate: Estimate, ratio: LikelihoodRatio) -> Estimate:
    """Put the estimate to the likelihood-ratio test, which assumes no smoothness."""
    lower, upper = ratio.limits(ROUGH_ALPHA)
    if lower - ROUNDING <= estimate.point <= upper + ROUNDING or ratio.variance == 0:
        return estimate
    point = ratio.isotonic.inverse(ratio.target)
    doubt = caution(
        "The curve is too rough near the target for the spline to follow, so the estimate and "
        'interval are the likelihood-ratio ones. Design any further runs with fit("lr").'
    )
    return replace(estimate, point=point, interval=ratio, std_err=np.nan, notes=(doubt,))


def design(estimate: Estimate) -> Stretch:
    lower, upper = estimate.window(REFERENCE_ALPHA)
    if not estimate.beyond:
        point = estimate.point
        lower, upper = point + SPAN * (lower - point), point + SPAN * (upper - point)
    return inside(estimate, lower, upper, LEVELS)


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The precision of the new runs adds to the precision in hand."""
    lower, upper = estimate.window(alpha)
    missing = (2 * ndtri(alpha / 2)) ** 2 * (1 / length**2 - 1 / (upper - lower) ** 2)
    return INFLATION**2 * estimate.noise_in_x * missing
