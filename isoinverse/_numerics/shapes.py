"""The two shapes that the spline is drawn toward: a straight line and an S."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import entr, expit

from .._typing import Array
from .basis import centres
from .penalised import Equations, Shape

# The response spans one unit, and so does x. All were chosen by simulation, on random curves of
# the kinds that vignettes/methods.md lists.
RISE_SD = 1.0
CONTROL_SD = 0.3  # of the step from the controls to a curve that is not an S
MIDDLE = (0.5, 0.5)  # mean and standard deviation of the S's midpoint
STEEPNESS = (math.log(9), 1.0)  # and of the log of its slope on the logit scale
SKEW_SD = 0.3  # about 0.6 makes a Gompertz or Weibull curve of it
DEPARTURE = (0.015, 0.8)  # from the S, as a share of the rise: median, and sd of its log
REACH = 2.2  # of a departure, in units of the logit
LONGEST_REACH = 0.13  # as a share of the range
CALM = 0.3  # how much of the departure is left on a plateau
LOG_ODDS = 1.0  # of an S against a line, before the data
PARTIAL = 3.0  # the odds fall as this power of the share of the S that lies within the range
ZOOMS = 3  # each searches a third as far as the last


@cache
def _twice_summed(segments: int) -> Array:
    """Turns second differences back into coefficients."""
    return np.linalg.pinv(np.diff(np.eye(segments + 3), 2, axis=0))


def straight(stiffness: Array, bend_length: float, control: bool, extra: int = 0) -> Shape:
    """A line, less likely by the integral of stiffness * (f2**2 + (bend_length * f3)**2).

    f2 and f3 are the second and third derivatives, and ``stiffness`` has a value at each knot.
    ``extra`` further coefficients are left free.
    """
    segments = len(stiffness) - 1
    between = (stiffness[1:] + stiffness[:-1]) / 2 * (bend_length * segments) ** 2
    penalty = np.diag(stiffness)
    penalty.flat[: -1 : segments + 2] += between
    penalty.flat[segments + 2 :: segments + 2] += between
    penalty.flat[1 :: segments + 2] = -between  # the upper triangle is all that is read
    size = segments + 3
    rough = np.zeros((size + control + extra, segments + 1))
    rough[:size] = _twice_summed(segments) @ lapack.dtrtri(lapack.dpotrf(penalty)[0])[0]
    free = np.zeros((len(rough), 2 + control + extra))
    free[: size + control, 0], free[:size, 1] = 1, centres(segments)
    free[size:, 2:] = np.eye(control + extra)
    if control:
        rough[size] = rough[1]
    precision = [0, RISE_SD**-2, *[CONTROL_SD**-2] * control, *[0] * extra]
    return Shape(np.zeros(len(rough)), free, rough, np.array(precision))


def _logistics(middle: Array, steepness: Array, segments: int, control: bool) -> Array:
    return expit(np.exp(steepness)[:, None] * (_places(segments, control) - middle[:, None]))


def _unit_rise(values: Array, segments: int) -> Array:
    """Rows of coefficients, scaled to rise from 0 to 1 over the range."""
    low, high = values[:, 1:2], values[:, segments + 1 : segments + 2]
    return (values - low) / np.maximum(high - low, 1e-9)


@cache
def _places(segments: int, control: bool) -> Array:
    return np.r_[centres(segments), [-np.inf] * control]


def _lattice(first: Array, second: Array) -> tuple[Array, Array]:
    return np.repeat(first, len(second)), np.tile(second, len(first))


COARSE = _lattice(np.linspace(-0.5, 1.5, 21), np.arange(0.4, 4.5, 0.4))
NEARBY = _lattice(np.linspace(-0.1, 0.1, 7), np.linspace(-0.4, 0.4, 7))
NUDGE = 1e-4


@cache
def _coarse(segments: int, control: bool) -> Array:
    return _unit_rise(_logistics(*COARSE, segments, control), segments)


def _best_logistic(
    data: Equations, segments: int, control: bool, scale: float | None
) -> tuple[float, float, float, float]:
    """The midpoint, log steepness, rise and residual sum of squares of the likeliest logistic.

    Its two heights are found by least squares and the rest by searching, which needs no starting
    values and cannot fail.
    """
    weight = data.gram.sum(axis=0)
    mean = data.moment.sum() / weight.sum()
    gram = data.gram - np.outer(weight, weight / weight.sum())
    moment, total = data.moment - mean * weight, data.total - mean * data.moment.sum()
    (middle, steepness), curves = COARSE, _coarse(segments, control)
    for zoom in range(ZOOMS + 1):
        along = np.maximum(curves @ moment, 0)
        rise = along / (np.einsum("ij,ij->i", curves @ gram, curves) + 1e-9 * weight.sum())
        rss = np.maximum(total - rise * along, 1e-14 * data.total + 1e-100)
        cost = max(data.rows - 3, 1) * np.log(rss) if scale is None else rss / scale
        cost += ((middle - MIDDLE[0]) / MIDDLE[1]) ** 2 + (rise / RISE_SD) ** 2
        best = int((cost + ((steepness - STEEPNESS[0]) / STEEPNESS[1]) ** 2).argmin())
        if zoom < ZOOMS:
            middle = middle[best] + NEARBY[0] / 3**zoom
            steepness = steepness[best] + NEARBY[1] / 3**zoom
            curves = _unit_rise(_logistics(middle, steepness, segments, control), segments)
    return float(middle[best]), float(steepness[best]), float(rise[best]), float(rss[best])


@cache
def _distances(segments: int, control: bool) -> Array:
    places = np.maximum(_places(segments, control), -LONGEST_REACH)
    return math.sqrt(5) * abs(places[:, None] - places)


def sigmoid(
    data: Equations, segments: int, control: bool, scale: float | None, noise: float, hidden: float
) -> tuple[Shape, float]:
    """The likeliest logistic, linearised, and a rough variance that is at most ``noise``.

    The curve departs from it by a Matern 5/2 process, most where it is steep, and typically by at
    least ``hidden`` standard errors of the mean. The controls lie on its lower plateau, but for
    such a departure.
    """
    middle, steepness, rise, rss = _best_logistic(data, segments, control, scale)
    nudged = np.array([[middle, middle + NUDGE, middle], [steepness, steepness, steepness + NUDGE]])
    values = _logistics(nudged[0], nudged[1], segments, control)
    entropy = entr(values[0]) + entr(1 - values[0])  # a bump with wider feet than a shift's
    curve, *others = _unit_rise(np.vstack((values, values[0] + NUDGE * entropy)), segments)
    shifted, steeper, skewed = ((other - curve) * (rise / NUDGE) for other in others)
    free = np.array([np.ones(len(curve)), curve, shifted, steeper, skewed]).T
    centre = (MIDDLE[0] - middle) * shifted + (STEEPNESS[0] - steepness) * steeper

    distance = _distances(segments, control) / min(REACH / math.exp(steepness), LONGEST_REACH)
    kernel = (1 + distance * (1 + distance / 3)) * np.exp(-distance)
    kernel.flat[:: len(kernel) + 1] += 1e-9
    slope = 1 / np.cosh(math.exp(steepness) * (_places(segments, control) - middle) / 2)
    amplitude = CALM + (1 - CALM) * slope / slope.max()
    rough = amplitude[:, None] * lapack.dpotrf(kernel, lower=True)[0]
    precision = np.array([0, RISE_SD**-2, MIDDLE[1] ** -2, STEEPNESS[1] ** -2, SKEW_SD**-2])
    noise = min(noise, rss / max(data.rows - 4, 1))
    size = (
        max(DEPARTURE[0] * max(rise, 0.1), hidden * math.sqrt(noise / data.gram.sum())),
        DEPARTURE[1],
    )
    odds = LOG_ODDS + PARTIAL * math.log(max(values[0, segments + 1] - values[0, 1], 1e-9))
    return Shape(centre, free, rough, precision, size, odds), noise
