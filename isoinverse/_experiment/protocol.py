"""The plan of an experiment, and the loop over its stages that the driver and simulate share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from .._data import options
from .._data.censoring import Limits
from .._data.options import Tuning
from .._data.sample import ANY_TARGET, FEWEST_X, Sample, standardise
from .._data.scale import Transform
from .._design import placement, stage_size
from .._design.stopping import Ending, StoppingRule
from .._estimators import methods
from .._estimators import targets as target_values
from .._estimators.declaration import EXPERIMENT, ONE_STAGE, STOPPING_RULE, Method
from .._estimators.estimate import Estimate
from .._estimators.one_stage import OSP
from .._estimators.spline import SPLINE
from .._estimators.two_stage import PBTSP
from .._fitting import relative as relative_kinds
from .._fitting import steps
from .._fitting.runs import Runs
from .._fitting.settings import SETTINGS, Goal, Settings
from .._inference import default, pipeline
from .._numerics.family import Family
from .._numerics.guards import NEGLIGIBLE
from .._paper.stage_two import first_size
from .._typing import Array
from ..exceptions import bad_input
from . import calls

DESIGN_OPTIONS = ("rule", "beta", "K", "gamma")
FOR_THE_MODEL = ("direction", "family", "trials", "relative", "censored")
OPTIONS = ("log", "levels", *FOR_THE_MODEL, *SETTINGS, *DESIGN_OPTIONS)
BY_STAGES: dict[int | str, Method] = {1: OSP, 2: PBTSP}  # the paper's procedure for so many stages
FEWEST_FIRST = 5  # runs: enough for a variance function

# Given the stage, its x and the index of the target that each run is for, makes the runs. It gives
# their x, responses and targets, which differ from those asked for where runs were stored.
Respond = Callable[[int, Array, Array], tuple[Array, Array, Array]]
Watch = Callable[[list[Estimate]], None]


@dataclass(frozen=True)
class Protocol:
    """Everything that decides which runs an experiment makes, checked before the first."""

    method: Method
    automatic: bool  # the method only designs, and the default method fits
    settings: Settings
    bounds: tuple[float, float]
    guess: tuple[float, float] | None
    transform: Transform
    direction: str
    family: Family
    trials: int | None
    first: Array  # the x of stage one
    # The runs of each later stage, for each target; None if the data decide them as they come.
    later: tuple[int, ...] | None
    tuning: Tuning
    levels: Array | None
    p: float
    budget: int
    goal: Goal | None

    @classmethod
    def checked(
        cls,
        target: Any,
        budget: Any,
        bounds: Any,
        method: Any,
        stages: Any,
        p: Any,
        goal: Goal | None,
        guess: Any,
        given: dict[str, Any],
        is_layout: bool = False,
    ) -> Protocol:
        """Check every argument before a run is spent. A fixed layout has no design to follow."""
        family = options.family(given.get("family", "gaussian"))
        relative = relative_kinds.checked(given.get("relative"))
        targets = target_values.checked(target, family, relative)
        fit_options = {name: given[name] for name in SETTINGS if name in given}
        settings = Settings.checked(targets, family, relative=relative, **fit_options)
        limits = Limits.checked(given.get("censored"), family, None if relative else targets)
        settings = replace(settings, censored=limits, link=options.link(given.get("family")))
        transform = Transform(log=bool(given.get("log", False)))
        bounds, guess = _range(bounds, guess, transform.log, relative is not None)
        levels = options.levels(given.get("levels"))
        if relative is not None and levels is not None and levels[0] <= 0 < bounds[0]:
            raise bad_input(
                f"levels holds controls at {levels[0]:g}, which bounds={bounds} leave out, so the "
                f"baseline would be the response at {bounds[0]:g}. To run them, start the bounds "
                f"at {levels[0]:g} and leave out log: the levels keep their own spacing."
            )
        trials = given.get("trials")
        if trials is not None:
            options.allow_trials(family)
        budget = options.whole("budget", budget, FEWEST_FIRST, options.BYTES_PER_RUN)
        adaptive = adaptive_option(stages, goal, guess)
        stages = _stages(stages, adaptive)
        p = None if p is None else options.share(p)

        def split(method: Method) -> tuple[float, Array, tuple[int, ...] | None]:
            share, size, later = _split(method, budget, stages, p, len(targets), family)
            return share, placement.even_runs(size, guess or bounds, transform, levels), later

        named = None if method is None else methods.named(method)
        if named is not None:
            _refuse(named, adaptive, settings, is_layout)
            designer = named
        elif adaptive or relative is not None:
            designer = SPLINE
        elif method is None and stages == 2:  # on any kind of data, as stored checkpoints expect
            designer = PBTSP
        else:
            designer = BY_STAGES.get(stages, SPLINE)
            if not default.suits_the_paper(family, len(np.unique(split(designer)[1]))):
                designer = SPLINE
        share, first, later = split(designer)
        if len(np.unique(first)) < FEWEST_X:
            where = "bounds" if guess is None else "guess"
            raise bad_input(
                f"levels needs at least {FEWEST_X} values within the {where}. Add some."
            )
        return cls(
            method=designer,
            automatic=named is None,
            settings=settings,
            bounds=bounds,
            guess=guess,
            transform=transform,
            direction=options.choice(
                "direction", given.get("direction", "auto"), options.DIRECTIONS
            ),
            family=family,
            trials=None if trials is None else options.whole("trials", trials, 1),
            first=first,
            later=later,
            tuning=methods.tuning(designer, *(given.get(name) for name in DESIGN_OPTIONS)),
            levels=levels,
            p=share,
            budget=budget if later is None else len(first) + len(targets) * sum(later),
            goal=goal,
        )

    @classmethod
    def of_layout(cls, target: Any, x: Array, method: Any, given: dict[str, Any]) -> Protocol:
        """One stage of runs at these sorted x, which may begin with controls on a log axis."""
        bounds = x[x > 0][0] if given.get("log") else x[0], x[-1]
        plan = cls.checked(
            target,
            budget=FEWEST_FIRST,
            bounds=bounds,
            method=method,
            stages=1,
            p=None,
            goal=None,
            guess=None,
            given=given,
            is_layout=True,
        )
        return replace(plan, first=x, bounds=(float(x[0]), float(x[-1])), budget=len(x))

    @property
    def start(self) -> tuple[float, float]:
        """The region of stage one."""
        return self.guess or self.bounds

    @property
    def named(self) -> Method | None:
        """The method that fits the finished runs, or None for the default."""
        return None if self.automatic else self.method

    @property
    def has_fixed_design(self) -> bool:
        """Whether stage two follows from stage one by the paper's formulas alone."""
        plain_noise = not (self.settings.local or self.settings.robust or self.settings.censored)
        return self.method.has_the_papers_design and not self.family.counts and plain_noise

    def recentres(self, x: Array, y: Array) -> bool:
        """Whether the spline answers a stage one of these runs, and so moves L and U."""
        stage = np.ones(len(x), np.int16)
        columns = self._columns(x, y, stage, np.full(len(x), ANY_TARGET, np.int16))
        return self._planners(self.sample(columns))[0].replaces_its_planner

    def searched(self, x: Array) -> tuple[float, float]:
        """The bounds of a fit to these runs. One that a search never came to is left out."""
        if self.guess is None:
            return self.bounds
        lower, upper = self.bounds
        no_lower = 0.0 if self.transform.log else -np.inf
        return (lower if x.min() <= lower else no_lower), (upper if x.max() >= upper else np.inf)

    def allows(self, run: int, stage: int) -> bool:
        """Whether a run of this number can belong to this stage."""
        if self.later is None:
            return 1 <= stage <= run and (stage == 1) == (run <= len(self.first))
        ends = np.cumsum([len(self.first), *np.multiply(self.later, len(self.settings.targets))])
        return 1 <= run <= self.budget and stage == 1 + ends.searchsorted(run)

    def aim(self, aimed_at: float) -> int | None:
        """The index of the target that a stored run was placed for."""
        targets = self.settings.targets
        if len(targets) == 1:
            return 0
        index = int(abs(targets - aimed_at).argmin())
        return index if abs(targets[index] - aimed_at) <= NEGLIGIBLE * abs(aimed_at) else None

    @property
    def impossible(self) -> Callable[[Array], Array]:
        """A function that marks the responses which a simulator cannot rightly have given."""
        return partial(calls.impossible, self.family, self.trials, self.settings.censored)

    def run(
        self, respond: Respond, stored_stages: int = 0, watch: Watch | None = None
    ) -> tuple[dict[str, Array], list[Ending]]:
        """The runs of every stage, as the columns of a Table, and why each target's came to an end.

        A call that goes on from ``stored_stages`` which used up the stages gets as many again.
        """
        stage = np.ones(len(self.first), np.int16)
        x, y, aim = respond(1, self.first, np.full(len(stage), ANY_TARGET, np.int16))
        rule = StoppingRule(
            method=self.method,
            settings=self.settings,
            goal=self.goal,
            bounds=self.bounds,
            levels=self.levels,
            tuning=self.tuning,
            budget=self.budget,
        )
        endings = [Ending.NOT_YET] * len(self.settings.targets)
        for number in count(2) if self.later is None else range(2, len(self.later) + 2):
            sample = self.sample(self._columns(x, y, stage, aim))
            if self.later is None:
                designs, endings, estimates = rule.next(sample, renewed=number <= stored_stages + 1)
                if watch is not None:
                    watch(estimates)
            else:
                designs = [
                    self._design(one, self.later[number - 2]) for one in self._planners(sample)
                ]
            aims = np.repeat(np.arange(len(designs), dtype=np.int16), [*map(len, designs)])
            new = respond(number, np.concatenate(designs), aims)
            if len(new[0]) == 0:
                break
            x, y, aim = map(np.concatenate, zip((x, y, aim), new, strict=True))
            stage = np.concatenate((stage, np.full(len(new[0]), number, np.int16)))
        return self._columns(x, y, stage, aim), endings

    def _columns(self, x: Array, y: Array, stage: Array, aim: Array) -> dict[str, Array]:
        """The runs so far, as the columns that a Table would hold."""
        columns = {"x": x, "y": y, "stage": stage, "aim": aim}
        if self.trials is not None:
            columns |= {"y": y / self.trials, "weight": np.full(len(x), float(self.trials))}
            if self.trials > 1:
                columns["batch"] = np.ones(len(x), bool)
        if self.settings.censored is not None:
            columns["y"], columns["censored"] = self.settings.censored.applied(y)
        return columns

    def sample(self, columns: dict[str, Array]) -> Sample:
        bounds = self.searched(columns["x"])
        return standardise(columns, self.transform, bounds, self.direction, self.family, "x")

    def estimates(self, sample: Sample, seed: int) -> list[Estimate]:
        """What a fit of the finished runs reports."""
        runs = Runs(sample, replace(self.settings, seed=seed))
        return pipeline.estimates(self.named, runs)

    def _planners(self, sample: Sample) -> list[Estimate]:
        """The estimates from which the next stage is designed."""
        runs = Runs(sample, self.settings)
        planner = self.method.planner
        if planner.fits_a_spline:
            return pipeline.unchecked(planner, runs)
        if self.automatic and default.by_design(runs) is OSP:  # as a pilot is fitted by hand
            pilot = pipeline.estimates(None, runs)
            if pilot[0].replaces_its_planner:
                return pilot
        if self.settings.robust:
            runs = steps.spline_curve(runs).runs
        return pipeline.planners(planner, runs)

    def _design(self, planner: Estimate, size: int) -> Array:
        region = methods.next_region(planner, self.tuning)
        return placement.place(region, size, planner.curve.scale, self.levels)


def adaptive_option(stages: Any, goal: Goal | None, guess: Any) -> str | None:
    """The first option given that lets the data decide the stages."""
    if goal is not None:
        return goal.name
    return "guess" if guess is not None else 'stages="auto"' if isinstance(stages, str) else None


def _range(
    bounds: Any, guess: Any, log: bool, is_relative: bool
) -> tuple[tuple[float, float], tuple[float, float] | None]:
    """The bounds and the guess, checked against each other."""
    if guess is None:
        if bounds is None:
            raise bad_input("an experiment needs bounds=(lower, upper), or a guess to start from.")
        return options.bounds(bounds, log), None
    if is_relative:
        raise bad_input(
            "relative measures from the response at the bounds, where a search from a guess may "
            "never run. Leave out guess and give finite bounds, or give the level itself."
        )
    guess = options.bounds(guess, log, name="guess")
    widest = (0.0 if log else -np.inf, np.inf)
    bounds = options.bounds(widest if bounds is None else bounds, log, open_ended=True)
    if guess[0] < bounds[0] or guess[1] > bounds[1]:
        raise bad_input(f"guess={guess} must lie within bounds={bounds}. Change one of them.")
    return bounds, guess


def _refuse(method: Method, adaptive: str | None, settings: Settings, is_layout: bool) -> None:
    """Raise an error for an option that the named method does not support."""
    if not (is_layout or method.supports(EXPERIMENT)):
        raise bad_input(
            f"method={method.name!r} does not plan runs, so run_experiment refuses it, and "
            "simulate takes it only with design=. Run the experiment with no method named, and "
            "fit its data afterwards."
        )
    refusal = adaptive and methods.refusal(method, [STOPPING_RULE], adaptive)
    if refusal := refusal or methods.refusal(method, methods.asked_for(settings)):
        raise bad_input(f'{refusal} Use method="spline", or name no method.')


def _stages(stages: Any, adaptive: str | None) -> int | str:
    """The number of stages, or "auto". ``adaptive`` names an option that implies "auto"."""
    if stages is None:
        return "auto" if adaptive else 2
    if isinstance(stages, str):
        if stages != "auto":
            raise bad_input(f'stages={stages!r} is not allowed: give a whole number, or "auto".')
        return stages
    if adaptive:
        raise bad_input(
            f"stages={stages!r} fixes the stages, and {adaptive} lets the data decide them. Leave "
            "out stages."
        )
    return options.whole("stages", stages, 1)


def _split(
    method: Method, budget: int, stages: int | str, p: float | None, targets: int, family: Family
) -> tuple[float, int, tuple[int, ...] | None]:
    """The share and size of stage one, and the size of each later stage for each target."""
    if isinstance(stages, str):
        first = stage_size.FIRST_BINOMIAL if family.has_trials else stage_size.FIRST_STAGE
        first = first if p is None else first_size(budget, p, 1)
        least = max(stage_size.LEAST_STAGE, 2 * targets)
        if first < FEWEST_FIRST or budget < first + least:
            raise bad_input(
                f"budget={budget} gives {first} runs to stage one and leaves {budget - first}; an "
                f"adaptive experiment needs at least {FEWEST_FIRST} and {least}. Raise budget, or "
                "change p."
            )
        return first / budget, first, None
    if method.stages == ONE_STAGE and stages == 2:  # the default; such a method spends all at once
        stages = 1
    if stages not in method.stages:
        most = method.stages[-1]
        raise bad_input(
            f"stages={stages} does not suit method={method.name!r}, which takes "
            + (
                f"at most {most}."
                if len(method.stages) > 1
                else f'{most}. For more, use "spline" or "lr".'
            )
        )
    if stages == 1:
        return 1.0, budget, ()
    share = method.first_share if p is None else p
    first = first_size(budget, share, 2 * targets)
    each, extra = divmod((budget - first) // targets, stages - 1)
    if first < FEWEST_FIRST or each < method.fewest_runs:
        raise bad_input(
            f"budget={budget} with p={share:g} gives {first} runs to stage one and {each} to each "
            f"later stage and target; {method.name!r} needs at least {FEWEST_FIRST} and "
            f"{method.fewest_runs}. Raise budget, or change p or stages."
        )
    return share, first, tuple(each + (index < extra) for index in range(stages - 1))
