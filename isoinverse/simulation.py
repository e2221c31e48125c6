"""What a method and a budget would deliver on a curve that you name."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._data import options as check
from ._data.sample import FEWEST_X
from ._design.placement import even_runs
from ._experiment.protocol import OPTIONS, Protocol
from ._experiment.replicates import OUTCOMES, Truth, run_block
from ._fitting.settings import Goal
from ._machine import workers
from ._numerics.family import Family
from ._numerics.guards import RELATIVE_ERROR
from ._typing import Array, Seed
from .exceptions import bad_input

BLOCK = 50  # replicates in a task: long enough to hide the cost of sending it


def simulate(
    curve: Callable[[Array], Any],
    *,
    target: float | Sequence[float],
    budget: int | Sequence[int] | None = None,
    bounds: tuple[float, float] | None = None,
    noise: Any = None,
    method: str | Sequence[str] | None = None,
    p: float | Sequence[float] | None = None,
    stages: int | str | None = None,
    width: float | None = None,
    relative_width: float | None = None,
    guess: tuple[float, float] | None = None,
    reps: int = 1000,
    alpha: float = 0.05,
    grid: str = "ends",
    known: bool = False,
    n_jobs: int = 1,
    progress: bool = True,
    rng: Seed = None,
    design: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Repeat an experiment on a known curve, and measure its intervals.

    ``method``, ``noise``, ``budget`` and ``p`` each take one value or a list, and every
    combination is run on the same random numbers.

    Parameters
    ----------
    curve : callable
        The true mean response at an array of x.
    target, budget, bounds, p, stages, width, relative_width, guess
        As for :func:`run_experiment`, but without a guess the bounds are (0, 1) by default. A width
        is that of the interval at level ``1 - alpha``.
    method : str, optional
        By default ``"auto"``, so that each experiment is fitted as ``fit()`` would fit it.
    design : array_like or dict, optional
        A fixed layout in one stage: the x of each run, or a dict of named layouts to compare. It
        stands for ``budget`` and ``bounds``, may hold controls at zero even with ``log=True``, and
        is fitted as ``fit()`` would fit it.
    noise : float or callable
        The standard deviation of normal errors, or ``noise(x, rng)``, which gives an error for
        each x. Leave it out for ``family="binomial"`` or ``"poisson"``.
    reps : int
        Experiments for each combination.
    alpha : float
        The intervals are at level ``1 - alpha``.
    grid : {"ends", "interior"}
        Whether stage one includes the bounds, or is at i / (n + 1), as in Tang, Banerjee and
        Michailidis (2011).
    known : bool
        Use the true sigma and slope in place of estimates: that paper's OSP, TSP and BTSP.
    n_jobs, progress, rng, **options
        As for :func:`run_experiment`.

    Returns
    -------
    DataFrame
        A row for each combination and target: ``method``, ``noise``, ``budget``, ``p``,
        ``target``, the true ``answer``, ``reps``; ``coverage``, mean ``length`` and ``mse``, each
        with its Monte Carlo error (``coverage_se`` and so on); the shares of experiments that
        ``warned`` of an assumption, missed with no such warning (``silent_miss``),
        ``missed_range`` or ``failed``; the mean ``runs`` spent on all targets, with ``runs_se``;
        and ``failure``, which says why the first experiment that failed did. With ``design``, a
        last column has the name of the layout.

    Notes
    -----
    Every replicate counts. A limit that is open, or truncated at the end of the range, covers
    whatever lies beyond it. For the length and the error, it and any estimate are put at that end.
    A replicate that cannot be fitted is a miss, with the whole range as its length, the middle as
    its estimate and the whole budget spent.

    Examples
    --------
    >>> from isoinverse import simulate
    >>> table = simulate(lambda x: x**2, target=0.25, noise=0.1, budget=[50, 200], reps=50, rng=0)
    >>> table[["budget", "length"]].round(1)
       budget  length
    0      50     0.1
    1     200     0.0
    """
    if not callable(curve):
        raise bad_input(f"curve={curve!r} is not callable. Give a function of x.")
    check.refuse_unknown(options, OPTIONS, "simulate")
    interior = check.choice("grid", grid, ("ends", "interior")) == "interior"
    if interior and options.get("levels") is not None:
        raise bad_input('grid="interior" and levels both set stage one. Give one of them.')
    alpha = check.alpha(alpha)
    n_jobs = workers.checked_jobs(n_jobs)
    seed = check.seed(rng)

    cases: dict[tuple[Any, ...], tuple[Protocol, Truth, list[float]]] = {}
    goal = Goal.checked(width, relative_width, alpha)
    layouts: dict[Any, Array | None] = {None: None}
    if design is not None:
        staged: dict[str, Any] = {"budget": budget, "bounds": bounds, "guess": guess, "p": p}
        staged |= {"stages": stages, "a width": goal, "levels": options.get("levels")}
        staged |= {"grid": interior or None}
        layouts = _layouts(design, staged, bool(options.get("log")))
    elif budget is None:
        raise bad_input("simulate needs a budget of runs, or a fixed design. Give one.")
    bounds = (0.0, 1.0) if bounds is None and guess is None else bounds
    choices = {
        "method": "auto" if method is None else method,
        "noise": noise,
        "budget": budget,
        "p": p,
    }
    listed = [_listed(*item) for item in choices.items()]
    for name, spread, size, share, (label, x) in product(*listed, layouts.items()):
        if x is None:
            plan = Protocol.checked(
                target,
                budget=size,
                bounds=bounds,
                method=name,
                stages=stages,
                p=share,
                goal=goal,
                guess=guess,
                given=options,
            )
        else:
            plan = Protocol.of_layout(target, x, name, options)
        truth = Truth(curve, _checked_noise(spread, plan.family))
        answers = [truth.answer(level, plan) for level in plan.settings.targets]
        if interior:
            first = even_runs(len(plan.first) + 2, plan.start, plan.transform)[1:-1]
            plan = replace(plan, first=first)
        if known:
            plan = _with_true_values(plan, truth, answers, seed)
        # One stage has one p, so its cases fall together here.
        cases[name or plan.method.name, spread, plan.budget, plan.p, label] = plan, truth, answers

    shape = (len(cases), len(plan.settings.targets), len(OUTCOMES))
    reps = check.whole("reps", reps, 2, 8 * int(np.prod(shape)))
    outcomes = np.empty((shape[0], reps, *shape[1:]))
    tasks = (
        (key, plan, truth, alpha, seed, range(start, min(start + BLOCK, reps)))
        for key, (plan, truth, _) in enumerate(cases.values())
        for start in range(0, reps, BLOCK)
    )
    problems: dict[int, dict[int, str]] = {key: {} for key in range(len(cases))}
    with (
        workers.progress_bar(len(cases) * reps, "experiment", progress) as bar,
        closing(workers.as_finished(run_block, tasks, n_jobs)) as blocks,
    ):
        for key, block, block_outcomes, problem in blocks:
            outcomes[key, block.start : block.stop] = block_outcomes
            if problem:
                problems[key][block.start] = problem
            bar.update(len(block))

    rows = []
    for key, (labels, (plan, _, answers)) in enumerate(cases.items()):
        _, problem = min(problems[key].items(), default=(0, ""))  # that of the first to fail
        case = dict(zip(choices, labels[:-1], strict=True)) | {"noise": _noise_label(labels[1])}
        if outcomes[key][..., OUTCOMES.index("failed")].all():
            warnings.warn(f"every experiment failed with {case}: {problem}", Warning, stacklevel=2)
        for index, (level, answer) in enumerate(zip(plan.settings.targets, answers, strict=True)):
            figures = _figures(outcomes[key][:, index], answer) | {"failure": problem}
            figures |= {} if design is None else {"design": labels[-1]}
            rows.append(case | {"target": level, "answer": answer, "reps": reps} | figures)
    return pd.DataFrame(rows)


def _layouts(design: Any, staged: dict[str, Any], log: bool) -> dict[Any, Array | None]:
    """The sorted x of each layout. ``staged`` has the options that only a staged plan takes."""
    if given := [name for name, value in staged.items() if value is not None]:
        raise bad_input(
            f"design fixes every run in one stage, so {given[0]} does not apply. Leave it out."
        )
    named = design if isinstance(design, Mapping) else {"design": design}
    if not named:
        raise bad_input("design is empty. Give at least one layout.")
    layouts: dict[Any, Array | None] = {}
    for label, layout in named.items():
        if isinstance(layout, pd.DataFrame):
            raise bad_input("design takes the x of each run, not a frame. Give its column of x.")
        layouts[label] = x = np.sort(check.finite_numbers("design", layout))
        if (log and x[0] < 0) or len(np.unique(x[x > 0] if log else x)) < FEWEST_X:
            raise bad_input(
                f"the layout {label!r} needs at least {FEWEST_X} distinct x"
                + (" above 0, and none below it, with log=True." if log else ". Add some.")
            )
    return layouts


def _listed(name: str, value: Any) -> list[Any]:
    """An argument that takes one value or several, as a list."""
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not values:
        raise bad_input(f"{name} is empty. Give at least one value.")
    return values


def _checked_noise(noise: Any, family: Family) -> Any:
    """The argument ``noise``, which measurements need and counts do not take."""
    if "noise" not in family.options:
        if noise is not None:
            raise bad_input(f"noise does not apply to family={family.name!r}. Leave it out.")
        return None
    if noise is None:
        raise bad_input("noise is needed: give a standard deviation, or a function of (x, rng).")
    return noise if callable(noise) or noise == 0 else check.positive("noise", noise)


def _noise_label(noise: Any) -> Any:
    if callable(noise):
        return getattr(noise, "__name__", repr(noise))
    return np.nan if noise is None else noise


def _with_true_values(plan: Protocol, truth: Truth, answers: list[float], seed: int) -> Protocol:
    """The plan with the true sigma and slopes in place of their estimates."""
    settings = plan.settings
    if settings.local or settings.sigma is not None or settings.slopes is not None:
        raise bad_input('known=True sets sigma and slope. Leave out those and variance="local".')
    slopes = np.array([truth.slope(answer, plan) for answer in answers])
    return replace(
        plan, settings=replace(settings, sigma=truth.sd(answers[0], seed), slopes=slopes)
    )


def _figures(outcomes: Array, answer: float) -> dict[str, float]:
    """The coverage, length and error of one case's replicates, with their Monte Carlo errors."""
    estimate, lower, upper, open_lower, open_upper, warned, missed_range, failed, runs = outcomes.T
    slack = RELATIVE_ERROR * abs(answer)  # the crossing itself is found only to rounding error
    covered = (open_lower - slack <= answer) & (answer <= open_upper + slack) & (failed == 0)
    figures = {}
    for name, values in (
        ("coverage", covered),
        ("length", upper - lower),
        ("mse", (estimate - answer) ** 2),
    ):
        figures[name] = values.mean()
        figures[f"{name}_se"] = values.std(ddof=1) / np.sqrt(len(values))
    return figures | {
        "warned": warned.mean(),
        "silent_miss": np.mean(~covered & (warned == 0)),
        "missed_range": missed_range.mean(),
        "failed": failed.mean(),
        "runs": runs.mean(),
        "runs_se": runs.std(ddof=1) / np.sqrt(len(runs)),
    }
