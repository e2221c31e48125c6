"""Calls of the paper's methods, whose results in release 0.3.0 are in fixtures/numbers_0.3.json."""

import numpy as np
import pandas as pd
from helpers import NUMBERS, model, one_stage, quadratic, quiet, stacked, two_stage
from scipy.special import expit

from isoinverse import run_experiment

METHODS = ["osp", "tsp", "pbtsp", "lr"]


def _variants(seed):
    """By name: the data, the options of the model, and those of the fit."""
    rng, data = np.random.default_rng(seed), two_stage(quadratic, seed=seed)
    x, size = data["x"], len(data)
    growing = data.assign(y=rng.normal(quadratic(x), 0.02 + 0.2 * x))
    binomial = {"family": "binomial", "trials": 12}
    means = data.groupby(["stage", "x"], as_index=False)["y"].mean()
    spread = one_stage(n=30, seed=[seed, 1]).eval("x = 0.3 + 0.4 * x").assign(stage=2)
    spread["y"] = rng.normal(quadratic(spread["x"]), 0.1)
    return {
        "plain": (data, {}, {}),
        "falling": (data.eval("y = -y"), {"target": -0.35}, {}),
        "known": (data, {}, {"sigma": 0.1, "slope": 1.2}),
        "local": (growing, {}, {"variance": "local"}),
        "weights": (data.assign(w=rng.uniform(0.5, 2, size)), {"weights": "w"}, {}),
        "log": (data.eval("x = 100 * x**2"), {"formula": "y ~ log(x)"}, {}),
        "bounds": (data, {"bounds": (-0.2, 0.9)}, {}),
        "beyond": (data, {"target": 1.5}, {}),
        "jump": (data.eval("y = y + 5 * (x > 0.5)"), {"target": 3}, {}),
        "noise-free": (data.assign(y=quadratic(x)), {}, {}),
        "binomial": (data.assign(y=rng.binomial(12, expit(6 * x - 3.6))), binomial, {}),
        "overdispersed": (data.assign(y=12 * rng.binomial(1, x) // 2 + 1), binomial, {}),
        "poisson": (data.assign(y=rng.poisson(1 + 9 * x)), {"family": "poisson", "target": 5}, {}),
        "means": (means.assign(s=0.1, n=14), {"sd": "s", "replicates": "n"}, {}),
        "spread": (stacked([data.query("stage == 1"), spread]), {}, {}),
        "groups": (
            stacked([data.assign(g="a"), two_stage(seed=seed + 9).assign(g="b")]),
            {"groups": "g"},
            {},
        ),
    }


def _figures(results):
    found = [results.summary_frame(a)[[*NUMBERS, "std_err"]] for a in (0.05, 0.2)]
    found += [results.nuisance, results.next_stage(6)["x"], results.next_stage(4, rule="lr")["x"]]
    if "g" in results.data:
        found.append(quiet(results.compare_groups)[[*NUMBERS, "pvalue"]])
    elif results.summary_frame()["status"].iloc[0] == "ok":
        found.append(pd.Series([results.runs_needed(relative_width=0.03)]))
    return np.concatenate([part.to_numpy(float).ravel() for part in found])


def _simulator(x, rng):
    return rng.normal(quadratic(x), 0.1)


def numbers(method):
    """By name, the estimates, limits and designs that this method gives."""
    found = {}
    for seed in range(2):
        for name, (data, options, fit) in _variants(seed).items():
            if (name, method) == ("spread", "pbtsp"):  # it has no replicates to resample
                continue
            results = quiet(model(data, **options).fit, method, n_boot=500, rng=seed, **fit)
            found[f"{name} {seed}"] = _figures(results)
        study = dict(target=0.35, bounds=(0, 1), method=method, rng=seed, progress=False)
        plans = {"experiment": {"budget": 60}}
        if method == "lr":
            plans["three stages"] = {"budget": 90, "stages": 3}
            plans["width"] = {"budget": 400, "width": 0.12}
            plans["guess"] = {"budget": 400, "width": 0.12, "guess": (0.1, 0.2)}
        for name, plan in plans.items():
            results = quiet(run_experiment, _simulator, **study, **plan)
            found[f"{name} {seed}"] = np.r_[results.conf_int().iloc[0], results.data["x"]]
    return found
