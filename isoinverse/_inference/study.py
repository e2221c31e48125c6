"""A model's data and its question, checked once. Every fit of the model starts from here."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data import gather, groups, options, table, untreated_end
from .._data.censoring import Limits
from .._data.sample import FEWEST_X, Sample
from .._estimators import targets as target_values
from .._fitting import relative as relative_kinds
from .._fitting.relative import RelativeKind
from .._fitting.runs import Runs
from .._fitting.settings import Settings, checked_fixed
from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE
from .._typing import Array, Seed
from ..exceptions import Unfit, bad_input

TIME = r"(?i)(^|[^a-z])(t|time|age|sec(ond)?|min(ute)?|h(ou)?r|day|week|month|year)s?($|[^a-z])"
LOGARITHM = r"-?\s*(np\.)?log(2|10)?\("
CURVED = r"\b(log\w*|sqrt|cbrt|exp|arcsin\w*|power)\(|\*\*"


@dataclass(frozen=True, eq=False)
class Study:
    """What a model holds: the checked Table, a Sample for each curve, and the targets."""

    table: table.Table
    samples: list[Sample | Unfit]  # for each group its sample, or the reason that it has none
    targets: Array  # one NaN for a curve alone
    relative: RelativeKind | None
    family: Family
    limits: Limits | None  # of measurement
    direction: str
    x_direction: int
    link: Any = None  # of a statsmodels family, unless it is the default

    @classmethod
    def checked(
        cls,
        columns: gather.Gathered,
        target: Any,
        *,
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
        """Check the gathered columns and the options of the model, which has their meanings."""
        link = options.link(family)
        family = options.family(family)
        kind = relative_kinds.checked(relative)
        if target is None and kind is not None:
            raise bad_input(f"relative={relative!r} needs a target, such as target=0.5.")
        targets = np.full(1, np.nan)
        if target is not None:
            targets = target_values.checked(target, family, kind)
        bounds = None if bounds is None else options.bounds(bounds, open_ended=True)
        options.choice("direction", direction, options.DIRECTIONS)
        options.choice("missing", missing, ("drop", "raise"))
        start = None if start is None else options.choice("start", start, options.STARTS)
        limits = Limits.checked(censored, family, None if relative else targets)
        check = partial(
            table.check,
            *columns,
            targets=targets,
            family=family,
            bounds=bounds,
            missing=missing,
            control_group=control_group,
            at=at,
            limits=limits,
        )
        rows = check(start=start)
        if start is None and (shown := untreated_end.shown_by_controls(rows)):
            rows = replace(rows, start=shown)
            if shown == "highest":  # the controls are placed again, beyond that end
                rows = untreated_end.remarked(check(start=shown))
        if kind is not None and not all(map(kind.is_symmetric, targets)):
            untreated_end.require(rows, f"relative={relative!r}")
        x_direction = groups.x_direction_of(rows, is_relative=kind is not None)
        samples = groups.samples(rows, direction, family, x_direction)
        return cls(
            table=rows,
            samples=samples,
            targets=targets,
            relative=kind,
            family=family,
            limits=limits,
            direction=direction,
            x_direction=x_direction,
            link=link,
        )

    def settings(
        self,
        variance: str | None = None,
        sigma: Any = None,
        slope: Any = None,
        n_boot: int = 3000,
        rng: Seed = None,
        robust: bool = False,
        fixed: Any = None,
    ) -> Settings:
        """Check the options of a fit, and add what the checks need to know of the columns."""
        settings = Settings.checked(
            self.targets,
            self.family,
            variance=variance,
            sigma=sigma,
            slope=slope,
            n_boot=n_boot,
            robust=robust,
            relative=self.relative,
        )
        if settings.robust and "sd" in self.table.columns:
            raise bad_input(
                "robust=True sets single runs aside, and a table with sd and replicates has none. "
                "Give the runs themselves, or leave out robust."
            )
        logged = re.match(LOGARITHM, str(self.table.names.y)) is not None
        timed = re.search(TIME, str(self.table.names.x)) is not None
        settings = replace(settings, seed=options.seed(rng), censored=self.limits, link=self.link)
        is_log_axis, bounds = self.table.transform.log, self.table.bounds
        settings = replace(
            settings,
            fixed=checked_fixed(fixed, self.family, is_log_axis),
            through_origin=self.table.through_origin,
            weighted="weight" in self.table.columns,
            starts_at_zero=bool(is_log_axis and self.x_direction > 0 and bounds and bounds[0] <= 0),
        )
        settings = replace(settings, logged=logged, timed=timed, terms=self._terms())
        return replace(settings, transformed=self.relative is not None and self._is_transformed())

    def _is_transformed(self) -> bool:
        """Whether the response is a curved function of the readings, such as a root."""
        if re.search(CURVED, str(self.table.names.y)):
            return True
        left_side = self.table.left_side
        if left_side is None or len(left_side.names) > 1 or self.family.counts:
            return False
        raw = pd.to_numeric(self.table.frame[next(iter(left_side.names.values()))], errors="coerce")
        is_exact = raw.notna().to_numpy() & (self.table.columns.get("censored", 0) == 0)
        if raw[is_exact].nunique() < FEWEST_X:
            return False
        line = stats.linregress(raw[is_exact].to_numpy(float), self.table.columns["y"][is_exact])
        return bool(abs(line.rvalue) < 1 - NEGLIGIBLE)

    def _terms(self) -> tuple[str, ...]:
        """The name of the column behind each coefficient of the covariates."""
        if (covariates := self.table.covariates) is None:
            return ()
        columns = sorted(map(str, covariates.data), key=len, reverse=True)
        return tuple(next((c for c in columns if c in name), name) for name in covariates.names)

    def runs(self, settings: Settings) -> list[Runs | Unfit]:
        """For each curve its Runs under these settings, or the reason that it has none."""
        return [s if isinstance(s, Unfit) else Runs(s, settings) for s in self.samples]
