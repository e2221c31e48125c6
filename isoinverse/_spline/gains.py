"""The gains of clusters: a second random effect, for plates whose signals differ by a factor.

A measurement in cluster c has the mean f + b_c + g_c (f - centre), where f is the average curve,
b_c the cluster's offset and g_c its gain. Each round of the fit estimates the gains from the
residuals, and takes them out of the response. They are correlated with the offsets, and that
correlation is what lets a pure factor cancel in a fraction of the control.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.guards import NEGLIGIBLE, TINY
from .._typing import Array


class Gains(NamedTuple):
    """The estimated gain of each cluster, and what it does to each observation."""

    each: Array  # by cluster; they sum to about zero
    df: float  # their effective degrees of freedom
    centre: float  # the height of the curve that a gain leaves unchanged
    effect: Array  # on each observation
    leverage: Array  # that each observation has through its cluster's gain

    @classmethod
    def of(cls, cluster: Array, curve: Array, residual: Array, precision: Array) -> Gains:
        """Regress each cluster's residuals on the curve, and shrink the slopes toward zero.

        A slope with the information I is multiplied by t I / (1 + t I). The variance t between
        the clusters is DerSimonian and Laird's moment estimate, which is zero unless the slopes
        differ by more than their errors.
        """
        cluster_mean = np.bincount(cluster, precision * curve) / (
            np.bincount(cluster, precision) + TINY
        )
        height = curve - cluster_mean[cluster]
        information: Array = np.bincount(cluster, precision * height**2)
        is_measured = information > NEGLIGIBLE  # the cluster has runs at several heights
        information = information * is_measured + TINY
        score = np.bincount(cluster, precision * height * residual) * is_measured
        slope = score / information - score.sum() / information.sum()

        count = np.count_nonzero(is_measured)
        variance = 0.0
        if count > 1:
            excess = max(information @ slope**2 - (count - 1), 0)
            variance = excess / (information.sum() - information @ information / information.sum())
        shrinkage = variance * information / (1 + variance * information)
        gains = shrinkage * (slope - shrinkage @ slope / (shrinkage.sum() + TINY))
        df_each = shrinkage * (1 - shrinkage / (shrinkage.sum() + TINY))
        centre = float(curve.mean())
        return cls(
            each=gains,
            df=float(df_each.sum()),
            centre=centre,
            effect=gains[cluster] * (curve - centre),
            leverage=precision * height**2 * (df_each / information)[cluster],
        )
