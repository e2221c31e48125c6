"""What the checks have to say about a curve, whatever the target."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input.sample import Sample
from .._numerics.variance import Noise
from .._spline.spline import Spline
from .._typing import Array
from ..exceptions import AssumptionWarning
from . import checks, trend
from .notes import Note
from .runs import Runs

NOTED_RATIO = 2.0  # a smaller change in the spline's noise gets no note


@dataclass(frozen=True, eq=False)
class Findings:
    runs: Runs  # as the curve was fitted to them
    rows: Sample  # before clusters were pooled
    odd: Array  # the positions among those of the rows that get a warning
    set_aside: Sample | None
    spline: Spline | None  # if it is the method

    @cached_property
    def unequal_variance(self) -> list[Note]:
        runs = self.runs
        if runs.settings.local or (self.spline and runs.settings.variance != "constant"):
            return []
        notes = checks.unequal_variance(runs.sample, runs.noise)
        if notes and len(self.odd) and runs.sample is self.rows:
            # A bad row is not a noisy stretch.
            return checks.unequal_variance(runs.sample.without(self.odd), runs.noise)
        return notes

    @cached_property
    def disorder(self) -> list[Note]:
        """Rows or stretches that go against the rest."""
        sample, noise = self.runs.sample, self.runs.noise
        if self.spline and sample.family.counts and sample.cluster is None:
            # The spline takes a turn for overdispersion, so that is put to a test of its own.
            noise = Noise(1.0, np.inf, sample.family.name)
            if trend.turn(sample, noise):
                noise = Runs(sample, self.runs.settings).noise
        notes = trend.turn(sample, noise)
        if not self.runs.settings.robust and len(self.odd):
            rows = tuple(np.sort(self.rows.rows[self.odd]).tolist())
            advice = "Check for a mistake, or use fit(robust=True), which sets such rows aside."
            text = "Far from what the other rows imply: {rows}."
            notes.insert(0, Note(text, (), AssumptionWarning, rows, advice))
        return notes

    @cached_property
    def changing_noise(self) -> list[Note]:
        if self.spline is None or self.spline.scatter is None:
            return []
        sd = np.sqrt(self.spline.noise(self.spline.x))
        if sd.max() < NOTED_RATIO * sd.min():
            return []
        text = (
            "The noise changes along the curve, and the interval allows for that: its standard "
            f"deviation is about {float(f'{sd.max() / sd.min():.2g}'):,g} times as large at "
            "{x}={0} as at {1}."
        )
        return [Note(text, tuple(self.spline.x[[sd.argmax(), sd.argmin()]]))]

    @cached_property
    def notes(self) -> list[Note]:
        notes, sample = [], self.runs.sample
        if self.set_aside is not None:
            text = "Set aside as far from what the other rows imply: {rows}."
            notes.append(Note(text, rows=tuple(np.sort(self.set_aside.rows).tolist())))
        notes += checks.overdispersed(sample, self.runs.noise) + self.changing_noise
        return [*notes, *self.unequal_variance, *self.disorder, *checks.cumulative(sample)]
