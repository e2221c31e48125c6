"""The check that each covariate moves the curve up or down, as the model has it, and not sideways.

To first order, a shift along x in proportion to a covariate z adds a term Z = z times the curve's
slope. With the working weights W, the scores r and the fit's own columns X, its score test is

    Z'r / sqrt(Z'W Z - Z'W X cov X'W Z).
"""

from __future__ import annotations

import numpy as np

from .._estimators.estimate import Estimate
from .._numerics.guards import TINY, t_quantile
from .._numerics.levels import sums
from .._spline.observations import expand
from .._text.findings import Finding, caution

SIDEWAYS_ALPHA = 0.01  # in all


def sideways(estimate: Estimate) -> list[Finding]:
    """Warn of the covariate whose score test is the most significant, if any is."""
    if not estimate.curve.by_spline:
        return []
    fit, terms = estimate.curve.spline, estimate.curve.runs.settings.terms
    if fit.rows.data.covariates is None or not len(dense := fit.predictor.dense):
        return []
    rows, data = fit.rows, fit.rows.data
    slope = np.interp(data.x, fit.x, np.gradient(fit.linear, fit.x), left=0)
    _, score, weight = expand(fit.family, data, rows.predictor, rows.precision)
    z = fit.rows.data.covariates[:, dense]
    columns = slope[:, None] * (z - z.mean(axis=0))
    weighted = weight[..., None] * columns
    across = rows.matrix.swapaxes(1, 2) @ weighted
    unexplained = columns - rows.matrix @ fit.cov @ across  # what the fit cannot mimic
    variance = (weighted * unexplained).sum(axis=1)
    df = 1 / float(fit.weight @ (1 / fit.df))
    if data.cluster is not None:
        # Clusters that differ in potency move sideways too, so their own scatter is the measure.
        size = len(data.cluster_codes)
        effects = (
            0.0 if fit.clusters is None else fit.clusters.at(data.cluster, fit.linear_at(data.x))
        )
        score = score - weight * effects
        by_cluster = np.array(
            [sums(data.cluster_index, part, size) for part in score[..., None] * unexplained]
        )
        variance = np.maximum(variance, size * by_cluster.var(axis=1, ddof=1))
        df = min(df, size - 1)
    t = fit.weight @ ((score[..., None] * unexplained).sum(axis=1) / np.sqrt(abs(variance) + TINY))
    worst = int(abs(t).argmax())
    if abs(t[worst]) < t_quantile(SIDEWAYS_ALPHA / (2 * len(dense)), df):
        return []
    return [caution("sideways", term=terms[dense[worst]])]
