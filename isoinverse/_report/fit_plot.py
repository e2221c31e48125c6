"""The figure of a fit: a panel for each group, or all of them on one pair of axes."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.table import Names
from .._fitting.cluster_effects import averaged
from .._inference.answer import Answer, fitted_only
from .._inference.fitted_study import FittedStudy
from .._numerics.guards import ROUNDING
from .._spline.bands import Band
from .._typing import Array
from ..exceptions import bad_input
from . import canvas, marks
from .canvas import GREY, position, text
from .report_table import potency_cells

BAND_MARGIN = 0.08  # of the data's height: a band that flares at an end must not flatten the data
AXIS_STRETCH = 1.5  # panels share an axis unless that would stretch one's range more than this
KEY_WIDTH = 0.55  # inches, of a key in the legend with its margins
TITLE_WIDTH = 34  # characters
CURVE_POINTS = 300  # at which an assumed curve is drawn
MOST_CLUSTERS = 100  # that are drawn
RARE = 0.01  # a proportion below this cannot be seen on a linear axis
LOG_MARGIN = 2.0  # a factor, beyond the data


def plot(
    whole: FittedStudy,
    ax: Any,
    alpha: float,
    groups: Any,
    overlay: bool,
    clusters: bool,
    samples: Any,
) -> Any:
    """Draw the figure of ``results.plot``, and add its legend and its text."""
    names = whole.study.table.names
    panels = canvas.panels(whole.answers, groups)
    unknowns_by_group = marks.by_group(samples, names)
    if clusters and names.cluster is None:
        raise bad_input(
            "clusters=True draws the model's clusters, and it has none. Give it clusters=."
        )
    fitted = {g: fitted_only(answers) for g, answers in panels.items()}
    overlay = overlay and names.group is not None
    count = 1 if overlay else len(panels)
    axes = _new_axes(count) if ax is None else canvas.given_axes(ax, count)[:count]
    if overlay:
        _overlay(axes[0], fitted, alpha, clusters, unknowns_by_group)
    else:
        _side_by_side(axes, fitted, names, alpha, clusters, unknowns_by_group, share=ax is None)
    legend: dict[str, Any] = {}
    for panel in axes:
        legend |= zip(*panel.get_legend_handles_labels()[::-1], strict=True)
    style = {"handles": list(legend.values()), "labels": list(legend), "frameon": False}
    style |= {"fontsize": "small", "handlelength": 3.2}
    figure = axes[0].figure
    if ax is None and legend:
        inches = KEY_WIDTH + max(map(len, legend)) * marks.LETTER / 72
        rows = math.ceil(len(legend) / max(figure.get_figwidth() // inches, 1))
        columns = math.ceil(len(legend) / rows)
        figure.legend(loc="outside lower center", ncols=columns, **style)
    elif legend:
        axes[0].legend(**style)
    if ax is None:
        figure.draw_without_rendering()  # the layout settles how much room the figures need
    potencies = _potency_lines(whole, alpha, overlay)
    drawn = [answers for answers in fitted.values() if answers]
    if overlay and drawn:
        lines = [line for answers in drawn for line in potencies.get(answers[0].group, [])]
        if lines and whole.potencies is not None:
            marks.write_lines(axes[0], drawn[0], [text(whole.potencies.heading), *lines])
    elif not overlay:
        for panel, (group, answers) in zip(axes, fitted.items(), strict=True):
            lines = marks.answer_lines(_asked(answers), alpha) + potencies.get(group, [])
            marks.write_lines(panel, answers, lines)
    return figure


def _potency_lines(whole: FittedStudy, alpha: float, overlay: bool) -> dict[Any, list[str]]:
    """What a figure says of the potency of each group, under a common shape."""
    if (potencies := whole.potencies) is None:
        return {}
    lines = {}
    for group, (potency, _) in potency_cells(potencies, alpha).items():
        if not overlay:
            lines[group] = [potency]
            if group in potencies.standard_of:
                lines[group] = [text(f"{potencies.heading}:"), potency]
        elif group in potencies.standard_of:
            lines[group] = [text(f"{', '.join(potencies.table.names.parts(group))}: {potency}")]
    return lines


def _new_axes(count: int) -> list[Any]:
    """A new figure with so many panels."""
    columns = 2 if count == 4 else min(count, max(3, math.ceil(math.sqrt(count))))
    _, grid = canvas.grid(
        math.ceil(count / columns),
        columns,
        (6.4, 4.0) if count == 1 else (3.0, 2.5 if count <= 12 else 2.0),
    )
    axes = list(grid.ravel())
    while len(axes) > count:
        axes.pop().remove()
    return axes


def _alike(ranges: Any) -> bool:
    """Whether these ranges are close enough for their panels to share an axis."""
    ranges = np.sort(ranges, axis=1)
    return len(ranges) > 1 and np.ptp(ranges) <= AXIS_STRETCH * np.ptp(ranges, axis=1).min()


def _side_by_side(
    axes: list[Any],
    fitted: dict[Any, list[Answer]],
    names: Names,
    alpha: float,
    clusters: bool,
    unknowns: dict[Any, Any],
    share: bool,
) -> None:
    """Draw each group in a panel of its own. With ``share``, alike panels share their axes."""
    drawn = [(ax, of_group) for ax, of_group in zip(axes, fitted.values(), strict=True) if of_group]
    answers = [answer for _, of_group in drawn for answer in of_group]
    firsts = [of_group[0] for _, of_group in drawn]
    labels = marks.target_keys([of_group for _, of_group in drawn])
    extents = [a.curve.scale.transform(canvas.extent(a)) for a in firsts]
    share_x = share and _alike(extents or [[0, 0]])
    for ax, (group, of_group) in zip(axes, fitted.items(), strict=True):
        if names.group is not None:
            ax.set_title(_title(names, group), fontsize="medium")
        if not of_group:
            canvas.show_failure(ax)
    for ax, of_group in drawn:
        on_axis = answers if share_x else of_group
        zero = canvas.zero_of(on_axis)
        _draw_data(ax, of_group[0], zero, None, clusters, _most_trials(firsts))
        _draw_curve(ax, of_group, on_axis, alpha, None)
        marks.draw_answers(ax, _asked(of_group), labels, alpha)
        marks.draw(ax, of_group[0], unknowns.get(of_group[0].group), canvas.VERMILION)
        _log_for_rare_events(ax, of_group, zero)
        if share_x and ax is not drawn[0][0]:
            ax.sharex(drawn[0][0])
    linear = all(ax.get_yscale() == "linear" for ax, _ in drawn)
    if share and linear and _alike([ax.get_ylim() for ax, _ in drawn] or [[0, 0]]):
        for ax, _ in drawn[1:]:
            ax.sharey(drawn[0][0])
    for ax, _ in drawn:
        if share and firsts[0].curve.scale.transform.log:
            ax.set_xscale("log")
        ax.autoscale_view()
    for ax, of_group in drawn:
        canvas.finish_axes(ax, answers if share_x else of_group, _y_label(of_group[0]))
    if share:
        _keep_outer_labels(axes)


def _title(names: Names, group: Any) -> str:
    """A line for each column of the group, wrapped to the panel."""
    pairs = zip(names.parts(names.listed or names.group), names.parts(group), strict=True)
    lines = (textwrap.fill(f"{name} = {part}", TITLE_WIDTH) for name, part in pairs)
    return text("\n".join(lines))


def _keep_outer_labels(axes: list[Any]) -> None:
    columns = axes[0].get_gridspec().ncols
    for index, ax in enumerate(axes):
        if index % columns:
            ax.set_ylabel("")
        if index + columns < len(axes):
            ax.set_xlabel("")


def _overlay(
    ax: Any, fitted: dict[Any, list[Answer]], alpha: float, clusters: bool, unknowns: dict[Any, Any]
) -> None:
    """Draw all the groups on one pair of axes, each in a style of its own."""
    firsts = [of_group[0] for of_group in fitted.values() if of_group]
    if not firsts:
        canvas.show_failure(ax)
        return
    answers = [answer for of_group in fitted.values() for answer in of_group]
    zero = canvas.zero_of(answers)
    for index, of_group in enumerate(filter(None, fitted.values())):
        style = canvas.group_style(index)
        _draw_data(ax, of_group[0], zero, style, clusters, _most_trials(firsts))
        _draw_curve(ax, of_group, answers, alpha if len(firsts) <= 4 else None, style)
        for place, answer in enumerate(_asked(of_group)):
            marks.draw_interval(ax, answer, alpha, style[0], canvas.target_style(place)[0])
        marks.draw(ax, of_group[0], unknowns.get(of_group[0].group), style[0])
    _log_for_rare_events(ax, answers, zero)
    labels = marks.target_keys([of_group for of_group in fitted.values() if of_group])
    for place, answer in enumerate(_asked(fitted[firsts[0].group])):
        marker, dash = canvas.target_style(place)
        look = {"color": GREY, "marker": marker, "markerfacecolor": "white", "markersize": 5}
        label = labels[place]
        if answer.estimate.target.is_relative:  # each curve has its own level
            ax.plot([], [], linestyle="", label=label, **look)
        else:
            look |= {"linestyle": dash, "linewidth": 0.7, "markevery": []}
            ax.axhline(answer.record.level, label=label, **look)
    canvas.finish_axes(ax, answers, _y_label(firsts[0]))


def _asked(answers: list[Answer]) -> list[Answer]:
    return [answer for answer in answers if not np.isnan(answer.target)]


def _y_label(answer: Answer) -> str:
    """The name of the response, with what was done to it for the plot."""
    applies = {
        "proportion": answer.curve.runs.family.has_trials,
        "rate": "exposure" in answer.table.columns,
        "adjusted": answer.table.covariates is not None,
    }
    remarks = [word for word in applies if applies[word]]
    return f"{answer.table.names.y} ({', '.join(remarks)})" if remarks else answer.table.names.y


def _most_trials(answers: list[Answer]) -> float | None:
    """The largest number of trials behind a plotted proportion, or None for other data."""
    if not answers[0].curve.runs.family.has_trials:
        return None
    return max(weight.max() for a in answers for *_, weight in canvas.observations(a))


def _draw_data(
    ax: Any, answer: Answer, zero: float | None, style: Any, clusters: bool, trials: float | None
) -> None:
    """Draw one group's observations, and mark any that are censored or set aside."""
    look: dict[str, Any]
    to_y = answer.curve.scale.y_to_user
    observed = canvas.observations(answer)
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
        for beyond, marker, where in (side < 0, "v", "below"), (side > 0, "^", "above"):
            if beyond.any():
                look = {"color": style[0] if style else "black", "markerfacecolor": "white"}
                look |= {"markersize": 7, "label": f"censored {where}"}
                x = position(answer, rows.x[beyond], zero)
                ax.plot(x, to_y(rows.y[beyond]), marker, **look)
    if (aside := answer.curve.set_aside) is not None:
        look = {"color": style[0] if style else "black", "markersize": 7, "label": "set aside"}
        ax.plot(position(answer, aside.x, zero), aside.scale.y_to_user(aside.y), "x", **look)
    if clusters:
        cells = averaged(answer.curve.rows)
        for code in np.unique(np.asarray(cells.cluster))[:MOST_CLUSTERS]:
            of_cluster = cells[(cells.cluster == code) & np.isfinite(cells.x)]
            look = {
                "color": style[0] if style else GREY,
                "alpha": 0.35,
                "linewidth": 0.7,
                "zorder": 1,
            }
            label = None if style else text(f"each {answer.table.names.cluster}")
            ax.plot(
                position(answer, of_cluster.x),
                to_y(of_cluster.y),
                "-" if len(of_cluster) > 1 else "_",
                label=label,
                **look,
            )


def _draw_curve(
    ax: Any, answers: list[Answer], on_axis: list[Answer], alpha: float | None, style: Any
) -> None:
    """The curve of one group's ``answers``, on an x axis that holds all those ``on_axis``."""
    answer = answers[0]
    to_y, fitted = answer.curve.scale.y_to_user, answer.estimate.fitted
    look: dict[str, Any] = {"color": "black", "linewidth": 1.2}
    if style:
        look |= {"color": style[0], "linestyle": style[2], "marker": style[1], "markevery": []}
        look["label"] = text(answer.table.names.of_group(answer.group, " = "))
    if answer.curve.assumed is not None:
        _draw_assumed_curve(ax, answers, on_axis, alpha, style, look)
        return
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
    unit = spline.x[spline.x >= min(map(canvas.least_drawn, answers))]
    zero = canvas.zero_of(on_axis)
    if zero is not None and answer.sample.has_control:  # on to the break, and over it
        gap = answer.curve.scale.to_unit(canvas.break_of(on_axis, zero))
        unit = np.r_[-np.inf, spline.x[spline.x >= gap]]
    x = position(answer, unit, zero)
    y = to_y(spline(unit))
    if unit[0] == -np.inf:
        y[0] = answer.predict(np.array([answer.curve.scale.control_x]))[0]
    ax.plot(x, y, **{"label": "spline fit"} | look)
    if alpha is None:
        return
    # The band of the curve alone: the error of a relative level is in the interval only.
    intervals = np.reshape([one.estimate.window(alpha) for one in _asked(answers)], (-1, 2))
    edges = Band.sketch(spline, alpha, answer.curve.cluster_df, intervals).at(unit)
    _shade(ax, x, [to_y(spline.family.mean(edge)) for edge in edges], style, alpha)


def _draw_assumed_curve(
    ax: Any,
    answers: list[Answer],
    on_axis: list[Answer],
    alpha: float | None,
    style: Any,
    look: dict[str, Any],
) -> None:
    """Draw a parametric curve out to its bounds, with the spline faintly behind it."""
    answer = answers[0]
    assumed, spline, scale = answer.curve.assumed, answer.curve.spline, answer.curve.scale
    assert assumed is not None
    start = min(map(canvas.least_drawn, answers))
    unit = np.linspace(start, max(spline.x[-1], 1.0), CURVE_POINTS)
    zero = canvas.zero_of(on_axis)
    if zero is not None and answer.sample.has_control and assumed.fits_controls:
        gap = scale.to_unit(canvas.break_of(on_axis, zero))
        unit = np.r_[-np.inf, np.linspace(gap, unit[-1], CURVE_POINTS)]
    x = position(answer, unit, zero)
    label = f"{answer.record.method.name} fit"
    ax.plot(x, scale.y_to_user(assumed(unit)), **{"label": label} | look)

    of_spline = spline.x[spline.x >= max(start, spline.lowest)]
    faint = {"color": style[0] if style else canvas.GREEN, "alpha": 0.45, "zorder": 1.8}
    y = scale.y_to_user(spline(of_spline))
    ax.plot(
        position(answer, of_spline), y, linewidth=2.4, label=None if style else "spline", **faint
    )
    if alpha is not None:
        _, *edges = assumed.band(unit, alpha)
        _shade(ax, x, [scale.y_to_user(edge) for edge in edges], style, alpha)


def _shade(ax: Any, x: Array, edges: list[Array], style: Any, alpha: float) -> None:
    """The axis follows the band a little way beyond the data, and then lets it run off."""
    low, high = ax.dataLim.intervaly
    data_limits = ax.dataLim.frozen()
    look = {"color": style[0] if style else GREY, "alpha": 0.17, "linewidth": 0}
    label = None if style else f"{canvas.percent(alpha)} band"
    ax.fill_between(x, *np.clip(edges, 2 * low - high, 2 * high - low), label=label, **look)
    ax.dataLim.set(data_limits)
    margin = BAND_MARGIN * (high - low)
    visible = np.clip(edges, low - margin, high + margin)
    ax.update_datalim([(x[0], np.nanmin(visible)), (x[0], np.nanmax(visible))])


def _log_for_rare_events(ax: Any, answers: Sequence[Answer], zero: float | None) -> None:
    """A fixed target such as one error in a thousand gets a log axis, with zeros at its foot."""
    runs = answers[0].curve.runs
    levels = [a.record.level for a in _asked(list(answers))]
    if not (runs.family.has_trials and runs.settings.relative is None):
        return
    if not min(levels, default=1) < RARE:
        return
    firsts = {answer.group: answer for answer in answers}.values()
    seen = [(a, x, y) for a in firsts for _, x, y, _ in canvas.observations(a)]
    x = np.concatenate([position(a, x, zero) for a, x, _ in seen])
    y = np.concatenate([a.curve.scale.y_to_user(y) for a, _, y in seen])
    none = y < ROUNDING
    foot = min([*y[~none], *levels]) / LOG_MARGIN ** (1 + none.any())
    ax.set(yscale="log", ylim=(foot, max(y.max(), *levels) * LOG_MARGIN))
    ax.yaxis.set_major_formatter(canvas.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(canvas.ticker.NullFormatter())
    if none.any():
        look = {"color": GREY, "markersize": 5, "label": "zero"}
        ax.plot(x[none], np.full(none.sum(), foot * LOG_MARGIN**0.4), "v", **look)
