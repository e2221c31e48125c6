"""Drawing the data of one group, and its fitted curve with the confidence band."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._fitting.cluster_effects import averaged
from .._inference.answer import Answer
from .._numerics.guards import ROUNDING
from .._typing import Array
from . import canvas
from .canvas import GREY, position, text

BAND_MARGIN = 0.6  # of the data's height: a band that flares at an end must not flatten the data
MOST_CLUSTERS = 100  # that are drawn
RARE = 0.01  # a proportion below this cannot be seen on a linear axis
LOG_MARGIN = 2.0  # a factor, beyond the data


def asked(answers: list[Answer]) -> list[Answer]:
    return [answer for answer in answers if not np.isnan(answer.target)]


def most_trials(answers: list[Answer]) -> float | None:
    """The largest number of trials behind a plotted proportion, or None for other data."""
    if not answers[0].curve.runs.family.has_trials:
        return None
    return max(weight.max() for a in answers for *_, weight in canvas.observations(a))


def draw_data(
    ax: Any, answer: Answer, zero: float | None, style: Any, clusters: bool, trials: float | None
) -> None:
    """Draw one group's observations, and mark any that are censored or set aside."""
    look: dict[str, Any]
    to_y = answer.curve.scale.y_to_user
    observed = canvas.observations(answer)
    for stage, x, y, weight in observed:
        label = None if style else canvas.stage_label(stage, observed[-1][0])
        areas = None if trials is None else weight / trials
        at, of_stage = position(answer, x, zero), style or canvas.stage_style(stage)
        canvas.scatter(ax, at, to_y(y), of_stage, label, areas, stage)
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


def draw_curve(
    ax: Any, answers: list[Answer], on_axis: list[Answer], alpha: float | None, style: Any
) -> None:
    """The curve of one group's ``answers``, on an x axis that holds all those ``on_axis``."""
    answer = answers[0]
    look: dict[str, Any] = {"color": "black", "linewidth": 1.2}
    if style:
        look |= {"color": style[0], "linestyle": style[2], "marker": style[1], "markevery": []}
        look["label"] = text(answer.table.names.of_group(answer.group, " = "))
    if answer.curve.is_isotonic:
        _draw_steps(ax, answer, look)
        return
    curve, to_y = answer.curve.smooth, answer.curve.scale.y_to_user
    start = min(map(canvas.least_drawn, answers))
    unit = curve.grid(start)
    windows = [one.estimate.window(alpha) for one in asked(answers) if alpha]
    limits = np.clip(np.ravel(windows), unit[0], unit[-1])
    zero = canvas.zero_of(on_axis)
    has_controls = zero is not None and answer.sample.has_control and curve.fits_controls
    if zero is not None and has_controls:
        before, after = canvas.sides_of_break(on_axis, zero)
        unit = np.r_[-np.inf, curve.grid(curve.scale.to_unit(after))]
    unit = np.union1d(unit, limits)
    x = position(answer, unit, zero)
    y = np.where(unit == -np.inf, curve.predict(unit), curve(unit))
    # The band of the curve alone: the error of a relative level is in the interval only.
    rows = np.array([y] if alpha is None else [y, *curve.band(unit, alpha, limits)])
    if has_controls:  # their level is drawn up to the break in the axis, and not across it
        x = np.r_[x[0], before, before, x[1:]]
        rows = np.c_[rows[:, :1], rows[:, :1], np.nan * rows[:, :1], rows[:, 1:]]
    ax.plot(x, to_y(rows[0]), **{"label": curve.name} | look)
    if curve.can_be_checked and not (curve.by_spline or style):  # it would crowd an overlay
        _draw_checking_spline(ax, answer, start)
    if alpha is not None:
        _shade(ax, x, [*to_y(rows[1:])], style, alpha)


def _draw_steps(ax: Any, answer: Answer, look: dict[str, Any]) -> None:
    """Draw the isotonic fit."""
    x = answer.curve.runs.levels.finite.x
    fit = answer.curve(x)
    corners = np.union1d(np.flatnonzero(np.diff(fit)) + 1, [0, len(x) - 1])
    y = answer.curve.scale.y_to_user(fit[corners])
    ax.step(position(answer, x[corners]), y, where="post", **{"label": answer.curve.name} | look)


def _draw_checking_spline(ax: Any, answer: Answer, start: float) -> None:
    """Draw the spline faintly, behind the curve that it checks."""
    check = answer.curve.checking_spline
    unit = check.grid(max(start, check.spline.lowest))
    look = {"color": canvas.GREEN, "alpha": 0.45, "zorder": 1.8}
    y = answer.curve.scale.y_to_user(check(unit))
    label = "spline (nonparametric check)"
    ax.plot(position(answer, unit), y, linewidth=2.4, label=label, **look)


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


def log_for_rare_events(ax: Any, answers: Sequence[Answer], zero: float | None) -> None:
    """A fixed target such as one error in a thousand gets a log axis, with zeros at its foot."""
    runs = answers[0].curve.runs
    levels = [a.record.level for a in asked(list(answers))]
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
