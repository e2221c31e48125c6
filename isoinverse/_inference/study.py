"""A model's data and its question, checked once. Every fit of the model starts from here."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import gather, groups, options, table
from .._data.censoring import Limits
from .._data.sample import Sample
from .._data.settings import Settings
from .._estimators.targets import checked_relative
from .._fitting.runs import Runs
from .._numerics.family import Family
from .._typing import Array, Seed
from ..exceptions import Unfit, bad_input

TIME = r"(?i)(^|[^a-z])(t|time|age|sec(ond)?|min(ute)?|h(ou)?r|day|week|month|year)s?($|[^a-z])"


@dataclass(frozen=True, eq=False)
class Study:
    table: table.Table
    samples: list[Sample | Unfit]  # for each group its sample, or the reason that it has none
    targets: Array  # one NaN for a curve alone
    relative: str | None
    family: Family
    limits: Limits | None  # of measurement
    direction: str
    x_direction: int

    @classmethod
    def checked(
        cls,
        columns: gather.Gathered,
        target: Any,
        bounds: Any = None,
        direction: str = "auto",
        family: Any = "gaussian",
        missing: str = "drop",
        relative: Any = None,
        control_group: Any = None,
        at: Any = None,
        start: Any = None,
        censored: Any = None,
    ) -> Study:
        family = options.family(family)
        relative = checked_relative(relative)
        if target is None and relative is not None:
            raise bad_input(f"relative={relative!r} needs a target, such as target=0.5.")
        targets = (
            np.full(1, np.nan) if target is None else options.targets(target, family, relative)
        )
        bounds = None if bounds is None else options.bounds(bounds, open_ended=True)
        options.choice("direction", direction, options.DIRECTIONS)
        options.choice("missing", missing, ("drop", "raise"))
        start = None if start is None else options.choice("start", start, options.STARTS)
        limits = Limits.checked(censored, family, None if relative else targets)
        rows = table.check(
            *columns,
            targets,
            family,
            bounds,
            missing,
            control_group,
            at,
            start,
            limits,
        )
        x_direction = groups.x_direction_of(rows, relative)
        samples = groups.samples(rows, direction, family, x_direction)
        return cls(rows, samples, targets, relative, family, limits, direction, x_direction)

    def settings(
        self,
        variance: str | None = None,
        sigma: Any = None,
        slope: Any = None,
        n_boot: int = 3000,
        rng: Seed = None,
        robust: bool = False,
    ) -> Settings:
        settings = Settings.checked(
            self.targets, self.family, variance, sigma, slope, n_boot, robust, self.relative
        )
        if settings.robust and "sd" in self.table.columns:
            raise bad_input(
                "robust=True sets single runs aside, and a table with sd and replicates has none. "
                "Give the runs themselves, or leave out robust."
            )
        logged = re.match(r"-?\s*(np\.)?log(2|10)?\(", str(self.table.names.y)) is not None
        timed = re.search(TIME, str(self.table.names.x)) is not None
        settings = replace(settings, seed=options.seed(rng), censored=self.limits)
        return replace(settings, logged=logged, timed=timed, terms=self._terms())

    def _terms(self) -> tuple[str, ...]:
        if (covariates := self.table.covariates) is None:
            return ()
        columns = sorted(map(str, covariates.data), key=len, reverse=True)
        return tuple(next((c for c in columns if c in name), name) for name in covariates.names)

    def runs(self, settings: Settings) -> list[Runs | Unfit]:
        return [s if isinstance(s, Unfit) else Runs(s, settings) for s in self.samples]
