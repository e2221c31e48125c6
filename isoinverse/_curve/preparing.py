"""From a group's rows to the curve that the spline's questions are put to.

Single trials are pooled, further terms are taken out, a robust fit sets odd rows aside, and
clusters are pooled. Each step leaves an ordinary sample, so nothing later needs to know of them.
"""

from __future__ import annotations

from dataclasses import replace

from .._input.sample import Sample
from .._input.settings import Settings
from . import clusters, covariates, odd_rows
from .curve import Curve, Preparation
from .runs import Runs


def prepared(curve: Curve) -> Curve:
    given, settings = curve.sample, curve.settings
    pooled, cell = given.trials_pooled()
    if pooled is given and given.terms is None and given.cluster is None and not settings.robust:
        return curve
    sample, effects, kept = pooled, None, None
    for _ in range(1 + settings.robust):  # odd rows bend the terms, and terms hide them
        if sample.terms is not None:
            sample, effects = covariates.remove(pooled, kept, settings)
        if settings.robust and (kept is None or effects is not None):
            kept = odd_rows.sound(Runs(sample, settings))
    if kept is None or kept.all():
        return _of_rows(Preparation(sample, len(given), None, effects), settings)
    aside = sample[~kept] if cell is None else given[~kept[cell]]
    nobs = len(given) - len(aside)
    return _of_rows(Preparation(sample[kept].settled(), nobs, aside, effects), settings)


def _of_rows(preparation: Preparation, settings: Settings) -> Curve:
    rows: Sample = preparation.rows
    if rows.cluster is None:
        return Curve.of(rows, settings, preparation)
    cells = clusters.pooled(rows)
    return Curve.of(cells.levelled, settings, replace(preparation, cells=cells))


def mirrored(curve: Curve) -> Curve:
    """The same runs, taken to move the other way."""
    rows = curve.preparation.rows.mirrored()
    return _of_rows(replace(curve.preparation, rows=rows), curve.settings)
