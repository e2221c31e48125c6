"""The priors for the log slope, stacked so that all are fitted at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._numerics import definite
from .._numerics.family import Family
from .._typing import Array
from . import constants
from .axis import Axis

HEIGHT_SD = 10.0  # in rises: all but flat, yet it keeps counts with no response at all finite
JITTER = 1e-3  # the standard deviation of each log slope alone, which keeps a prior invertible
NEAR_END = 0.005  # of the range: a power of the distance from an end holds down to here
CENTRES = ("link", "response", "logistic")
NUDGE = 1e-2  # for a derivative
COARSE = np.mgrid[-3:3:25j, -2.5:2.5:11j].reshape(2, -1)  # in standard deviations of the prior
FINE = np.mgrid[-0.3:0.3:7j, -0.6:0.6:7j].reshape(2, -1)


class Priors(NamedTuple):
    """A row for each prior. The parameters are the height and then the log slopes."""

    mean: Array
    precision: Array
    log_belief: Array  # with the constant of the normal density

    def take(self, rows: Array) -> Priors:
        return Priors(self.mean[rows], self.precision[rows], self.log_belief[rows])


def likeliest_logistic(u: Array, y: Array, weight: Array) -> Array:
    """Its midpoint and log steepness, in standard deviations of their prior from its centre.

    Each is a weighted mean over a lattice that closes in, so it moves smoothly with the data.
    """
    weight = weight / weight.sum()
    y = y - weight @ y
    # The misfit counts as that of a few rows only, so that no lattice is too coarse for it.
    rows = min(max(len(u) - 2, 1), 8)
    lattice, found = COARSE, np.zeros(2)
    for zoom in range(3):
        middle, steepness = _logistic(lattice)
        curves = expit(steepness[:, None] * (u - middle[:, None]))
        curves -= (curves @ weight)[:, None]
        gain = np.maximum(curves @ (weight * y), 0) ** 2 / (curves**2 @ weight + 1e-30)
        left = np.maximum(weight @ (y * y) - gain, 0) + 1e-12 * (weight @ (y * y)) + 1e-300
        belief = -(rows * np.log(left / left.min()) + (lattice**2).sum(axis=0)) / 2
        belief = np.exp(belief - belief.max())
        found = lattice @ belief / belief.sum()
        lattice = found[:, None] + FINE / 3**zoom
    return found


def _logistic(standard: Array) -> tuple[Array, Array]:
    median, spread = constants.STEEPNESS
    return 0.5 + constants.MIDDLE_SD * standard[0], median * np.exp(spread * standard[1])


def _centres(axis: Axis, family: Family, ends: Array, logistic: Array) -> tuple[Array, Array]:
    """The log slope of each kind of centre, and the directions in which it may move.

    The curves run between ``ends``, which are on the link scale.
    """
    nudges = NUDGE * np.eye(5)[:, 1:]
    middle, steepness = _logistic((logistic + nudges[:, :2]).T[..., None])
    z = steepness * (axis.edges - middle)
    # The logistic's mean slope over each stretch, in a form that is exact far out in its tails.
    bump = np.log(-np.expm1(z[:, :-1] - z[:, 1:]) / axis.widths)
    bump -= np.logaddexp(0, -z[:, 1:]) + np.logaddexp(0, z[:, :-1])
    logs = np.array([0 * bump, 0 * bump, bump])
    if family.counts:  # those on the response's scale, carried to the link's
        rises = np.cumsum(np.exp(logs[1:]) * axis.widths, axis=2)
        rises = (rises - np.exp(logs[1:]) * axis.widths / 2) / rises[..., -1:]
        low, high = family.mean(ends + nudges[:, 2:]).T[..., None]
        logs[1:] -= np.log(family.variance(low + (high - low) * rises))
    logs -= np.log(np.exp(logs) @ axis.widths)[..., None]
    return logs[:, 0], (logs[:, 1:] - logs[:, :1]) / NUDGE


def stacked(axis: Axis, family: Family, ends: Array, logistic: Array) -> Priors:
    """The curve runs between about these ``ends``, on the link scale."""
    u = np.concatenate(([0.0] * axis.control, axis.knots))
    size, on_axis = len(u), np.arange(len(u)) >= axis.control
    low, high = np.minimum.outer(u, u), np.maximum.outer(u, u)
    line = np.array([np.ones(size), u - 0.5])
    weighted = line * axis.widths * on_axis
    rest = np.eye(size) - line.T @ np.linalg.solve(weighted @ line.T, weighted)

    # Each sharp prior's Brownian motion keeps a clock that runs only in its own stretch of knots.
    count, cells = constants.STRETCHES, np.arange(size) - axis.control
    clocks = (cells / cells[-1] * (count + 1) / 2 - np.arange(count)[:, None] / 2).clip(0, 1)
    sharp = np.minimum(clocks[:, :, None], clocks[:, None, :])
    sharp += (0.25 - clocks / 2)[:, :, None] - clocks[:, None, :] / 2

    # A power of the distance from an end, and a line in x itself on a warped axis, are directions.
    stretch = axis.warp.log_stretch(u) / 2
    powers = np.log(np.array([u, 1 - u]) + NEAR_END) + 1
    free = np.array([constants.LEVEL_SD * line[0], stretch])
    wave = max(constants.WAVE[0], constants.WAVE[1] * axis.gap)
    parts = np.array(
        [
            rest @ (low * low * (3 * high - low) / 6) @ rest.T,
            rest @ low @ rest.T,
            np.exp(-(((high - low) / wave) ** 2) / 2),
            np.outer(line[1], line[1]),
            powers.T @ powers,
        ]
    )
    chosen = [*in_use(family), *[constants.SHARP._replace(rough=0)] * count]
    kind = np.array([CENTRES.index(prior.centre) for prior in chosen])
    table, (centres, moves) = (
        np.array([p[:-1] for p in chosen]),
        _centres(axis, family, ends, logistic),
    )
    cov = (table[:, 2:] ** 2 @ parts.reshape(len(parts), -1)).reshape(-1, size, size)
    cov += (moves.transpose(0, 2, 1) @ moves)[kind]
    cov += free.T @ free + np.diag(JITTER**2 + constants.CONTROL_SD**2 * ~on_axis)
    cov[-count:] += constants.SHARP.rough**2 * sharp

    rise, belief = ends[1] - ends[0], table[:, int(family.counts)]
    belief[-count:] /= count
    mean = np.full((len(table), 1 + size), ends.mean())
    mean[:, 1:] = np.log(rise) + centres[kind] + np.outer(kind < 2, stretch)
    precision = np.zeros((len(table), 1 + size, 1 + size))
    precision[:, 0, 0] = (HEIGHT_SD * rise) ** -2
    precision[:, 1:, 1:], log_size = definite.inverses(cov)
    log_belief = np.log(belief) - (kind == 2) * (logistic @ logistic) / 2
    return Priors(mean, precision, log_belief - log_size / 2)


def in_use(family: Family) -> list[constants.Prior]:
    return [prior for prior in constants.PRIORS if prior[family.counts]]
