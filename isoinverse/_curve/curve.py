"""A sample with the fits that methods and targets share, each computed once and on demand."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input.sample import ANY_TARGET, FEWEST_X, Sample
from .._input.settings import Settings
from .._numerics.smoother import Sketch, sketch
from .._numerics.variance import Noise
from .._spline.gaps import Gaps
from .._spline.spline import Spline
from .._typing import Array
from ..exceptions import Unfit
from . import odd_rows
from .clusters import Cells
from .covariates import Effects
from .findings import Findings
from .joint import Joint
from .runs import Runs, smooth


@dataclass(frozen=True)
class Preparation:
    """What lies between a group's rows and the sample that its curve is fitted to."""

    rows: Sample  # those kept, without the further terms
    nobs: int  # of the user's rows behind them
    set_aside: Sample | None = None
    effects: Effects | None = None
    cells: Cells | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Runs):
    """Fit and check a sample once; any number of targets and methods may then ask about it."""

    preparation: Preparation
    stage_one: Curve | None  # if there are later stages

    @classmethod
    def of(
        cls, sample: Sample, settings: Settings, preparation: Preparation | None = None
    ) -> Curve:
        first = None
        if len(sample) and sample.last_stage > 1:
            runs = sample[sample.stage == 1]
            first = cls(runs, settings, preparation=Preparation(runs, len(runs)), stage_one=None)
        preparation = preparation or Preparation(sample, len(sample))
        return cls(sample, settings, preparation=preparation, stage_one=first)

    @property
    def is_plain(self) -> bool:
        """Whether the spline's own posterior is all the uncertainty that there is."""
        return self.preparation.effects is None and self.sample.cluster is None

    @property
    def first(self) -> Curve:
        """Stage one alone."""
        if self.stage_one is not None and self.first_size < FEWEST_X:
            raise Unfit(
                f"stage one has {self.first_size} distinct x, and this method needs at least "
                f'{FEWEST_X}. Check the stage column, or use fit("spline").'
            )
        return self.stage_one or self

    @property
    def first_size(self) -> int:
        """The number of distinct x in stage one."""
        sample = (self.stage_one or self).sample
        return len(sample.levels.finite) if len(sample) else 0

    @property
    def adaptive_stages(self) -> int:
        """The stages, unless the later ones only repeat the x of the first."""
        return self.sample.last_stage if len(self.levels.finite) > self.first_size else 1

    def later(self, index: int) -> Sample:
        """The runs after stage one that were placed for the target of this index."""
        sample = self.sample
        aimed = (sample.aim == index) | (sample.aim == ANY_TARGET)
        return sample[(sample.stage > 1) & aimed & np.isfinite(sample.x)]

    @cached_property
    def spline(self) -> Spline:
        return smooth(self)

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps.of(self.spline)

    @cached_property
    def evened(self) -> Runs:
        """The runs as the spline's checks see them: weighted so that their noise is even."""
        spline, settings = self.spline, replace(self.settings, local=False)
        if self.family.counts:
            source = "overdispersed" if spline.overdispersed else self.family.name
            df = float(spline.df(spline.x[:1])[spline.shares.argmax(), 0])
            noise = Noise(spline.scale, df if spline.overdispersed else np.inf, source)
            return Runs(self.sample, settings, noise)
        if spline.scatter is None or self.settings.variance == "constant":
            return Runs(self.sample, settings)
        levels, sample = spline.levels, self.sample
        if len(levels) < len(self.levels):  # so many that their bins serve as well
            bins = sample.take(np.cumsum(levels.count) - 1)
            bins = replace(
                bins, x=levels.x, y=levels.mean, weight=levels.weight * spline.curve_free
            )
            return Runs(bins, settings, Noise(1.0, len(sample), "residuals"))
        weight = sample.weight * np.repeat(spline.curve_free, levels.count)
        evened = replace(sample, weight=weight / weight.mean())
        return Runs(evened, settings, unweighted=Runs(sample, settings))

    @cached_property
    def joint(self) -> Joint:
        cells, y = self.preparation.cells, self.sample.y
        return Joint(
            self.sample, self.spline, self.preparation.effects, cells.sample.y if cells else y
        )

    @cached_property
    def within_cells(self) -> Array:
        """With clusters, the variance of a run about its own cluster's curve, along the spline."""
        cells, sample, spline = self.preparation.cells, self.sample, self.spline
        assert cells is not None and sample.cluster is not None
        if cells.within is not None:
            return np.full(len(spline.x), cells.within)
        if cells.offsets is not None:
            return spline.noise(spline.x)
        # With one run a cell, take out each cluster's mean; what else they share stays in.
        codes, weight = sample.cluster, sample.weight / spline.noise(sample.x)
        residual = sample.y - spline.basis(sample.x) @ spline.coef
        total = np.maximum(np.bincount(codes, weight), 1e-300)
        residual -= (np.bincount(codes, weight * residual) / total)[codes]
        df = len(sample) - len(self.joint.clusters) - spline.edf + 1
        return spline.noise(spline.x) * (min(weight @ residual**2 / df, 1) if df >= 1 else 1)

    @cached_property
    def sketch(self) -> Sketch:
        """The light smoother of the paper's curvature check."""
        levels, noise = self.levels.binned, self.noise
        if self.family.counts or self.known_variance is not None:
            return sketch(levels, self.warp(), self.family, noise.variance)
        precision = noise.precision(levels.x)
        levels = replace(
            levels, weight=levels.weight * precision, scatter=levels.scatter * precision
        )
        return sketch(levels, self.warp(), self.family, None)

    @cached_property
    def _findings(self) -> dict[bool, Findings]:
        return {}

    def findings(self, method: str) -> Findings:
        """What the checks have to say. The spline's go by its noise, and the others' by theirs."""
        own, made = method == "spline", self.preparation
        if own not in self._findings:
            rows = self if made.rows is self.sample else Runs(made.rows, self.settings)
            odd = odd_rows.odd(rows, odd_rows.TO_WARN, by_spline=own)
            runs = self.evened if own else Runs(self.sample, self.settings, self.noise)
            spline = self.spline if own else None
            self._findings[own] = Findings(runs, rows.sample, odd, made.set_aside, spline)
        return self._findings[own]
