"""The one-stage procedure on a curve: stage one's isotonic inverse, with its Wald interval."""

from __future__ import annotations

import numpy as np

from .._fitting.curve import Curve
from .._numerics.levels import FINE_GRID
from .._paper.osp import Wald
from .._text.notes import Note
from ..exceptions import AssumptionWarning
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance, Target

COARSE_GAP = 1 / 30  # of the range: an estimate that snaps to a run across more gets a warning


def fit(curve: Curve, target: Target) -> Estimate:
    first = curve.runs.first
    point, nuisance = first.isotonic.inverse(target.level), Nuisance.of(first, target)
    wald = Wald(point, nuisance.chernoff_scale)
    interval = first.likelihood_ratio(target.level) if np.isinf(point) else wald
    found = Estimate(point, interval, wald.std_err, nuisance, Curve.of(first), target)
    gap = crossing_gap(found)
    if np.isinf(point) or np.ptp(wald.limits(REFERENCE_ALPHA)) >= gap:
        return found
    text = (
        "The noise is too small for the spacing of the runs to show, so the interval is widened to "
        "the gap from {x}={0} to {1}."
    )
    coarse = wald.scale > 0 and gap > COARSE_GAP and first.first_size >= FINE_GRID
    ends = first.isotonic.gap(first.isotonic.crossing(target.level))
    advice = 'fit("spline") interpolates within it.'
    note = Note(text, ends, AssumptionWarning if coarse else None, advice=advice)
    return found.holding(*ends).noted(note)


def crossing_gap(estimate: Estimate) -> float:
    """The length of the gap between runs in which the isotonic fit reaches the target."""
    isotonic = estimate.curve.isotonic
    left, right = isotonic.gap(isotonic.crossing(estimate.target.level))
    return right - left if np.isfinite([left, right]).all() else 0.0
