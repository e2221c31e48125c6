"""The variance function of measurements: an average over forms, each weighted by its likelihood.

With squared residuals e^2 on d degrees of freedom, a form v has the scale c = sum(e^2 / v) / sum(d)
and the likelihood prod((c v)^(-d / 2)). The function is the weighted mean of the log(c v).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import softmax

from .._numerics.guards import ROUNDING, TINY
from .._numerics.levels import Levels
from .._typing import Array
from . import constants
from .observations import Known, Observations

LOG_RATIOS = np.r_[0:6, 6:26:2]  # of the proportional variance at full height to the additive one
FEWEST_TIED = 3
TRENDS = np.array([-9, -6, -4, -2, 2, 4, 6, 9])  # of the log variance over the range of x


def heights(values: Array, curve: Array) -> Array:
    """How far the values lie from the lowest point of the curve to its highest."""
    return ((values - curve.min()) / (np.ptp(curve) + TINY)).clip(0, 1)


def shapes(height: Array, u: Array) -> Array:
    """A row for each form: its log variance, up to a constant, at these heights and places."""
    other = 1 - height
    parts = np.array([height, other, height**2, other**2, 4 * height * other])
    by_height = np.log(1 + parts[:, None] * np.exp(LOG_RATIOS)[:, None]).reshape(-1, len(u))
    return np.concatenate(([np.zeros(len(u))], by_height, TRENDS[:, None] * u.clip(0, 1)))


@cache
def prior(option: str | None) -> Array:
    """The weight of each form, given the ``variance`` option of the fit."""
    by_ratio = 1 / (1 + (LOG_RATIOS / constants.RATIO_SPREAD) ** 2)
    by_part = [constants.LINEAR_WEIGHT] * 2 + [constants.SQUARE_WEIGHT] * 2
    by_height = np.outer([*by_part, constants.HUMP_WEIGHT], by_ratio / by_ratio.sum()).ravel()
    constant, trend = constants.CONSTANT_WEIGHT, constants.TREND_WEIGHT
    if option == "local":
        constant, trend = trend, constant
    elif option == "constant":
        by_height = 0 * by_height
        trend = 0.0
    return np.concatenate(([constant], by_height, np.full(len(TRENDS), trend / len(TRENDS))))


def least(curve: Array, precision: Array, data: Levels | Observations, step: float) -> Array:
    """The floor on the variance of a run of unit weight.

    It is that of rounding to ``step``. A far smaller part, relative to the curve's distance from
    its most precise point, keeps the prior from being lost in the arithmetic of noise-free data.
    """
    distance = (curve - precision @ curve / precision.sum()) ** 2
    arithmetic = ROUNDING * (distance + np.sort(distance)[len(distance) // 2]) + ROUNDING**2.5
    return np.maximum(arithmetic, step**2 / 12) * data.weight / data.count


@dataclass(frozen=True)
class VarianceFunction:
    """The posterior weight of each form, and the log of the scale that the residuals give it."""

    weight: Array
    log_scale: Array

    @classmethod
    def of(
        cls, shapes: Array, squares: Array, df: Array, known: Known, squared_rise: float
    ) -> VarianceFunction:
        """From sums of ``squares`` on ``df``, at the places where the ``shapes`` were taken.

        ``squared_rise`` is the square of the curve's height, times the weight of a run.
        """
        log_scale = np.log(np.exp(-shapes) @ squares / df.sum())
        with np.errstate(divide="ignore"):
            log_prior = known.borrowed.weights if known.borrowed else np.log(prior(known.variance))
        # Noise that grows by as much as the curve does is unlikely: it would more often be a step.
        growth = np.exp(log_scale + shapes.max(axis=1)) - np.exp(log_scale + shapes.min(axis=1))
        log_prior = log_prior - 2 * np.log1p(growth / (constants.CV**2 * squared_rise + TINY))
        return cls(softmax(log_prior - (shapes @ df + df.sum() * log_scale) / 2), log_scale)

    def log_mean(self, shapes: Array) -> Array:
        """The posterior mean of the log variance."""
        return self.weight @ shapes + self.weight @ self.log_scale

    def log_spread(self, shapes: Array) -> Array:
        """Its posterior variance between the forms."""
        return self.weight @ (shapes + self.log_scale[:, None] - self.log_mean(shapes)) ** 2


def shows_noise(y: Array, count: Array, scatter: Array, step: float) -> Array:
    """False where readings tie at a floor or a ceiling, which says nothing of the noise beyond."""
    free = np.ones(len(y), bool)
    for end in (y.min(), y.max()) if step else ():
        tied = (abs(y - end) < step / 100) & (scatter < (step / 100) ** 2)
        free[tied] = count[tied].sum() < FEWEST_TIED
    return free | (count @ free <= FEWEST_TIED)


def rounding_step(y: Array) -> float:
    """The step to which readings were rounded. Only readings that tie can show one."""
    gaps = np.sort(np.diff(np.sort(y[:: len(y) // 2000 + 1])))
    steps = gaps[gaps > 1e-15]
    # With fewer distinct values than four, the least gap may be a jump of the curve.
    return float(steps[0]) if 3 <= len(steps) < len(gaps) else 0.0
