"""What the plots share: matplotlib on demand, colours, labels and the x axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.table import Names
from .._questions.answer import Answer, Failure
from .._typing import Array

try:
    from matplotlib import pyplot, ticker
except ImportError as error:
    raise ImportError(
        "plots need matplotlib. Install it with: pip install matplotlib (the 'plot' extra)."
    ) from error

# Okabe and Ito's colour-blind safe palette. Markers differ too, for print in grey.
BLUE, ORANGE, GREEN, PURPLE, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
GREY = "#666666"
STAGES = ((BLUE, "o"), (ORANGE, "^"), (GREEN, "s"), (PURPLE, "v"))
MOST_GROUPS = 36
CONTROL_OFFSET = 0.18  # of the range: where a zero dose is drawn, left of a log axis
MANY_POINTS = 2000  # beyond this, markers are small and stored as an image


def text(value: Any) -> str:
    """matplotlib would typeset whatever lies between dollar signs."""
    return str(value).replace("$", r"\$")


def panels(answers: Sequence[Answer | Failure], groups: Any) -> dict[Any, list[Answer | Failure]]:
    found: dict[Any, list[Answer | Failure]] = {}
    for answer in answers:
        found.setdefault(answer.group, []).append(answer)
    if groups is None:
        if len(found) > MOST_GROUPS:
            raise ValueError(
                f"{len(found)} groups are too many for one figure. Choose some with groups=[...]."
            )
        return found
    wanted = list(groups) if np.ndim(groups) else [groups]
    if not wanted or any(group not in found for group in wanted):
        raise ValueError(f"groups={groups!r} is not allowed: give labels of the fit's groups.")
    return {group: found[group] for group in wanted}


def grid(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Array]:
    figsize = (size[0] * columns, size[1] * rows + 0.5)
    return pyplot.subplots(rows, columns, figsize=figsize, squeeze=False, layout="constrained")


def position(answer: Answer, unit: Any) -> Array:
    """Where on the axis a point of the unit scale is drawn."""
    unit = np.asarray(unit, dtype=float)
    if not answer.scale.transform.log:
        return answer.scale.to_dose(unit)
    first = min(answer.curve.levels.finite.x[0], 0.0)
    return answer.scale.to_user(np.where(unit == -np.inf, first - CONTROL_OFFSET, unit))


def scatter(ax: Any, x: Array, y: Array, stage: int, label: str | None) -> None:
    colour, marker = STAGES[(stage - 1) % len(STAGES)]
    many = len(x) > MANY_POINTS
    style = {"markersize": 1 if many else 4.5, "alpha": 0.3 if many else 0.75, "rasterized": many}
    ax.plot(x, y, marker, color=colour, markeredgewidth=0, label=label, **style)


def finish_axes(ax: Any, answer: Answer, names: Names, y_label: str, control: bool = True) -> None:
    ax.set(xlabel=text(names.x), ylabel=text(y_label))
    ax.spines[["top", "right"]].set_visible(False)
    if not answer.scale.transform.log:
        return
    ax.set_xscale("log")
    lower, upper = ax.get_xlim()
    zero = float(position(answer, -np.inf)) if control and answer.has_control else None
    if zero is not None:
        lower = np.sqrt(zero * position(answer, min(answer.curve.levels.finite.x[0], 0.0)))
        ax.axvline(lower, color=GREY, linewidth=0.5, linestyle=(0, (1, 4)))  # the break in the axis
    decades = np.log10(upper / lower)
    steps = (1,) if decades > 3 else (1, 3) if decades > 2 else (1, 2, 5)
    locator = ticker.LogLocator(subs=steps) if decades > 0.8 else ticker.MaxNLocator(5)
    ticks = [tick for tick in locator.tick_values(lower, upper) if lower <= tick <= upper]
    labels = [f"{tick:g}" for tick in ticks]
    ax.set_xticks(*((ticks, labels) if zero is None else ([zero, *ticks], ["0", *labels])))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def show_failure(ax: Any) -> None:
    ax.text(0.5, 0.5, "not fitted: see the notes", ha="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def observations(answer: Answer) -> list[tuple[int, Array, Array, Array]]:
    """Stage, x, y and weight on the unit scale. Binomial rows are pooled into proportions."""
    sample, found = answer.curve.sample, []
    for stage in np.unique(sample.stage).tolist():
        runs = sample[sample.stage == stage]
        if sample.family.name == "binomial":
            found.append((stage, runs.levels.x, runs.levels.mean, runs.levels.weight))
        else:
            found.append((stage, runs.x, runs.y, runs.weight))
    return found
