"""Gaps between runs in which the curve rises so sharply that nothing says where."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.family import FARTHEST
from .._typing import Array
from . import constants
from .spline import Spline


@dataclass(frozen=True)
class Gaps:
    x: Array
    sheer: Array  # for each gap: 0 if the curve goes on rising beside it, and 1 for a clean jump

    @classmethod
    def of(cls, spline: Spline) -> Gaps:
        x = spline.levels.finite.x
        width = np.diff(x)
        before, left, right, after = spline(
            np.array([x[:-1] - width, x[:-1], x[1:], x[1:] + width])
        )
        if spline.family.counts:  # beyond the runs they may go on to none or all
            before[0], after[-1] = spline.family.mean(np.array([-FARTHEST, FARTHEST]))
        beside = np.maximum(left - before, after - right) / (right - left + 1e-100)
        jump, steep = constants.SHOULDERS
        return cls(x, ((steep - beside) / (steep - jump)).clip(0, 1) * (right > left))

    def widened(self, limit: Array, side: int) -> Array:
        """Limits on one side, moved toward the far end of any sheer gap that they reach into."""
        if not self.sheer.any():
            return limit
        gap = (self.x.searchsorted(limit) - 1).clip(0, len(self.sheer) - 1)
        near, far = (self.x[gap], self.x[gap + 1])[::side]
        way = ((limit - near) / (far - near)).clip(0, 1)
        share = self.sheer[gap] * np.minimum(10 * way, 1) * (way < 1)
        return np.where(share == 1, far, limit + share * (1 - way) * (far - near))

    def holding(self, at: float, least: float) -> tuple[float, float] | None:
        """The gap that holds this x, if it is sheerer than ``least``."""
        gap = int(self.x.searchsorted(at)) - 1
        if 0 <= gap < len(self.sheer) and self.sheer[gap] > least:
            return float(self.x[gap]), float(self.x[gap + 1])
        return None
