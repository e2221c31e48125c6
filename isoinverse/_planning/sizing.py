"""How many further runs bring an interval down to a given length on the unit scale."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._estimators import lr, osp, tsp
from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from . import rules

# Each is the ratio of the median length reached to its first-order value, found by simulation.
SPLINE_INFLATION = 1.15
LR_INFLATION = 0.96


def _noise_in_x(estimate: Estimate) -> float:
    """The variance of one further run, carried through the slope to the x axis."""
    nuisance = estimate.nuisance
    if nuisance.slope.value <= 0:
        return np.inf
    return nuisance.variance / estimate.study.sample.run_weight / nuisance.slope.value**2


def after_osp(estimate: Estimate, length: float, alpha: float) -> float:
    """Runs at L and U for a two-stage interval, which uses the second stage alone."""
    ratio = 1 / osp.chernoff_quantile(2 * rules.BETA)
    return _noise_in_x(estimate) * (2 * tsp.quantile(alpha, ratio) / length) ** 2


def after_line(estimate: Estimate, length: float, alpha: float) -> float:
    assert estimate.line is not None
    lower, upper = estimate.window(alpha)
    return estimate.line.runs * (((upper - lower) / length) ** 2 - 1)


def after_lr(estimate: Estimate, length: float, alpha: float) -> float:
    """The length goes as the cube root of the spacing of the next stage."""
    stretch = rules.after_lr(estimate)
    level = (lr.critical_value(alpha) / lr.critical_value(REFERENCE_ALPHA)) ** (2 / 3)
    scale = length / (2 * LR_INFLATION * level * osp.chernoff_quantile(REFERENCE_ALPHA))
    return 4 * _noise_in_x(estimate) * (stretch.upper - stretch.lower) / scale**3


def after_spline(estimate: Estimate, length: float, alpha: float) -> float:
    """The precision of the new runs adds to the precision in hand."""
    lower, upper = estimate.window(alpha)
    missing = (2 * ndtri(alpha / 2)) ** 2 * (1 / length**2 - 1 / (upper - lower) ** 2)
    return SPLINE_INFLATION**2 * _noise_in_x(estimate) * missing
