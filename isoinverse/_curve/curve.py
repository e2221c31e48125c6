"""A sample with the fits that methods and targets share, each computed once and on demand."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input.sample import ANY_TARGET, FEWEST_X, Sample
from .._input.settings import Settings
from .._numerics.dispersion import between_clusters, dispersion
from .._numerics.isotonic import Isotonic
from .._numerics.levels import MOST_BINS, Levels
from .._numerics.spline import SKETCH, Prior, Spline, fit_spline, prior_for
from .._numerics.variance import Noise, constant_noise, local_noise
from .._numerics.warp import Warp, evening_warp
from .._typing import Array
from ..exceptions import AssumptionWarning
from . import checks, clusters, covariates, odd_rows, trend
from .clusters import Cells
from .covariates import Effects
from .joint import Joint
from .notes import Note


@dataclass(frozen=True)
class Preparation:
    """What lies between a group's rows and the sample that its curve is fitted to."""

    rows: Sample  # those kept, without the further terms
    set_aside: Sample | None = None
    effects: Effects | None = None

    @cached_property
    def cells(self) -> Cells | None:
        return None if self.rows.cluster is None else clusters.pooled(self.rows)

    @property
    def is_plain(self) -> bool:
        """Whether the spline's own posterior is all the uncertainty that there is."""
        return self.effects is None and self.rows.cluster is None

    def curve(self, settings: Settings) -> Curve:
        return Curve(self.rows if self.cells is None else self.cells.sample, settings, self)


class Curve:
    """Fit and check a sample once; any number of targets and methods may then ask about it."""

    def __init__(
        self, sample: Sample, settings: Settings, preparation: Preparation | None = None
    ) -> None:
        self.sample = sample
        self.settings = settings
        self.family = sample.family
        self.scale = sample.scale
        self.preparation = preparation or Preparation(sample)

    @property
    def prepared(self) -> Curve:
        """The curve that questions are put to.

        Further terms are taken out, a robust fit sets odd rows aside, and clusters are pooled.
        Each step leaves an ordinary sample, so nothing later needs to know of them.
        """
        if self.sample.terms is None and self.sample.cluster is None and not self.settings.robust:
            return self  # not cached, since a cycle would keep a large screen in memory
        return self._prepared

    @cached_property
    def _prepared(self) -> Curve:
        sample, effects, kept = self.sample, None, None
        for _ in range(1 + self.settings.robust):  # odd rows bend the terms, and terms hide them
            if sample.terms is not None:
                local = bool(self.settings.local)
                sample, effects = covariates.remove(self.sample, kept, self.warp, local)
            if self.settings.robust and (kept is None or effects is not None):
                kept = Curve(sample, self.settings)._sound_rows()
        rows, aside = sample, None
        if kept is not None and not kept.all():
            rows, aside = sample[kept].settled(), sample[~kept]
        return Preparation(rows, aside, effects).curve(self.settings)

    def _sound_rows(self) -> Array:
        kept = self._all_but(self._odd(odd_rows.TO_SET_ASIDE))
        if not self.family.counts and len(self.sample) <= MOST_BINS:
            kept = odd_rows.off_the_curve(self.sample, kept, self._smooth)
        return kept

    def _smooth(self, sample: Sample) -> tuple[Spline, Noise]:
        curve = Curve(sample, self.settings)
        return curve.spline, curve.noise

    @cached_property
    def with_local_variance(self) -> Curve:
        return Curve(self.sample, replace(self.settings, local=True))

    @cached_property
    def mirrored(self) -> Curve:
        rows = self.preparation.rows.mirrored()
        return replace(self.preparation, rows=rows).curve(self.settings)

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
        if self.family.counts and self.sample.cluster is not None:
            return between_clusters(self.levels, self.warp, self.family)
        if self.family.counts:
            return dispersion(self.sample.y, self.levels, self.warp, self.family)
        if self.known_variance is not None:
            return Noise(self.known_variance, np.inf, "known")
        if self.settings.local:
            return local_noise(self.levels, self.warp)
        return constant_noise(self.levels)

    @cached_property
    def spline(self) -> Spline:
        dispersion = self.noise.variance if self.family.counts else 1.0
        return self._smoothed(prior_for(self.family, self.levels, self.adaptive_stages, dispersion))

    @cached_property
    def joint(self) -> Joint:
        return Joint(self.sample, self.spline, self.noise, self.preparation.effects)

    @cached_property
    def within_cells(self) -> float:
        """With clusters, the variance of a run about its own cluster's curve."""
        cells, sample = self.preparation.cells, self.sample
        assert cells is not None and sample.cluster is not None
        if cells.within is not None:
            return cells.within
        # With one run a cell, take out each cluster's mean; what else they share stays in.
        codes, scale = sample.cluster, self.spline.posterior.scale
        residual = sample.y - self.spline.basis(sample.x) @ self.spline.posterior.coef
        weight = np.maximum(np.bincount(codes, sample.weight), 1e-300)
        residual -= (np.bincount(codes, sample.weight * residual) / weight)[codes]
        df = len(sample) - len(self.joint.clusters) - self.spline.posterior.edf + 1
        return min(float(sample.weight @ residual**2 / df), scale) if df >= 1 else scale

    @cached_property
    def sketch(self) -> Spline:
        """The lighter spline of the curvature check."""
        return self._smoothed(SKETCH)

    def _smoothed(self, prior: Prior) -> Spline:
        levels = self.levels.binned if self.family.counts else self.levels.binned_with_control
        if self.family.counts or self.known_variance is not None:
            return fit_spline(
                levels, self.warp, self.family, prior, self.noise.variance, self.noise.df
            )
        if self.settings.local and self.noise.local is not None:
            precision = self.noise.precision(levels.x)
            levels = replace(
                levels, weight=levels.weight * precision, scatter=levels.scatter * precision
            )
        return fit_spline(levels, self.warp, self.family, prior, spent=self.sample.spent)

    def _odd(self, strictness: tuple[float, float]) -> Array:
        sample, fit = self.sample, self.isotonic.fit
        known = None if self.known_variance is None else self.noise
        odd = odd_rows.out_of_order(sample, fit, strictness, known)
        if not (len(odd) and self.settings.local):
            return odd
        try:  # a variance function through the suspects would excuse them
            noise = Curve(sample[self._all_but(odd)], self.settings).noise
        except ValueError:  # the rest are too few for one
            noise = self.noise
        return odd_rows.out_of_order(sample, fit, strictness, noise)

    def _all_but(self, rows: Array) -> Array:
        kept = np.ones(len(self.sample), bool)
        kept[rows] = False
        return kept

    @cached_property
    def odd(self) -> Array:
        """The positions of the rows that get a warning."""
        return self._odd(odd_rows.TO_WARN)

    @cached_property
    def unequal_variance(self) -> list[Note]:
        notes = [] if self.settings.local else checks.unequal_variance(self.sample, self.noise)
        if notes and len(self.odd):  # a bad row is not a noisy stretch
            return checks.unequal_variance(self.sample[self._all_but(self.odd)], self.noise)
        return notes

    @cached_property
    def disorder(self) -> list[Note]:
        """Rows or stretches that go against the rest."""
        notes = trend.turn(self.sample, self.noise)
        each = (
            self
            if self.preparation.rows is self.sample
            else Curve(self.preparation.rows, self.settings)
        )
        if not self.settings.robust and len(each.odd):
            text = (
                "Far from what the other rows imply: {rows}. Check for a mistake, or use "
                "fit(robust=True), which sets such rows aside."
            )
            rows = tuple(np.sort(each.sample.rows[each.odd]).tolist())
            notes.insert(0, Note(text, (), AssumptionWarning, rows))
        return notes

    @cached_property
    def rises_clearly(self) -> bool:
        return trend.rises_clearly(self.sample, self.noise)

    @cached_property
    def notes(self) -> list[Note]:
        """What the checks that all methods share have to say."""
        notes = []
        if self.preparation.set_aside is not None:
            text = "Set aside as far from what the other rows imply: {rows}."
            notes.append(Note(text, rows=tuple(np.sort(self.preparation.set_aside.rows).tolist())))
        notes += checks.overdispersed(self.sample, self.noise)
        return [*notes, *self.unequal_variance, *self.disorder, *checks.cumulative(self.sample)]
