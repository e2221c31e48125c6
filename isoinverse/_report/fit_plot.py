"""The figure of a fit: a panel for each group, or all of them on one pair of axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.table import Names
from .._fitting.cluster_effects import averaged
from .._inference.answer import Answer, fitted_only
from .._spline.intervals import Band
from ..exceptions import bad_input
from . import canvas, marks
from .canvas import GREY, position, text

BAND_MARGIN = 0.3  # of the data's height: a band that flares at an end must not flatten the data
AXIS_STRETCH = 3.0  # panels share an axis unless that would stretch one's range more than this
MOST_CLUSTERS = 100  # that are drawn
LOW_TARGET = 0.1  # of the highest response: a lower one is hard to see on a linear axis
WIDE_RANGE = 50  # the highest response over the lowest
MARGIN = 2.0  # a factor, beyond the data


def plot(
    answers: Sequence[Answer],
    names: Names,
    ax: Any,
    alpha: float,
    groups: Any,
    overlay: bool,
    clusters: bool,
    samples: Any,
) -> Any:
    panels, read = canvas.panels(answers, groups), marks.by_group(samples, names)
    if clusters and names.cluster is None:
        raise bad_input(
            "clusters=True draws the model's clusters, and it has none. Give it clusters=."
        )
    fitted = {g: fitted_only(found) for g, found in panels.items()}
    overlay = overlay and names.group is not None
    count = 1 if overlay else len(panels)
    axes = _new_axes(count) if ax is None else canvas.given_axes(ax, count)[:count]
    if overlay:
        _overlay(axes[0], fitted, alpha, clusters, read)
    else:
        _side_by_side(axes, fitted, names, alpha, clusters, read, share=ax is None)
    legend: dict[str, Any] = {}
    for panel in axes:
        legend |= zip(*panel.get_legend_handles_labels()[::-1], strict=True)
    style = {"handles": list(legend.values()), "labels": list(legend), "frameon": False}
    figure = axes[0].figure
    if ax is None and legend:
        figure.legend(loc="outside lower center", ncols=4, fontsize="small", **style)
    elif legend:
        axes[0].legend(fontsize="small", **style)
    return figure


def _new_axes(count: int) -> list[Any]:
    columns = 2 if count == 4 else min(count, max(3, math.ceil(math.sqrt(count))))
    _, grid = canvas.grid(
        math.ceil(count / columns), columns, (6.4, 4.0) if count == 1 else (3.8, 3.2)
    )
    axes = list(grid.ravel())
    while len(axes) > count:
        axes.pop().remove()
    return axes


def _alike(ranges: Any) -> bool:
    ranges = np.sort(ranges, axis=1)
    return len(ranges) > 1 and np.ptp(ranges) <= AXIS_STRETCH * np.ptp(ranges, axis=1).min()


def _side_by_side(
    axes: list[Any],
    fitted: dict[Any, list[Answer]],
    names: Names,
    alpha: float,
    clusters: bool,
    read: dict[Any, Any],
    share: bool,
) -> None:
    drawn = [(ax, found) for ax, found in zip(axes, fitted.values(), strict=True) if found]
    firsts = [found[0] for _, found in drawn]
    share_x = share and _alike(
        [a.curve.scale.transform(canvas.extent(a)) for a in firsts] or [[0, 0]]
    )
    log_y = log_range([answer for _, found in drawn for answer in found])
    for ax, (group, found) in zip(axes, fitted.items(), strict=True):
        if names.group is not None:
            ax.set_title(text(names.of_group(group, " = ")))
        if not found:
            canvas.show_failure(ax)
    for ax, found in drawn:
        zero = canvas.zero_of(firsts if share_x else found)
        _draw_data(ax, found[0], zero, None, clusters, _most_trials(firsts))
        _draw_curve(ax, found, alpha, None)
        for answer in _asked(found):
            marks.draw_answer(ax, answer, alpha)
        marks.draw(ax, found[0], read.get(found[0].group), canvas.VERMILION)
        if log_y:
            use_log(ax, found[:1], log_y, zero)
        if share_x and ax is not drawn[0][0]:
            ax.sharex(drawn[0][0])
    if share and _alike([ax.get_ylim() for ax, _ in drawn] or [[0, 0]]):
        for ax, _ in drawn[1:]:
            ax.sharey(drawn[0][0])
    for ax, _ in drawn:
        if share and firsts[0].curve.scale.transform.log:
            ax.set_xscale("log")
        ax.autoscale_view()
    for ax, found in drawn:
        canvas.finish_axes(ax, firsts if share_x else found, _y_label(found[0]))
    for ax, found in drawn:
        marks.write_answers(ax, _asked(found), alpha)


def _overlay(
    ax: Any, fitted: dict[Any, list[Answer]], alpha: float, clusters: bool, read: dict[Any, Any]
) -> None:
    firsts = [found[0] for found in fitted.values() if found]
    if not firsts:
        canvas.show_failure(ax)
        return
    for index, found in enumerate(filter(None, fitted.values())):
        style = canvas.group_style(index)
        _draw_data(ax, found[0], canvas.zero_of(firsts), style, clusters, _most_trials(firsts))
        _draw_curve(ax, found, alpha if len(firsts) <= 4 else None, style)
        for answer in _asked(found):
            marks.draw_interval(ax, answer, alpha, style[0], labelled=False)
        marks.draw(ax, found[0], read.get(found[0].group), style[0])
    if log_y := log_range([answer for found in fitted.values() for answer in found]):
        use_log(ax, firsts, log_y, canvas.zero_of(firsts))
    levels = {answer.record.level for found in fitted.values() for answer in _asked(found)}
    if firsts[0].curve.runs.settings.relative is None:
        for level in levels:
            ax.axhline(level, color=GREY, linestyle="--", linewidth=0.8, label="target")
    canvas.finish_axes(ax, firsts, _y_label(firsts[0]))


def _asked(answers: list[Answer]) -> list[Answer]:
    return [answer for answer in answers if not np.isnan(answer.target)]


def _y_label(answer: Answer) -> str:
    applies = {
        "proportion": answer.curve.runs.family.has_trials,
        "rate": "exposure" in answer.table.columns,
        "adjusted": answer.table.covariates is not None,
    }
    remarks = [word for word in applies if applies[word]]
    return f"{answer.table.names.y} ({', '.join(remarks)})" if remarks else answer.table.names.y


def _most_trials(answers: list[Answer]) -> float | None:
    if not answers[0].curve.runs.family.has_trials:
        return None
    return max(weight.max() for a in answers for *_, weight in canvas.observations(a))


def _draw_data(
    ax: Any, answer: Answer, zero: float | None, style: Any, clusters: bool, trials: float | None
) -> None:
    look: dict[str, Any]
    to_y, observed = answer.curve.scale.y_to_user, canvas.observations(answer)
    for stage, x, y, weight in observed:
        label = None if style else canvas.stage_label(stage, observed[-1][0])
        areas = None if trials is None else weight / trials
        canvas.scatter(
            ax, position(answer, x, zero), to_y(y), style or canvas.stage_style(stage), label, areas
        )
    if answer.sample.summarised:
        levels = answer.curve.rows.levels
        sd = np.sqrt(
            levels.scatter / levels.weight * levels.count / np.maximum(levels.count - 1, 1)
        )
        ends = to_y(levels.mean - sd), to_y(levels.mean + sd)
        look = {"color": (style or canvas.stage_style(1))[0], "linewidth": 0.8}
        ax.vlines(position(answer, levels.x, zero), *ends, label=None if style else "1 sd", **look)
    if (rows := answer.curve.rows).censored is not None:
        side = rows.censored * np.sign(rows.scale.y_unit)
        for beyond, marker in (side < 0, "v"), (side > 0, "^"):
            if beyond.any():
                look = {"color": style[0] if style else "black", "markerfacecolor": "none"}
                x = position(answer, rows.x[beyond], zero)
                ax.plot(x, to_y(rows.y[beyond]), marker, markersize=8, label="censored", **look)
    if (aside := answer.curve.set_aside) is not None:
        look = {"color": style[0] if style else "black", "markersize": 7, "label": "set aside"}
        ax.plot(position(answer, aside.x, zero), aside.scale.y_to_user(aside.y), "x", **look)
    if clusters:
        cells = averaged(answer.curve.rows)
        for code in np.unique(np.asarray(cells.cluster))[:MOST_CLUSTERS]:
            own = cells[(cells.cluster == code) & np.isfinite(cells.x)]
            look = {
                "color": style[0] if style else GREY,
                "alpha": 0.35,
                "linewidth": 0.7,
                "zorder": 1,
            }
            label = None if style else text(f"each {answer.table.names.cluster}")
            ax.plot(
                position(answer, own.x),
                to_y(own.y),
                "-" if len(own) > 1 else "_",
                label=label,
                **look,
            )


def _draw_curve(ax: Any, answers: list[Answer], alpha: float | None, style: Any) -> None:
    answer = answers[0]
    to_y, fitted = answer.curve.scale.y_to_user, answer.estimate.fitted
    look: dict[str, Any] = {"color": "black", "linewidth": 1.2}
    if style:
        look |= {"color": style[0], "linestyle": style[2], "marker": style[1], "markevery": []}
        look["label"] = text(answer.table.names.of_group(answer.group, " = "))
    if not answer.curve.by_spline:
        x = answer.curve.runs.levels.finite.x
        fit = fitted(x)
        corners = np.union1d(np.flatnonzero(np.diff(fit)) + 1, [0, len(x) - 1])
        ax.step(
            position(answer, x[corners]),
            to_y(fit[corners]),
            where="post",
            **{"label": "isotonic fit"} | look,
        )
        return
    spline = answer.curve.spline
    unit = spline.x[spline.x >= canvas.least_drawn(answer)]
    x = position(answer, unit)
    ax.plot(x, to_y(spline(unit)), **{"label": "spline"} | look)
    if alpha is None:
        return
    # The band of the curve alone: the error of a relative level is in the interval only.
    limits = [limit for one in _asked(answers) for limit in one.estimate.window(alpha)]
    band = Band.of(spline, alpha, 0.0, answer.curve.cluster_df, limits).rising()
    edges = band.at(unit)
    low, high = ax.get_ylim()
    margin = BAND_MARGIN * (high - low)
    shown = (to_y(spline.family.mean(edge)).clip(low - margin, high + margin) for edge in edges)
    label = None if style else f"{canvas.percent(alpha)} band"
    ax.fill_between(
        x, *shown, color=style[0] if style else GREY, alpha=0.17, linewidth=0, label=label
    )


def log_range(answers: Sequence[Answer]) -> tuple[float, float] | None:
    """The limits of a log axis, if a linear one would hide the target at its foot."""
    firsts = {answer.group: answer for answer in answers}.values()
    y = np.concatenate(
        [[], *(a.curve.scale.y_to_user(seen[2]) for a in firsts for seen in canvas.observations(a))]
    )
    positive = y[~_is_zero(y)]
    if len(positive) == 0 or positive.min() < 0:
        return None
    levels = [a.record.level for a in answers if not np.isnan(a.target)] or [np.median(y)]
    lowest, highest = min(positive.min(), *levels), max(y.max(), *levels)
    if not (0 < min(levels) < LOW_TARGET * y.max() and y.max() > WIDE_RANGE * lowest):
        return None
    return lowest / MARGIN ** (1 + (len(positive) < len(y))), highest * MARGIN


def _is_zero(y: Any) -> Any:
    """But for the rounding of the way to the unit scale and back."""
    return abs(y) <= 1e-13 * abs(y).max(initial=0)


def use_log(ax: Any, answers: Sequence[Answer], limits: tuple[float, float], zero: Any) -> None:
    """Responses of zero are marked at the foot. ``zero`` is where controls are drawn."""
    ax.set(yscale="log", ylim=limits)
    ax.yaxis.set_major_formatter(canvas.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(canvas.ticker.NullFormatter())
    for answer in answers:
        for _, x, y, _ in canvas.observations(answer):
            if len(x := x[_is_zero(answer.curve.scale.y_to_user(y))]):
                look = {"color": canvas.GREY, "markersize": 5, "label": "zero"}
                foot = np.full(len(x), limits[0] * MARGIN**0.4)
                ax.plot(canvas.position(answer, x, zero), foot, "v", **look)
