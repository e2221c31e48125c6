"""A sample with what can be said of it with no smooth curve: its isotonic fit and its noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input.sample import FEWEST_X, Sample
from .._input.scale import Scale
from .._input.settings import Settings
from .._numerics import dispersion
from .._numerics.family import Family
from .._numerics.isotonic import Isotonic
from .._numerics.levels import Levels
from .._numerics.variance import Noise, constant_noise, local_noise, local_squares
from .._numerics.warp import Warp, evening_warp
from .._spline import noise
from .._spline.fit import fit
from .._spline.scales import Known
from .._spline.spline import Spline
from . import trend


@dataclass(frozen=True, eq=False)
class Runs:
    sample: Sample
    settings: Settings
    assumed: Noise | None = None  # in place of an estimate
    unweighted: Runs | None = None  # if the weights were estimated, the runs without them

    @property
    def family(self) -> Family:
        return self.sample.family

    @property
    def scale(self) -> Scale:
        return self.sample.scale

    @property
    def levels(self) -> Levels:
        return self.sample.levels

    @property
    def known_variance(self) -> float | None:
        sigma = self.settings.sigma
        return None if sigma is None else (sigma / self.scale.y_unit) ** 2

    @cached_property
    def isotonic(self) -> Isotonic:
        return Isotonic.of(self.levels)

    def warp(self, gentle: bool = False) -> Warp:
        """Later stages crowd round the answer on purpose, so stage one alone sets the axis.

        The spline's ``gentle`` one also follows any runs that extend the range.
        """
        x = design = self.levels.finite.x
        if self.sample.last_stage > 1:
            sample = self.sample
            spread = (sample.stage == 1) | (gentle and sample.outward)
            first = np.unique(sample.x[spread & (sample.x > -np.inf)])
            design = first if len(first) >= FEWEST_X else x
        return evening_warp(design, x[0], x[-1], gentle)

    @cached_property
    def noise(self) -> Noise:
        if self.assumed is not None:
            return self.assumed
        if self.family.counts:
            return dispersion.dispersion(self.sample.y, self.levels, self.warp(), self.family)
        if self.known_variance is not None:
            return Noise(self.known_variance, np.inf, "known")
        if self.settings.local:
            return local_noise(self.levels, self.warp())
        return constant_noise(self.levels)

    @cached_property
    def rises_clearly(self) -> bool:
        if self.unweighted is None:
            return trend.rises_clearly(self.sample, self.noise)
        level = trend.REWEIGHTED_LEVEL
        return trend.rises_clearly(self.sample, self.noise, level) or self.unweighted.rises_clearly


def smooth(runs: Runs) -> Spline:
    """The spline's model, fitted to these runs."""
    sample, counts = runs.sample, runs.family.counts
    if runs.settings.variance == "local":
        local_squares(runs.levels)
    if (lent := runs.settings.borrowed) and not counts:
        lent = lent._replace(variance=lent.variance / runs.scale.y_unit**2)
    known = Known(
        runs.settings.variance,
        runs.known_variance,
        0.0 if counts else noise.resolution(sample.y),
        counts
        and (
            sample.cluster is not None
            or dispersion.within_levels(sample.y, runs.levels, runs.family) is not None
        ),
        sample.spent,
        lent,
    )
    return fit(runs.levels.binned_with_control, runs.warp(gentle=True), runs.family, known)
