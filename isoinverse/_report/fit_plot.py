"""The figure of a fit: a panel for each group, or all of them on one pair of axes."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from .._data.table import Names
from .._inference.answer import Answer, fitted_only
from .._inference.fitted_study import FittedStudy
from ..exceptions import bad_input
from . import canvas, curve_plot, marks, unknown_samples, unknowns_plot
from .canvas import GREY, text
from .report_table import checked_names, potency_cells
from .unknowns_plot import Label

AXIS_STRETCH = 1.5  # panels share an axis unless that would stretch one's range more than this
KEY_WIDTH = 0.55  # inches, of a key in the legend with its margins
NAMES_WIDTH = 1.0  # inches, beside a panel, for the names of its unknown samples
TITLE_WIDTH = 34  # characters


def plot(
    whole: FittedStudy,
    ax: Any,
    alpha: float,
    groups: Any,
    overlay: bool,
    clusters: bool,
    samples: Any,
    target_names: Any,
    unit: Any,
) -> Any:
    """Draw the figure of ``results.plot``, and add its legend and its text."""
    names = whole.study.table.names
    panels = canvas.panels(whole.answers, groups)
    unknowns_by_group = {} if samples is None else unknown_samples.by_group(samples, names)
    if clusters and names.cluster is None:
        raise bad_input(
            "clusters=True draws the model's clusters, and it has none. Give it clusters=."
        )
    fitted = {
        group: unknowns_plot.with_room(fitted_only(answers), unknowns_by_group.get(group))
        for group, answers in panels.items()
    }
    drawn = [answers for answers in fitted.values() if answers]
    if target_names is not None:
        count = len(whole.study.targets) if whole.asked else 0
        target_names = [*map(text, checked_names(target_names, count))]
    keys = marks.target_keys(drawn, target_names)
    overlay = overlay and names.group is not None
    count = 1 if overlay else len(panels)
    margin = 0.0 if samples is None else NAMES_WIDTH
    axes = _new_axes(count, margin) if ax is None else canvas.given_axes(ax, count)[:count]
    if overlay:
        labels = [_overlay(axes[0], fitted, keys, alpha, clusters, unknowns_by_group)]
    else:
        share = ax is None
        labels = _side_by_side(axes, fitted, names, keys, alpha, clusters, unknowns_by_group, share)
    for panel in axes:
        canvas.add_unit(panel, unit)
    _add_legend(axes, is_our_figure=ax is None)
    figure = axes[0].figure.figure  # the whole, if the Axes lie in a SubFigure
    # The layout settles the room for text. It is slow, and hardly changes one plain panel.
    if ax is None and (len(fitted) > 1 or samples is not None):
        figure.get_layout_engine().execute(figure)
    potencies = _potency_lines(whole, alpha, overlay)
    if overlay and drawn:
        lines = [line for answers in drawn for line in potencies.get(answers[0].group, [])]
        if lines and whole.potencies is not None:
            marks.write_lines(axes[0], drawn[0], [text(whole.potencies.heading), *lines])
    elif not overlay:
        for panel, (group, answers) in zip(axes, fitted.items(), strict=True):
            lines = marks.answer_lines(curve_plot.asked(answers), alpha, target_names)
            marks.write_lines(panel, answers, lines + potencies.get(group, []))
    for panel, of_panel in zip(axes, labels, strict=True):
        unknowns_plot.write_labels(panel, of_panel)
    return figure


def _add_legend(axes: list[Any], is_our_figure: bool) -> None:
    """One legend for all the panels: below a figure of ours, or within the user's first Axes."""
    legend: dict[str, Any] = {}
    for panel in axes:
        legend |= zip(*panel.get_legend_handles_labels()[::-1], strict=True)
    style = {"handles": list(legend.values()), "labels": list(legend), "frameon": False}
    style |= {"fontsize": "small", "handlelength": 3.2}
    figure = axes[0].figure
    if is_our_figure and legend:
        inches = KEY_WIDTH + max(map(len, legend)) * marks.LETTER / 72
        rows = math.ceil(len(legend) / max(figure.get_figwidth() // inches, 1))
        columns = math.ceil(len(legend) / rows)
        figure.legend(loc="outside lower center", ncols=columns, **style)
    elif legend:
        axes[0].legend(**style)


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


def _new_axes(count: int, margin: float) -> list[Any]:
    """A new figure with so many panels, each wider by a ``margin`` in inches."""
    columns = 2 if count == 4 else min(count, max(3, math.ceil(math.sqrt(count))))
    width, height = (6.4, 4.0) if count == 1 else (3.0, 2.5 if count <= 12 else 2.0)
    _, grid = canvas.grid(math.ceil(count / columns), columns, (width + margin, height))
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
    keys: list[str],
    alpha: float,
    clusters: bool,
    unknowns: dict[Any, Any],
    share: bool,
) -> list[list[Label]]:
    """Draw each group in a panel of its own. With ``share``, alike panels share their axes.

    It returns the labels of each panel's unknown samples, which are still to be written.
    """
    labels: dict[Any, list[Label]] = {ax: [] for ax in axes}
    drawn = [(ax, of_group) for ax, of_group in zip(axes, fitted.values(), strict=True) if of_group]
    answers = [answer for _, of_group in drawn for answer in of_group]
    firsts = [of_group[0] for _, of_group in drawn]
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
        curve_plot.draw_data(ax, of_group[0], zero, None, clusters, curve_plot.most_trials(firsts))
        curve_plot.draw_curve(ax, of_group, on_axis, alpha, None)
        marks.draw_answers(ax, curve_plot.asked(of_group), keys, alpha)
        samples = unknowns.get(of_group[0].group)
        labels[ax] = unknowns_plot.draw(ax, of_group[0], samples, zero, canvas.VERMILION)
        curve_plot.log_for_rare_events(ax, of_group, zero)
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
    return list(labels.values())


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
    ax: Any,
    fitted: dict[Any, list[Answer]],
    keys: list[str],
    alpha: float,
    clusters: bool,
    unknowns: dict[Any, Any],
) -> list[Label]:
    """Draw all the groups on one pair of axes, and return the labels of their unknown samples."""
    labels: list[Label] = []
    firsts = [of_group[0] for of_group in fitted.values() if of_group]
    if not firsts:
        canvas.show_failure(ax)
        return labels
    answers = [answer for of_group in fitted.values() for answer in of_group]
    zero = canvas.zero_of(answers)
    for index, of_group in enumerate(filter(None, fitted.values())):
        style = canvas.group_style(index)
        curve_plot.draw_data(ax, of_group[0], zero, style, clusters, curve_plot.most_trials(firsts))
        curve_plot.draw_curve(ax, of_group, answers, alpha if len(firsts) <= 4 else None, style)
        for place, answer in enumerate(curve_plot.asked(of_group)):
            marks.draw_interval(ax, answer, alpha, style[0], canvas.target_style(place)[0])
        samples = unknowns.get(of_group[0].group)
        labels += unknowns_plot.draw(ax, of_group[0], samples, zero, style[0])
    curve_plot.log_for_rare_events(ax, answers, zero)
    for place, answer in enumerate(curve_plot.asked(fitted[firsts[0].group])):
        marker, dash = canvas.target_style(place)
        look = {"color": GREY, "marker": marker, "markerfacecolor": "white", "markersize": 5}
        label = keys[place]
        if answer.estimate.target.is_relative:  # each curve has its own level
            ax.plot([], [], linestyle="", label=label, **look)
        else:
            look |= {"linestyle": dash, "linewidth": 0.7, "markevery": []}
            ax.axhline(answer.record.level, label=label, **look)
    canvas.finish_axes(ax, answers, _y_label(firsts[0]))
    return labels


def _y_label(answer: Answer) -> str:
    """The name of the response, with what was done to it for the plot."""
    applies = {
        "proportion": answer.curve.runs.family.has_trials,
        "rate": "exposure" in answer.table.columns,
        "adjusted": answer.table.covariates is not None,
    }
    remarks = [word for word in applies if applies[word]]
    return f"{answer.table.names.y} ({', '.join(remarks)})" if remarks else answer.table.names.y
