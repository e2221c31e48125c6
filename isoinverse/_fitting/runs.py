"""A sample with the simple fits that methods share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.sample import ANY_TARGET, FEWEST_X, Sample
from .._numerics.family import Family
from .._numerics.levels import Levels
from .._numerics.smoother import Smooth, rising_smooth
from .._paper.gasser_sroka import Noise, Source, constant_noise
from .._paper.isotonic import Isotonic
from .._paper.likelihood_ratio import LikelihoodRatio
from .._paper.variance_function import local_noise
from .._spline.posterior import Posterior
from ..exceptions import Unfit
from . import dispersion, spline_input
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Runs:
    """A Sample with the Settings of one fit, and the simple fits that methods share.

    It holds no further data. The isotonic regression, the variance and the spline are each computed
    once, when a method or a check first asks for them.
    """

    sample: Sample
    settings: Settings
    given_noise: Noise | None = None  # in place of an estimate
    unweighted: Runs | None = None  # if the weights were estimated, the runs without them

    @property
    def family(self) -> Family:
        return self.sample.family

    @property
    def levels(self) -> Levels:
        return self.sample.levels

    @property
    def known_variance(self) -> float | None:
        """The variance that ``sigma`` gives a run of unit weight, on the unit scale."""
        return self.settings.known_variance(self.sample.scale.y_unit)

    @cached_property
    def isotonic(self) -> Isotonic:
        return Isotonic.of(self.levels)

    @cached_property
    def noise(self) -> Noise:
        """The variance with no curve assumed, as the paper's methods take it."""
        if self.given_noise is not None:
            return self.given_noise
        if self.family.counts:
            return dispersion.dispersion(self.sample, spline_input.warp(self.sample))
        if self.known_variance is not None:
            return Noise(self.known_variance, np.inf, Source.KNOWN)
        if self.settings.local:
            return local_noise(self.levels, spline_input.warp(self.sample))
        return constant_noise(self.levels)

    def likelihood_ratio(self, level: float) -> LikelihoodRatio:
        """The likelihood-ratio interval for where the isotonic fit reaches this level."""
        at = self.sample.within_runs(self.isotonic.inverse(level))
        return LikelihoodRatio(self.isotonic, level, self.family, float(self.noise.at(at)))

    @cached_property
    def spline(self) -> Posterior:
        """The spline through these runs, taken to be independent and already adjusted."""
        sample = self.sample
        if not sample.is_plain:
            sample = replace(sample, cluster=None, covariates=None, group=None)
        return spline_input.posterior(sample, self.settings)

    @cached_property
    def smooth(self) -> Smooth:
        """The light smoother that the check of curvature uses."""
        levels = self.levels.binned
        noise = self.noise
        warp = spline_input.warp(self.sample)
        if self.family.counts or self.known_variance is not None:
            return rising_smooth(levels, warp, self.family, noise.variance)
        precision = noise.precision(levels.x)
        weight = levels.weight * precision
        scatter = levels.scatter * precision
        return rising_smooth(
            replace(levels, weight=weight, scatter=scatter), warp, self.family, None
        )

    @cached_property
    def _stage_one(self) -> Runs:
        return Runs(self.sample[self.sample.stage == 1], self.settings)

    @property
    def first(self) -> Runs:
        """Stage one alone."""
        if self.sample.last_stage == 1:
            return self
        if self.first_size < FEWEST_X:
            raise Unfit(
                f"stage one has {self.first_size} distinct x, and this method needs at least "
                f'{FEWEST_X}. Check the stage column, or use fit("spline").',
                "small stage one",
            )
        return self._stage_one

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
