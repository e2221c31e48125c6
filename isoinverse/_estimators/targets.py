"""From the target that the user gave to a level on the unit scale, known or estimated."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._data import options
from .._fitting import cluster_effects
from .._fitting.runs import Curve
from .._spline.pivot import Pivot
from .._text.findings import Finding, caution, note
from ..exceptions import Unfit
from .estimate import Target

BASELINE_ALPHA = 0.005  # the chance that a baseline of zero is told from zero, on a given side
# An end is on a plateau if the last tenth of the range holds less than this share of the rise.
PLATEAU = 0.04


def target(curve: Curve, index: int) -> Target:
    settings, scale = curve.runs.settings, curve.scale
    value = float(settings.targets[index])
    if np.isnan(value):  # a curve alone
        return Target(float(curve.runs.isotonic.fit[[0, -1]].mean()), index)
    if settings.relative is not None:
        return replace(RELATIVE[settings.relative](curve, value), index=index)
    slope = None
    if settings.slopes is not None:
        slope = float(settings.slopes[index])
        if slope < 0 < scale.slope_unit:
            raise Unfit(f"slope={slope:g} is negative, but the response rises. Check its sign.")
        slope = abs(slope / scale.slope_unit)  # a falling curve's may be given by its size
    return Target(float(scale.y_to_unit(value)), index, slope)


def ends(curve: Curve) -> tuple[float, float]:
    """The baseline, which is the mean of any controls, and the response at the highest x."""
    fit, sample = curve.spline, curve.runs.sample
    baseline, top = curve.runs.family.mean(np.array([fit.at_controls, fit.linear[-1]]))
    if sample.has_control and sample.censored is None:
        baseline = curve.runs.levels.mean[0]
    return float(baseline), float(top)


def _of_span(curve: Curve, share: float) -> Target:
    (start, top), (first, last) = ends(curve), curve.runs.levels.x[[0, -1]]
    level = float(curve.runs.family.possible(start + share * (top - start)))
    return Target(level, baseline_and_top=((first, 1 - share), (last, share)))


def _is_clear(score: float) -> bool:
    return bool(score > -ndtri(BASELINE_ALPHA))


def _of_control(curve: Curve, share: float) -> Target:
    start, rising = curve.scale.y_to_user(ends(curve)[0]), curve.scale.y_unit > 0
    level, weight = curve.runs.family.changed(start, share, rising)
    if level == start:
        raise Unfit(
            f'relative="control" is a share of change from the baseline, and a baseline of '
            f'{start:g} leaves none. Use relative="span", or give the level itself.'
        )
    baseline_and_top = ((curve.runs.levels.x[0], weight),)
    return Target(
        float(curve.runs.family.possible(curve.scale.y_to_unit(level))),
        baseline_and_top=baseline_and_top,
    )


def _difference(curve: Curve, change: float) -> Target:
    level = curve.runs.family.possible(ends(curve)[0] + change / abs(curve.scale.y_unit))
    return Target(float(level), baseline_and_top=((curve.runs.levels.x[0], 1.0),))


def _in_sds(curve: Curve, count: float) -> Target:
    first, spline = curve.runs.levels[:1], curve.spline
    variance = spline.noise(first.x)[0]
    # The log of the variance is in doubt for its scale, and for the form of the variance function.
    doubt = spline.weight @ (2 / spline.df) + spline.along(spline.noise_table.spread, first.x)[0]
    if curve.runs.sample.cluster is not None:  # of a run within its own cluster
        first, (within, df) = curve.rows.levels[:1], cluster_effects.within(curve)
        variance, doubt = within[0], 2 / df
    change = count * float(np.sqrt(variance * first.count[0] / first.weight[0]))
    found = _difference(curve, change * abs(curve.scale.y_unit))
    return replace(found, error=float(np.sqrt(doubt)) / 2)


RELATIVE = {"span": _of_span, "control": _of_control, "sd": _in_sds, "difference": _difference}


def checked_relative(value: Any) -> str | None:
    return None if value is None else options.choice("relative", value, RELATIVE)


def remarks(curve: Curve, found: Target) -> list[Finding]:
    """What a reader should know about a relative level."""
    if not found.is_relative or found.no_span:
        return []
    start, top = map(curve.scale.y_to_user, ends(curve))
    code = "baseline_in_controls" if curve.runs.sample.has_control else "baseline_at_end"
    return [
        note(code, *curve.runs.levels.finite.x[[0, -1]], start=start, top=top),
        *_cautions(curve),
    ]


def _cautions(curve: Curve) -> list[Finding]:
    (start, top), spline = ends(curve), curve.spline
    if curve.runs.settings.relative == "control":
        pivot = Pivot.of(spline, spline.curve(curve.runs.levels.x[:1]))
        if curve.runs.family.counts or _is_clear(abs(pivot.score(curve.scale.y_to_unit(0.0))[0])):
            return []
        return [caution("baseline_near_zero")]
    if curve.runs.settings.relative != "span":
        return []
    heights = spline(spline.predictor.basis.warp.inverse(np.array([0, 0.1, 0.9, 1])))
    rises = {spline.x[-1]: heights[3] - heights[2]}
    if not curve.runs.sample.has_control:
        rises[spline.x[0]] = heights[1] - heights[0]
    return [note("open_span", x) for x, rise in rises.items() if rise > PLATEAU * (top - start)]
