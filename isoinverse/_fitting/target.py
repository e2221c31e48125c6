"""The level of the response that a method seeks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Target:
    """The level of the response that is sought, on the unit scale, and what it rests on."""

    level: float
    index: int = 0  # among the model's targets
    slope: float | None = None  # known, on the unit scale
    # A relative level is estimated: the x that it rests on, and what the response at each counts.
    baseline_and_top: tuple[tuple[float, float], ...] = ()
    no_span: bool = False  # the span that it is a share of cannot be told from noise
    error: float = 0.0  # of the log of its distance from the baseline, if that is estimated too

    @property
    def is_relative(self) -> bool:
        return bool(self.baseline_and_top)

    @property
    def has_baseline_on_axis(self) -> bool:
        """Whether it is measured from some x, and not from an asymptote or off-axis controls."""
        return self.baseline_and_top[0][0] > -np.inf
