"""The figure of diagnostics: a row for each group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._data.sample import FEWEST_X
from .._data.table import Names
from .._estimators import sequential
from .._estimators.declaration import STOPPING_RULE
from .._fitting.runs import Runs
from .._inference import pipeline
from .._inference.answer import Answer, fitted_only
from .._numerics.guards import TINY
from .._paper.likelihood_ratio import LikelihoodRatio, critical_value
from .._paper.variance_function import squared_residuals
from .._parametric.curve import CrossingLimits
from .._spline.intervals import Crossing
from ..exceptions import Unfit
from . import canvas
from .canvas import BLUE, GREY, VERMILION, position, text

PROFILE_REACH = 1e-4  # a profile spans the interval at this share of alpha
MOST_REPLAYED = 40  # at which the interval is found again
PROFILE_POINTS = 41  # at which a parametric profile is computed
MOST_GAPS = 200  # at which the profile is computed


def plot(answers: Sequence[Answer], names: Names, alpha: float, groups: Any) -> Any:
    """Draw each group's residuals and variance, and how each target's interval came about."""
    panels = canvas.panels(answers, groups)
    targets = len(next(iter(panels.values())))
    fitted = fitted_only(answers)
    per_target = [] if np.isnan(answers[0].target) else [_interval]
    has_separate_curves = fitted[0].curve.given.group is None
    is_sequential = (
        fitted[0].record.method.supports(STOPPING_RULE) and fitted[0].sample.last_stage > 2
    )
    if per_target and has_separate_curves and is_sequential:
        per_target.append(_narrowing)
    columns = 2 + targets * len(per_target)
    canvas.refuse_many(
        len(panels) * columns, canvas.MOST_ESTIMATES, "panels", "Choose some with groups=[...]."
    )
    figure, grid = canvas.grid(len(panels), columns, (3.6, 2.9))
    for row, (group, of_group) in zip(grid, panels.items(), strict=True):
        shared = next((answer for answer in of_group if not answer.failed), of_group[0])
        drawings = [(_residuals, shared), (_variance, shared), *product(per_target, of_group)]
        for ax, (draw, answer) in zip(row, drawings, strict=True):
            title = ""
            if not answer.failed:
                title = draw(ax, answer, alpha)
            else:
                canvas.show_failure(ax)
            heading = "" if names.group is None else names.of_group(group, " = ") + "\n"
            ax.set_title(text(heading + title), fontsize="medium")
    return figure


def _residuals(ax: Any, answer: Answer, alpha: float) -> str:
    """Draw the residuals against x, and give the panel's title."""
    family = answer.curve.runs.family
    observed = canvas.observations(answer)
    for stage, x, y, weight in observed:
        fitted = answer.curve.scale.y_to_unit(answer.predict(answer.curve.scale.to_dose(x)))
        spread = np.sqrt(np.maximum(family.variance(fitted), 1e-12) / weight)
        residual = answer.curve.scale.y_unit * (y - fitted) / spread
        label = (
            canvas.stage_label(stage, max(observed[-1][0], 2))
            if stage <= len(canvas.STAGES)
            else None
        )
        canvas.scatter(
            ax, position(answer, x), residual, canvas.stage_style(stage), label, None, stage
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    if len(observed) > 1:
        ax.legend(frameon=False, fontsize="small")
    canvas.finish_axes(ax, [answer], "Pearson residual" if family.counts else "residual")
    return "Residuals"


def _variance(ax: Any, answer: Answer, alpha: float) -> str:
    """Draw the local estimates of the variance with the function that the fit assumed."""
    estimate = answer.estimate
    unit = answer.curve.scale.y_unit**2
    # The paper's two-stage procedures take their variance from stage one.
    runs = estimate.curve.runs if estimate.line is None else estimate.curve.runs.first
    squares = squared_residuals(runs.levels)
    canvas.scatter(
        ax,
        position(answer, squares.x),
        unit * squares.mean,
        canvas.stage_style(1),
        "local estimates",
    )
    finite = runs.levels.finite.x
    x = np.linspace(finite[0], finite[-1], 200)
    noise = runs.noise.at if estimate.curve.is_isotonic else estimate.curve.noise
    used = unit * noise(x) * runs.family.variance(estimate.curve(x))
    ax.plot(position(answer, x), used, color="black", linewidth=1.2, label="assumed")
    if not runs.family.counts and 0 < 4 * used.min() < used.max():
        ax.set_yscale("log")
    ax.legend(frameon=False, fontsize="small")
    canvas.finish_axes(ax, [answer], "variance", control=False)
    return "Variance function"


def _interval(ax: Any, answer: Answer, alpha: float) -> str:
    """Draw what the interval is read from: the bootstrap distribution, or a profile."""
    interval: Any = answer.estimate.interval
    window = position(answer, answer.estimate.window(alpha))
    label = f"{canvas.percent(alpha)} interval"
    ax.axvspan(*window, color=VERMILION, alpha=0.15, linewidth=0, label=label)
    if interval.kind == "bootstrap":
        ax.hist(position(answer, interval.replicates), bins=40, color=BLUE, alpha=0.8)
        ax.margins(y=0.2)  # room for the legend
        title, y_label = "Bootstrap", "resamples"
    elif answer.record.method.assumes_a_curve:
        title, y_label = "Profile", "distance from target (t)"
        _parametric_profile(ax, answer, interval, alpha)
    elif isinstance(interval, Crossing):
        title, y_label = "Spline profile", "distance from target (s.e.)"
        _spline_profile(ax, answer, interval, alpha)
    else:
        cutoff = critical_value(alpha)
        if interval.kind == "repeated likelihood ratio":
            interval, cutoff = interval.ratio, interval.cutoff(alpha)
        elif interval.kind == "staged likelihood ratio":
            interval = interval.ratio
        elif interval.kind != "likelihood ratio":
            interval = answer.curve.runs.likelihood_ratio(answer.estimate.target.level)
        title, y_label = "LR profile", "LR statistic"
        _lr_profile(ax, answer, interval, cutoff)
    ax.locator_params(axis="x", nbins=5)  # a narrow range of x has long tick labels
    ax.legend(fontsize="small", loc="upper right", edgecolor="none")
    canvas.finish_axes(ax, [answer], y_label, control=False)
    return f"{title}, target {answer.record.effect}"


def _narrowing(ax: Any, answer: Answer, alpha: float) -> str:
    """The interval that the same fit would have given after each stage."""
    sample, index, rows = answer.sample, answer.estimate.target.index, []
    stages = np.unique(sample.stage)
    settings = replace(answer.curve.runs.settings, sequential=sequential.suits(sample))
    replayed = np.unique(np.linspace(0, len(stages) - 1, MOST_REPLAYED).round().astype(int))
    for stage in stages[replayed]:
        runs = sample[sample.stage <= stage]
        estimate = answer.estimate
        if len(runs.levels.finite) < FEWEST_X:
            continue
        try:
            if stage < stages[-1]:
                curve = estimate.method.curve(Runs(runs.settled(), settings))
                estimate = pipeline.estimate(estimate.method, curve, index)
        except Unfit:  # too few runs so far
            continue
        point = np.nan if estimate.beyond else estimate.point
        rows.append((len(runs), *answer.curve.scale.to_user([point, *estimate.window(alpha)])))
    runs_so_far, point, lower, upper = np.transpose(rows)
    label = f"{canvas.percent(alpha)} interval"
    ax.fill_between(
        runs_so_far, lower, upper, color=VERMILION, alpha=0.15, linewidth=0, label=label
    )
    ax.plot(runs_so_far, point, "o-", color="black", linewidth=1.2, markersize=3, label="estimate")
    ax.set(xlabel="runs so far", ylabel=text(answer.table.names.x))
    ax.set_yscale("log" if answer.curve.scale.transform.log else "linear")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize="small")
    return f"Interval by stage, target {answer.record.effect}"


def _cut_off(ax: Any, value: float) -> None:
    ax.axhline(value, color=GREY, linestyle="--", linewidth=0.8, label="cut-off")
    ax.set_ylim(0, 3 * value)


def _spline_profile(ax: Any, answer: Answer, crossing: Crossing, alpha: float) -> None:
    """Draw the size of the spline's normal score against x."""
    first, last = crossing.x.searchsorted(crossing.limits(alpha * PROFILE_REACH))
    near = slice(max(first - 1, 0), last + 1)
    ax.plot(
        position(answer, crossing.x[near]),
        abs(crossing.score[near]),
        color="black",
        linewidth=1.2,
    )
    _cut_off(ax, -ndtri(alpha / 2))


def _parametric_profile(ax: Any, answer: Answer, interval: CrossingLimits, alpha: float) -> None:
    """Draw the size of the t statistic that an assumed curve's interval inverts."""
    lower, upper = answer.estimate.window(alpha)
    margin = (upper - lower) / 2 or np.ptp(interval.curve.cells.ends)
    x = np.linspace(lower - margin, upper + margin, PROFILE_POINTS).clip(*interval.curve.reach)
    t = [interval.score(at) for at in x]
    ax.plot(position(answer, x), t, color="black", linewidth=1.2)
    _cut_off(ax, interval.critical_value(alpha))


def _lr_profile(ax: Any, answer: Answer, ratio: LikelihoodRatio, cutoff: float) -> None:
    """Draw the likelihood-ratio statistic, which is constant within each gap between runs."""
    x = ratio.isotonic.levels.x
    first, last = x.searchsorted(ratio.within(4 * cutoff))
    lowest = 1 + int(x[0] == -np.inf)
    first, last = min(max(first, lowest), len(x) - 1), max(min(last + 1, len(x) - 1), lowest)
    gaps = np.unique(np.linspace(first, last, MOST_GAPS).round().astype(int))
    statistic = np.array([ratio.excess(gap) for gap in gaps]) / max(ratio.variance, TINY)
    edges = position(answer, x[np.r_[gaps[0] - 1, gaps]])
    ax.stairs(statistic, edges, baseline=None, color="black", linewidth=1.2)
    _cut_off(ax, cutoff)
