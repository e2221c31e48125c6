"""A sample with the fits that methods share, and the fitted curve that every question is put to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.sample import ANY_TARGET, FEWEST_X, Sample
from .._data.scale import Scale
from .._data.settings import Settings
from .._numerics.family import Family
from .._numerics.guards import ROUNDING
from .._numerics.levels import Levels
from .._numerics.smoother import Smooth, rising_smooth
from .._paper.gasser_sroka import Noise, Source, constant_noise
from .._paper.isotonic import Isotonic
from .._paper.likelihood_ratio import LikelihoodRatio
from .._paper.variance_function import local_noise
from .._parametric.curve import AssumedCurve
from .._spline.posterior import Posterior
from ..exceptions import Unfit
from . import dispersion, spline_input


@dataclass(frozen=True, eq=False)
class Runs:
    """A Sample with the Settings of one fit, and the simple fits that methods share.

    It holds no further data. The isotonic regression, the variance and the spline are each computed
    once, when a method or a check first asks for them.
    """

    sample: Sample
    settings: Settings
    assumed: Noise | None = None  # in place of an estimate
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
        if self.assumed is not None:
            return self.assumed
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


@dataclass(frozen=True, eq=False)
class Curve:
    """One group's fitted curve, with the runs behind it. Every question is put to this.

    It is the spline if it has a ``posterior``, and a parametric curve if one is ``assumed``.
    Otherwise it is the isotonic fit to its ``runs``.
    """

    runs: Runs  # as they were fitted: averaged within clusters, and less all fitted effects
    rows: Sample  # the group's own rows that were kept, less the covariates' effects
    reweighted: Runs  # the runs as the checks see them; for the spline, weighted to an even noise
    nobs: int  # of the user's rows behind the curve
    posterior: Posterior | None = None  # if the spline is the method
    given: Sample | None = None  # the rows that were kept, with the covariates' effects left in
    set_aside: Sample | None = None  # by a robust fit
    cluster_df: float | None = None  # if the group has only some of the fit's clusters
    constant_cv: Curve | None = None  # a second spline, whose intervals this one's must hold
    assumed: AssumedCurve | None = None  # if the method is parametric
    spline_check: Curve | None = None  # the spline through the same runs, which checks that curve

    @classmethod
    def of(cls, runs: Runs) -> Curve:
        """The curve of the paper's methods, which is the isotonic fit."""
        return cls(runs, runs.sample, runs, runs.sample.size)

    @property
    def by_spline(self) -> bool:
        return self.posterior is not None

    @property
    def floor(self) -> float:
        """The least x that an estimate may take: the bound, unless the curve reaches controls."""
        if self.assumed is not None:
            return self.assumed.reach[0]
        if self.posterior is None or not self.posterior.decay or self.scale.bounded:
            return 0.0
        return float(self.posterior.x[0])

    @property
    def spline(self) -> Posterior:
        """The spline of the method, or else one that is fitted now to the same runs."""
        if self.spline_check is not None:
            return self.spline_check.spline
        return self.posterior or self.runs.spline

    def within_reach(self, x: float) -> float:
        """The nearest x to this one at which the curve is known: only an assumed one goes on."""
        if self.assumed is not None:
            return float(np.clip(x, *self.assumed.reach))
        return self.runs.sample.within_runs(x)

    def is_extrapolated(self, x: Any) -> Any:
        """Whether each x lies beyond the runs, where only an assumed curve gives estimates."""
        if self.assumed is None:
            return np.zeros(np.shape(x), bool)
        levels = self.runs.levels if self.assumed.fits_controls else self.runs.levels.finite
        return (x < levels.x[0] - ROUNDING) | (x > levels.x[-1] + ROUNDING)

    @property
    def scale(self) -> Scale:
        return self.rows.scale
