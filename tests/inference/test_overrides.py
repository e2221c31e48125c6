import numpy as np
import pandas as pd
import pytest
from helpers import (
    NONPARAMETRIC,
    ONE_STAGE,
    model,
    noted,
    numbers,
    one_stage,
    quiet,
    status,
    two_stage,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from isoinverse import AssumptionWarning, RangeWarning


@pytest.mark.parametrize("method", NONPARAMETRIC)
@pytest.mark.parametrize("sign", [1, -1])
def test_target_never_reached(method, sign):
    data = two_stage(lambda x: x, (0.9, 1.0)).eval(f"y = {sign} * y")
    with pytest.warns(RangeWarning, match="does not reach"):
        results = model(data, sign * 1.5).fit(method)
    estimate, lower, upper = numbers(results)
    assert (status(results), np.isnan(estimate), upper) == ("above_range", True, np.inf)
    assert 0.9 < lower <= 1
    assert results.next_stage(10)["x"].max() == 1


@pytest.mark.parametrize("method", NONPARAMETRIC)
def test_target_already_passed(method):
    with pytest.warns(RangeWarning, match="already past"):
        results = model(two_stage(lambda x: x, (0.0, 0.1)), -0.5).fit(method)
    estimate, lower, upper = numbers(results)
    assert (status(results), np.isnan(estimate), lower) == ("below_range", True, -np.inf)
    assert 0 <= upper < 0.1


@pytest.mark.parametrize("method", ONE_STAGE)
def test_one_sided_limit_is_a_real_one(method):
    data = one_stage(lambda x: np.minimum(x, 0.5), sd=0.1, seed=3)
    results = quiet(model(data, data["y"].tail(5).max() + 0.01).fit, method)
    assert status(results) == "above_range"
    assert 0.5 < numbers(results, 0.01)[1] < numbers(results, 0.5)[1]


@pytest.mark.parametrize("method", ONE_STAGE)
def test_bounds_cut_limits_and_hide_an_answer_outside_them(method):
    data = one_stage()
    estimate, lower, upper = numbers(model(data).fit(method))
    cut = model(data, bounds=(0, (estimate + upper) / 2)).fit(method)
    assert status(cut) == "at_bound"
    assert_allclose(numbers(cut), [estimate, lower, (estimate + upper) / 2])
    assert status(quiet(model(data, bounds=(0, 0.3)).fit, method)) == "above_range"


@pytest.mark.parametrize("method", NONPARAMETRIC)
@pytest.mark.parametrize(("curve", "answer"), [(lambda x: x, 0.455), (np.exp, 0.53)])
def test_noise_free_data(method, curve, answer):
    results = model(two_stage(curve, sd=0), curve(answer)).fit(method)
    estimate, lower, upper = numbers(results)
    assert lower <= answer <= upper
    assert max(upper - lower, abs(estimate - answer)) < 1.1 / 49
    assert method in ("lr", "spline") or noted(results, "noise")
    assert results.next_stage(4)["x"].nunique() > 1


@pytest.mark.parametrize("method", ONE_STAGE)
def test_plateau_at_the_target(method):
    x = np.arange(31.0)
    data = pd.DataFrame({"x": x, "y": np.minimum(x, 10) + np.maximum(x - 20, 0)})
    results = quiet(model(data, 10).fit, method)
    estimate, lower, upper = numbers(results)
    assert noted(results, "flat at the target from x=10 to 20")
    assert lower <= 10 <= estimate <= 20 <= upper
    assert method == "spline" or estimate == 10


@pytest.mark.parametrize("method", ["tsp", "pbtsp"])
def test_second_stage_that_misses(method):
    with pytest.warns(AssumptionWarning) as caught:
        results = model(two_stage(lambda x: x, (0.2, 0.35), sd=0.02), 0.5).fit(method, rng=0)
    assert "missed the target" in str(caught[0].message)
    assert results.params.iloc[0] == pytest.approx(0.5, abs=0.03)
    x = results.next_stage(4)["x"]
    assert x.min() < 0.5 < x.max()


@pytest.mark.parametrize("method", ["tsp", "pbtsp"])
@pytest.mark.parametrize("means", [(0.4, 0.3), (0.299, 0.3)])
def test_useless_line_falls_back_to_stage_one(method, means):
    data = two_stage(each=10)
    data.loc[data["stage"] == 2, "y"] = np.repeat(means, 10) + np.tile([-0.1, 0.1], 10)
    with pytest.warns(AssumptionWarning, match="are stage one's"):
        results = model(data).fit(method)
    assert_allclose(numbers(results), numbers(model(data).fit("osp")))


@pytest.mark.parametrize("method", ONE_STAGE)
@pytest.mark.parametrize("sd", [0, 0.02, 0.1])
def test_jump_between_two_doses(method, sd):
    x = np.repeat([1.0, 2, 4, 8, 16, 32], 5)
    data = pd.DataFrame({"x": x, "y": (x > 5) + np.random.default_rng(0).normal(0, sd, 30)})
    estimate, *limits = numbers(quiet(model(data, 0.5, "y ~ np.log(x)").fit, method))
    assert limits == [4, 8]
    assert 4 < estimate < 8 if method == "spline" else estimate == 8


@pytest.mark.parametrize("method", ONE_STAGE)
def test_jump_on_a_rising_background(method):
    results = model(one_stage(lambda x: x + 0.5 * (x > 0.5), sd=0.03), 0.6).fit(method)
    assert_allclose(numbers(results)[1:], [24 / 49, 25 / 49], atol=0.001 * (method == "spline"))


def test_a_lone_third_level_is_fitted():
    results = model(two_stage(ends=(0.42, 0.58, 0.5), each=(25, 24, 1))).fit("pbtsp", rng=0)
    assert_allclose(numbers(results), numbers(model(two_stage()).fit("pbtsp", rng=0)), atol=0.01)


def test_doses_that_differ_by_rounding_error_are_one_dose():
    data = pd.concat([one_stage(n=11, seed=seed) for seed in range(2)]).round(12)
    computed = data.assign(x=np.r_[np.arange(11) / 10, np.arange(11) * 0.1])
    assert computed["x"].nunique() > 11
    assert_allclose(model(computed).fit("lr").nuisance, model(data).fit("lr").nuisance)


def test_a_zero_weight_drops_the_row():
    data = one_stage().assign(w=1.0)
    data.loc[20:24, ["y", "w"]] = 99, 0
    results = model(data, weights="w").fit()
    assert (results.nobs, noted(results, "5 row(s) with zero weights")) == (45, True)
    assert_allclose(numbers(results), numbers(model(data.query("w > 0")).fit()))


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-6, 0.5, 1, 2, 3, 4, 7, 1e4]),
            st.integers(0, 4),
            st.sampled_from([1, 1, 1, 2]),
        ),
        min_size=4,
        max_size=30,
    ),
    st.sampled_from(
        [
            {},
            {"family": "poisson"},
            {"family": "binomial", "trials": 4},
            {"formula": "y ~ np.log(x)"},
        ]
    ),
    st.sampled_from([0.5, 0.25, 0.99]),
    st.sampled_from(NONPARAMETRIC),
    st.sampled_from(["constant", "constant", "local"]),
)
def test_any_small_table_gives_an_answer_or_a_reason(rows, options, target, method, variance):
    data = pd.DataFrame(rows, columns=["x", "y", "stage"])
    try:
        results = quiet(
            model(data, target, **options).fit, method, variance=variance, n_boot=50, rng=0
        )
    except ValueError as error:
        assert type(error) is ValueError
        assert str(error).endswith(".")  # one of ours, and not numpy's
        return
    estimate, lower, upper = numbers(results)
    assert lower <= upper
    assert np.isnan(estimate) == status(results).endswith(("range", "no_trend"))
    assert np.isfinite(results.next_stage(6)["x"]).all()
    assert np.isfinite(results.fittedvalues).all()
    assert max(map(len, str(results.summary()).splitlines())) <= 80
