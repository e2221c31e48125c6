"""Stage one's isotonic inverse with its Wald interval, and the paper's limit distributions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._numerics.levels import FINE_GRID
from .._typing import Array
from ..distributions import chernoff
from ..exceptions import AssumptionWarning
from .estimate import REFERENCE_ALPHA, Estimate, Interval, Nuisance, Target, Widened
from .ratio import LikelihoodRatio

NODES = 96
COARSE_GAP = 1 / 30  # of the range: an estimate that snaps to a run across more gets a warning
CHERNOFF_END = 3.0  # Chernoff's distribution has no mass to speak of beyond this


@cache
def _quadrature() -> tuple[Array, Array]:
    """Nodes and weights for an expectation over the absolute value of Chernoff's variable."""
    node, weight = np.polynomial.legendre.leggauss(NODES)
    z = (node + 1) * CHERNOFF_END / 2
    weight = weight * chernoff.pdf(z)
    return z, weight / weight.sum()


def two_stage_quantile(alpha: float, ratio: float) -> float:
    """The upper alpha / 2 quantile of Z1 + ratio Zc Z2, which given Zc is normal."""
    z, weight = _quadrature()
    sd = np.hypot(1, ratio * z)
    normal = -ndtri(alpha / 2)
    return brentq(lambda q: weight @ ndtr(-q / sd) - alpha / 2, normal / 2, 2 * normal * sd[-1])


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


def estimate(curve: Curve, target: Target) -> Estimate:
    first = curve.first
    point = first.isotonic.inverse(target.level)
    nuisance = Nuisance.of(first, target)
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
                "widened to the gap from {x}={0} to {1}."
            )
            coarse = scale > 0 and gap > COARSE_GAP and first.first_size >= FINE_GRID
            advice = 'fit("spline") interpolates within it.'
            notes.append(
                Note(text, (left, point), AssumptionWarning if coarse else None, (), advice)
            )
        elif half_width < gap and first.first_size >= FINE_GRID:
            notes.append(
                caution(
                    "The Wald interval is hardly wider than the gap between neighbouring x, so it "
                    "may miss: there are too few distinct x for so little noise.",
                    advice='Use fit("spline") or fit("lr").',
                )
            )
    std_err = scale * chernoff_sd()
    return Estimate(
        point,
        interval,
        std_err,
        nuisance,
        first,
        target,
        first.isotonic,
        len(first.sample),
        tuple(notes),
    )


def wald_notes(first: Curve, nuisance: Nuisance) -> list[Note]:
    """Doubts about an interval that is built on stage one's slope."""
    notes = []
    if first.first_size < FINE_GRID:
        notes.append(
            caution(
                f"The Wald interval needs a fine grid, and stage one has {first.first_size} "
                "distinct x: too few for it to be trusted.",
                advice='Use fit("spline") or fit("lr").',
            )
        )
    if nuisance.slope.value == 0:
        notes.append(
            caution(
                "Stage one shows no slope near the target, so the interval is the whole range.",
                advice='Check direction, or use fit("lr"), which needs no slope.',
            )
        )
    elif nuisance.slope.widened:
        notes.append(
            Note("The bandwidth was widened: the paper's held too few x or gave no usable slope.")
        )
    return notes
