"""How many runs each stage of an adaptive experiment has."""

from __future__ import annotations

import math

import numpy as np

from .._typing import Array

# The size of stage one is part of the checkpoint format. It owes nothing to the width or the cap,
# so that both can change between calls.
FIRST_STAGE = 12
FIRST_BINOMIAL = 8  # most of its runs fall where none or all respond, and tell little
LEAST_STAGE = 8  # fixed, so that the result for a seed does not depend on the workers
LEAST_BINARY_STAGE = 4  # the same for single yes/no trials
MOST_STAGES = 20
# These were chosen by simulation, on random curves of the kinds that vignettes/methods.md lists.
GROWTH = 0.5  # a stage adds at most this share to the runs so far
BINARY_GROWTH = 0.2
LEAST_GROWTH = 0.15  # and at least this, which keeps the stages few
STRIDE = 0.6  # the share of the runs still needed that one stage makes


def for_each_target(
    *,
    going: Array,
    needed: Array,
    bisecting: Array,
    runs: int,
    room: float,
    stages_left: int,
    binary_trials: bool,
    spend_all: bool,
) -> Array:
    """The runs of the next stage, after so many ``runs`` and with ``room`` left in the budget.

    The arrays say of each target whether it is still ``going``, how many further runs it has
    ``needed``, and whether it lies at a jump, which the smallest stages close in on best.
    """
    active = int(going.sum())
    smallest, growth = (
        (LEAST_BINARY_STAGE, BINARY_GROWTH) if binary_trials else (LEAST_STAGE, GROWTH)
    )
    if active == 0 or room < max(smallest, 2 * active) or stages_left == 0:
        return np.zeros(len(going), int)
    needed = np.where(going, needed, 0)
    wanted = np.where(going, np.where(bisecting, 1, np.maximum(STRIDE * needed, 1)), 0)
    # The stages grow faster if they could not otherwise reach the runs that are needed in all.
    runs_ahead = room if spend_all else min(needed[np.isfinite(needed)].sum(), room)
    least = max(smallest, 3 * active, math.ceil(LEAST_GROWTH * runs))
    most = runs * max(growth, max(1 + runs_ahead / runs, 1) ** (1 / stages_left) - 1)
    # The last stages have no later one to make up for them.
    sizes = np.minimum(wanted * (2 / STRIDE if stages_left <= 2 else 1), most)
    total = max(math.ceil(min(sizes.sum(), most)), least)
    room_after = room - total
    if room_after < least or (room_after < total // 3 and np.isinf(wanted).any()):
        total = int(room)  # what would be left makes no stage of its own
    ends = np.cumsum(sizes) / sizes.sum() * (total - 2 * active)
    return np.diff(ends.round().astype(int), prepend=0) + 2 * going
