"""How the noise of measurements changes along the curve, averaged over many forms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._typing import Array
from . import constants

OFFSETS = np.exp(-np.r_[0:3.6:0.7, 4.4, 5.4, 6.5, 8, 9.5, 11, 13, 15.5, 18, 21])  # of the height
TRENDS = np.array([-4.5, -3, -2, -1, 1, 2, 3, 4.5])  # of the log standard deviation over the range
HUMPS = np.array([(top, at) for top in (-1, 1, 2) for at in (0.3, 0.5, 0.7)]).T
HUMP_WIDTH = 0.2
STEADINESS = {None: 1, "local": 0.2, "constant": np.inf}  # by the variance option of the fit
PLACES = np.linspace(0, 1, 9)  # at which the residuals may correct the form


def heights(curve: Array, fitted: Array) -> Array:
    """Of ``curve``, between the first and last ``fitted`` values."""
    return ((curve - fitted[0]) / (fitted[-1] - fitted[0] + 1e-300)).clip(0, 1)


def forms(height: Array, u: Array) -> Array:
    """A row for each form: its log variance, but for a constant, at these heights and places."""
    logs = np.log(np.array([height, 1 - height])[:, None] + OFFSETS[:, None])
    powers = np.array(list(constants.NOISE_POWERS))[:, None, None]
    humps = HUMPS[0, :, None] * np.exp(-(((u - HUMPS[1, :, None]) / HUMP_WIDTH) ** 2) / 2)
    by_height = (logs[:, None] * powers).reshape(-1, len(u))
    return 2 * np.concatenate(([0 * u], by_height, TRENDS[:, None] * u, humps))


@cache
def prior(variance: str | None) -> Array:
    """The log belief in each form, given the ``variance`` option of the fit."""
    belief = constants.NOISE_BELIEF
    offsets = 1 / (1 + (np.log(OFFSETS) / 6) ** 2)
    by_height = np.outer(list(constants.NOISE_POWERS.values()), offsets / offsets.sum()).ravel()
    in_x = len(TRENDS) + HUMPS.shape[1]
    others = np.r_[np.tile(belief["height"] / 2 * by_height, 2), [belief["x"] / in_x] * in_x]
    if variance == "constant":
        return np.r_[0, np.full(len(others), -np.inf)]
    return np.log(np.r_[belief["constant"] / (50 if variance == "local" else 1), others])


def _nearness(u: Array) -> Array:
    return np.maximum(1 - abs(u - PLACES[:, None]) / PLACES[1], 0)


@dataclass(frozen=True)
class Scatter:
    """The belief in each form, and the log of the scale that the residuals give it."""

    belief: Array
    log_scale: Array
    correction: Array  # of the log variance at PLACES
    doubt: Array  # the variance of that

    @classmethod
    def of(
        cls,
        shapes: Array,
        u: Array,
        squares: Array,
        df: Array,
        log_prior: Array,
        variance: str | None,
    ) -> Scatter:
        """``shapes`` are the forms at ``u``, where there are ``squares`` on ``df``."""
        log_scale = np.log(np.exp(-shapes) @ squares / df.sum())
        belief = log_prior - (shapes @ df + df.sum() * log_scale) / 2
        belief = np.exp(belief - belief.max())
        belief /= belief.sum()
        near = _nearness(u)
        steadiness = constants.NOISE_STEADINESS * STEADINESS[variance]
        relative, worth = squares / np.exp(belief @ shapes + belief @ log_scale), near @ df
        relative *= df.sum() / relative.sum()
        correction = np.log1p((near @ relative - worth) / (worth + steadiness))
        return cls(belief, log_scale, correction, 2 * worth / (worth + steadiness) ** 2)

    def log_variance(self, shapes: Array, u: Array) -> Array:
        mean = self.belief @ shapes + self.belief @ self.log_scale
        return mean + np.interp(u, PLACES, self.correction)

    def log_variance_doubt(self, shapes: Array, u: Array) -> Array:
        """Its variance, beyond that of the scale."""
        each = shapes + self.log_scale[:, None]
        return self.belief @ (each - self.belief @ each) ** 2 + np.interp(u, PLACES, self.doubt)


def resolution(y: Array) -> float:
    """The step to which tied readings seem to be rounded; zero if none tie.

    It is the least gap between readings that is far larger than all the smaller ones.
    """
    gaps = np.sort(np.diff(np.sort(y[:: len(y) // 2000 + 1])))[:-2]
    if len(gaps) < 2:
        return 0.0
    cliff = np.log10((gaps[1:] + 1e-12) / (gaps[:-1] + 1e-12))
    return float(np.max(gaps[1:] * (cliff - 3).clip(0, 1)))
