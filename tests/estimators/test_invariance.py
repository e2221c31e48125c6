import numpy as np
import pytest
from helpers import METHODS, NONPARAMETRIC, model, numbers, quiet, two_stage
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

# These curves have no asymptotes, so the logistic has tests of its own in tests/parametric.
methods = pytest.mark.parametrize("method", [*NONPARAMETRIC, "linear"])
units = st.floats(-9, 9).map(lambda power: 10**power)
shifts = st.floats(-2000, 2000)
variances = st.sampled_from(["constant", "local"])


@st.composite
def experiments(draw):
    seed, power = draw(st.integers(0, 10**6)), draw(st.floats(0.5, 3))
    data = two_stage(lambda x: x**power, sd=draw(st.floats(0.01, 0.3)), seed=seed)
    rng, first = np.random.default_rng(seed), data["stage"] == 1
    if draw(st.booleans()):  # uneven x with ties
        data.loc[first, "x"] = np.sort(rng.beta(1, 2, 50).round(2))
        data["y"] = data["x"] ** power + rng.normal(0, 0.1, len(data))
    data["w"] = rng.uniform(0.5, 2, len(data)) if draw(st.booleans()) else 1.0
    return data, 0.5**power


def fit(data, target, method, variance):
    return quiet(model(data, target, weights="w").fit, method, variance=variance, n_boot=300, rng=0)


@methods
@given(experiments(), units, shifts, variances)
def test_units_of_x(method, experiment, unit, shift, variance):
    data, target = experiment
    before = fit(data, target, method, variance)
    after = fit(data.assign(x=(data["x"] + shift) * unit), target, method, variance)
    assert_allclose(numbers(after) / unit - shift, numbers(before), atol=1e-6)
    assert_allclose(after.next_stage(6)["x"] / unit - shift, before.next_stage(6)["x"], atol=1e-6)
    assert_allclose(after.nuisance * [1, unit, 1 / unit], before.nuisance, rtol=1e-4, atol=1e-7)


@methods
@given(experiments(), units, shifts, st.sampled_from([1, -1]), variances)
def test_units_and_sign_of_y(method, experiment, unit, shift, sign, variance):
    (data, target), unit = experiment, sign * unit
    before = fit(data, target, method, variance)
    after = fit(
        data.assign(y=(data["y"] + shift) * unit), (target + shift) * unit, method, variance
    )
    assert_allclose(numbers(after), numbers(before), atol=1e-6)
    assert_allclose(after.nuisance / [unit**2, unit, 1], before.nuisance, rtol=1e-4, atol=1e-7)


@methods
@given(experiments(), st.integers(0, 1000), units, variances)
def test_row_order_and_scale_of_weights(method, experiment, seed, unit, variance):
    data, target = experiment
    shuffled = data.sample(frac=1, random_state=seed).eval(f"w = w * {unit}")
    expected = numbers(fit(data, target, method, variance))
    assert_allclose(numbers(fit(shuffled, target, method, variance)), expected, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@given(experiments(), st.lists(st.floats(0.001, 0.9), min_size=2, max_size=5), variances)
def test_levels_nest(method, experiment, alphas, variance):
    results = fit(*experiment, method, variance)
    lower, upper = np.array([numbers(results, alpha)[1:] for alpha in sorted(alphas)]).T
    assert np.all(lower[:-1] <= lower[1:] + 1e-12)
    assert np.all(upper[:-1] >= upper[1:] - 1e-12)
    assert np.all(lower <= upper)
