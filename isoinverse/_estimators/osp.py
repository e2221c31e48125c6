"""The one-stage procedure (Section 2.1): isotonic inverse with a Wald interval."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from .._smoothing.levels import FINE_GRID
from ..distributions import chernoff
from .estimate import REFERENCE_ALPHA, Estimate, Interval, Note, Widened, caution
from .lr import LikelihoodRatio
from .study import Nuisance, Study, Target


@lru_cache(maxsize=256)
def chernoff_quantile(alpha: float) -> float:
    return float(chernoff.isf(alpha / 2))


@cache
def chernoff_sd() -> float:
    return float(chernoff.std())


@dataclass(frozen=True)
class Wald:
    centre: float
    scale: float

    def limits(self, alpha: float) -> tuple[float, float]:
        half_width = chernoff_quantile(alpha) * self.scale
        return self.centre - half_width, self.centre + half_width


def fit(study: Study, target: Target) -> Estimate:
    first = study.first
    point = first.isotonic.inverse(target.level)
    nuisance = first.nuisance(target)
    scale = nuisance.chernoff_scale
    interval: Interval = Wald(point, scale)
    notes: list[Note] = []
    if np.isinf(point):
        interval = LikelihoodRatio.of(first, target)
    else:
        notes = wald_notes(first, nuisance)
        left, _ = first.isotonic.gap(first.isotonic.crossing(target.level))
        gap = point - left if np.isfinite(left) else 0.0
        half_width = chernoff_quantile(REFERENCE_ALPHA) * scale
        if 2 * half_width < gap:
            interval = Widened(interval, left, point)
            text = (
                "The noise is too small for the spacing of the runs to show, so the interval is "
                'widened to the gap from {x}={0} to {1}. fit("spline") interpolates within it.'
            )
            notes.append(Note(text, (left, point)))
        elif half_width < gap and first.first_size >= FINE_GRID:
            notes.append(
                caution(
                    "The Wald interval is hardly wider than the gap between neighbouring x, so it "
                    'may miss: there are too few distinct x for so little noise. Use fit("spline") '
                    'or fit("lr").'
                )
            )
    std_err = scale * chernoff_sd()
    return Estimate(
        point, interval, std_err, nuisance, first, first.isotonic, len(first.sample), tuple(notes)
    )


def wald_notes(first: Study, nuisance: Nuisance) -> list[Note]:
    """Doubts about an interval that is built on stage one's slope."""
    notes = []
    if first.first_size < FINE_GRID:
        notes.append(
            caution(
                f"The Wald interval needs a fine grid, and stage one has {first.first_size} "
                'distinct x: too few for it to be trusted. Use fit("spline") or fit("lr").'
            )
        )
    if nuisance.slope.value == 0:
        notes.append(
            caution(
                "Stage one shows no slope near the target, so the interval is the whole range. "
                'Check direction, or use fit("lr"), which needs no slope.'
            )
        )
    elif nuisance.slope.widened:
        notes.append(
            Note("The bandwidth was widened: the paper's held too few x or gave no usable slope.")
        )
    return notes
