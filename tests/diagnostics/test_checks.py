"""The warnings speak when an assumption fails, and seldom otherwise."""

import numpy as np
import pandas as pd
import pytest
from helpers import assay, model, noted, one_stage, quiet, two_stage

from isoinverse import AssumptionWarning


def share(make, method, words, target=0.5, reps=100, **fit_options):
    fits = (
        quiet(model(make(seed), target).fit, method, n_boot=400, rng=0, **fit_options)
        for seed in range(reps)
    )
    return np.mean([noted(fit, words) for fit in fits])


def growing(seed, x):
    return pd.DataFrame(
        {"x": x, "y": np.random.default_rng(seed).normal(x, 0.02 * np.exp(2.5 * x))}
    )


@pytest.mark.parametrize("method", ["tsp", "pbtsp"])
def test_curvature(method):
    def bent(seed):
        return two_stage(lambda x: np.exp(6 * x - 3), (0.35, 0.65), sd=0.3, seed=seed)

    assert share(bent, method, "bends between x=0.35 and 0.65", target=1) > 0.9
    assert share(lambda seed: two_stage(lambda x: x, seed=seed), method, "bends") < 0.06


@pytest.mark.parametrize("x", [np.linspace(0, 1, 80), np.repeat(np.linspace(0, 1, 7), 8)])
def test_unequal_variance(x):
    assert share(lambda seed: growing(seed, x), "lr", 'variance="local"') > 0.9
    assert share(lambda seed: growing(seed, x), "lr", "unequal", reps=10, variance="local") == 0

    def heavy(seed):
        return pd.DataFrame(
            {"x": x, "y": x + 0.05 * np.random.default_rng(seed).standard_t(3, len(x))}
        )

    assert share(heavy, "lr", "unequal", reps=200) < 0.04


def test_not_monotone():
    assert (
        share(
            lambda seed: one_stage(lambda x: np.sin(2.6 * x), 80, 0.05, seed), "lr", "not monotone"
        )
        > 0.9
    )
    assert (
        share(
            lambda seed: one_stage(lambda x: np.minimum(4 * x, 1), seed=seed), "lr", "not monotone"
        )
        < 0.03
    )


def test_a_wrong_direction_is_caught():
    results = quiet(model(one_stage(), direction="decreasing").fit)
    assert noted(results, "Check direction")


def test_counts_that_are_not_monotone():
    data = pd.DataFrame({"x": range(7), "y": [2, 10, 24, 36, 38, 25, 12]})
    with pytest.warns(AssumptionWarning, match="not monotone"):
        model(data, 0.5, family="binomial", trials=40, bounds=(0, 6)).fit()


@pytest.mark.parametrize(
    ("data", "method", "words"),
    [
        (pd.concat([one_stage(n=6, seed=s) for s in range(5)]), "osp", "6 distinct x.*spline"),
        (pd.concat([one_stage(n=15, seed=s) for s in range(8)]), "osp", "too few distinct x"),
        (two_stage(each=4), "pbtsp", "4 second-stage runs"),
        (one_stage(n=5), "lr", "very few runs"),
    ],
)
def test_too_little_data(data, method, words):
    with pytest.warns(AssumptionWarning, match=words) as caught:
        results = model(data).fit(method, rng=0)
    assert str(caught[0].message) in results.notes
    assert caught[0].filename == __file__


def test_compare_puts_cautions_in_a_column():
    table = (
        model(pd.concat([one_stage(n=6, seed=s) for s in range(5)])).compare().set_index("method")
    )
    assert list(table.index) == ["osp", "lr", "spline"]
    assert ("6 distinct x" in table.at["osp", "note"], table.at["spline", "note"]) == (True, "")


def test_counts_that_turn_back_are_not_passed_off_as_overdispersed():
    data = {"dose": [0, 10, 20, 40], "y": [1, 35, 40, 5]}
    assert noted(assay(data, 0.3, "y ~ dose", family="binomial", trials=50), "not monotone")
