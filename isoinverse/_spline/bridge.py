"""The curve between the controls and the lowest dose, on a log axis that cannot reach zero.

No run lies there, so it is given a form: the Hill curve that starts at the controls' mean c, passes
through the fit f at the lowest dose, and tends to the fit T at the highest. With a = f - c and
b = T - f, its mean at a share r of the lowest dose is

    c + r a (a + b) / (b + r a).

That has a Hill slope of one. The doubt about the slope enters as a further variance.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from . import constants
from .basis import POINTS_PER_INTERVAL
from .function import Function

BRIDGE_POINTS = 6 * POINTS_PER_INTERVAL


def extension(family: Family, linear: Array, decay: float) -> tuple[Array, Array]:
    """Places below the lowest dose, as distances from it, and the curve there on the link scale.

    ``linear`` is the fit at the lowest dose, the controls and the highest dose. ``decay`` is the
    log of the factor by which the dose falls over one unit of x.
    """
    lowest, control, top = family.mean(linear)
    if not decay or lowest - control > constants.MOST_BRIDGED * (top - control):
        return np.empty(0), np.empty(0)
    log_shares = np.linspace(np.log(constants.LEAST_DOSE), 0, BRIDGE_POINTS, endpoint=False)
    bridge = _on_the_link(family, log_shares, linear[:, None])[0]
    return log_shares / decay, np.minimum(bridge, linear[0])


def bridged(family: Family, log_share: Array, parts: list[Function]) -> Function:
    """The curve at doses whose ``log_share`` of the lowest is negative, and unchanged elsewhere.

    The ``parts`` are the fit at each dose or else at the lowest, at the controls, and at the top.
    """
    function = Function.composed(partial(_on_the_link, family, log_share), parts)
    means = family.mean(np.array(np.broadcast_arrays(*(part.value for part in parts))))
    mean, _, by_log_share = _hill(np.exp(log_share), means)
    # A Hill slope k turns log r into k log r.
    error = constants.HILL_SD * log_share * by_log_share / family.variance(family.possible(mean))
    return function._replace(added=error**2)


def _on_the_link(family: Family, log_share: Array, linear: Array) -> tuple[Array, Array]:
    """The Hill curve on the link scale, and its derivatives in the three linear predictors."""
    means = family.mean(linear)
    mean, derivatives, _ = _hill(np.exp(log_share), means)
    mean = family.possible(mean)
    below = log_share < 0
    derivatives = np.where(below, derivatives * family.variance(means) / family.variance(mean), 0)
    derivatives[0] += ~below
    return np.where(below, family.link(mean), linear[0]), derivatives


def _hill(r: Array, means: Array) -> tuple[Array, Array, Array]:
    """The mean, its derivatives in the three ``means``, and its derivative in log r.

    If the lowest dose falls short of the controls, the way between them is a straight line.
    """
    lowest, control, top = means
    a = np.maximum(lowest - control, 0)
    b = np.maximum(top - lowest, NEGLIGIBLE)
    divisor = b + r * a
    rise = r * (lowest - control) * (a + b) / divisor
    by_lowest = r * ((a + b) / divisor) ** 2
    by_top = -r * (1 - r) * (a / divisor) ** 2
    return control + rise, np.array([by_lowest, 1 - by_lowest - by_top, by_top]), rise * b / divisor
