"""Kinds of study in which one limit is easily wrong."""

import numpy as np
import pandas as pd
import pytest
from helpers import assay, covers, hill, noted, numbers, plate, stacked, status, width
from scipy import optimize, stats

EXTRA_RISK = {"target": 0.1, "formula": "y ~ dose", "relative": "control", "family": "binomial"}


def test_a_benchmark_dose_holds_a_one_hit_curve_that_fits_well():
    dose, hits, trials = np.array([[0, 7.8, 8.4], [0, 5, 8], [13, 29, 23]])

    def misfit(rate):
        return -stats.binom.logpmf(hits, trials, -np.expm1(-rate * dose)).sum()

    one_hit = -np.log(0.9) / optimize.minimize_scalar(misfit, bounds=(0.001, 1)).x
    results = assay({"dose": dose, "y": hits, "n": trials}, trials="n", **EXTRA_RISK)
    assert numbers(results, 0.1)[1] < one_hit


@pytest.mark.slow
def test_the_lower_limit_of_a_benchmark_dose_with_no_background():
    dose, rng = np.array([0, 7.8, 8.4]), np.random.default_rng(0)
    studies = [{"dose": dose, "y": rng.binomial(25, -np.expm1(-0.035 * dose))} for _ in range(40)]
    lower = [numbers(assay(data, trials=25, **EXTRA_RISK))[1] for data in studies]
    assert np.sum(lower > -np.log(0.9) / 0.035) <= 3


@pytest.mark.slow
def test_a_dose_in_sds_where_the_baseline_is_the_noisiest_end():
    dose, rng = np.repeat(np.linspace(0, 1, 10), 4), np.random.default_rng(0)
    mean = 100 * np.exp(-2 * dose)
    options = {"target": 2, "formula": "y ~ dose", "relative": "sd"}
    studies = [{"dose": dose, "y": rng.normal(mean, 0.1 * mean)} for _ in range(200)]
    upper = [numbers(assay(data, **options))[2] for data in studies]
    assert np.sum(upper < -np.log(0.8) / 2) <= 10


@pytest.mark.parametrize("threshold", [0.05, 0.08])
@pytest.mark.slow
def test_a_baseline_is_not_extrapolated_past_a_threshold_with_few_runs_below_it(threshold):
    rng, upper = np.random.default_rng(0), []
    for _ in range(60):
        dose = np.r_[0, rng.beta(1.5, 2, 80)]
        data = {"dose": dose, "y": rng.normal(-np.expm1(-4 * (dose - threshold).clip(0)), 0.06)}
        upper.append(numbers(assay(data, 0.1, "y ~ dose", relative="difference"))[2])
    assert np.sum(upper < threshold - np.log(0.9) / 4) <= 11  # about 20 without the lag priors


def test_a_limit_on_a_precise_line_does_not_jump_to_a_dose():
    dose = np.repeat(100 / 2.0 ** np.arange(6), 3)
    data = {"dose": dose, "y": np.random.default_rng(3).normal(dose, 1)}
    _, lower, upper = numbers(assay(data, 80, "y ~ dose"))
    assert 60 < lower < 80 < upper < 95


def test_a_change_that_is_small_beside_the_noise_drops_no_prior():
    """On three precise doses a long last step can leave the mode, and spoil a prior's evidence."""
    x, scatter = np.repeat([1.0, 2, 3], 10), np.resize([-0.05, 0.05], 30)
    upper = [
        numbers(assay({"x": x, "y": x + scatter + bend * (x == 2)}, 1.3, "y ~ x"))[2]
        for bend in np.linspace(0, 0.04, 9)
    ]
    assert abs(np.diff(upper)).max() < 0.05


def test_trials_as_clusters_are_about_as_sharp_as_trials_as_a_factor():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"trial": np.repeat(range(6), 15), "dose": np.tile([0, 2, 5, 10, 20], 18)})
    gain = 16 * data["dose"] / (data["dose"] + 4)
    data["y"] = rng.normal(rng.normal(20, 8, 6)[data["trial"]] + gain, 2)
    random = assay(data, 8, "y ~ dose", relative="difference", clusters="trial")
    fixed = assay(data, 8, "y ~ dose + C(trial)", relative="difference")
    assert covers(random, 4)
    assert width(random) < 2 * width(fixed)


def test_cumulative_counts_in_three_dishes():
    days, rng, times = np.arange(1, 13), np.random.default_rng(0), stats.lognorm(0.4, scale=5)

    def dish(label):
        counted = (times.rvs((40, 1), rng) <= days).sum(axis=0)
        return pd.DataFrame({"day": days, "y": counted, "dish": label})

    options = {"family": "binomial", "trials": 40, "clusters": "dish"}
    fits = [assay(stacked(map(dish, range(3))), 0.5, "y ~ day", **options) for _ in range(30)]
    assert sum(covers(one, 5) for one in fits) >= 26
    assert not any(noted(one, "converge") for one in fits)


@pytest.mark.parametrize("slope", [0.8, 1, 1.4])
def test_a_log_axis_reaches_down_to_the_controls(slope):
    answer = 1.2 * 9 ** (-1 / slope)  # the ED10, which is below the lowest dose of 1/3
    plates = [plate(lambda dose: hill(dose, 1.2, slope), 2, 3, 6, seed) for seed in range(20)]
    fits = [assay(data, 0.09, relative="control") for data in plates]
    assert {status(one) for one in fits} == {"ok"}
    assert sum(covers(one, answer) for one in fits) >= 17
    assert all(noted(one, "Hill") for one in fits)


def test_one_odd_unit_at_the_end_does_not_hide_a_clear_trend():
    length, fish = np.arange(20, 41), np.r_[np.full(20, 95), 1]
    mature = np.random.default_rng(0).binomial(fish, stats.norm.cdf(length, 29, 3))
    data = {"length": length, "y": np.r_[mature[:-1], 0], "n": fish}
    results = assay(data, 0.5, "y ~ length", relative="span", family="binomial", trials="n")
    assert status(results) == "ok"
    assert covers(results, 29)


def test_doubt_about_the_variance_function_does_not_excuse_a_wild_last_well():
    y = [101, 99, 97, 92, 77, 49, 24, 9, 3, 97]
    assert noted(assay({"dose": np.geomspace(1e-3, 30, 10), "y": y}, 50), "row 9")
