import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    DOSES,
    assay,
    covers,
    hill,
    model,
    noted,
    numbers,
    one_stage,
    plate,
    quadratic,
    quiet,
    two_stage,
    width,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from isoinverse import AssumptionWarning


@given(st.integers(0, 10**6), st.integers(4, 60), st.floats(0.01, 1), st.sampled_from([1, -1]))
def test_curve_is_monotone_and_passes_through_the_estimate(seed, n, sd, sign):
    data = one_stage(lambda x: np.tanh(8 * x - 4), n, sd, seed).eval(f"y = {sign} * y")
    direction = "increasing" if sign > 0 else "decreasing"
    results = quiet(model(data, 0.1, direction=direction).fit, "spline")
    assert np.all(sign * np.diff(results.predict(np.linspace(0, 1, 1001))) >= -1e-12)
    estimate, lower, upper = numbers(results, 0.5)
    if np.isfinite(estimate):
        assert lower <= estimate <= upper
        assert lower in data["x"].to_numpy() or results.predict(estimate)[0] == pytest.approx(0.1)


def test_on_a_line_it_is_a_little_wider_than_least_squares():
    data = one_stage(lambda x: x, n=400)
    _, lower, upper = numbers(model(data, 0.5).fit("spline"))
    assert 1 < (upper - lower) / (2 * 1.96 * 0.1 / np.sqrt(400)) < 2.5


def test_strongly_skewed_x():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 2.5, 300)
    data = pd.DataFrame({"x": x, "y": x / (x + 0.2) + rng.normal(0, 0.05, 300)})
    _, lower, upper = numbers(quiet(model(data, 0.5).fit, "spline"))
    assert 0.17 < lower < 0.2 < upper < 0.23


def test_knots_are_added_for_a_sharp_curve():
    data = one_stage(lambda x: np.tanh(40 * (x - 0.5)) + x, n=3000, sd=0.01)
    _, lower, upper = numbers(model(data, np.tanh(0.8) + 0.52).fit("spline"), 0.01)
    assert 0.519 < lower < 0.52 < upper < 0.521


def test_a_curve_too_rough_for_it_falls_back_on_lr():
    data = one_stage(lambda x: x + np.sin(900 * x) / 1000, n=2000, sd=1e-5)
    with pytest.warns(AssumptionWarning, match="too rough"):
        results = model(data, 0.5035).fit("spline")
    assert_allclose(numbers(results), numbers(model(data, 0.5035).fit("lr")))


@pytest.mark.parametrize("method", ["osp", "lr", "spline"])
@pytest.mark.parametrize("variance", ["constant", "local"])
def test_many_rows(method, variance):
    rng = np.random.default_rng(1)
    x = rng.random(100_000)
    data = pd.DataFrame({"x": x, "y": quadratic(x) + rng.normal(0, 0.1, len(x))})
    results = model(data).fit(method, variance=variance)
    _, lower, upper = numbers(results, 0.01)
    assert 0.48 < lower < 0.5 < upper < 0.52
    assert_allclose(results.nuisance[["sigma2", "slope"]].iloc[0], [0.01, 1.2], rtol=0.06)


@pytest.mark.parametrize("method", ["osp", "lr", "spline"])
@pytest.mark.parametrize("answer", [0.2, 0.8])
def test_local_variance_follows_the_noise(method, answer):
    x = np.linspace(0, 1, 600)
    data = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(x, 0.01 * np.exp(3 * x))})
    sigma2 = model(data, answer).fit(method, variance="local").nuisance["sigma2"].iloc[0]
    assert np.sqrt(sigma2) == pytest.approx(0.01 * np.exp(3 * answer), rel=0.2)


@pytest.mark.parametrize("method", ["auto", "lr", "spline"])
def test_engel(method):
    data = sm.datasets.engel.load_pandas().data
    with pytest.warns(AssumptionWarning, match="serially correlated"):  # neighbours are alike
        results = model(data, 600, "foodexp ~ income").fit(method, variance="local")
    estimate, lower, upper = numbers(results)
    slope, intercept = np.polyfit(np.log(data["income"]), np.log(data["foodexp"]), 1)
    assert estimate == pytest.approx(np.exp((np.log(600) - intercept) / slope), rel=0.06)
    assert 800 < lower < estimate < upper < 1030


@pytest.mark.parametrize(
    ("data", "options", "method"),
    [
        (one_stage(), {}, "osp"),
        (two_stage(), {}, "pbtsp"),
        (two_stage(ends=(0.4, 0.5, 0.6)), {}, "spline"),
        (pd.concat([one_stage(n=7, seed=seed) for seed in range(6)]), {}, "spline"),
        (one_stage(sd=0.3).eval("y = y > 0.4"), {"family": "binomial"}, "spline"),
    ],
)
def test_auto(data, options, method):
    results = quiet(model(data, **options).fit)
    assert results.method == method
    assert f'{method}, chosen by "auto"' in str(results.summary())


def test_on_a_logistic_it_is_nearly_as_short_as_the_parametric_fit():
    def logistic(u, top, bottom, at_55, slope):
        odds = (top - 55) / (55 - bottom) * np.exp(slope * (u - at_55))
        return bottom + (top - bottom) / (1 + odds)

    ratios = []
    for seed in range(40):
        data = plate(seed=seed)
        _, cov = optimize.curve_fit(logistic, np.log(data["dose"]), data["y"], (100, 10, 3, 1))
        theirs = 2 * stats.t.isf(0.025, 20) * np.sqrt(cov[2, 2])
        ratios.append(np.ptp(np.log(numbers(assay(data))[1:])) / theirs)
    assert 1 < np.median(ratios) < 1.35


def test_controls_count_toward_the_noise():
    """The same doses, beside controls that agree closely, scatter as they do, or scatter more."""
    for seed in range(5):
        data, widths = plate(hill, 3, 1, 8, seed), []
        for factor in 0.3, 1, 3:
            y = data["y"].where(data["dose"] > 0, 100 + factor * (data["y"] - 100))
            widths.append(width(assay(data.assign(y=y), fit={"variance": "constant"})))
        assert widths[0] < widths[1] < widths[2] > 1.5 * widths[0]


def test_a_detection_limit_beside_doses_where_all_respond():
    data = {"dose": 10.0 ** np.arange(7), "y": [5, 19, 20, 20, 20, 20, 20]}
    results = assay(data, 0.95, family="binomial", trials=20)
    _, lower, upper = numbers(results)
    assert 1 < lower < 10 < upper < 300  # the data allow 95% anywhere past the first dose
    x, y = results.plot().axes[0].collections[0].get_paths()[0].vertices.T
    edges = [[pick(y[x == at]) for at in np.unique(x)] for pick in (np.max, np.min)]
    assert np.diff(edges).min() >= -1e-12
    crossings = [np.interp(0.95, edge, np.unique(x)) for edge in edges]
    assert_allclose(crossings, [lower, upper], rtol=0.01)


@pytest.mark.slow
def test_steep_is_not_a_jump_and_a_jump_is_still_covered():
    steep = [assay(plate(lambda dose: hill(dose, 15, 3), seed=seed)) for seed in range(50)]
    assert sum(noted(results, "jumps") for results in steep) <= 2
    places = np.geomspace(*DOSES[3:5], 102)[1:-1]
    jumps = [
        covers(assay(plate(lambda dose, at=at: 100 - 90 * (dose > at), seed=seed)), at)
        for seed, at in enumerate(places)
    ]
    assert np.mean(jumps) >= 0.93


def test_four_steep_doses_tell_two_targets_apart():
    data = {"dose": [4, 9, 18, 27], "y": [0, 2, 45, 56]}
    results = assay(data, [0.1, 0.5], family="binomial", trials=63)
    limits, (low, high) = results.conf_int(), results.params
    assert low < limits.iloc[1, 0] and limits.iloc[0, 1] < high


def test_the_band_stays_wide_at_the_last_dose_where_all_respond():
    """Thirty responses out of thirty would still leave a proportion of 0.98 plausible."""
    data = {"dose": [0, 1, 3, 10, 30, 100], "y": [0, 0, 0, 7, 10, 10]}
    results = assay(data, 0.5, family="binomial", trials=10)
    lower = results.get_prediction({"dose": [70, 90, 99, 100]}).summary_frame()["mean_ci_lower"]
    assert 0.98**30 > 0.05
    assert lower.between(0.8, 0.98).all()
