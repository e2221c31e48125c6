"""How firmly the data put the curve above or below a level, by forcing it through that level."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri, stdtr

from .._typing import Array
from .axis import POINTS_PER_CELL as STRIDE
from .newton import LONGEST_STEP, Constraint, settle
from .spline import Spline

TOLERANCE = 0.02  # of the penalised deviance
# The normal scores at which limits are sought, in turn and only as far as is asked.
RUNGS = (1.96, 2.6, 3.3, 4.5, 6.0, 8.3)
CLOSE = 0.08  # a score this near to a rung, as a share of it, is interpolated from
MOST_VISITS = 8
TRIED = np.geomspace(0.3, 3, 9)  # multiples of a band's last half-height
BETWEEN = np.linspace(0, 1, 25)  # tabulated between two rungs


def forced(
    spline: Spline, constraint: Constraint, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """For each prior (rows) and constraint: how far its curve is above the level, the standard
    error that the rise in penalised deviance implies for that, and the forced parameters."""
    size, count = len(spline.shares), len(constraint.level)
    prior = np.repeat(np.arange(size), count)
    constraint = constraint.take(np.tile(np.arange(count), size))
    miss, gradient = constraint.miss(spline.family, spline.coefs[prior])
    gradient = gradient.reshape(size, count, -1)
    variance = np.einsum("kij,kij->ki", gradient @ spline.covs, gradient).ravel() + 1e-300
    if start is None:
        step = (gradient @ spline.responses.transpose(0, 2, 1)).reshape(len(prior), -1)
        step *= -(miss / variance)[:, None]
        excess = step[:, 1:].max(axis=1) / LONGEST_STEP
        if spline.family.counts:
            excess = np.maximum(excess, abs(miss) / 4)
        start = spline.thetas[prior] + step / np.maximum(excess, 1)[:, None]
    theta, value = settle(
        spline.problem,
        spline.priors.take(prior),
        start.reshape(len(prior), -1),
        spline.scales[prior],
        TOLERANCE / (spline.shares[prior] + 0.05),
        constraint,
    )
    # Close to the fit the rise is lost in the tolerance, and there the linear error is right.
    rise = np.maximum(value - spline.values[prior], 0)
    slack = 10 * TOLERANCE * np.exp(-rise / (10 * TOLERANCE))
    error = np.sqrt((miss * miss + slack * variance) / (rise + slack))
    return miss.reshape(size, count), error.reshape(size, count), theta.reshape(size, count, -1)


def score(shares: Array, z: Array, df: Array) -> Array:
    """The normal score of the belief, averaged over the priors, that the curve is above a level."""
    side = np.where(shares @ z.clip(-9, 9) < 0, -1.0, 1.0)
    return -side * ndtri(np.maximum(shares @ stdtr(df, -side * z), 1e-18))


def half_heights(spline: Spline, alpha: float) -> Array:
    """How far below (row 0) and above the curve its limits lie, along its table."""
    quantile, wald = -ndtri(alpha / 2), np.sqrt(spline.variance(spline.table))
    x, table, size = spline.x[::STRIDE], spline.table[::STRIDE], len(spline.x[::STRIDE])
    rows, df, side = np.tile(table, (2, 1)), np.tile(spline.df(x), 2), np.repeat([-1, 1], size)
    height, start = quantile * np.tile(wald[::STRIDE], 2), None
    if spline.family.counts:  # where none or all respond, the linear error is far too large
        height = np.minimum(height, 2 * quantile)
    for _ in range(3 if spline.family.counts else 2):
        level = rows @ spline.coef + side * height
        miss, error, start = forced(spline, Constraint(rows, level), start)
        # With each prior's error held, find the level at which their average reaches the quantile.
        tried = height * TRIED[:, None]
        z = (miss[:, None] + side * (height - tried)) / error[:, None]
        scores = score(spline.shares, z.reshape(len(z), -1), np.tile(df, len(TRIED)))
        scores = np.maximum.accumulate(-side * scores.reshape(tried.shape))
        height = np.array([np.interp(quantile, *p) for p in zip(scores.T, tried.T, strict=True)])
    stretch = height.reshape(2, -1) / wald[::STRIDE]
    return wald * np.array([np.interp(spline.x, x, row) for row in stretch])


@dataclass(frozen=True)
class Doubt:
    """What the model of independent runs and a known level leaves out."""

    variance: float = 0.0  # further, on the link scale
    factor: float = 1.0  # on the standard error
    df: float = np.inf  # at most


@dataclass
class Profile:
    """The score along x for one target, worked out from the estimate outward as far as is asked."""

    spline: Spline
    level: float  # as in a Constraint
    anchors: Array | None
    shares: Array | None
    estimate: float  # within the runs
    doubts: tuple[Doubt, ...] = (Doubt(),)  # the one that gives the wider interval counts
    cliffs: tuple[float, ...] = ()  # x at which the score may leap, and is best not interpolated
    walls: tuple[float, ...] = ()  # ends at which the curve cannot be forced to the level
    _nodes: dict[float, tuple[Array, Array]] = field(default_factory=dict)
    _tables: list[list[Array]] = field(default_factory=lambda: [[], []])
    _rung: int = 0

    def limits(self, quantile: float) -> tuple[float, float]:
        """Where the score is this far from zero. An open side is infinite."""
        while self._rung == 0 or (self._rung < len(RUNGS) and RUNGS[self._rung - 1] < quantile):
            self._climb(RUNGS[self._rung])
            self._rung += 1
        limits = []
        for side, parts in zip((-1, 1), self._tables, strict=True):
            x, scores = np.concatenate(parts, axis=1)
            limits.append(float(np.interp(quantile, scores, x, right=side * np.inf)))
        return limits[0], limits[1]

    def scores(self) -> tuple[Array, Array]:
        """The x, and the size of the score at each, as far as they have been worked out."""
        lower, upper = (np.concatenate(parts, axis=1) for parts in self._tables)
        x, scores = np.concatenate((lower[:, ::-1], upper), axis=1)
        return x, abs(scores)

    def _constraint(self, x: Array) -> Constraint:
        return Constraint(
            self.spline.basis(x), np.full(len(x), self.level), self.anchors, self.shares
        )

    def _z(self, miss: Array, error: Array) -> Array:
        """For each doubt, prior and x."""
        variances = [np.maximum(error**2 + d.variance, error**2 / 4) for d in self.doubts]
        return miss / np.sqrt(variances) / np.array([d.factor for d in self.doubts])[:, None, None]

    def _scores(self, z: Array) -> Array:
        df = self.spline.df(np.array([self.estimate]))
        each = [
            score(self.spline.shares, own, np.minimum(df, doubt.df))
            for own, doubt in zip(z, self.doubts, strict=True)
        ]
        return each[0] if len(each) == 1 else np.where(abs(each[0]) < abs(each[1]), *each)

    def _linear(self, x: Array) -> Array:
        spline, size = self.spline, len(self.spline.shares)
        constraint = self._constraint(x).take(np.tile(np.arange(len(x)), size))
        miss, gradient = constraint.miss(spline.family, np.repeat(spline.coefs, len(x), axis=0))
        gradient = gradient.reshape(size, len(x), -1)
        variance = np.einsum("kij,kij->ki", gradient @ spline.covs, gradient)
        error = np.sqrt(variance.clip(1e-300, 2 if spline.family.counts else None))
        return self._z(miss.reshape(size, -1), error)

    def _visit(self, x: list[float], start: Array | None) -> None:
        miss, error, theta = forced(self.spline, self._constraint(np.array(x)), start)
        z = self._z(miss, error)
        self._nodes |= {at: (z[..., i], theta[:, i]) for i, at in enumerate(x)}

    def _first_nodes(self) -> None:
        """Where the curve, taken to be linear in its parameters, would put the limits."""
        spline, centre = self.spline, self.estimate
        reach = np.geomspace(1e-5, 1, 20)
        x = centre + np.outer(spline.x[[0, -1]] - centre, reach)
        z = self._linear(np.append(x, centre))
        self._nodes[centre] = z[..., -1], spline.thetas
        scores, wanted = self._scores(z[..., :-1]).reshape(2, -1), [*self.cliffs]
        for side, row, own in zip((-1, 1), x, scores, strict=True):
            at = np.interp(RUNGS[0], np.maximum.accumulate(side * own), row)
            wanted.append(self._short_of_a_wall(side, centre, at))
        self._visit(sorted(set(wanted)), None)

    def _end(self, side: int) -> float:
        return float(self.spline.x[0 if side < 0 else -1])

    def _short_of_a_wall(self, side: int, last: float, at: float) -> float:
        end = self._end(side)
        farthest = end + (last - end) / 5 * (end in self.walls)
        return float(side * min(side * at, side * farthest))

    def _climb(self, rung: float) -> None:
        if not self._nodes:
            self._first_nodes()
        for turn in range(MOST_VISITS + 1):
            nodes = np.array(sorted(self._nodes))
            z = np.stack([self._nodes[at][0] for at in nodes], axis=-1)
            scores = self._scores(z)
            found = [self._next(side, rung, nodes, scores) for side in (-1, 1)]
            wanted = [
                (side, at) for side, (at, sure) in zip((-1, 1), found, strict=True) if not sure
            ]
            if not wanted or turn == MOST_VISITS:
                break
            # Each starts from the node inside it, since one beyond a cliff is far from settled.
            inner = (nodes[side * nodes < side * at][::side][-1] for side, at in wanted)
            start = np.stack([self._nodes[at][1] for at in inner], axis=1)
            self._visit([at for _, at in wanted], start)
        for side, parts, (limit, _) in zip((-1, 1), self._tables, found, strict=True):
            first, least = parts[-1][:, -1] if parts else (self.estimate, -np.inf)
            x = first + (side * max(side * limit, side * first) - first) * BETWEEN
            above = nodes.searchsorted(x).clip(1, len(nodes) - 1)
            share = (x - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
            own = side * self._scores(
                z[..., above - 1] + share * (z[..., above] - z[..., above - 1])
            )
            if limit != self._end(side) and own[-1] > 0:
                own *= max(rung / own[-1], 1)
            parts.append(np.array([x, np.maximum.accumulate(np.maximum(own, least))]))

    def _next(self, side: int, rung: float, nodes: Array, scores: Array) -> tuple[float, bool]:
        """Where the score seems to reach the rung on one side, and whether that is sure enough."""
        own = side * (nodes - self.estimate) >= 0
        x, scores = nodes[own][::side], side * scores[own][::side]
        end, passed = self._end(side), scores >= rung
        if passed[0]:
            return float(x[0]), True
        if not passed.any() and abs(x[-1] - end) <= 1e-3 * abs(self.estimate - end):
            return end, True
        far = int(passed.argmax()) if passed.any() else len(x) - 1
        near = max(far - 1, 0)
        slope = max(scores[far] - scores[near], 1e-9)
        share = (rung - scores[near]) / slope
        settled = min(abs(scores[[near, far]] - rung)) < CLOSE * rung
        if passed.any():
            settled |= abs(x[far] - x[near]) < 0.03 * abs(x[far] - self.estimate)
            share = share if settled else min(max(share, 0.2), 0.8)
            return float(x[near] + share * (x[far] - x[near])), bool(settled)
        at = x[near] + share * (x[far] - x[near])
        reach = 2.5 * abs(x[far] - self.estimate)
        settled &= abs(at - x[far]) < CLOSE * reach
        at = self.estimate + side * min(abs(at - self.estimate), reach)
        reached = self._short_of_a_wall(side, x[-1], at)
        return reached, bool(settled and reached == at)
