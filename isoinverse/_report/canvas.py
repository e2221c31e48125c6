"""What the plots share: matplotlib on demand, colours, labels and the x axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data import labels
from .._estimators.estimate import REFERENCE_ALPHA
from .._inference.answer import Answer
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array
from ..exceptions import bad_input

try:
    from matplotlib import path, pyplot, ticker
except ImportError as error:
    raise ImportError(
        "plots need matplotlib. Install it with: pip install matplotlib (the 'plot' extra)."
    ) from error

# Okabe and Ito's colour-blind safe palette. Markers differ too, for print in grey.
BLUE, ORANGE, GREEN, PURPLE, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
GREY = "#666666"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "black")
DASHES = ("--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)))
STAGES = ((BLUE, "o"), (ORANGE, "^"), (GREEN, "s"), (PURPLE, "v"))
# Beyond these a figure cannot be read, and takes minutes to lay out.
MOST_GROUPS = 64
MOST_LINES = 30
MOST_ESTIMATES = 200  # estimates, or panels of diagnostics, in one figure
CONTROL_OFFSET = 0.18  # of the range: where a zero dose is drawn, beside a log axis
BREAK_WIDTH = 0.15  # of the distance from the controls to the break: a curve stops this far short
STROKES = np.array([(-0.8, -1), (0, 1), (0, -1), (0.8, 1)])  # the ends of the two at a break
TICK_SPACING = 0.5  # inches: the least that the labels of two ticks need
SMALLEST_AREA = 14  # of a marker, in square points
MANY_POINTS = 2000  # beyond this, markers are small and stored as an image


def text(value: Any) -> str:
    """matplotlib would typeset what lies between dollar signs, and hide a label such as _id."""
    words = str(value).replace("$", r"\$")
    return " " + words if words.startswith("_") else words


def panels(
    answers: Sequence[Answer], groups: Any, most: int = MOST_GROUPS
) -> dict[Any, list[Answer]]:
    """The estimates of each group that is to be drawn."""
    by_group: dict[Any, list[Answer]] = {}
    for answer in answers:
        by_group.setdefault(answer.group, []).append(answer)
    if groups is not None:
        is_one_label = (
            isinstance(groups, str)
            or not np.iterable(groups)
            or (isinstance(groups, tuple) and groups in by_group)
        )
        wanted = [groups] if is_one_label else list(groups)
        if not wanted:
            raise bad_input("groups is empty. Give labels of the fit's groups, or leave it out.")
    refuse_many(
        len(by_group if groups is None else wanted),
        most,
        "groups",
        "Choose some with groups=[...].",
    )
    if groups is not None:
        by_group = {
            g: by_group[g] for g in (labels.find(group, by_group, "groups") for group in wanted)
        }
    targets = len(next(iter(by_group.values())))
    most_targets = MOST_ESTIMATES if most == MOST_ESTIMATES else MOST_LINES
    refuse_many(targets, most_targets, "targets", "Fit fewer at a time.")
    refuse_many(
        targets * len(by_group), MOST_ESTIMATES, "estimates", "Choose some with groups=[...]."
    )
    return by_group


def refuse_many(count: int, most: int, what: str, advice: str) -> None:
    if count > most:
        raise bad_input(
            f"{count} {what} are too many for one figure: the limit is {most}. {advice}"
        )


def given_axes(ax: Any, needed: int) -> list[Any]:
    """The user's ``ax`` as a list of at least so many Axes."""
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(one, pyplot.Axes) for one in axes):
        raise bad_input(
            f"ax={ax!r:.60} is not matplotlib Axes. Give Axes or leave it out; the level is set by "
            "keyword, as in alpha=0.1."
        )
    if len(axes) < needed:
        raise bad_input(
            f"ax holds {len(axes)} Axes, and there are {needed} groups. Give one for each, choose "
            "some with groups=[...], or leave ax out."
        )
    return axes


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def group_style(index: int) -> tuple[str, str, Any]:
    """A colour, a marker and a dash. The last two tell 30 curves apart in grey."""
    return COLOURS[index % 7], "o^svDP"[index % 6], ("-", *DASHES)[index % 5]


def target_style(index: int) -> tuple[str, Any]:
    """The marker of a target's estimate, and the dash of its line."""
    return "Ds^voPX"[index % 7], DASHES[index % 4]


def grid(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Array]:
    figsize = (size[0] * columns, size[1] * rows + 0.5)
    return pyplot.subplots(rows, columns, figsize=figsize, squeeze=False, layout="constrained")


def zero_of(answers: Sequence[Answer]) -> float | None:
    """Where controls with no place on an axis that these answers share are drawn beside it."""
    scale = answers[0].curve.scale
    off_axis = scale.transform.log or np.isinf(scale.control_x)
    if not (off_axis and any(answer.sample.has_control for answer in answers)):
        return None
    near, far = scale.ordered(_ends(answers))
    if scale.transform.log:
        return float(near * (near / far) ** CONTROL_OFFSET)
    return float(near + (near - far) * CONTROL_OFFSET)


def break_of(answers: Sequence[Answer], zero: float) -> float:
    """Where the axis is broken, halfway between the controls and the rest."""
    scale = answers[0].curve.scale
    near = scale.ordered(_ends(answers))[0]
    return float(np.sqrt(zero * near) if scale.transform.log else (zero + near) / 2)


def sides_of_break(answers: Sequence[Answer], zero: float) -> tuple[float, float]:
    """Where the level of the controls ends, and where the curve begins."""
    middle, shares = break_of(answers, zero), 1 + BREAK_WIDTH * np.array([-1, 1])
    if answers[0].curve.scale.transform.log:
        return tuple(zero * (middle / zero) ** shares)
    return tuple(zero + (middle - zero) * shares)


def _ends(answers: Sequence[Answer]) -> tuple[float, float]:
    ends = np.array([extent(answer) for answer in answers])
    return ends.min(), ends.max()


def least_drawn(answer: Answer) -> float:
    """Where the axis starts, on the unit scale: at the doses, or at an estimate below them."""
    least = min(answer.sample.levels.finite.x[0], answer.least_unknown, 0.0)
    estimate = answer.estimate
    if estimate.beyond or np.isnan(answer.target):
        return least
    lower = estimate.open_limits(REFERENCE_ALPHA)[0]
    return min(least, estimate.point if np.isinf(lower) else lower)


def extent(answer: Answer) -> Array:
    """The range of the doses, the bounds and the estimate."""
    last = max(answer.sample.levels.finite.x[-1], 1.0)
    return np.sort(answer.curve.scale.to_user([least_drawn(answer), last]))


def position(answer: Answer, unit: Any, zero: float | None = None) -> Array:
    """Where on the axis a point of the unit scale is drawn."""
    unit = np.asarray(unit, dtype=float)
    x = answer.curve.scale.to_dose(unit)
    if (unit == -np.inf).any() and (default_zero := zero_of([answer])) is not None:
        return np.where(unit == -np.inf, default_zero if zero is None else zero, x)
    return x


def scatter(
    ax: Any,
    x: Array,
    y: Array,
    style: Sequence[str],
    label: str | None,
    areas: Array | None = None,
    stage: int = 1,
) -> None:
    """``areas`` are relative to the largest, and show the trials behind each proportion.

    An early stage has few runs, so it is drawn over the later ones.
    """
    many = len(x) > MANY_POINTS
    look = {"color": style[0], "alpha": 0.3 if many else 0.75, "rasterized": many}
    look["zorder"] = 1.9 + 0.8 / stage**2  # a curve, at 2, lies over the third stage and later ones
    size = 1 if many else 4.5
    if areas is not None and not many and (areas < 1).any():
        sizes = np.maximum(70 * areas, SMALLEST_AREA)
        ax.scatter(x, y, sizes, marker=style[1], linewidths=0, label=label, **look)
        return
    ax.plot(x, y, style[1], markeredgewidth=0, markersize=size, label=label, **look)


def stage_style(stage: int) -> tuple[str, str]:
    return STAGES[min(stage, len(STAGES)) - 1]


def stage_label(stage: int, last: int) -> str:
    """What the legend calls a stage, when there are ``last`` stages in all."""
    if last == 1:
        return "data"
    return (
        f"stage {stage}"
        if stage < len(STAGES) or last == len(STAGES)
        else f"stages {len(STAGES)} to {last}"
    )


def finish_axes(
    ax: Any, answers: Sequence[Answer], y_label: str | None, control: bool = True
) -> None:
    """Label the axes, and give a log axis of x its ticks, with the controls beyond a break."""
    ax.set_xlabel(text(answers[0].table.names.x))
    if y_label is not None:
        ax.set_ylabel(text(y_label))
    ax.spines[["top", "right"]].set_visible(False)
    scale = answers[0].curve.scale
    zero = zero_of(answers) if control else None
    log = scale.transform.log
    ends = _ends(answers)
    if not log and zero is None:
        return
    if log and min(ax.get_xlim()) <= 0 and not ax.get_autoscalex_on():
        # The user's axis starts where a log axis cannot.
        start = min(ends[0], zero or np.inf) / (ends[1] / ends[0]) ** ax.margins()[0]
        ax.set_xlim([limit if limit > 0 else start for limit in ax.get_xlim()])
    ax.set_xscale("log" if log else "linear")
    limits = ax.get_xlim()
    lower, upper = sorted(limits)
    if zero is not None:
        gap = break_of(answers, zero)
        lower, upper = scale.ordered((scale.ordered(ends)[0], scale.ordered((lower, upper))[1]))
        _mark_break(ax, gap)
    if log:
        inches = ax.get_window_extent().width / ax.figure.dpi
        fraction = np.log(upper / lower) / abs(np.log(limits[1] / limits[0]))
        ticks = _log_ticks(lower, upper, fraction * inches)
    else:
        ticks = [tick for tick in ax.get_xticks() if ends[0] <= tick <= ends[1]]
    words = [f"{tick:g}" for tick in ticks]
    if zero is not None:
        ticks = [zero, *ticks]
        words = ["0" if scale.control_x == 0 else "control", *words]
    ax.set_xticks(ticks, words)
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlim(limits, auto=None)


def _mark_break(ax: Any, x: float) -> None:
    """Two slanting strokes across a gap in the x axis."""
    look = {"transform": ax.get_xaxis_transform(), "clip_on": False, "scalex": False}
    look |= {"scaley": False, "linestyle": "", "markersize": 8, "zorder": 3}
    ax.plot(
        x, 0, marker=path.Path(STROKES[[0, 1, 3, 2, 0]]), color="white", markeredgewidth=0, **look
    )
    strokes = path.Path(STROKES, [path.Path.MOVETO, path.Path.LINETO] * 2)
    ax.plot(x, 0, marker=strokes, color="black", markeredgewidth=0.8, **look)


def _log_ticks(lower: float, upper: float, inches: float) -> list[float]:
    """Round values from matplotlib's locators, as dense as an axis of so many ``inches`` allows."""
    decades = np.log10(upper / lower)
    room = max(int(inches / TICK_SPACING), 3)
    locator: Any = ticker.LogLocator(base=10 ** np.ceil(decades / room), numticks=room + 3)
    if decades < 1:
        locator = ticker.MaxNLocator(min(room, 5), steps=[1, 2, 5, 10])
    elif 3 * decades <= room:
        locator = ticker.LogLocator(subs=(1, 2, 5), numticks=room + 3)
    elif 2 * decades <= room or decades < 2:
        locator = ticker.LogLocator(subs=(1, 3), numticks=room + 3)
    ticks = locator.tick_values(lower, upper)
    return [tick for tick in ticks if lower * (1 - NEGLIGIBLE) <= tick <= upper * (1 + NEGLIGIBLE)]


def add_unit(ax: Any, unit: Any) -> None:
    """Add the predictor's unit to the label of the x axis, if it has a label."""
    if unit is not None and ax.get_xlabel():
        ax.set_xlabel(f"{ax.get_xlabel()} ({text(unit)})")


def show_failure(ax: Any) -> None:
    ax.text(0.5, 0.5, "not fitted: see the notes", ha="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def observations(answer: Answer) -> list[tuple[int, Array, Array, Array]]:
    """Stage, x, y and weight on the unit scale. Binomial rows and tables show their means."""
    sample, by_stage = answer.curve.rows, []
    if sample.last_stage < answer.sample.last_stage:  # the estimate rests on stage one alone
        same_way = sample.scale.y_unit == answer.sample.scale.y_unit
        sample = answer.sample if same_way else answer.sample.mirrored()
    for stage in np.unique(sample.stage).tolist():
        runs = sample[sample.stage == stage]
        if sample.family.has_trials or sample.summarised:
            by_stage.append((stage, runs.levels.x, runs.levels.mean, runs.levels.weight))
        else:
            by_stage.append((stage, runs.x, runs.y, runs.weight))
    return by_stage
