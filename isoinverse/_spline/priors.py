"""The Gaussian-process priors for the log slope at the knots, stacked to be fitted at once."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import expit, softmax

from .._numerics.family import Counts, Family
from .._numerics.guards import RELATIVE_ERROR, TINY
from .._numerics.levels import Levels
from .._typing import Array
from . import constants
from .basis import Basis

JITTER = 1e-3  # the sd of each log slope alone, which keeps a covariance invertible
LATTICE = np.mgrid[-3:3:21j, -2.5:2.5:11j].reshape(2, -1)  # in sds of the logistic's prior
ZOOMS = (1, 1 / 6)  # each lattice is centred on the mean that the one before gave
MOST_POINTS = 24  # that the logistic is fitted to
# The logistic's misfit counts as that of so many points, or the lattice would be too coarse.
MOST_MISFIT_DF = 8


class Prior(NamedTuple):
    """One Gaussian process, for a curve that rises by about one unit."""

    weight: float
    mean: Array
    cov: Array
    smooth: bool = False  # for counts it is tried again with overdispersion


def stacked(basis: Basis, means: Levels, family: Family, ends: Array, shifted: bool) -> list[Prior]:
    """Every prior. The curve runs between about these ``ends``, on the link scale.

    The ends of a curve that ``shifted`` groups share are not special: it has no pole or lag.
    """
    knots = basis.knots
    departure = _departure(knots, 0 if shifted else constants.POWER_SD)
    flat = np.zeros(len(knots))
    smooth = [
        Prior(constants.SMOOTH_WEIGHT, flat, scale**2 * departure, True)
        for scale in constants.SMOOTH_SCALES
    ]
    correlation = np.exp(-(((knots[:, None] - knots) / constants.PHASES_LENGTH) ** 2) / 2)
    cov = constants.SCALE**2 * departure + constants.PHASES_SD**2 * correlation
    phases = Prior(constants.PHASES_WEIGHT, flat, cov)
    priors = [*smooth, phases, *_knees(departure)]
    if not shifted:
        priors += _lags(knots, departure)
    if isinstance(family, Counts):
        priors += [_in_response(one, knots, family, ends) for one in (smooth[1], phases)]
    # On a warped axis, a line in x and a line in u lie one sd to either side of the centre.
    halfway = basis.warp.log_derivative(knots) / 2
    priors = [one._replace(mean=one.mean + halfway) for one in priors]
    if family.is_linear:  # the other links make an S of a line already
        priors.append(_logistic(knots, _likeliest_logistic(means), departure))
    shared = (
        constants.MEAN_LOG_SLOPE_SD**2 + np.outer(halfway, halfway) + JITTER**2 * np.eye(len(knots))
    )
    return [one._replace(cov=one.cov + shared) for one in priors]


def _departure(knots: Array, power_sd: float) -> Array:
    """The covariance of the log slope about its centre, at a scale of one.

    It is Matern's of order 3/2, plus a power of the distance from each end.
    """
    distance = abs(knots[:, None] - knots)
    powers = np.log(np.array([knots, 1 - knots]) + constants.NEAR_END) + 1
    return (1 + distance) * np.exp(-distance) + power_sd**2 * powers.T @ powers


def _leap(clock: Array) -> Array:
    """The covariance of a Brownian motion on a ``clock`` that runs from 0 to 1.

    The motion is centred between its two ends, so that neither side is favoured.
    """
    return 0.25 - abs(clock[:, None] - clock) / 2


def _knees(departure: Array) -> list[Prior]:
    """Each lets the log slope leap in its own share of the knots."""
    places = constants.KNEE_PLACES
    size = len(departure)
    clocks = ((np.linspace(0, places + 1, size) - np.arange(places)[:, None]) / 2).clip(0, 1)
    covs = [constants.SCALE**2 * departure + constants.KNEE_SD**2 * _leap(one) for one in clocks]
    return [Prior(constants.KNEE_WEIGHT / places, np.zeros(size), cov) for cov in covs]


def _lags(knots: Array, departure: Array) -> list[Prior]:
    """Each is flat for a short way from one end, as a response is below a threshold.

    Few runs lie there, so the data seldom rule a lag out. A baseline that was extrapolated along
    the slope further in would seem surer than it is.
    """
    weight = constants.LAG_WEIGHT / (2 * len(constants.LAGS))
    priors = []
    for from_end, lag in product((knots, 1 - knots), constants.LAGS):
        slope = -np.expm1(-(((from_end + constants.NEAR_END) / lag) ** 4))
        cov = constants.LAG_SCALE**2 * departure + constants.LAG_SD**2 * _leap(slope)
        priors.append(Prior(weight, _rising_by_one(np.log(slope), knots), cov))
    return priors


def _rising_by_one(log_slope: Array, knots: Array) -> Array:
    """Shift the log slope so that the curve rises by one over the knots."""
    return log_slope - np.log(trapezoid(np.exp(log_slope), knots))


def _logistic(knots: Array, standard: Array, departure: Array) -> Prior:
    """It is centred on one logistic, and free to move along that one's midpoint and steepness."""
    midpoint, steepness = _logistic_parameters(standard)
    z = steepness * (knots - midpoint)
    centre = _rising_by_one(-np.logaddexp(0, z) - np.logaddexp(0, -z), knots)
    moves = np.tanh(z / 2) * np.array(
        [np.full(len(z), constants.MIDPOINT_SD * steepness), constants.STEEPNESS_SD * z]
    )
    weight = constants.LOGISTIC_WEIGHT * np.exp(-standard @ standard / 2)
    return Prior(weight, centre, constants.SCALE**2 * departure + moves.T @ moves)


def _in_response(prior: Prior, knots: Array, family: Counts, ends: Array) -> Prior:
    """The same prior about a line in the mean count, free to move at each end."""
    mean = np.interp(knots, (0, 1), family.mean(ends))
    centre = _rising_by_one(-np.log(family.variance(mean)), knots)
    moves = np.array([room.min() / room for room in family.room(mean)])
    weight = constants.RESPONSE_WEIGHT * prior.weight
    return Prior(weight, centre, prior.cov + moves.T @ moves, prior.smooth)


def _logistic_parameters(standard: Array) -> tuple[Array, Array]:
    """The midpoint and the steepness of a logistic, from their standard scores in the prior."""
    steepness = constants.STEEPNESS * np.exp(constants.STEEPNESS_SD * standard[1])
    return 0.5 + constants.MIDPOINT_SD * standard[0], steepness


def _likeliest_logistic(means: Levels) -> Array:
    """The posterior mean of a logistic's midpoint and log steepness, in sds of their prior."""
    means = means.at_most(MOST_POINTS)
    weight = means.weight / means.weight.sum()
    y = means.mean - weight @ means.mean
    posterior_mean = np.zeros(2)
    df = min(max(len(y) - 2, 1), MOST_MISFIT_DF)
    for zoom in ZOOMS:
        lattice = posterior_mean[:, None] + zoom * LATTICE
        midpoint, steepness = _logistic_parameters(lattice[..., None])
        curves = expit(steepness * (means.x - midpoint))
        curves -= (curves @ weight)[:, None]
        explained = np.maximum(curves @ (weight * y), 0) ** 2 / (curves**2 @ weight + TINY)
        unexplained = np.maximum(1 - explained / (weight @ y**2 + TINY), RELATIVE_ERROR)
        posterior_mean = lattice @ softmax(
            -(df * np.log(unexplained) + (lattice**2).sum(axis=0)) / 2
        )
    return posterior_mean
