"""Making the runs of each stage that are not yet stored, and keeping every one that finishes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._estimators.estimate import REFERENCE_ALPHA, Estimate
from .._machine.workers import Signal, as_finished, signal
from .._text.digits import resolving
from .._typing import Array
from ..exceptions import ExperimentError
from .calls import (
    RUN_STREAM,
    STAGE_STREAM,
    Fault,
    Simulator,
    call,
    unless_stopped,
)
from .checkpoint import Checkpoint
from .protocol import Protocol
from .records import Record, Unreadable, rounded, same_x

MOST_BY_THE_BAR = 3  # estimates beside the progress bar
MOST_DECIMALS = 9  # a simulator's floats have more, and a spreadsheet's display has fewer


@dataclass
class Driver:
    """Makes the runs that a Protocol asks for, by the simulator or from the checkpoint."""

    simulator: Simulator
    protocol: Protocol
    name: str
    seed: int
    vectorized: bool
    n_jobs: int
    bar: tqdm
    checkpoint: Checkpoint | None
    whole_x: bool  # the levels are integers, so the simulator gets integers
    planned: int = 0  # the runs of the stages so far
    unsaved: Unreadable | None = None  # why the checkpoint stopped taking runs
    finished: dict[int, Record] = field(init=False)

    def __post_init__(self) -> None:
        self.finished = {} if self.checkpoint is None else dict(self.checkpoint.records)
        self._stored = list(self.finished.values())
        self.bar.update(len(self.finished))

    def frame(self) -> pd.DataFrame:
        """Every run that has finished, in the order of the design."""
        rows = [(r.x, r.y, r.stage, r.aimed_at) for _, r in sorted(self.finished.items())]
        values = np.array(rows, dtype=float).reshape(-1, 4).T
        columns = {self.name: values[0], "y": values[1], "stage": values[2].astype(np.int64)}
        if len(self.protocol.settings.targets) > 1:
            columns["aimed_at"] = values[3]
        return pd.DataFrame(columns)

    def failure(self, message: str, x: float | None = None) -> ExperimentError:
        """An error that holds the finished runs, and says where they are."""
        saved = self.checkpoint is not None and self.unsaved is None
        kept = " and in the checkpoint; the same call resumes" if saved else ""
        message += f". The {len(self.finished)} finished runs are in this error's .data{kept}."
        return ExperimentError(message, self.frame(), x)

    def respond(self, stage: int, x: Array, aim: Array) -> tuple[Array, Array, Array]:
        """Make one stage's runs, but for those that are stored. Give their x, y and targets."""
        targets = self.protocol.settings.targets
        aimed_at = targets[aim] if stage > 1 and len(targets) > 1 else np.full(len(x), np.nan)
        numbered = enumerate(zip(x.tolist(), aimed_at.tolist(), strict=True), self.planned + 1)
        plan = [Record(run, stage, at, np.nan, target) for run, (at, target) in numbered]
        self._refuse_rounded_responses(stage, plan)
        if self.protocol.later is None and stage > 1 and not self._fits_stored(stage, plan):
            plan = self._as_stored(stage)
        plan = self._beside_stored(plan)
        self.planned += len(plan)
        pending = [record for record in plan if record.run not in self.finished]
        if pending and self.vectorized:
            self._call_once(stage, plan)
        elif pending:
            with signal(self.n_jobs) as stop:
                self._call_each(pending, stop)
        self.check_saved()
        made = [self.finished[record.run] for record in plan]
        if stage > 1:
            aim = np.array([self.protocol.aim(record.aimed_at) for record in made], np.int16)
        return np.array([r.x for r in made]), np.array([r.y for r in made]), aim

    @property
    def stored_stages(self) -> int:
        return max((record.stage for record in self._stored), default=0)

    def show(self, estimates: list[Estimate]) -> None:
        """Write the estimates so far beside the progress bar."""
        words = []
        for estimate in estimates[:MOST_BY_THE_BAR]:
            window = estimate.window(REFERENCE_ALPHA)
            point, *ends = estimate.curve.scale.to_user([estimate.point, *window]).tolist()
            width = ends[1] - ends[0]
            at = estimate.beyond or resolving([point], width or 1.0)[0]
            words.append(f"{self.name}={at} width={width:.3g}")
        self.bar.set_postfix_str("; ".join(words), refresh=False)

    def _fits_stored(self, stage: int, plan: list[Record]) -> bool:
        """Whether an adaptive stage is planned as it was by the call that stored its runs."""
        planned = {record.run: record for record in plan}
        stored = [r for r in self._stored if r.stage == stage or r.run in planned]
        if not stored:
            return bool(plan) or stage > self.stored_stages
        for record in stored:
            other = planned.get(record.run)
            if other is None or record.stage != stage:
                return False
            if not same_x(self.protocol, record.x, other.x):
                return False
        # A vectorized call cannot add a target to a stage without repeating the others' runs.
        aims = [{self.protocol.aim(record.aimed_at) for record in part} for part in (stored, plan)]
        return not self.vectorized or aims[0] == aims[1]

    def _as_stored(self, stage: int) -> list[Record]:
        """The stage as another call made it. A deleted line is made again beside its neighbour."""
        in_stage = [record for record in self._stored if record.stage == stage]
        later = [record for record in self._stored if record.stage > stage]
        if not in_stage:  # all its lines were deleted, so the next stage's first x stands in
            in_stage = [min(later, key=lambda record: record.run)]
        following = min(later, key=lambda record: record.run, default=None)
        last = max(record.run for record in in_stage)
        if following is not None:  # leave a number for each stage between
            last = following.run - (following.stage - stage)
        return [
            self.finished.get(run)
            or replace(
                min(in_stage, key=lambda record: abs(record.run - run)), run=run, stage=stage
            )
            for run in range(self.planned + 1, last + 1)
        ]

    def _beside_stored(self, plan: list[Record]) -> list[Record]:
        """A stored run stays where it was made, and its missing replicates join it there."""
        made: dict[float, set[float]] = {}
        for record in plan:
            if record.run in self.finished:
                made.setdefault(record.x, set()).add(self.finished[record.run].x)
        moved = {planned: x.pop() for planned, x in made.items() if len(x) == 1}
        return [self.finished.get(r.run) or replace(r, x=moved.get(r.x, r.x)) for r in plan]

    def _refuse_rounded_responses(self, stage: int, plan: list[Record]) -> None:
        """Short responses that no longer give the stored L and U were rounded afterwards.

        Only the paper's design can show that, as no release changes its formulas. L and U that the
        spline has moved may differ between releases.
        """
        stored = self._stored
        if self.checkpoint is None or not self.protocol.has_fixed_design or stage != 2:
            return
        pilot = stored[: self.planned]
        untouched = [record.stage for record in pilot] == [1] * self.planned
        if not untouched or any(round(r.y, MOST_DECIMALS) != r.y for r in stored):
            return
        if self.protocol.recentres(*np.transpose([(record.x, record.y) for record in pilot])):
            return
        for record in plan:
            if not same_x(self.protocol, self.finished.get(record.run, record).x, record.x):
                sign = f"has responses that do not lead to where run {record.run} was made"
                raise self.checkpoint.refusal(rounded(sign))

    def check_saved(self) -> None:
        """Stop the experiment if its runs no longer reach the checkpoint."""
        self._save([])
        if self.unsaved is not None:
            message = f"the checkpoint {self.unsaved} Fix that, and the same call resumes from it"
            raise self.failure(message) from self.unsaved.__cause__

    def _save(self, records: list[Record]) -> None:
        if self.checkpoint is not None and self.unsaved is None:
            try:
                self.checkpoint.append(records)
            except Unreadable as cause:
                self.unsaved = cause

    def _keep(self, records: list[Record], y: Array) -> tuple[Record, Fault] | None:
        """Store the sound responses, and report the first that is not."""
        wrong = self.protocol.impossible(y)
        new = [
            Record(record.run, record.stage, record.x, value, record.aimed_at)
            for record, value, bad in zip(records, y.tolist(), wrong, strict=True)
            if not bad and record.run not in self.finished
        ]
        self.finished.update((record.run, record) for record in new)
        self._save(new)
        self.bar.update(len(new))
        if not wrong.any():
            return None
        index = int(wrong.argmax())
        family = self.protocol.family
        why = f", which is not a {family.name} response" if np.isfinite(y[index]) else ""
        if np.isinf(y[index]) and "censored" in family.options:
            why = ". If that stands for a run beyond a limit, give it in censored=(lower, upper)"
        return records[index], Fault(f"returned {y[index]:g}{why}".replace("nan", "NaN"))

    def _call_once(self, stage: int, records: list[Record]) -> None:
        """Make a stage's runs by one call of a vectorized simulator."""
        x = np.array([record.x for record in records], dtype=int if self.whole_x else float)
        where = f"in stage {stage}, at {self.name} from {x.min():g} to {x.max():g},"
        _, outcome = call(self.simulator, x, self.seed, (STAGE_STREAM, stage), local=True)
        if isinstance(outcome, Fault):
            self._save([])
            raise self.failure(f"the simulator {where} {outcome.message}") from outcome.cause
        if wrong := self._keep(records, outcome):
            self._blame(*wrong)

    def _call_each(self, records: list[Record], stop: Signal) -> None:
        """Make each run by a call of its own, and store it as soon as it finishes."""
        by_run = {record.run: record for record in records}
        faults: list[tuple[Record, Fault]] = []

        def tasks() -> Iterator[tuple[Any, ...]]:
            # After a fault no later run is started. Earlier ones are waited for and kept.
            for record in records:
                if faults or self.unsaved is not None:
                    return
                x = int(record.x) if self.whole_x else record.x
                key = (RUN_STREAM, record.run)
                local = self.n_jobs == 1
                arguments = self.simulator, x, self.seed, key, local
                yield stop, self.protocol.impossible, record.run, *arguments

        with closing(as_finished(unless_stopped, tasks(), self.n_jobs)) as outcomes:
            while True:
                try:
                    run, outcome = next(filter(None, outcomes))
                except StopIteration:
                    break
                except Exception as error:  # a worker died, or the simulator could not be sent
                    raise self.failure(
                        f"a worker failed with {type(error).__name__}: {error}"
                    ) from error
                if isinstance(outcome, Fault):
                    faults.append((by_run[run], outcome))
                elif wrong := self._keep([by_run[run]], outcome):
                    faults.append(wrong)
                if self.unsaved is not None:
                    stop.stop_after(0)
        if faults:
            self._blame(*min(faults, key=lambda fault: fault[0].run))

    def _blame(self, record: Record, fault: Fault) -> None:
        """Raise the error for a run that failed."""
        self._save([])
        error = self.failure(f"the simulator at {self.name}={record.x!r} {fault.message}", record.x)
        if fault.trace:
            error.add_note(fault.trace)
        raise error from fault.cause
