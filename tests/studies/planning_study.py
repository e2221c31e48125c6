"""Follows ``runs_needed`` from a pilot to the interval that it buys."""

import numpy as np
import pandas as pd
from helpers import model, numbers, one_stage, quiet


def width_reached(curve, answer, sd, pilot_method, share, reps, seed=0):
    """The median final width over the width asked for, which is ``share`` of the pilot's."""
    rng, ratios = np.random.default_rng(seed), []

    def fit(data, method):
        return quiet(model(data, curve(answer)).fit, method, n_boot=500, rng=rng)

    def extended(results, n):
        design = results.next_stage(n)
        return pd.concat([results.data, design.assign(y=rng.normal(curve(design["x"]), sd))])

    for _ in range(reps):
        pilot = fit(
            one_stage(curve, 40, sd, rng).assign(stage=1), pilot_method.replace("pbtsp", "osp")
        )
        if pilot_method == "pbtsp":
            pilot = fit(extended(pilot, 40), "pbtsp")
        width = share * np.ptp(numbers(pilot)[1:])
        final = fit(extended(pilot, pilot.runs_needed(width)), pilot_method.replace("osp", "pbtsp"))
        ratios.append(np.ptp(numbers(final)[1:]) / width)
    return np.median(ratios)
