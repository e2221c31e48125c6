"""A sample with the fits that methods and targets share, each computed once and on demand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._input.sample import ANY_TARGET, FEWEST_X, Sample
from .._smoothing.dispersion import dispersion
from .._smoothing.isotonic import Isotonic
from .._smoothing.levels import Levels
from .._smoothing.slope import Slope, local_slope, spacing
from .._smoothing.spline import COUNTS, MEASUREMENTS, SKETCH, Prior, Spline, fit_spline
from .._smoothing.variance import Noise, constant_noise, local_noise
from .._smoothing.warp import Warp, evening_warp


@dataclass(frozen=True)
class Options:
    local: bool = False
    variance: float | None = None  # known, on the unit scale
    n_boot: int = 3000
    seed: int = 0


@dataclass(frozen=True)
class Target:
    level: float
    index: int = 0
    slope: float | None = None  # known, on the unit scale


@dataclass(frozen=True)
class Nuisance:
    """What the precision of an estimate depends on, near the answer."""

    variance: float
    source: str
    find_slope: Callable[[], Slope]  # put off, since the bootstrap and LR intervals need none
    spacing: float = np.nan

    @cached_property
    def slope(self) -> Slope:
        return self.find_slope()

    @property
    def chernoff_scale(self) -> float:
        """C n ** (-1/3) of Theorem 2.1."""
        if self.slope.value == 0:
            return np.inf
        return float((4 * self.variance * self.spacing / self.slope.value**2) ** (1 / 3))


class Study:
    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample = sample
        self.options = options
        self.family = sample.family

    @property
    def levels(self) -> Levels:
        return self.sample.levels

    @property
    def first(self) -> Study:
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
    def _stage_one(self) -> Study:
        return Study(self.sample[self.sample.stage == 1], self.options)

    @property
    def first_size(self) -> int:
        """The number of distinct x in stage one."""
        sample = self.sample if self.sample.last_stage == 1 else self._stage_one.sample
        return len(sample.levels.finite) if len(sample) else 0

    def later(self, target: Target) -> Sample:
        """The runs after stage one that were placed for this target."""
        sample = self.sample
        aimed = (sample.aim == target.index) | (sample.aim == ANY_TARGET)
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
        if self.options.variance is not None:
            return Noise(self.options.variance, np.inf, "known")
        if self.options.local:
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
        if self.family.counts or self.options.variance is not None:
            return fit_spline(
                levels, self.warp, self.family, prior, self.noise.variance, self.noise.df
            )
        if self.options.local and self.noise.local is not None:
            precision = self.noise.precision(levels.x)
            levels = replace(
                levels, weight=levels.weight * precision, scatter=levels.scatter * precision
            )
        return fit_spline(levels, self.warp, self.family, prior)

    def within_runs(self, x: float) -> float:
        levels = self.levels.finite
        return float(min(max(x, levels.x[0]), levels.x[-1]))

    def nuisance(self, target: Target) -> Nuisance:
        """The paper's variance, slope and spacing at the isotonic estimate."""
        at = self.within_runs(self.isotonic.inverse(target.level))
        variance = float(self.noise.at(at) * self.family.variance(target.level))
        step = spacing(self.levels.finite, at)
        slope = partial(local_slope, self.levels, at, variance, step)
        if target.slope is not None:
            slope = partial(Slope, target.slope)
        return Nuisance(variance, self.noise.source, slope, step)
