"""A second spline for single standards whose readings span decades.

Such signals nearly always have a constant coefficient of variation (CV). But the curve passes
through the few large readings, so no residual shows how noisy they are. Every interval therefore
also holds that of a fit which assumes a constant CV.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from .._numerics.guards import TINY
from .._numerics.levels import FINE_GRID
from .._paper.gasser_sroka import PSEUDO_DF, pseudo_residuals
from .._spline.constants import CV
from .._typing import Array
from .runs import Runs

TOP_OVER_MEDIAN = 4.0  # as for readings that span a factor of 16 at equal steps of their logarithm
CONTRADICTED_ALPHA = 0.025


def weighted(runs: Runs) -> Runs | None:
    """The runs with weights of one over the squared mean, if they leave a constant CV open."""
    sample, settings, levels = runs.sample, runs.settings, runs.levels
    is_given = settings.variance == "constant" or settings.sigma or np.ptp(sample.weight) > 0
    if runs.family.counts or is_given or levels.replicated or len(levels) >= FINE_GRID:
        return None
    means: Array = sample.scale.y_to_user(runs.isotonic.fit)
    least = np.sort(means)[1]  # the smallest may be a blank, which reads about zero
    if least <= 0 or means.max() < TOP_OVER_MEDIAN * np.median(means):
        return None
    weight = sample.weight * (means.max() / np.maximum(means, least)[sample.x_index]) ** 2
    alternative = Runs(replace(sample, weight=weight), replace(settings, variance="constant"))
    return None if _is_contradicted(alternative, means.max()) else alternative


def _is_contradicted(alternative: Runs, top: float) -> bool:
    """Whether the low readings scatter too much for a constant CV, as under a constant noise.

    They do if their weighted pseudo-residuals exceed those of the high readings by an F test, or if
    the CV would be larger than that of any usable assay.
    """
    sample = alternative.sample
    squares = pseudo_residuals(sample.levels.finite)[:: int(np.sign(sample.scale.y_unit))] ** 2
    if half := len(squares) // 2:
        ratio = squares[:half].sum() / (squares[-half:].sum() + TINY)
        if fdtrc(PSEUDO_DF * half, PSEUDO_DF * half, ratio) < CONTRADICTED_ALPHA:
            return True
    sd_at_the_top = np.sqrt(alternative.spline.noise(1.0) / sample.weight.min())
    return bool(sd_at_the_top * abs(sample.scale.y_unit) > CV * top)
