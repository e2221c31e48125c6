"""Checks of the residuals about the fitted curve."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._data.sample import Sample
from .._estimators.estimate import Estimate
from .._fitting import cluster_effects
from .._fitting.curve import Curve
from .._fitting.outliers import TO_WARN, find
from .._fitting.runs import Runs
from .._numerics.guards import NEGLIGIBLE, TINY
from .._text.findings import Finding, caution, note
from .._typing import Array
from ..exceptions import AssumptionWarning
from . import recording

RESIDUAL_ALPHA = 0.002  # of each test
FEWEST_ROWS = 20
MOST_TESTED = 20_000  # ample for either test
LEAST_CORRELATION = 0.2  # a smaller one does little harm, however significant
NOISE_FREE = 1e-3  # of the response's range: smaller residuals show only the spline's own error
LEAST_SKEWNESS = 1.0
FEW_OUTLIERS = 4  # so many of the largest residuals are left out of the skewness


def _standardised(curve: Curve, rows: Sample) -> Array:
    """The Pearson residuals of these rows about the curve."""
    fitted = curve(rows.x)
    if curve.by_spline:
        fitted = np.where(
            rows.x == -np.inf, curve.runs.family.mean(curve.spline.at_controls), fitted
        )
    variance = curve.noise(rows.x) * (curve.runs.family.variance(fitted) + NEGLIGIBLE) / rows.weight
    y = curve.runs.sample.scale.y_to_unit(rows.scale.y_to_user(rows.y))
    return (y - fitted) / np.sqrt(variance + TINY)


def _autocorrelation(residuals: Array) -> float:
    """The lag-one autocorrelation if it is significantly and harmfully positive, else zero."""
    if len(residuals) < FEWEST_ROWS:
        return 0.0
    residuals = residuals - residuals.mean()
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + TINY)
    least = max(-ndtri(RESIDUAL_ALPHA) / np.sqrt(len(residuals)), LEAST_CORRELATION)
    return correlation if correlation > least else 0.0


def serial_correlation(estimate: Estimate) -> list[Finding]:
    """The lag-one autocorrelation of the residuals, in the order of the rows and in that of x."""
    curve, rows = estimate.curve, estimate.curve.rows
    # Single trials are often sorted by their outcome.
    if len(rows) < FEWEST_ROWS or rows.cluster is not None or rows.single_trials:
        return []
    if recording.is_binary(curve):
        return []
    informative = np.ones(len(rows), bool) if rows.censored is None else rows.censored == 0
    if not curve.fits_controls:
        informative &= rows.x > -np.inf
    by_row = by_x = rows if informative.all() else rows[informative]
    if len(by_x) > MOST_TESTED:
        by_row = by_x[by_x.rows < by_x.rows.min() + MOST_TESTED]
        by_x = by_x.take(np.arange(MOST_TESTED) + (len(by_x) - MOST_TESTED) // 2)
    if len(by_row) < FEWEST_ROWS:
        return []
    if np.std(by_x.y - curve(by_x.x)) < NOISE_FREE and not curve.runs.family.counts:
        return []
    residuals = _standardised(curve, by_x)
    level = by_x.x_index
    in_rows = residuals if by_row is by_x else _standardised(curve, by_row)
    orders = {
        "of_rows": in_rows[np.argsort(by_row.rows)],
        "of_x": np.bincount(level, residuals) / np.sqrt(np.bincount(level)),
    }
    for order, ordered in orders.items():
        if correlation := _autocorrelation(ordered):
            return [caution("serial_correlation", order=note(order), correlation=correlation)]
    return []


def outlying(curve: Curve) -> Array:
    """The positions of the outliers among the curve's rows."""
    runs = curve.runs if curve.by_spline else curve.reweighted
    if curve.rows is not curve.runs.sample:
        runs = Runs(cluster_effects.adjusted(curve.rows, curve.spline), curve.runs.settings)
    return find(runs, TO_WARN, curve.by_spline)


def _is_skewed(curve: Curve) -> bool:
    """Whether the residuals have a long tail on one side, beyond a few outliers."""
    parts = (curve.rows, curve.set_aside)
    residuals = np.concatenate([_standardised(curve, part) for part in parts if part])
    residuals = residuals[np.argsort(abs(residuals))[:-FEW_OUTLIERS]]
    if len(residuals) < FEWEST_ROWS:
        return False
    residuals = residuals - residuals.mean()
    skewness = np.mean(residuals**3) / (np.mean(residuals**2) ** 1.5 + TINY)
    critical_value = -ndtri(RESIDUAL_ALPHA) * np.sqrt(6 / len(residuals))
    return bool(abs(skewness) > max(critical_value, LEAST_SKEWNESS))


def outliers(estimate: Estimate) -> list[Finding]:
    """Name the outliers, unless they are so many on one side that they are skewness."""
    curve = estimate.curve
    if curve.runs.settings.robust or recording.is_binary(curve):
        return []
    positions = outlying(curve)
    if not len(positions):
        return []
    # The other rows are fitted alone, so that the outliers cannot bend their curve.
    others = Runs(curve.rows.without(positions), curve.runs.settings)
    if _is_skewed(curve.about(others)):
        return [note("skewed")]
    return [
        Finding("outliers", AssumptionWarning, rows=np.sort(curve.rows.rows[positions]).tolist())
    ]


def set_aside(estimate: Estimate) -> list[Finding]:
    """Name the rows that a robust fit left out, and warn if they are the tail of skewed noise."""
    if (rows := estimate.curve.set_aside) is None:
        return []
    named = Finding("set_aside", rows=np.sort(rows.rows).tolist())
    return [named, caution("tail_set_aside")] if _is_skewed(estimate.curve) else [named]
