"""One call of the user's simulator, with a seed of its own."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.censoring import Limits
from .._machine.workers import Signal
from .._numerics.family import Family
from .._typing import Array

Simulator = Callable[[Any, np.random.Generator], Any]

# First keys of the child seeds. They are part of the checkpoint format.
RUN_STREAM, STAGE_STREAM, FIT_STREAM = 0, 1, 2


def child(seed: int, *key: int) -> np.random.Generator:
    """The generator of one stream of an experiment's seed, such as that of a run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class Fault:
    """What went wrong in a call. It is text, since not every exception survives a process hop."""

    message: str
    trace: str = ""
    cause: BaseException | None = None


def call(
    simulator: Simulator, x: Any, seed: int, key: tuple[int, int], local: bool
) -> tuple[int, Array | Fault]:
    """Call the simulator. Give the number of the run or stage, and its responses or its fault.

    The call is ``local`` if it is made in the user's process, which can keep the exception itself.
    """
    _, number = key
    try:
        returned = simulator(x, child(seed, *key))
    except (Exception, SystemExit) as error:
        message = f"raised {type(error).__name__}: {error}"
        if local:
            return number, Fault(message, cause=error)
        return number, Fault(message, trace=traceback.format_exc())
    y = _numbers(returned)
    if y is None:
        return number, Fault(f"returned {returned!r:.80}, which is not a number")
    is_one_number_in_a_list = np.ndim(x) == 0 and y.shape == (1,)
    if y.shape != np.shape(x) and not is_one_number_in_a_list:
        wanted = f"shape {np.shape(x)}" if np.ndim(x) else "one number"
        return number, Fault(f"returned shape {y.shape} where {wanted} was expected")
    return number, y.ravel()


def unless_stopped(
    stop: Signal, impossible: Callable[[Array], Array], run: int, *arguments: Any
) -> tuple[int, Array | Fault] | None:
    """Make a call, unless a run that comes before it has failed."""
    if stop.skips(run):
        return None
    _, outcome = call(*arguments)
    if isinstance(outcome, Fault) or impossible(outcome).any():
        stop.stop_after(run)
    return run, outcome


def impossible(family: Family, trials: int | None, limits: Limits | None, y: Array) -> Array:
    """Which responses the family cannot give. An infinity beyond a limit is censored there."""
    return family.cannot_give(y if limits is None else y.clip(*limits), trials)


def _numbers(returned: Any) -> Array | None:
    """What a simulator returned, as floats, or None if it is not numbers."""
    try:
        values = np.ma.asarray(returned)
        if returned is not None and values.dtype.kind in "biufO":
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
    except (TypeError, ValueError):
        pass
    return None
