"""The methods "linear" and "logistic": an assumed curve, which the spline checks and plans for."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from .._fitting import parametric_steps
from .._fitting.parametric_curve import ParametricCurve
from .._fitting.parametric_steps import Form
from .._fitting.relative import BASELINE_ALPHA, TrueCurve
from .._fitting.target import Target
from .._numerics.guards import ROUNDING
from .._paper.local_quadratic import Slope
from .._parametric import quantal
from .._parametric.curve import CrossingLimits
from .._parametric.linear import StraightLine
from .._parametric.problem import Sought
from .._parametric.sigmoid import Sigmoid
from .._text.findings import Finding, caution, note
from ..exceptions import Unfit
from . import spline, targets
from .declaration import A_LINK, COMMON_SHAPE, EXPERIMENT, NO_INTERCEPT, UNASSIGNED, Method, Region
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance


def sought(curve: ParametricCurve, index: int) -> Sought:
    """The target of this index. A relative one is measured from the asymptotes.

    Every kind of relative target is linear in those, so its level at three pairs of them gives
    the coefficients.
    """
    kind, scale = curve.runs.settings.relative, curve.scale
    if kind is None:
        return Sought(targets.target(curve, index).level)
    value = float(curve.runs.settings.targets[index])

    def level(baseline: float, top: float) -> float:
        known = TrueCurve(
            baseline=scale.y_to_user(baseline),
            top=scale.y_to_user(top),
            family=curve.runs.family,
            baseline_sd=lambda: np.nan,  # only relative="sd" reads it, which these methods refuse
        )
        return float(scale.y_to_unit(kind.true_level(known, value)))

    baseline = curve.assumed.asymptotes()[0][0]
    top, step = baseline + 1, 1e-4
    step *= np.sign(scale.y_to_user(baseline) * scale.y_unit) or 1  # away from a baseline of zero
    at_the_fit = level(baseline + step, top)
    by_baseline = (level(baseline + 2 * step, top) - at_the_fit) / step
    by_top = level(baseline + step, top + 1) - at_the_fit
    return Sought(at_the_fit - by_baseline * (baseline + step) - by_top * top, by_baseline, by_top)


def target(curve: ParametricCurve, index: int) -> Target:
    """The level on the unit scale. The asymptotes that a relative one rests on lie at infinity."""
    kind = curve.runs.settings.relative
    if kind is not None and curve.assumed.needs_a_log_axis and not curve.scale.decay:
        raise Unfit(
            "a line has a baseline for a relative target only if it is a proportion in the log of "
            'the dose. Give the target as a level, or use fit("logistic") or fit("spline").'
        )
    level = sought(curve, index)
    if kind is None:
        return Target(level.constant, index)
    return Target(
        level=float(curve.runs.family.possible(curve.assumed.value(level))),
        index=index,
        baseline_and_top=((-np.inf, level.by_baseline), (np.inf, level.by_top)),
        no_span=kind.needs_a_span and not (curve.assumed.rises and curve.has_trend),
    )


def fit(curve: ParametricCurve, target: Target) -> Estimate:
    """Invert the assumed curve. One that is no better than a constant gives no crossing."""
    assumed, noise = curve.assumed, curve.runs.noise
    interval = assumed.limits(sought(curve, target.index))
    is_determined = curve.runs.sample.directed or curve.has_trend
    # A response that stays at its baseline has still not reached a change from it.
    is_short_of_a_change = target.is_relative and interval.point > 1
    findings = _on_the_asymptotes(curve, target)
    if not (is_determined or target.is_relative) and _lies_only_ahead(interval):
        is_determined = True
        interval.look_ahead()
        findings.append(note("no_slope_but_a_limit"))
    has_answer = (is_determined or is_short_of_a_change) and not target.no_span
    variance = noise.variance * assumed.relative_variance(target.level)
    nuisance = Nuisance(
        variance=float(variance * curve.runs.family.variance(target.level)),
        source=noise.source,
        find_slope=partial(Slope, assumed.slope(interval.nearest)),
        df=noise.df,
    )
    point = interval.point if has_answer else np.nan
    estimate = Estimate(point, interval, interval.std_err, nuisance, curve, target)
    if has_answer:
        # The delta method fails where a limit is open, and where the best curve is a step.
        lower, upper = estimate.uncut(REFERENCE_ALPHA)
        if not interval.std_err < upper - lower < np.inf:
            estimate = replace(estimate, std_err=np.nan)
    return estimate.noted(*findings)


def _lies_only_ahead(interval: CrossingLimits) -> bool:
    """Whether the bounds go on beyond the data, and the band excludes the target until then.

    A line then has a limit even with no significant slope, as a stable product has a shelf life.
    """
    curve = interval.curve
    start, last = curve.reach[0], curve.cells.ends[1]
    if not curve.extends_without_trend or last >= 1 - ROUNDING:
        return False
    lower, upper = curve.band(np.array([start, last]), None, REFERENCE_ALPHA)
    return bool(interval.level < lower.min() or interval.level > upper.max())


def _on_the_asymptotes(curve: ParametricCurve, target: Target) -> list[Finding]:
    """Say what a relative target is measured from, and warn of a fraction of nearly nothing."""
    assumed, kind, scale = curve.assumed, curve.runs.settings.relative, curve.scale
    if kind is None or target.no_span:
        return []
    (baseline, top), errors = assumed.asymptotes()
    start = scale.y_to_user(baseline)
    findings = [note("asymptotes", start=start, top=scale.y_to_user(top))]
    if kind.needs_a_span and errors[1] > abs(top - baseline):
        findings = [note("open_asymptote")]  # its standard error exceeds the span
    margin = assumed.quantile(2 * BASELINE_ALPHA, baseline) * errors[0] * abs(scale.y_unit)
    is_extra_risk = curve.runs.family.has_trials and scale.y_unit > 0
    if kind.depends_on_zero and abs(start) <= margin and not is_extra_risk:
        findings.append(caution("baseline_near_zero"))
    return findings


def _by_the_spline(estimate: Estimate) -> Estimate:
    """The spline's estimate for the same target, from which further runs are planned."""
    curve = estimate.curve.checking_spline
    by_spline = spline.fit(curve, targets.target(curve, estimate.target.index))
    return replace(by_spline, chosen=spline.SPLINE)


def design(estimate: Estimate) -> Region:
    return spline.design(_by_the_spline(estimate))


def size(estimate: Estimate, length: float, alpha: float) -> float:
    """The further runs that the spline would need; NaN if it does not reach the target."""
    by_spline = _by_the_spline(estimate)
    return np.nan if by_spline.beyond else spline.size(by_spline, length, alpha)


def correlation_with_controls(estimate: Estimate) -> float:
    is_omitted = estimate.curve.rows.has_control and not estimate.curve.fits_controls
    return (
        0.0 if is_omitted else cast(CrossingLimits, estimate.interval).correlation_with_first_cell()
    )


def declared(
    name: str, title: str, form: Form, interval: str, options: tuple[str, ...] = ()
) -> Method:
    """The Method for a curve that ``form`` fits. It has the ``options`` beside the usual ones."""
    return Method(
        name=name,
        title=title,
        description="the fitted curve",
        fit=fit,
        design=design,
        size=size,
        curve=partial(parametric_steps.curve, form),
        target=target,
        correlation_with_controls=correlation_with_controls,
        interval=interval,
        slope="fitted slope",
        options=(
            *("relative", COMMON_SHAPE, "a curve with no target", "calibrate", "get_prediction"),
            UNASSIGNED,
            *options,
        ),
        lacks=tuple(one for one in ("slope", EXPERIMENT, A_LINK) if one not in options),
        form=form,
    )


LINEAR = declared(
    name="linear",
    title="an assumed straight line on the link scale, with Fieller's interval",
    form=quantal.line,
    interval=StraightLine.interval_kind,
    options=("a covariate", A_LINK, NO_INTERCEPT),
)
LOGISTIC = declared(
    name="logistic",
    title="an assumed logistic curve, with a profile-likelihood interval",
    form=Sigmoid.of,
    interval=Sigmoid.interval_kind,
    options=("fixed",),
)
