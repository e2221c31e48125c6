"""The rule of an adaptive experiment: from the runs so far to the next stage, or to its end.

It reads nothing but the runs, so an experiment by hand goes as one by simulator does.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._data.options import Tuning
from .._data.sample import FEWEST_X, Sample
from .._estimators import methods, sequential, spline
from .._estimators.declaration import Method, Region
from .._estimators.estimate import REFERENCE_ALPHA, Estimate, within_bounds
from .._fitting import trend
from .._fitting.runs import Runs
from .._fitting.settings import Goal, Settings
from .._fitting.spline_input import FEWEST_TO_STOP, may_stop
from .._inference import default, overrides, pipeline
from .._numerics.guards import ROUNDING, TINY
from .._typing import Array
from . import outward, placement, stage_size
from .follow_up import SHORTEST
from .stage_size import MOST_STAGES

REPEATS = 3  # at each end of a gap that separates the trials, before it is believed
FORESEEN = 1.1  # a width is believed if the stage before foresaw one within this factor of it
SURE_ALPHA = 1e-3  # at which a target is given up as out of reach
SURE_TREND = 1e-7  # the level at which it is believed to lie on one side
FINEST_GAP = 1e-4  # of the range: a step that is still sheer at this scale is a jump
STALLED = 0.8  # an interval has stalled if it keeps this share of its length on four times the runs
FEWEST_FOR_PLATEAU = 100  # runs
PATIENCE = 250  # the runs spent on a response that shows no trend at all
PLATEAU_RISE = 0.3  # across the interval, as a share of the rise over the same length beside it
BALANCE = 0.25  # at least this share of the runs on a plateau lie on each side of the target


class Ending(Enum):
    """Why a target gets no further runs, or NOT_YET if it does."""

    NOT_YET = auto()
    REACHED = auto()
    OUT_OF_REACH = auto()
    JUMP = auto()
    PLATEAU = auto()
    BUDGET = auto()
    STAGES = auto()


class Progress(NamedTuple):
    """One target after a stage."""

    width: float  # of the interval as it would be reported, in the units of x
    goal: float  # the length that it aims at, on the unit scale
    narrow: bool
    needed: float  # further runs


class Stage(NamedTuple):
    """For each target: the x of its next runs, why it has none, and its estimate so far."""

    x: list[Array]
    endings: list[Ending]
    estimates: list[Estimate]


@dataclass(frozen=True)
class StoppingRule:
    """Decides, after each stage, where each target's next runs go or why it gets none."""

    method: Method  # one that supports a stopping rule
    settings: Settings
    goal: Goal | None  # without one, the budget is spent
    bounds: tuple[float, float]
    levels: Array | None
    tuning: Tuning
    budget: float = np.inf
    _progress_at: dict[int, list[Progress]] = field(default_factory=dict)  # by the number of runs

    @property
    def alpha(self) -> float:
        """The significance level of the interval whose width is watched."""
        return REFERENCE_ALPHA if self.goal is None else self.goal.alpha

    def next(self, sample: Sample, renewed: bool = False) -> Stage:
        """Plan the stage that follows these runs.

        An experiment that is ``renewed`` after its last stage gets as many stages again.
        """
        estimates = self._estimates(sample)
        runs = len(sample)
        self._progress_at[runs] = progress = [*map(self._progress, estimates)]
        steps = len(np.unique(sample.stage[sample.outward]))
        no_runs = [np.empty(0)] * len(estimates)
        room = self.budget - runs
        if steps < outward.MOST_OUTWARD_STEPS and (step := self._step(sample, estimates, room)):
            return Stage(step, [Ending.NOT_YET] * len(estimates), estimates)

        endings = [
            Ending.OUT_OF_REACH
            if one.beyond and steps >= outward.MOST_OUTWARD_STEPS
            else self._ending(sample, one, progress[one.target.index])
            for one in estimates
        ]
        stages_left = (steps - len(np.unique(sample.stage))) % MOST_STAGES
        if renewed and not stages_left:
            stages_left = MOST_STAGES
        sizes = self._sizes(estimates, progress, endings, runs, stages_left)
        if not sizes.any():
            limit = Ending.BUDGET if stages_left else Ending.STAGES
            return Stage(no_runs, [limit if e is Ending.NOT_YET else e for e in endings], estimates)
        return Stage([*map(self._design, estimates, progress, sizes.tolist())], endings, estimates)

    def _estimates(self, sample: Sample) -> list[Estimate]:
        """Each target's estimate from the runs so far, without the checks."""
        if self.settings.relative is None:  # a relative level rests on the bounds
            sample = sample.on_its_runs()
        runs = Runs(sample, replace(self.settings, sequential=True))
        return pipeline.unchecked(self.method, runs)

    def _progress(self, estimate: Estimate) -> Progress:
        """How wide the interval is, and how many further runs its goal would take."""
        scale = estimate.curve.scale
        lower, upper = estimate.window(self.alpha)
        at = within_bounds(np.nan_to_num(estimate.point, nan=0.5))
        point, *ends = scale.to_user([at, lower, upper]).tolist()
        wanted_width = 0.0 if self.goal is None else self.goal.at(point)
        length = upper - lower
        wanted_length = length * wanted_width / max(abs(ends[1] - ends[0]), TINY)
        is_open = scale.ordered(np.isinf(estimate.open_limits(self.alpha)))
        width = float(np.ptp(np.where(is_open, self.bounds, sorted(ends))))
        needed = np.inf
        if length == 0:
            needed = 0.0
        elif wanted_length > SHORTEST and not estimate.beyond and self._can_plan(estimate):
            needed = self.method.size(estimate, wanted_length, self.alpha)
        is_narrow = self.goal is not None and width <= wanted_width
        return Progress(width=width, goal=wanted_length, narrow=is_narrow, needed=needed)

    def _can_plan(self, estimate: Estimate) -> bool:
        """Whether the method's formula for the runs needed applies to this estimate."""
        return not self.method.assumes_smoothness or estimate.is_smooth

    def _earlier(self, sample: Sample, most: float, index: int) -> tuple[int, Progress] | None:
        """The runs and the standing after the last stage that left at most so many runs."""
        totals = np.cumsum(np.bincount(sample.stage))
        stage = int(totals.searchsorted(most, side="right")) - 1
        if (runs := int(totals[stage])) not in self._progress_at:
            then = sample[sample.stage <= stage]
            if len(np.unique(then.x[np.isfinite(then.x)])) < FEWEST_X:
                return None
            self._progress_at[runs] = [*map(self._progress, self._estimates(then.settled()))]
        return runs, self._progress_at[runs][index]

    def _step(self, sample: Sample, estimates: list[Estimate], room: float) -> list[Array]:
        """Runs beyond those so far, for the first target that needs them; or an empty list."""
        runs_twice = sample.single_trials and not self.method.assumes_smoothness
        size = int(min(outward.POINTS_IN_A_STEP * (2 if runs_twice else 1), room))
        just_stepped = sample.last_stage == 1 or sample.last_stage in sample.stage[sample.outward]
        wanted = np.array([outward.wanted(one, just_stepped) for one in estimates])
        scale = estimates[0].curve.scale
        if self.settings.relative is not None or size < 2:
            return []
        # A target beyond a bound is looked for the other way too, until the trend is certain.
        runs = estimates[0].curve.reweighted
        both_ways = np.array([[bool(one.beyond) and not sample.directed] * 2 for one in estimates])
        for reaches in (wanted, both_ways.astype(float)):
            steps = (outward.step(one, scale, self.bounds, self.levels, size) for one in reaches)
            index = next((index for index, x in enumerate(steps) if len(x)), None)
            if index is None:
                continue
            if reaches is wanted or not trend.rises(
                runs.levels.binned, runs.family, runs.noise, SURE_TREND
            ):
                x = outward.step(reaches.max(axis=0), scale, self.bounds, self.levels, size)
                return [x if i == index else x[:0] for i in range(len(estimates))]
        return []

    def _ending(self, sample: Sample, estimate: Estimate, now: Progress) -> Ending:
        """Why this target needs no more runs, or NOT_YET.

        It ends when it is out of reach, narrow enough, at a jump, or stalled on a plateau.
        """
        runs = len(sample)
        if runs < FEWEST_TO_STOP:
            return Ending.NOT_YET
        if estimate.target.no_span:
            return Ending.OUT_OF_REACH if runs >= FEWEST_FOR_PLATEAU else Ending.NOT_YET
        if estimate.beyond:
            lower, upper = estimate.uncut(SURE_ALPHA)
            if now.narrow or lower >= 1 - ROUNDING or upper <= ROUNDING:
                return Ending.OUT_OF_REACH
        elif estimate.method.fits_a_spline and is_exact(estimate, now.goal):
            return Ending.PLATEAU
        elif now.narrow:
            return Ending.REACHED if self._is_believed(sample, estimate, now) else Ending.NOT_YET
        elif np.ptp(estimate.window(self.alpha)) < FINEST_GAP and _jumps(estimate):
            return Ending.JUMP
        if runs < FEWEST_FOR_PLATEAU:
            return Ending.NOT_YET
        before = self._earlier(sample, runs / 4, estimate.target.index)
        if before is None or now.width <= STALLED * before[1].width:
            return Ending.NOT_YET
        is_hopeless = runs >= PATIENCE and not trend.is_clear(estimate.curve.reweighted)
        return Ending.PLATEAU if is_hopeless or is_flat(estimate, self.alpha) else Ending.NOT_YET

    def _is_believed(self, sample: Sample, estimate: Estimate, now: Progress) -> bool:
        """Whether a fit would report this interval, and it is not mostly luck with the noise."""
        if not self.method.assumes_smoothness:
            return sequential.suits(estimate.curve.runs.sample)
        if not default.by_design(estimate.curve.runs).fits_a_spline:
            index = estimate.target.index
            return self._progress(pipeline.estimates(None, estimate.curve.runs)[index]).narrow
        if (gap := spline.separation(estimate)) is not None:
            levels = estimate.curve.runs.levels
            return bool(levels.weight[levels.x.searchsorted(gap)].min() >= REPEATS)
        if not may_stop(sample):
            return False
        if now.width == 0 or not estimate.is_smooth:
            return True
        before = self._earlier(sample, len(sample) - 1, estimate.target.index)
        return before is None or before[0] + before[1].needed <= FORESEEN**2 * len(sample)

    def _sizes(
        self,
        estimates: list[Estimate],
        progress: list[Progress],
        endings: list[Ending],
        runs: int,
        stages_left: int,
    ) -> Array:
        """The runs that each target gets in the next stage."""
        return stage_size.for_each_target(
            going=np.array([ending is Ending.NOT_YET for ending in endings]),
            needed=np.array([now.needed for now in progress]),
            bisecting=np.array([not self._can_plan(one) and _jumps(one) for one in estimates]),
            runs=runs,
            room=self.budget - runs,
            stages_left=stages_left,
            binary_trials=self.method.fits_a_spline
            and estimates[0].curve.runs.sample.single_trials,
            spend_all=self.goal is None,
        )

    def _design(self, estimate: Estimate, now: Progress, size: int) -> Array:
        """The x of so many runs for one target."""
        if size == 0:
            return np.empty(0)
        if not self.method.assumes_smoothness:
            region = sequential.two_points(estimate, now.goal, self.alpha)
        elif (gap := spline.separation(estimate)) and np.ptp(gap) < now.goal / 2:
            region = Region(*gap, 2)  # bisection shows no noise, whatever the truth: repeats do
        elif self.tuning == Tuning():
            region = spline.design(estimate, stopping=self.goal is not None)
        else:
            region = methods.next_region(estimate, self.tuning)
        return placement.place(region, size, estimate.curve.scale, self.levels)


def _jumps(estimate: Estimate) -> bool:
    """Whether the spline crosses the target in a gap where no dose lies on the slope."""
    fit = estimate.curve.checking_spline.spline
    return fit.gaps.jump(fit.inverse(estimate.target.level)) is not None


def is_exact(estimate: Estimate, length: float) -> bool:
    """Whether the response equals the target exactly over more than this length."""
    ends = overrides.plateau(estimate)
    return ends is not None and np.ptp(ends) > length


def is_flat(estimate: Estimate, alpha: float) -> bool:
    """Whether the curve rises far less across the interval than on each side, against its noise.

    A curve that is steeper on one side alone is merely bent. A side at a bound is not looked at.
    """
    curve = estimate.curve
    lower, upper = estimate.window(alpha)
    runs = curve.runs.sample.y[(curve.runs.sample.x >= lower) & (curve.runs.sample.x <= upper)]
    above = np.mean(runs > estimate.target.level) if len(runs) else 0.5
    if not (curve.runs.family.counts or BALANCE < above < 1 - BALANCE):
        return False  # such as a run of zeros between rare events
    x = lower + (upper - lower) * np.linspace(-1, 2, 31)
    heights = curve.runs.family.stabilised(curve.checking_spline(x))
    steps = np.diff(heights) / np.sqrt(curve.checking_spline.noise(x[1:]))
    before, across, after = steps.reshape(3, -1).sum(axis=1)
    beside = [rise for rise, seen in ((before, lower > 0), (after, upper < 1)) if seen]
    return bool(across < PLATEAU_RISE * min(beside, default=0))
