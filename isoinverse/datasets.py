"""A simulated queue, and an experiment recorded from it.

The queue is like that in Section 5 of Tang, Banerjee and Michailidis (2011).
"""

from __future__ import annotations

from importlib.resources import files

import numpy as np
import pandas as pd

from ._data import options
from ._typing import Seed

# The jobs of class 1 and of class 2 that the server could finish in a step, in each state of its
# environment. Serving whichever class is faster carries 0.9 jobs of each class a step.
SERVICE = ((1.8, 0.6), (0.6, 1.8))
CAPACITY = 0.9
SWITCH = 0.2  # the chance that the environment changes state in a step


def queue_delay(load: float, rng: Seed = None, *, steps: int = 2000) -> float:
    """Simulate a two-class queue with randomly varying service, and give the mean delay.

    Jobs of two classes arrive in Poisson numbers, each class at ``load`` times what the server
    can carry. A two-state Markov chain decides which class can be served fast. In each step the
    server takes the class with the larger queue length times service rate (the max-weight policy)
    and finishes a Poisson number of its jobs. The queue starts empty.

    Parameters
    ----------
    load : float
        Above 0. The queue is stable below 1.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    steps : int
        The length of the simulation.

    Returns
    -------
    float
        The steps that jobs spent waiting, divided by the jobs that arrived.

    Examples
    --------
    >>> from isoinverse import datasets
    >>> datasets.queue_delay(0.3, rng=0) < 10 < datasets.queue_delay(0.94, rng=0)
    True
    """
    load = options.positive("load", load)
    steps = options.whole("steps", steps, 1, options.BYTES_PER_RUN)
    generator = np.random.default_rng(rng)
    state = (generator.integers(2) + np.cumsum(generator.random(steps) < SWITCH)) % 2
    rates = np.array(SERVICE)[state]
    arrivals = generator.poisson(load * CAPACITY, (steps, 2))
    draws = zip(
        *rates.T.tolist(), *arrivals.T.tolist(), *generator.poisson(rates).T.tolist(), strict=True
    )
    first = second = waited = 0
    for rate_1, rate_2, arrived_1, arrived_2, served_1, served_2 in draws:
        first += arrived_1
        second += arrived_2
        waited += first + second
        if first * rate_1 >= second * rate_2:
            first -= min(first, served_1)
        else:
            second -= min(second, served_2)
    return waited / max(int(arrivals.sum()), 1)


def load_queue() -> pd.DataFrame:
    """A simulated two-stage experiment, recorded from :func:`queue_delay`.

    Stage one has 41 loads from 0.14 to 0.94. Each of the targets 10 and 15 then has 20 runs at L
    and 20 at U, placed by ``next_stage`` with a local variance. No real system was measured.

    Returns
    -------
    DataFrame
        Columns ``load``, ``delay``, ``stage`` and ``aimed_at``.

    Examples
    --------
    >>> from isoinverse import datasets
    >>> datasets.load_queue().groupby("stage").size().tolist()
    [41, 80]
    """
    with (files("isoinverse") / "_resources" / "simulated_queue.csv").open() as source:
        return pd.read_csv(source)
