"""Every interval comes from one posterior by one rule, so they agree and their levels nest."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DOSES,
    NUMBERS,
    assay,
    covers,
    hill,
    model,
    noted,
    numbers,
    plate,
    quiet,
    stacked,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from isoinverse._spline import predictor

ALPHAS = (0.3, 0.1, 0.05, 0.01)


def study(seed, counts=False):
    """A random curve that falls through 0.5, from gentle to a step, on a random design."""
    rng = np.random.default_rng(seed)
    x = np.repeat(np.linspace(0, 1, rng.integers(4, 10)), rng.integers(1, 4))
    mean = 0.05 + 0.9 * special.expit(np.exp(rng.uniform(1, 4.5)) * (rng.uniform(0.3, 0.7) - x))
    y = rng.binomial(25, mean) if counts else rng.normal(mean, rng.uniform(0.005, 0.06))
    options = {"family": "binomial", "trials": 25} if counts else {}
    return pd.DataFrame({"x": x, "y": y, "z": rng.normal(size=len(x))}), options


def assert_nested(limits):
    lower, upper = np.transpose([np.ravel(limits(alpha)).astype(float) for alpha in ALPHAS])
    assert np.all(lower[1:] <= lower[:-1]) and np.all(upper[1:] >= upper[:-1])


@given(st.integers(0, 10**6), st.booleans())
def test_the_band_crosses_the_target_at_the_limits(seed, counts):
    data, options = study(seed, counts)
    results = assay(data, 0.5, "y ~ x", fit={"method": "spline"}, **options)
    _, lower, upper = numbers(results).clip(0, 1)
    x = np.linspace(0, 1, 2001)
    band = results.get_prediction(x).summary_frame()
    held = x[(band["mean_ci_lower"] <= 0.5) & (band["mean_ci_upper"] >= 0.5)]
    assert_allclose(held[[0, -1]], [lower, upper], atol=0.01 * (upper - lower) + 1e-3)


@given(st.integers(0, 10**6))
def test_a_calibration_holds_the_interval_and_tends_to_it(seed):
    results = assay(study(seed)[0], 0.5, "y ~ x", fit={"method": "spline"})
    _, lower, upper = numbers(results)
    one, many = (results.calibrate([0.5] * n, samples=[0] * n).iloc[0] for n in (1, 20_000))
    assert one["ci_lower"] <= lower + 1e-4 and upper - 1e-4 <= one["ci_upper"]
    assert_allclose(many[NUMBERS].tolist(), numbers(results), atol=0.02 * (upper - lower))


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_the_levels_of_every_question_nest(seed, counts):
    data, options = study(seed, counts)
    both = stacked([data.assign(g="a"), study(seed + 1, counts)[0].assign(g="b")])
    alone = assay(data, 0.5, "y ~ x", fit={"method": "spline"}, **options)
    reading = ([12], {"trials": 25}) if counts else ([0.8], {})
    assert_nested(alone.conf_int)
    assert_nested(assay(data, 0.3, "y ~ x", relative="span", **options).conf_int)
    assert_nested(lambda a: alone.calibrate(reading[0], alpha=a, **reading[1])[NUMBERS[1:]])
    assert_nested(lambda a: alone.get_prediction([0.4]).summary_frame(a).iloc[0, 2:4])
    for common in None, "shape":
        fit = {"method": "spline", "common": common}
        groups = assay(both, 0.5, "y ~ x", groups="g", fit=fit, **options)
        assert_nested(lambda a, groups=groups: quiet(groups.compare_groups, alpha=a)[NUMBERS[1:]])


def test_a_contrast_of_two_gaps_spans_both():
    data = stacked(plate(lambda d: 100 - 90 * (d > 15), 2, seed=g, g=g) for g in range(2))
    row = assay(data, groups="g").compare_groups().iloc[0]
    assert_allclose(row[NUMBERS[1:]].tolist(), [9 / 27, 27 / 9], rtol=0.01)


def test_a_sharp_fall_at_the_last_doses_is_not_taken_for_noise():
    dose, rng = 3.0 ** np.arange(9), np.random.default_rng(1)
    plates = ({"dose": dose, "y": rng.normal(np.where(dose > 1000, 4, 80), 4)} for _ in range(30))
    assert sum(729 <= numbers(assay(data, 40))[0] <= 2187 for data in plates) >= 26


def test_a_steep_curve_between_doses_is_covered():
    middles = np.geomspace(9, 27, 60)
    found = [
        covers(assay(plate(lambda d, m=m: hill(d, m, 12), seed=seed)), m)
        for seed, m in enumerate(middles)
    ]
    assert np.mean(found) >= 0.87


def test_precise_readings_are_not_taken_to_be_rounded():
    x = np.repeat([0.0, 10, 20, 30, 40], 4)
    data = {"x": x, "y": np.random.default_rng(0).normal(2 * x, 0.002)}
    assert numbers(assay(data, 3, "y ~ x", relative="sd"))[0] == pytest.approx(0.003, rel=0.6)


def test_batches_that_all_live_or_all_die_count_as_batches():
    x, rng = np.repeat(np.arange(6.0), 5), np.random.default_rng(0)
    tanks = [{"x": x, "y": 30 * rng.binomial(1, special.expit(x - 2.5))} for _ in range(40)]
    found = [assay(data, 0.5, "y ~ x", family="binomial", trials=30) for data in tanks]
    assert sum(covers(results, 2.5) for results in found) >= 35


def test_a_group_in_one_cluster_is_warned_of():
    data = stacked(plate(seed=g, g=g, plate=g) for g in range(3))
    results = assay(data, groups="g", clusters="plate", fit={"common": "shape"})
    assert results.summary_frame()["warning"].str.contains("single cluster").all()
    assert quiet(results.compare_groups)["status"].eq("undetermined").all()


def test_after_a_common_shape_the_next_runs_go_to_three_doses():
    data = stacked(plate(lambda d, m=m: hill(d, m), seed=m, g=m) for m in (10, 30))
    design = assay(data, groups="g", fit={"common": "shape"}).next_stage(9)
    assert design.groupby("g")["dose"].nunique().tolist() == [3, 3]


def test_a_table_of_means_is_not_expanded():
    table = {"dose": DOSES, "y": hill(DOSES), "s": 3000.0, "n": 10**12}
    results = quiet(model(table, 55, "y ~ log(dose)", sd="s", replicates="n").fit)
    assert results.summary_frame()["nobs"].iloc[0] == 8 * 10**12 and covers(results, 20)
    assert not noted(results, "converge")


@pytest.mark.parametrize("options", [{}, {"clusters": "day"}], ids=str)
def test_absorbing_a_factor_changes_no_number(monkeypatch, options):
    rng = np.random.default_rng(0)
    data = stacked(plate(replicates=1, seed=f, f=f, day=np.arange(8) % 4) for f in range(30))
    data = data.assign(z=rng.normal(size=240), y=data["y"] + rng.normal(0, 5, 30)[data["f"]])

    def figures():
        results = assay(data, 55, "y ~ log(dose) + C(f) + z", at={"f": 7}, **options)
        band = results.get_prediction(data[:20]).summary_frame()
        return np.r_[
            numbers(results), results.covariates.to_numpy().ravel(), band.to_numpy().ravel()
        ]

    absorbed = figures()
    monkeypatch.setattr(predictor, "MOST_DENSE", 100)
    assert_allclose(absorbed, figures(), rtol=2e-3, atol=0.02)


def test_a_benchmark_dose_keeps_off_the_baseline_when_the_controls_are_few():
    """At the baseline the extra risk is nil, however little is known of the background rate."""
    data = {"x": [0, 10, 20, 40, 80, 160], "y": [0, 1, 0, 2, 2, 3]}
    results = assay(data, 0.1, "y ~ x", relative="control", family="binomial", trials=4)
    assert results.conf_int().iloc[0, 0] > 0
