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
# An end is on a plateau if the last fifth of the range holds less than this share of the rise.
PLATEAU = 0.06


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
        baseline = control_mean(curve)
    return float(baseline), float(top)


def control_mean(curve: Curve) -> float:
    """The mean of the controls, less the effects of any covariates and clusters.

    Counts in which none or all responded keep that mean, since no effect can be seen in them.
    """
    observed = curve.rows.levels.mean[0]
    if curve.runs.family.counts and curve.runs.family.variance(observed) == 0:
        return float(observed)
    return float(curve.runs.levels.mean[0])


def has_levelled_off(curve: Curve, end: int = 1) -> bool:
    """Whether the spline is flat in the last fifth of the range, or with ``end=0`` the first."""
    spline, (baseline, top) = curve.spline, ends(curve)
    fifth = spline.predictor.basis.warp.inverse(np.array([0.8, 1] if end else [0, 0.2]))
    return bool(np.ptp(spline(fifth)) <= PLATEAU * (top - baseline))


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
    if curve.runs.settings.relative == "control":
        return [] if _baseline_is_clear_of_zero(curve) else [caution("baseline_near_zero")]
    if curve.runs.settings.relative != "span":
        return []
    open_ends = [] if has_levelled_off(curve) else [curve.spline.x[-1]]
    if not (curve.runs.sample.has_control or has_levelled_off(curve, 0)):
        open_ends.append(curve.spline.x[0])
    return [note("open_span", x) for x in open_ends]


def _baseline_is_clear_of_zero(curve: Curve) -> bool:
    """Whether the mean baseline differs from zero, or else that of every cluster does."""
    if curve.runs.family.counts:
        return True
    spline, zero = curve.spline, curve.scale.y_to_unit(0.0)
    pivot = Pivot.of(spline, spline.curve(curve.runs.levels.x[:1]))
    if _is_clear(abs(pivot.score(zero)[0])):
        return True
    if spline.clusters is None or curve.rows.cluster is None:
        return False
    # A few clusters that differ in gain leave their mean in doubt, but not its sign.
    in_each = pivot.mean + spline.clusters.at(np.unique(curve.rows.cluster), pivot.mean) - zero
    scores = in_each / np.sqrt(spline.noise(curve.runs.levels.x[:1]) / curve.runs.sample.run_weight)
    return _is_clear(scores.min()) or _is_clear(-scores.max())
