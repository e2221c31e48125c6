"""A sample with the fits that methods and targets share, each computed once and on demand."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._input.sample import ANY_TARGET, FEWEST_X, Sample
from .._input.settings import Settings
from .._numerics.dispersion import dispersion
from .._numerics.isotonic import Isotonic
from .._numerics.levels import Levels
from .._numerics.spline import COUNTS, MEASUREMENTS, SKETCH, Prior, Spline, fit_spline
from .._numerics.variance import Noise, constant_noise, local_noise
from .._numerics.warp import Warp, evening_warp
from . import checks
from .notes import Note


class Curve:
    def __init__(self, sample: Sample, settings: Settings) -> None:
        self.sample = sample
        self.settings = settings
        self.family = sample.family
        self.scale = sample.scale

    @property
    def known_variance(self) -> float | None:
        sigma = self.settings.sigma
        return None if sigma is None else (sigma / self.scale.y_unit) ** 2

    @property
    def levels(self) -> Levels:
        return self.sample.levels

    @property
    def first(self) -> Curve:
        """Stage one alone."""
        if self.sample.last_stage == 1:
            return self
        if self.first_size < FEWEST_X:
            raise ValueError(
                f"stage one has {self.first_size} distinct x, and this method needs at least "
                f'{FEWEST_X}. Check the stage column, or use fit("spline").'
            )
        return self._stage_one

    @cached_property
    def _stage_one(self) -> Curve:
        return Curve(self.sample[self.sample.stage == 1], self.settings)

    @property
    def first_size(self) -> int:
        """The number of distinct x in stage one."""
        sample = self.sample if self.sample.last_stage == 1 else self._stage_one.sample
        return len(sample.levels.finite) if len(sample) else 0

    def later(self, index: int) -> Sample:
        """The runs after stage one that were placed for the target of this index."""
        sample = self.sample
        aimed = (sample.aim == index) | (sample.aim == ANY_TARGET)
        return sample[(sample.stage > 1) & aimed & np.isfinite(sample.x)]

    @cached_property
    def isotonic(self) -> Isotonic:
        return Isotonic.of(self.levels)

    @cached_property
    def warp(self) -> Warp:
        # Later stages crowd round the answer on purpose, so stage one alone sets the axis.
        design = self.first if self.first_size >= FEWEST_X else self
        x = self.levels.finite.x
        return evening_warp(design.levels.finite.x, x[0], x[-1])

    @cached_property
    def noise(self) -> Noise:
        if self.family.counts:
            return dispersion(self.sample.y, self.levels, self.warp, self.family)
        if self.known_variance is not None:
            return Noise(self.known_variance, np.inf, "known")
        if self.settings.local:
            return local_noise(self.levels, self.warp)
        return constant_noise(self.levels)

    @cached_property
    def spline(self) -> Spline:
        return self._smoothed(COUNTS if self.family.counts else MEASUREMENTS)

    @cached_property
    def sketch(self) -> Spline:
        """The lighter spline of the curvature check."""
        return self._smoothed(SKETCH)

    def _smoothed(self, prior: Prior) -> Spline:
        levels = self.levels.binned
        if self.family.counts or self.known_variance is not None:
            return fit_spline(
                levels, self.warp, self.family, prior, self.noise.variance, self.noise.df
            )
        if self.settings.local and self.noise.local is not None:
            precision = self.noise.precision(levels.x)
            levels = replace(
                levels, weight=levels.weight * precision, scatter=levels.scatter * precision
            )
        return fit_spline(levels, self.warp, self.family, prior)

    @cached_property
    def notes(self) -> list[Note]:
        """What the checks that all methods share have to say."""
        return checks.check(self.sample, self.noise, self.settings.local)

    def within_runs(self, x: float) -> float:
        return self.sample.within_runs(x)
