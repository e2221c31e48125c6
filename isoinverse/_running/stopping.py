"""How large each stage of an adaptive experiment is, and when a target needs no more runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._inference.crossing import Crossing
from .._inference.estimate import Estimate
from .._methods import spline
from .._numerics.isotonic import ROUNDING
from .._questions import follow_up
from .._questions.answer import Answer, Failure, Remark
from .._typing import Array
from ..exceptions import AssumptionWarning

# The size of stage one is part of the checkpoint format. It owes nothing to the width or the cap,
# so that both can change between calls.
FIRST_STAGE = 12
FIRST_BINOMIAL = 8  # most of its runs fall where none or all respond, and tell little
LEAST_STAGE = 8  # fixed, so that the result for a seed does not depend on the workers
MOST_STAGES = 20
# These were chosen by simulation, on random curves of the kinds that vignettes/methods.md lists.
GROWTH = 0.5  # a stage adds at most this share to the runs so far
LEAST_GROWTH = 0.15  # and at least this, which keeps the stages few
STRIDE = 0.6  # the share of the runs still needed that one stage makes
FEWEST_RUNS = 28  # before any stop: fewer say too little about the noise
FORESEEN = 1.1  # a width is believed if the stage before foresaw one within this factor of it
SURE_ALPHA = 1e-3  # at which a target is given up as out of reach
FINEST_GAP = 1e-4  # of the range: a step that is still sheer at this scale is a jump
# A plateau: the runs grew fourfold, the interval kept this share of its length, and the curve
# rises across it by this share of what it does over the same length beside it.
STALLED = 0.8
PLATEAU_RISE = 0.3
FEWEST_FOR_PLATEAU = 100
PATIENCE = 0.1  # the share of the budget spent on a response that shows no trend at all

REACHED, OUT_OF_REACH, JUMP, PLATEAU, SPENT = "reached", "out of reach", "jump", "plateau", "spent"


@dataclass
class Pursuit:
    """One target, followed from stage to stage."""

    width: float | None
    alpha: float
    budget: int
    ending: str = SPENT
    _lengths: list[tuple[int, float]] = field(default_factory=list)  # by the runs so far
    _foreseen: float = np.inf  # the runs in all that the stage before thought necessary

    def wanted(self, estimate: Estimate, runs: int) -> float:
        """The runs that this target could use next: none if it is done with."""
        lower, upper = estimate.window(self.alpha)
        self._lengths.append((runs, upper - lower))
        width = float(np.diff(estimate.curve.scale.to_user([lower, upper]))[0])
        goal = 0.0 if self.width is None else (upper - lower) * self.width / max(width, 1e-300)
        smooth = spline.is_smooth(estimate) and not estimate.beyond
        needed = np.inf
        if smooth and goal > follow_up.NARROWEST and upper > lower:
            needed = spline.size(estimate, goal, self.alpha)
        # A short interval that comes as a surprise is mostly luck with the slope or the noise.
        believed = not smooth or self._foreseen <= FORESEEN**2 * runs or upper == lower
        self._foreseen = runs + needed if upper > lower else runs
        self.ending = SPENT
        if runs >= FEWEST_RUNS:
            narrow = self.width is not None and width <= self.width
            self.ending = self._obstacle(estimate, runs, narrow) or (
                REACHED if narrow and believed else SPENT
            )
        if self.ending != SPENT:
            return 0
        if spline.is_smooth(estimate):
            return max(STRIDE * needed, 1) if np.isfinite(needed) else np.inf
        return 1 if _jumps(estimate) else np.inf

    def _obstacle(self, estimate: Estimate, runs: int, narrow: bool) -> str | None:
        length = self._lengths[-1][1]
        if estimate.target.untold:
            return OUT_OF_REACH if runs >= FEWEST_FOR_PLATEAU else None
        if estimate.beyond:
            lower, upper = estimate.uncut(SURE_ALPHA)
            if narrow or lower >= 1 - ROUNDING or upper <= ROUNDING:
                return OUT_OF_REACH
        elif narrow:
            return None
        elif length < FINEST_GAP and _jumps(estimate):
            return JUMP
        earlier = [then for count, then in self._lengths if 4 * count <= runs]
        stalled = runs >= FEWEST_FOR_PLATEAU and length > STALLED * earlier[-1]
        if not stalled:
            return None
        hopeless = runs >= PATIENCE * self.budget and not estimate.findings.runs.rises_clearly
        return PLATEAU if hopeless or _is_flat(estimate, self.alpha) else None


def _jumps(estimate: Estimate) -> bool:
    return Crossing(estimate.curve, estimate.target).jump is not None


def _is_flat(estimate: Estimate, alpha: float) -> bool:
    """Whether the curve rises far less across the interval than beside it, against its noise."""
    curve, (lower, upper) = estimate.curve, estimate.window(alpha)
    x = lower + (upper - lower) * np.linspace(-1, 2, 31)
    steps = np.diff(curve.family.steadied(curve.spline(x))) / np.sqrt(curve.spline.noise(x[1:]))
    before, across, after = steps.reshape(3, -1).sum(axis=1)
    return bool(across < PLATEAU_RISE * max(before, after))


def stage_sizes(wanted: Sequence[float], runs: int, budget: int, stages_left: int) -> Array:
    """The runs of the next stage for each target."""
    sizes, room = np.array(wanted, dtype=float), budget - runs
    active = int(np.count_nonzero(sizes))
    if active == 0 or room < max(LEAST_STAGE, 2 * active) or stages_left == 0:
        return np.zeros(len(sizes), int)
    least = max(LEAST_STAGE, 3 * active, math.ceil(LEAST_GROWTH * runs))
    most = runs * max(GROWTH, (budget / runs) ** (1 / stages_left) - 1)
    if stages_left <= 2:  # there is no later stage to make up for a short one
        sizes *= 2 / STRIDE
    sizes = np.minimum(sizes, most)
    total = max(math.ceil(min(sizes.sum(), most)), least)
    if room - total < max(least, total // 3):  # what would be left makes no stage of its own
        total = room if room - total < least or np.isinf(wanted).any() else total
    ends = np.cumsum(sizes) / sizes.sum() * (total - 2 * active)
    return np.diff(ends.round().astype(int), prepend=0) + 2 * (sizes > 0)


def remarks(
    answers: Sequence[Answer | Failure], endings: Sequence[str], width: float | None, budget: int
) -> list[list[Remark]]:
    pairs = zip(answers, endings, strict=True)
    found = [
        _remark(a, ending, width, budget) if isinstance(a, Answer) else None for a, ending in pairs
    ]
    return [[remark] if remark else [] for remark in found]


def _remark(answer: Answer, ending: str, width: float | None, budget: int) -> Remark | None:
    """Why the experiment ended for this target, unless it simply spent its budget."""
    lower, upper, _ = answer.limits(0.05)
    runs, stages = len(answer.sample), answer.sample.last_stage
    start = f"Stopped after {runs:,} runs in {stages} stages"
    if ending == OUT_OF_REACH:
        return f"{start}: more runs within the bounds would not find the target.", None
    if ending == JUMP:
        return f"{start}: the response jumps across the target.", None
    if ending == PLATEAU:
        first, last = answer.words(answer.scale.to_user(answer.estimate.window(0.05)).tolist())
        return (
            f"{start}: the response is flat near the target from {answer.table.names.x}={first} "
            f"to {last}, and more runs no longer narrow the interval. Choose a target above or "
            "below that plateau.",
            AssumptionWarning,
        )
    if width is None:
        return None
    if upper - lower <= width:
        return f"{start}: the interval is no wider than width={width:g}.", None
    try:
        needed = follow_up.runs_needed(answer, width, 0.05)
    except follow_up.OutOfReach:
        needed = None
    further = (
        "There is no telling how many further runs are needed"
        if needed is None
        else f"About {needed:,} further runs are needed"
    )
    limit = f"budget={budget} is spent" if stages % MOST_STAGES else "the stages ran out"
    return (
        f"{start}: {limit}, and the interval is {upper - lower:.3g} wide, not width={width:g}. "
        f"{further}: with a checkpoint, call again with a larger budget.",
        AssumptionWarning,
    )
