"""A shift of every response between two stages, as a new day, batch or operator may cause.

The spline is fitted with the stage as a covariate, as ``+ C(stage)`` would fit it. The shift is the
coefficient of that covariate, on the link scale.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from scipy.special import ndtr

from .._data.sample import FEWEST_X, Sample
from .._numerics.levels import MOST_BINS
from .._spline.pivot import Pivot
from . import steps
from .runs import Runs
from .spline_curve import SplineCurve

SHIFT_ALPHA = 0.01


@dataclass(frozen=True)
class StageShift:
    """A significant shift, with the curve that each stage follows."""

    size: float  # of stage two over stage one, in the user's units or on the link scale
    pvalue: float
    curves: tuple[SplineCurve, SplineCurve]

    @classmethod
    def found_in(cls, runs: Runs) -> StageShift | None:
        """Test the runs of a study in two stages, and give the shift if it is significant."""
        if runs.sample.last_stage != 2 or runs.first_size < FEWEST_X:
            return None
        first = _held_at(runs, stage=1)
        pivot = Pivot.of(first.spline, first.spline.coefficients())
        pvalue = 2 * float(ndtr(-abs(pivot.score()[0])))
        if not pvalue < SHIFT_ALPHA:
            return None
        size = float(pivot.mean[0]) * runs.sample.link_unit
        return cls(size, pvalue, (first, _held_at(runs, stage=2)))


def _held_at(runs: Runs, stage: int) -> SplineCurve:
    """The curve of one stage, fitted to the runs of both. Other effects are already taken out."""
    sample = _binned(replace(runs.sample, cluster=None, covariates=None, group=None))
    sample = replace(sample, covariates=(sample.stage - float(stage))[:, None], directed=True)
    return steps.spline_curve(Runs(sample, replace(runs.settings, robust=False)))


def _binned(sample: Sample) -> Sample:
    """Very many rows as a table of means, since the spline cannot pool rows with covariates."""
    if len(sample) <= MOST_BINS or sample.censored is not None:
        return sample
    bins = sample.levels.binned_with_control.nearest(sample.x)
    means = sample.merged(sample.cells(bins, sample.stage))
    return means.take(means.x.argsort(kind="stable"))
