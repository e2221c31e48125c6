"""Calling the user's simulator, and keeping every run that it finishes."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._machine.workers import as_finished
from .._typing import Array
from ..exceptions import ExperimentError
from .checkpoint import Checkpoint, Record
from .protocol import Protocol

Simulator = Callable[[Any, np.random.Generator], Any]

# First keys of the child seeds. They are part of the checkpoint format.
RUN_STREAM, STAGE_STREAM, FIT_STREAM = 0, 1, 2
SAME_X = 1e-9  # of the range: a spreadsheet's 15 digits pass, and rounding for display does not


def child(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class Fault:
    """What went wrong in a call. It is text, since not every exception survives a process hop."""

    message: str
    trace: str = ""
    cause: Exception | None = None


def call(
    simulator: Simulator, x: Any, seed: int, key: tuple[int, int], local: bool
) -> tuple[int, Array | Fault]:
    try:
        returned = simulator(x, child(seed, *key))
    except Exception as error:
        message = f"raised {type(error).__name__}: {error}"
        return key[1], Fault(message, cause=error) if local else Fault(
            message, traceback.format_exc()
        )
    y = _numbers(returned)
    if y is None:
        return key[1], Fault(f"returned {returned!r:.80}, which is not a number")
    if y.shape != np.shape(x) and not (np.ndim(x) == 0 and y.shape == (1,)):
        wanted = f"shape {np.shape(x)}" if np.ndim(x) else "one number"
        return key[1], Fault(f"returned shape {y.shape} where {wanted} was expected")
    return key[1], y.ravel()


def _numbers(returned: Any) -> Array | None:
    try:
        values = np.ma.asarray(returned)
        if returned is not None and values.dtype.kind in "biufO":
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
    except (TypeError, ValueError):
        pass
    return None


@dataclass
class Driver:
    simulator: Simulator
    protocol: Protocol
    name: str
    seed: int
    vectorized: bool
    n_jobs: int
    bar: tqdm
    checkpoint: Checkpoint | None
    whole_x: bool  # the levels are integers, so the simulator gets integers
    finished: dict[int, Record] = field(default_factory=dict)
    planned: int = 0

    def frame(self) -> pd.DataFrame:
        rows = [(r.x, r.y, r.stage, r.aimed_at) for _, r in sorted(self.finished.items())]
        values = np.array(rows, dtype=float).reshape(-1, 4).T
        columns = {self.name: values[0], "y": values[1], "stage": values[2].astype(np.int64)}
        if len(self.protocol.settings.targets) > 1:
            columns["aimed_at"] = values[3]
        return pd.DataFrame(columns)

    def failure(self, message: str, x: float | None = None) -> ExperimentError:
        kept = "" if self.checkpoint is None else " and in the checkpoint; the same call resumes"
        message += f". The {len(self.finished)} finished runs are in this error's .data{kept}."
        return ExperimentError(message, self.frame(), x)

    def respond(self, stage: int, x: Array, aim: Array) -> Array:
        targets = self.protocol.settings.targets
        aimed_at = targets[aim] if stage > 1 and len(targets) > 1 else np.full(len(x), np.nan)
        numbered = enumerate(zip(x.tolist(), aimed_at.tolist(), strict=True), self.planned + 1)
        plan = {run: Record(run, stage, at, np.nan, target) for run, (at, target) in numbered}
        self.planned += len(plan)
        self._resume(plan)
        pending = [record for run, record in plan.items() if run not in self.finished]
        if pending and self.vectorized:
            self._call_once(stage, list(plan.values()))
        elif pending:
            self._call_each(pending)
        return np.array([self.finished[run].y for run in plan])

    def _resume(self, plan: dict[int, Record]) -> None:
        if self.checkpoint is None:
            return
        lower, upper = self.protocol.bounds
        for run in sorted(plan.keys() & self.checkpoint.records.keys()):
            stored, wanted = self.checkpoint.records[run], plan[run]
            slack = SAME_X * (upper - lower) + 1e-14 * abs(wanted.x)
            if stored.stage != wanted.stage or not abs(stored.x - wanted.x) <= slack:
                raise self.checkpoint.refusal(
                    f"has run {run} at {self.name}={stored.x!r} in stage {stored.stage}, but its "
                    f"design puts it at {wanted.x!r} in stage {wanted.stage}. Its digits were "
                    "rounded, as by a spreadsheet, or it was edited. Restore the original, or fit "
                    "the file as it is with InverseRegression."
                )
            self.finished[run] = replace(wanted, y=stored.y)
            self.bar.update()

    def _keep(self, records: list[Record], y: Array) -> tuple[Record, Fault] | None:
        """Store the sound responses, and report the first that is not."""
        wrong = self.protocol.impossible(y)
        new = [
            Record(record.run, record.stage, record.x, value, record.aimed_at)
            for record, value, bad in zip(records, y.tolist(), wrong, strict=True)
            if not bad and record.run not in self.finished
        ]
        self.finished.update((record.run, record) for record in new)
        if self.checkpoint is not None and new:
            self.checkpoint.append(new)
        self.bar.update(len(new))
        if not wrong.any():
            return None
        index = int(wrong.argmax())
        why = f", which is not a {self.protocol.family} response" if np.isfinite(y[index]) else ""
        return records[index], Fault(f"returned {y[index]:g}{why}".replace("nan", "NaN"))

    def _call_once(self, stage: int, records: list[Record]) -> None:
        x = np.array([record.x for record in records], dtype=int if self.whole_x else float)
        where = f"in stage {stage}, at {self.name} from {x.min():g} to {x.max():g},"
        _, outcome = call(self.simulator, x, self.seed, (STAGE_STREAM, stage), local=True)
        if isinstance(outcome, Fault):
            raise self.failure(f"the simulator {where} {outcome.message}") from outcome.cause
        if wrong := self._keep(records, outcome):
            self._blame(*wrong)

    def _call_each(self, records: list[Record]) -> None:
        by_run = {record.run: record for record in records}
        faults: list[tuple[Record, Fault]] = []

        def tasks() -> Iterator[tuple[Any, ...]]:
            # After a fault no run is started, but those under way are waited for and kept.
            for record in records:
                if faults:
                    return
                x = int(record.x) if self.whole_x else record.x
                yield self.simulator, x, self.seed, (RUN_STREAM, record.run), self.n_jobs == 1

        outcomes = as_finished(call, tasks(), self.n_jobs)
        while True:
            try:
                run, outcome = next(outcomes)
            except StopIteration:
                break
            except Exception as error:  # a worker died, or the simulator could not be sent to one
                raise self.failure(
                    f"a worker failed with {type(error).__name__}: {error}"
                ) from error
            if isinstance(outcome, Fault):
                faults.append((by_run[run], outcome))
            elif wrong := self._keep([by_run[run]], outcome):
                faults.append(wrong)
        if faults:
            self._blame(*min(faults, key=lambda fault: fault[0].run))

    def _blame(self, record: Record, fault: Fault) -> None:
        error = self.failure(f"the simulator at {self.name}={record.x!r} {fault.message}", record.x)
        if fault.trace:
            error.add_note(fault.trace)
        raise error from fault.cause
