"""One group's fitted curve: the value that every question is put to."""

from __future__ import annotations

from dataclasses import dataclass

from .._data.sample import Sample
from .._data.scale import Scale
from .._data.settings import Settings
from .._numerics.family import Family
from .._numerics.levels import Levels
from .._paper.isotonic import Isotonic
from .._spline.posterior import Posterior
from .runs import Runs


@dataclass(frozen=True, eq=False)
class Curve:
    runs: Runs  # as they were fitted: averaged within clusters, and less all fitted effects
    rows: Sample  # the group's own rows that were kept, less the covariates' effects
    evened: Runs  # the runs as the checks see them; for the spline, weighted to an even noise
    nobs: int  # of the user's rows behind the curve
    posterior: Posterior | None = None  # if the spline is the method
    given: Sample | None = None  # the rows that were kept, with the covariates' effects left in
    set_aside: Sample | None = None  # by a robust fit
    cluster_df: float | None = None  # if the group has only some of the fit's clusters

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
        if self.posterior is None or not self.posterior.decay or self.scale.bounded:
            return 0.0
        return float(self.posterior.x[0])

    @property
    def spline(self) -> Posterior:
        return self.posterior or self.runs.spline

    @property
    def scale(self) -> Scale:
        return self.rows.scale

    @property
    def sample(self) -> Sample:
        return self.runs.sample

    @property
    def settings(self) -> Settings:
        return self.runs.settings

    @property
    def family(self) -> Family:
        return self.runs.family

    @property
    def levels(self) -> Levels:
        return self.runs.levels

    @property
    def isotonic(self) -> Isotonic:
        return self.runs.isotonic
