"""The methods "linear" and "logistic": an assumed curve, which the spline checks and plans for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._fitting import dispersion, steps
from .._fitting.parametric_curve import ParametricCurve
from .._fitting.relative import BASELINE_ALPHA, TrueCurve
from .._fitting.runs import Runs
from .._fitting.target import Target
from .._numerics.levels import Levels
from .._paper.gasser_sroka import Noise, Source
from .._paper.local_quadratic import Slope
from .._parametric.curve import AssumedCurve, KnownNoise, Level
from .._parametric.linear import StraightLine
from .._parametric.logistic import Logistic
from .._spline.constants import LEAST_DOSE
from .._text.findings import Finding, caution, note
from ..exceptions import Unfit
from . import spline, targets
from .declaration import A_LINK, EXPERIMENT, LOCAL_VARIANCE, UNASSIGNED, Method, Region
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance


def _rows(runs: Runs, levels: Levels) -> tuple[Levels, KnownNoise]:
    """The means to fit, and what is known of their noise. Single trials show no scatter."""
    if not (runs.sample.single_trials and runs.sample.all_or_none):
        return levels, KnownNoise(runs.known_variance)
    pooled = replace(levels, count=np.ones(len(levels)), scatter=np.zeros(len(levels)))
    return pooled, KnownNoise(None, can_be_tested=dispersion.are_ample(levels, runs.family))


def _line(runs: Runs) -> AssumedCurve:
    levels, noise = _rows(runs, runs.levels.finite)
    scale, link = runs.sample.scale, runs.settings.link
    return StraightLine(levels, runs.family, noise, (0.0, 1.0), link, scale.y_centre, scale.y_unit)


def _logistic(runs: Runs) -> AssumedCurve:
    levels, noise = _rows(runs, runs.levels.binned_with_control)
    scale, start = runs.sample.scale, 0.0
    if runs.sample.has_control and scale.decay and not scale.bounded:
        start = np.log(LEAST_DOSE) / scale.decay  # the controls are data too, as for the spline
    return Logistic(levels, runs.family, noise, (start, 1.0))


def _curve(fitted: Callable[[Runs], AssumedCurve], runs: Runs) -> ParametricCurve:
    """Fit the assumed curve, which settles the direction unless that was given, and the spline."""
    assumed = fitted(runs)
    if not (assumed.rises or runs.sample.directed):
        runs = Runs(runs.sample.mirrored(), runs.settings)
        assumed = fitted(runs)
    residuals, sample = assumed.residuals, runs.sample
    source = Source.RESIDUALS if runs.known_variance is None else Source.KNOWN
    if runs.family.counts:
        source = Source.OVERDISPERSED if np.isfinite(residuals.df) else Source.FAMILY
    return ParametricCurve(
        given=sample,
        runs=Runs(sample, runs.settings, Noise(residuals.dispersion, residuals.df, source)),
        rows=sample,
        reweighted=runs,
        nobs=sample.size if assumed.fits_controls else sample[sample.x > -np.inf].size,
        assumed=assumed,
        check=steps.spline_curve(runs),
    )


def level_of(curve: ParametricCurve, index: int) -> Level:
    """The target of this index. A relative one is measured from the asymptotes.

    Every kind of relative target is linear in those, so its level at three pairs of them gives
    the coefficients.
    """
    kind, scale = curve.runs.settings.relative, curve.scale
    if kind is None:
        return Level(targets.target(curve, index).level)
    value = float(curve.runs.settings.targets[index])

    def level(bottom: float, top: float) -> float:
        known = TrueCurve(
            baseline=scale.y_to_user(bottom),
            top=scale.y_to_user(top),
            family=curve.runs.family,
            baseline_sd=lambda: np.nan,  # only relative="sd" reads it, which the logistic refuses
        )
        return float(scale.y_to_unit(kind.true_level(known, value)))

    bottom = curve.assumed.asymptotes()[0][0]
    top, step = bottom + 1, 1e-4
    step *= np.sign(scale.y_to_user(bottom) * scale.y_unit) or 1  # away from a baseline of zero
    at_the_fit = level(bottom + step, top)
    by_bottom = (level(bottom + 2 * step, top) - at_the_fit) / step
    by_top = level(bottom + step, top + 1) - at_the_fit
    return Level(at_the_fit - by_bottom * (bottom + step) - by_top * top, by_bottom, by_top)


def target(curve: ParametricCurve, index: int) -> Target:
    """The level on the unit scale. The asymptotes that a relative one rests on lie at infinity."""
    level, kind = level_of(curve, index), curve.runs.settings.relative
    if kind is None:
        return Target(level.constant, index)
    return Target(
        level=float(curve.runs.family.possible(curve.assumed.value(level))),
        index=index,
        baseline_and_top=((-np.inf, level.by_bottom), (np.inf, level.by_top)),
        no_span=kind.needs_a_span
        and not (curve.assumed.rises and curve.assumed.residuals.has_trend),
    )


def fit(curve: ParametricCurve, target: Target) -> Estimate:
    """Invert the assumed curve. One that is no better than a constant gives no crossing."""
    assumed, noise = curve.assumed, curve.runs.noise
    interval = assumed.limits(level_of(curve, target.index))
    if np.isnan(interval.point) and assumed.rises:
        raise Unfit("the target lies outside the range of the link. Use another link.")
    is_determined = assumed.residuals.has_trend or curve.runs.sample.directed
    # A response that stays at its baseline has still not reached a change from it.
    is_short_of_a_change = target.is_relative and interval.point > 1
    has_answer = (is_determined or is_short_of_a_change) and not target.no_span
    nuisance = Nuisance(
        variance=float(noise.variance * curve.runs.family.variance(target.level)),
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
    return estimate.noted(*_on_the_asymptotes(curve, target))


def _on_the_asymptotes(curve: ParametricCurve, target: Target) -> list[Finding]:
    """Say what a relative target is measured from, and warn of a fraction of nearly nothing."""
    assumed, kind, scale = curve.assumed, curve.runs.settings.relative, curve.scale
    if kind is None or target.no_span:
        return []
    (bottom, top), errors = assumed.asymptotes()
    baseline = scale.y_to_user(bottom)
    findings = [note("asymptotes", start=baseline, top=scale.y_to_user(top))]
    if kind.needs_a_span and errors[1] > abs(top - bottom):
        findings = [note("open_asymptote")]  # its standard error exceeds the span
    error = errors[0] * abs(scale.y_unit)
    is_near_zero = abs(baseline) <= assumed.residuals.quantile(2 * BASELINE_ALPHA) * error
    is_extra_risk = curve.runs.family.has_trials and scale.y_unit > 0
    if kind.depends_on_zero and is_near_zero and not is_extra_risk:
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


LINEAR = Method(
    name="linear",
    title="an assumed straight line on the link scale, with Fieller's interval",
    description="the fitted line",
    fit=fit,
    design=design,
    size=size,
    curve=partial(_curve, _line),
    target=target,
    interval=StraightLine.interval_kind,
    slope="fitted slope",
    options=("a curve with no target", "calibrate", "get_prediction", UNASSIGNED),
    lacks=(LOCAL_VARIANCE, "slope", EXPERIMENT),
    assumes_a_curve=True,
)
LOGISTIC = replace(
    LINEAR,
    name="logistic",
    title="an assumed logistic curve, with a profile-likelihood interval",
    description="the fitted curve",
    curve=partial(_curve, _logistic),
    interval=Logistic.interval_kind,
    options=(*LINEAR.options, "relative"),
    lacks=(*LINEAR.lacks, A_LINK),
)
