"""The spline method on a curve: where the posterior could reach the target."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import ndtr

from .._fitting.curve import Curve
from .._paper.local_quadratic import Slope
from .._spline.intervals import Crossing
from .estimate import Estimate, Nuisance, Target

ONE_SIGMA_ALPHA = 2 * float(ndtr(-1))  # a standard error is half the interval at this alpha


def crossing(curve: Curve, target: Target) -> Crossing:
    return Crossing.of(curve.spline, target.level, target.anchors, target.error, curve.cluster_df)


def fit(curve: Curve, target: Target) -> Estimate:
    spline, interval = curve.spline, crossing(curve, target)
    variance = spline.noise(interval.at) * curve.family.variance(target.level)
    source = curve.evened.noise.source if spline.variance_weights is None else "residuals"
    nuisance = Nuisance(float(variance), source, partial(Slope, spline.slope(interval.at)))
    std_err = np.ptp(np.clip(interval.limits(ONE_SIGMA_ALPHA), *spline.x[[0, -1]])) / 2
    point = spline.inverse(target.level)
    return Estimate(point, interval, float(std_err), nuisance, curve, target, crossing=interval)
