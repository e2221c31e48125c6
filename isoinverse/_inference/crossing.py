"""The spline's interval: the x at which the curve could reach a target."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._curve.curve import Curve
from .._spline import constants
from .._spline.profile import Doubt, Profile
from .._typing import Array
from .estimate import Target


def allowance(curve: Curve) -> float:
    """What the standard error is multiplied by, for runs that were placed by the runs before."""
    if curve.adaptive_stages <= 2:
        return 1.0
    always, few = constants.WIDENING
    if not curve.family.counts:
        return 1 + always
    levels = curve.levels.finite
    events = float(levels.weight @ curve.family.variance(curve.spline(levels.x)))
    return 1 + always + few / max(events, few)


@dataclass(frozen=True, eq=False)
class Crossing:
    curve: Curve
    target: Target

    @cached_property
    def at(self) -> float:
        """The estimate, or the end of the runs that is nearest to it."""
        x = self.curve.spline.x
        return float(min(max(self.curve.spline.inverse(self.target.level), x[0]), x[-1]))

    @property
    def jump(self) -> tuple[float, float] | None:
        return self.curve.gaps.holding(self.at, 0.5)

    @cached_property
    def contrast(self) -> Array:
        """The curve less the level at the estimate, on the link scale, as a joint vector."""
        joint, slope = self.curve.joint, self.curve.family.variance(self.target.level)
        own = joint.padded(self.curve.spline.basis(np.array([self.at])))[0]
        return own - sum(share * joint.vector_at(x) for x, share in self.target.anchors) / slope

    @cached_property
    def variance(self) -> float:
        """Of the contrast, for independent rows."""
        found = self.contrast @ self.curve.joint.cov @ self.contrast + self.target.variance
        return max(float(found), 1e-300)

    @cached_property
    def jackknife(self) -> tuple[float, float]:
        """With clusters, the variance that their scatter shows, and the doubt about the shape."""
        joint, contrast = self.curve.joint, self.contrast
        shape = max(contrast @ joint.shape_cov @ contrast, 0) + self.target.variance
        return float(np.sum((joint.pulls @ contrast) ** 2)) + 1e-300, float(shape)

    @cached_property
    def df(self) -> float:
        """Of the noise at the estimate, or of the clusters."""
        if self.curve.sample.cluster is not None:
            return self.curve.joint.cluster_df(self.contrast)
        return float(self.curve.spline.mean_df(np.array([self.at]))[0])

    @cached_property
    def profile(self) -> Profile:
        curve, target, spline = self.curve, self.target, self.curve.spline
        level, anchors, shares = curve.family.link(target.level), None, None
        if on_curve := [anchor for anchor in target.anchors if anchor[0] > -np.inf]:
            x, shares = np.transpose(on_curve)
            level, anchors = target.level - shares @ spline(x), spline.basis(x)
        further, factor = 0.0, allowance(curve)
        if target.anchors or not curve.is_plain:  # the controls' mean, and further terms
            further = self.variance - float(spline.variance(self.contrast[None, :-1])[0])
        doubts = [Doubt(further, factor)]
        if curve.sample.cluster is not None:
            scatter, shape = self.jackknife
            factor *= np.sqrt((scatter + shape) / self.variance)
            doubts.append(Doubt(further, factor, self.df * (1 + shape / scatter)))
        walls = tuple(x for x, _ in on_curve)
        cliffs = tuple(x for x in self.jump or () if x not in walls)
        return Profile(spline, level, anchors, shares, self.at, tuple(doubts), cliffs, walls)

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = self.profile.limits(-float(ndtri(alpha / 2)))
        widened = self.curve.gaps.widened
        return float(widened(np.array(lower), -1)), float(widened(np.array(upper), 1))
