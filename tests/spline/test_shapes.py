"""Knees, tails, low doses and uneven noise. Each expected value is that of the true curve."""

import numpy as np
import pandas as pd
import pytest
from helpers import NUMBERS, assay, covers, hill, noted, numbers, plate, quiet, width
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from isoinverse import run_experiment


def latency(load):
    """50 at 570: (50 - 2) / 40 = 1.2 = -30 + hypot(30, 8.57)."""
    return 2 + 40 * (load - 600 + np.hypot(load - 600, np.sqrt(31.2**2 - 900)))


def timed(load, rng):
    return latency(load) * rng.gamma(50, 1 / 50, np.shape(load))


def sweep(rng):
    load = np.arange(40.0, 900, 40)
    return assay({"x": load, "y": timed(load, rng)}, 50, "y ~ x"), 570


def one_hit(rng):
    dose = np.array([0, 15, 45, 150])
    data = {"x": dose, "y": rng.binomial(60, 1 - 0.95 * np.exp(-dose / 70))}
    options = {"relative": "control", "family": "binomial", "trials": 60}
    return assay(data, 0.1, "y ~ x", **options), -70 * np.log(0.9)


def error_rate(rng):
    x = np.linspace(0, 6, 9)
    data = {"x": x, "y": rng.binomial(20_000, special.ndtr(-x))}
    return assay(data, 0.002, "y ~ x", family="binomial", trials=20_000), -special.ndtri(0.002)


def constant_cv(rng):
    data = plate(sd=0, replicates=2)
    return assay(data.assign(y=data["y"] * rng.normal(1, 0.08, 16)), hill(6)), 6


def rounded(rng):
    return assay(plate(sd=2, seed=rng).eval("y = 5 * floor(y / 5 + 0.5)"), 80), 20 / 3.5 ** (
        1 / 1.3
    )


@pytest.mark.slow
@pytest.mark.parametrize("study", [sweep, one_hit, error_rate, constant_cv, rounded])
def test_it_covers(study):
    found = [study(np.random.default_rng(seed)) for seed in range(80)]
    assert np.mean([covers(*one) for one in found]) >= 0.88
    assert np.median([width(results) / answer for results, answer in found]) < 3
    assert sum(noted(results, "Far from") for results, _ in found) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"bounds": (0, 12_000)}, {"guess": (2000, 3000)}])
def test_an_experiment_finds_a_knee_that_is_a_sliver_of_the_range(start):
    options = dict(target=50, relative_width=0.03, budget=500, vectorized=True, progress=False)
    found = [quiet(run_experiment, timed, rng=seed, **start, **options) for seed in range(25)]
    assert sum(covers(results, 570) for results in found) >= 22
    assert not any(noted(results, "flat near") for results in found)


def test_three_uneven_doses_do_not_pin_the_answer_to_the_middle_one():
    x = np.repeat([0.0, 2, 11], 8)
    results = assay({"x": x, "y": np.random.default_rng(0).normal(x, 0.1)}, 5, "y ~ x")
    assert covers(results, 5) and width(results) > 0.5


@given(st.integers(0, 10**6), st.integers(0, 23))
def test_a_tiny_change_moves_the_limits_a_little(seed, row):
    data = plate(seed=seed)
    before = numbers(assay(data))
    data.loc[row, "y"] += 1e-4
    assert_allclose(numbers(assay(data)), before, rtol=0, atol=np.ptp(before) / 50)


OPTIONS = [
    {},
    {"relative": "control"},
    {"relative": "difference"},
    {"clusters": "day"},
    {"formula": "y ~ log(dose) + z"},
    {"formula": "y ~ log(dose) + C(day)", "groups": "day"},
    {"fit": {"robust": True}},
    {"groups": "day", "fit": {"common": "shape"}},
    {"groups": "day", "fit": {"common": "noise"}},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), trials=st.integers(2, 12))
def test_grouped_counts_and_their_rows_agree(options, seed, trials):
    rng = np.random.default_rng(seed)
    grouped = pd.DataFrame({"dose": np.tile([0, 1, 3, 9, 27, 81], 2), "day": np.arange(12) // 6})
    grouped["z"] = rng.normal(size=12)
    grouped["y"] = rng.binomial(trials, 1 - hill(grouped["dose"], 9) / 105)
    rows = grouped.loc[grouped.index.repeat(trials)].reset_index(drop=True)
    rows["y"] = (np.arange(len(rows)) % trials < rows["y"]).astype(int)

    def outcome(data, **more):
        try:
            results = assay(data, 0.4, family="binomial", **options, **more)
        except ValueError as refusal:
            return str(refusal)
        return results.summary_frame()[NUMBERS].to_numpy()

    expected, found = outcome(grouped, trials=trials), outcome(rows.sample(frac=1, random_state=0))
    assert isinstance(found, str) == isinstance(expected, str)
    if not isinstance(found, str):
        assert_allclose(found, expected, rtol=1e-4)


def test_the_controls_are_not_a_dose_on_the_slope():
    """A one-hit curve that is all but done by the first dose still has a benchmark dose above 0."""
    data = {"x": [0, 20, 50], "y": [18, 42, 40]}
    results = assay(data, 0.1, "y ~ x", relative="control", family="binomial", trials=50)
    one_hit = 20 * np.log(0.9) / np.log(1 - (42 - 18) / (50 - 18))
    assert 0 < results.conf_int(0.1).iloc[0, 0] < one_hit


def test_replicates_on_a_quiet_floor_do_not_set_the_noise_of_single_runs_above_it():
    x, covered = np.r_[np.linspace(0, 3000, 16), np.repeat([100, 350, 520], 4)], 0
    for rng in map(np.random.default_rng, range(40)):
        results = assay({"x": x, "y": timed(x, rng)}, 50, "y ~ x")
        covered += covers(results, 570) and width(results) < 300
    assert covered >= 35
