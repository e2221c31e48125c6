"""A whole experiment from one call."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import pandas as pd

from ._data import gather
from ._data import options as check
from ._design import adaptive
from ._experiment import protocol
from ._experiment.calls import FIT_STREAM, Simulator, child
from ._experiment.checkpoint import Checkpoint, Refusal
from ._experiment.driver import Driver
from ._experiment.records import RESERVED, Format
from ._fitting.settings import SETTINGS, Goal
from ._inference.fitted_study import FittedStudy
from ._inference.remarks import issue
from ._inference.study import Study
from ._machine import workers
from ._typing import Seed
from .exceptions import ExperimentError, bad_input
from .model import InverseRegression
from .results import InverseRegressionResults


def run_experiment(
    simulator: Simulator,
    *,
    target: float | Sequence[float],
    budget: int,
    bounds: tuple[float, float] | None = None,
    guess: tuple[float, float] | None = None,
    method: str | None = None,
    stages: int | str | None = None,
    width: float | None = None,
    relative_width: float | None = None,
    p: float | None = None,
    vectorized: bool = False,
    n_jobs: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    rng: Seed = None,
    name: str = "x",
    **options: Any,
) -> InverseRegressionResults:
    """Design each stage, call the simulator, and fit.

    Parameters
    ----------
    simulator : callable
        ``simulator(x, rng)`` gives the response of one run. Take all randomness from ``rng``.
    target : float or sequence of float
        Several targets share stage one and split the rest of the budget.
    budget : int
        The number of runs in all; with ``width``, the most that may be spent.
    bounds : (float, float), optional
        The range of x in which runs can be made. With ``guess`` they may be infinite, as they are
        by default, or 0 with ``log=True``.
    guess : (float, float), optional
        Start here, and step outward until the target is bracketed. Each step at most doubles the
        range searched, or goes at most tenfold further on a log axis. There are at most 20 steps.
        The experiment then continues as with ``stages="auto"``.
    method : {"pbtsp", "tsp", "osp", "lr", "spline", "auto"}, optional
        See :meth:`InverseRegression.fit`. ``"osp"`` spends the whole budget in one stage. By
        default, two stages follow PBTSP's design, and any other number follows the spline's. The
        runs are then fitted as ``fit()`` would fit them.
    stages : int or "auto", optional
        Two by default. ``"spline"`` and ``"lr"`` take up to 999. With ``"auto"`` the number
        is chosen as the experiment goes, up to 20. The first stage then has 12 runs (8 if
        binomial), and each later one has at least 8 (4 if the runs are single binary trials).
    width : float, optional
        Stop once each 95% interval is no wider than this, in the units of x. The stages are as for
        ``stages="auto"``. A target out of reach, a plateau or a jump ends the experiment early.
        With ``method="lr"`` no smoothness is assumed, at the cost of several times the runs.
    relative_width : float, optional
        As ``width``, but a fraction of the estimate. If both are given, meeting either is enough.
    p : float, optional
        The fraction of the budget in stage one. By default 0.5 for TSP and PBTSP, 0.25 for
        ``"lr"`` and 0.4 for ``"spline"`` in fixed stages.
    vectorized : bool
        Call the simulator once for each stage, with an array of x.
    n_jobs : int
        joblib workers for the runs of a stage; -1 for all. It does not change the result.
    checkpoint : path, optional
        A CSV file that gets each run as it finishes. The same call resumes from it, and one with a
        smaller ``width`` or a larger ``budget`` continues it. With ``guess``, it may also narrow
        ``bounds``, so long as the stored runs lie within them.
    progress : bool
        Show a progress bar on long work.
    rng : int or numpy.random.Generator, optional
        Seeds every run and the fit. Left out, a checkpoint's own seed is used.
    name : str
        The name of the x column. The response is ``y``.
    **options
        ``log`` as for :func:`first_stage`; ``direction``, ``family``, ``trials`` (one number),
        ``relative`` and ``censored`` as for the model; ``variance``, ``sigma``, ``slope``,
        ``n_boot`` and ``robust`` as for ``fit``; and ``rule``, ``beta``, ``K``, ``gamma`` and
        ``levels`` as for ``next_stage``. With ``relative``, the baseline is the response at the
        lower bound. With ``censored``, the simulator may return an infinity for a run beyond a
        limit. ``levels`` applies to stage one too.

    Returns
    -------
    InverseRegressionResults
        With every run in ``.data``.

    Warns
    -----
    AssumptionWarning
        Besides those of ``fit``: the budget ran out, or a plateau was met, before ``width``.

    Raises
    ------
    ExperimentError
        The simulator raised, exited, or gave NaN or the wrong shape; or the checkpoint cannot be
        written. ``.data`` holds the finished runs.

    Examples
    --------
    >>> from isoinverse import run_experiment
    >>> def simulator(x, rng):
    ...     return x**2 + rng.normal(0, 0.02)
    >>> results = run_experiment(
    ...     simulator, target=0.25, bounds=(0, 1), width=0.02, budget=500, rng=1)
    >>> lower, upper = results.conf_int().iloc[0]
    >>> bool(lower < 0.5 < upper <= lower + 0.02), len(results.data) < 100
    (True, True)
    """
    if not callable(simulator):
        raise bad_input(f"simulator={simulator!r} is not callable. Give a function of (x, rng).")
    check.refuse_unknown(options, protocol.OPTIONS, "run_experiment")
    goal = Goal.checked(width, relative_width)
    plan = protocol.Protocol.checked(
        target,
        budget=budget,
        bounds=bounds,
        method=method,
        stages=stages,
        p=p,
        goal=goal,
        guess=guess,
        given=options,
    )
    name = check.column_name(name, RESERVED)
    n_jobs = workers.checked_jobs(n_jobs)
    seed = check.seed(rng)
    whole_x = check.are_integers(options.get("levels"))

    with ExitStack() as stack:
        file = None
        if checkpoint is not None:
            form = Format(name, plan, bool(vectorized))
            file = stack.enter_context(closing(Checkpoint(checkpoint, form, seed, rng is not None)))
            seed = file.seed
        bar = stack.enter_context(workers.progress_bar(plan.budget, "run", progress))
        driver = Driver(
            simulator=simulator,
            protocol=plan,
            name=name,
            seed=seed,
            vectorized=vectorized,
            n_jobs=n_jobs,
            bar=bar,
            checkpoint=file,
            whole_x=whole_x,
        )
        try:
            _, reasons = plan.run(driver.respond, driver.stored_stages, driver.show)
            bar.total = bar.n  # an early stop is not an unfinished job
            fitted = _fit(driver.frame(), plan, name, seed, options)
            pairs = zip(fitted.answers, reasons, strict=True)
            endings = [adaptive.findings(answer, why, goal, plan.budget) for answer, why in pairs]
            fitted = replace(fitted, endings=endings)
            formula = f"y ~ {fitted.study.table.names.right_side}"
            model = InverseRegression._of(fitted.study, formula)
            results = InverseRegressionResults(model, fitted)
            if file is not None and not file.locked:
                results.notes.append(
                    "The checkpoint's file system has no locks, so nothing kept a second process "
                    "from writing to it."
                )
            issue(fitted.findings, "results.notes", stacklevel=3)
        except (KeyboardInterrupt, Warning) as stop:  # a filter can make a warning an error
            stop.data = driver.frame()  # type: ignore[union-attr]
            raise
        except (Refusal, ExperimentError):
            raise
        except ValueError as error:
            raise driver.failure(f"the runs cannot be fitted: {str(error).rstrip('.')}") from error
        except Exception as error:
            raise driver.failure(f"the experiment stopped with {error!r}") from error
    return results


def _fit(
    runs: pd.DataFrame, plan: protocol.Protocol, name: str, seed: int, options: dict[str, Any]
) -> FittedStudy:
    """Fit the finished runs as a model of them would."""
    study = Study.checked(
        gather.from_runs(runs, name, plan.transform.log, plan.trials),
        plan.settings.targets.tolist(),
        bounds=plan.searched(runs[name].to_numpy()),
        direction=plan.direction,
        family=plan.family.name,
        relative=options.get("relative"),
        start="lowest",  # as the runs were planned, whatever x is called
        censored=plan.settings.censored,
    )
    fit_options = {key: options[key] for key in SETTINGS if key in options}
    settings = study.settings(rng=child(seed, FIT_STREAM), **fit_options)
    return FittedStudy.of(study, plan.named, settings)
