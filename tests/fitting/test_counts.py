import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import METHODS, NUMBERS, ONE_STAGE, assay, covers, model, noted, numbers, quiet, status
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

from isoinverse import RangeWarning


def counts(seed=0):
    x = np.r_[np.linspace(0, 1, 16), 0.4, 0.6]
    n = np.r_[np.full(16, 8), 60, 60]
    y = np.random.default_rng(seed).binomial(n, expit(8 * (x - 0.5)))
    return pd.DataFrame({"x": x, "y": y, "n": n, "stage": np.r_[np.ones(16), 2, 2]})


def as_single_trials(data):
    rows = data.loc[data.index.repeat(data["n"])]
    return rows.assign(y=rows.groupby(level=0).cumcount() < rows["y"]).drop(columns="n")


def doses(successes, n=20):
    return pd.DataFrame({"x": np.arange(len(successes)), "y": successes, "n": n})


@pytest.mark.parametrize("method", METHODS)
def test_every_layout_of_binomial_data_agrees(method):
    data = counts()
    rows = as_single_trials(data).sample(frac=1, random_state=0)
    layouts = [
        model(rows, 0.4, family="binomial"),
        model(rows.astype({"y": int}), 0.4, family=sm.families.Binomial()),
        model(data.eval("y = y / n"), 0.4, family="binomial", weights="n"),
    ]
    expected = numbers(quiet(model(data, 0.4, family="binomial", trials="n").fit, method, rng=0))
    for layout in layouts:
        assert_allclose(numbers(quiet(layout.fit, method, rng=0)), expected)


@pytest.mark.parametrize("method", METHODS)
def test_counting_failures_gives_the_same_answer(method):
    data = counts()
    rising = model(data, 0.4, family="binomial", trials="n")
    falling = model(data.eval("y = n - y"), 0.6, family="binomial", trials="n")
    found = [numbers(quiet(m.fit, method, n_boot=50_000, rng=0)) for m in (rising, falling)]
    assert_allclose(*found, atol=3e-3 if method == "pbtsp" else 1e-7)


def test_variance_comes_from_the_family():
    table = model(counts(), 0.4, family="binomial", trials="n")
    results = quiet(table.fit, "osp", slope=2)
    estimate, _, upper = numbers(results)
    assert results.nuisance["sigma2"].iloc[0] == pytest.approx(0.4 * 0.6)
    assert upper - estimate == pytest.approx(0.998181 * (0.24 / 15 / 8) ** (1 / 3))


@pytest.mark.parametrize("slope", [3, -3])
def test_poisson_spline_is_near_the_glm(slope):
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(0).poisson(6 * np.exp(slope * (x - 0.5)))
    intercept, rate = sm.GLM(y, sm.add_constant(x), sm.families.Poisson()).fit().params
    results = model(pd.DataFrame({"x": x, "y": y}), 6, family="poisson").fit()
    assert results.params.iloc[0] == pytest.approx((np.log(6) - intercept) / rate, abs=0.02)
    assert results.nuisance["slope"].iloc[0] == pytest.approx(6 * slope, rel=0.25)


@pytest.mark.parametrize("method", ONE_STAGE)
@pytest.mark.parametrize("target", [0.2, 0.5, 0.9])
def test_perfect_separation_gives_the_gap(method, target):
    table = model(doses([0, 0, 0, 20, 20, 20]), target, family="binomial", trials="n")
    estimate, lower, upper = numbers(quiet(table.fit, method))
    assert 2 < estimate <= 3
    if (method, target) == ("spline", 0.9):
        # At 90%, 20 of 20 has a chance of 12%, so x = 3 is not ruled out. 40 of 40 has 1.5%.
        assert lower == pytest.approx(2)
        assert 3 < upper < 4
    else:
        assert (lower, upper) == pytest.approx((2, 3))


def test_none_and_all_respond_at_the_ends():
    results = model(doses([0, 0, 3, 10, 17, 20, 20]), 0.5, family="binomial", trials="n").fit()
    estimate, lower, upper = numbers(results)
    assert estimate == pytest.approx(3)  # by symmetry
    assert 2.3 < lower < 2.8 < 3.2 < upper < 3.7


def test_a_separated_second_stage_does_not_collapse_the_bootstrap():
    data = counts()
    data.loc[data["stage"] == 2, "y"] = 0, 60
    results = quiet(model(data, 0.5, family="binomial", trials="n").fit, "pbtsp", rng=0)
    _, lower, upper = numbers(results)
    assert lower < 0.49 < 0.51 < upper


def test_no_response_at_all_needs_a_direction():
    with pytest.raises(ValueError, match="constant.*give direction"):
        model(doses([0] * 5), 0.5, family="binomial", trials="n")
    with pytest.warns(RangeWarning):
        results = model(
            doses([0] * 5), 0.5, family="binomial", trials="n", direction="increasing"
        ).fit()
    assert (status(results), numbers(results)[1]) == ("above_range", 4)


DESIGNS = {
    "batches at few doses": (np.repeat(np.linspace(0, 1, 6), 5), "binomial"),
    "one batch at many doses": (np.linspace(0, 1, 30), "binomial"),
    "counts": (np.linspace(0, 1, 100), "poisson"),
}


def dispersed(design, extra, rng):
    x, family = DESIGNS[design]
    if family == "poisson":
        y = rng.poisson((2 + 8 * x) * (rng.gamma(2, 1 / 2, len(x)) if extra else 1))
        return model(pd.DataFrame({"x": x, "y": y}), 6, family=family)
    p = expit(4 * (x - 0.5))
    y = rng.binomial(30, rng.beta(8 * p, 8 * (1 - p)) if extra else p)
    return model(pd.DataFrame({"x": x, "y": y}), 0.5, family=family, trials=30)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_overdispersion_is_noted_and_allowed_for(design):
    rng = np.random.default_rng(0)
    fits = [quiet(dispersed(design, True, rng).fit) for _ in range(150)]
    _, lower, upper = pd.concat([fit.summary_frame() for fit in fits])[NUMBERS].to_numpy().T
    assert np.mean([noted(fit, "overdispersed") for fit in fits]) > 0.85
    assert np.mean((lower <= 0.5) & (upper >= 0.5)) > 0.9
    sound = [quiet(dispersed(design, False, rng).fit) for _ in range(150)]
    assert np.mean([noted(fit, "overdispersed") for fit in sound]) < 0.08


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (doses([1, 5, 21]), {"trials": "n"}, r"'y' holds 21 \(row 2\).*more successes than.*'n'"),
        (doses([0.1, 0.5, 0.9]), {"trials": "n"}, "'y' holds 0.1.*Multiply a proportion"),
        (doses([0.1, 0.5, 0.9]), {}, "'y' holds 0.1.*pass trials="),
        (doses([10, 50, 90]), {}, "'y' holds 10.*percentages"),
        (doses([1, 5, 9]), {"trials": "n", "target": 50}, "percentage of 50, use 0.5"),
        (doses([1, 5, 9], n=20.5), {"trials": "n"}, "trials are whole"),
        (doses([1, -5, 9]), {"family": "poisson"}, "cannot be negative"),
        (doses([1, 5.5, 9]), {"family": "poisson"}, "whole count"),
    ],
)
def test_impossible_counts(data, options, words):
    with pytest.raises(ValueError, match=words):
        model(data, **{"target": 0.5, "family": "binomial", **options})


def test_separated_trials_leave_room_for_a_gentle_curve():
    """Under a probit with its 90% point at 11.28, all these successes are no surprise."""
    x = np.r_[np.linspace(6, 10, 10), np.linspace(10.25, 13.85, 22)]
    assert ndtr(x[x > 10] - 10).prod() > 0.05
    results = assay({"x": x, "y": x > 10.1}, 0.9, "y ~ x", family="binomial")
    assert covers(results, 11.28)
