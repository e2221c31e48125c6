"""Slow, obvious versions of the clever parts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import model, numbers, one_stage, quiet, two_stage
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline

from isoinverse import chernoff, lr_limit
from isoinverse._numerics import penalised


def max_min(y, weight):
    """The isotonic fit, by its max-min formula."""
    n = len(y)
    mean = {(i, j): np.average(y[i:j], weights=weight[i:j]) for j in range(n + 1) for i in range(j)}
    return np.array(
        [max(min(mean[i, j] for j in range(k + 1, n + 1)) for i in range(k + 1)) for k in range(n)]
    )


def lr_by_every_gap(x, y, weight, target, loss, alpha):
    free = loss(max_min(y, weight))
    kept = []
    for k in range(len(x) + 1):
        left = np.minimum(max_min(y[:k], weight[:k]), target)
        right = np.maximum(max_min(y[k:], weight[k:]), target)
        if loss(np.r_[left, right]) - free <= lr_limit.ppf(1 - alpha):
            kept.append(k)
    edges = np.r_[x[0], x, x[-1]]
    return edges[min(kept)], edges[max(kept) + 1]


@pytest.mark.parametrize("seed", range(12))
def test_lr_interval(seed):
    rng = np.random.default_rng(seed)
    x, weight = np.sort(rng.random(18)), rng.uniform(0.5, 2, 18)
    y = x + rng.normal(0, 0.2, 18)
    data = pd.DataFrame({"x": x, "y": y})
    results = quiet(model(data, 0.5, weights=weight, direction="increasing").fit, "lr")
    sigma2 = results.nuisance["sigma2"].iloc[0]
    for alpha in (0.01, 0.2):
        expected = lr_by_every_gap(
            x, y, weight, 0.5, lambda f: weight @ (y - f) ** 2 / sigma2, alpha
        )
        assert_allclose(numbers(results, alpha)[1:], expected)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_lr_interval_uses_the_deviance(family, seed):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 20)
    if family == "binomial":
        y, target, law = rng.binomial(1, x), 0.45, stats.bernoulli
    else:
        y, target, law = rng.poisson(6 * x), 2.7, stats.poisson
    results = model(pd.DataFrame({"x": x, "y": y}), target, family=family).fit("lr")
    dispersion = results.nuisance["sigma2"].iloc[0] / law.var(target)
    expected = lr_by_every_gap(
        x, y, np.ones(20), target, lambda f: -2 * law.logpmf(y, f).sum() / dispersion, 0.05
    )
    assert_allclose(numbers(results)[1:], expected)


@pytest.mark.parametrize("half_width", [0.03, 0.08, 0.2])
def test_tsp_quantile(half_width):
    data = two_stage(lambda x: x, (0.5 - half_width, 0.5 + half_width), each=40)
    results = quiet(model(data, 0.5).fit, "tsp", sigma=0.1, slope=1)
    rng, n = np.random.default_rng(0), 600_000
    ratio = (4 * 0.1**2 / 49) ** (1 / 3) / half_width
    z = rng.normal(size=n) + ratio * chernoff.rvs(size=n, random_state=rng) * rng.normal(size=n)
    errors = 0.1 / np.sqrt(80) * z
    for alpha in (0.01, 0.05, 0.3):
        estimate, _, upper = numbers(results, alpha)
        assert upper - estimate == pytest.approx(np.quantile(abs(errors), 1 - alpha), rel=0.01)
    assert results.bse.iloc[0] == pytest.approx(errors.std(), rel=0.01)


@pytest.mark.parametrize("counts", [(15, 11, 12), (140, 131, 3)])
def test_bootstrap_of_an_untidy_second_stage(counts):
    ends = np.array([0.4, 0.6, 0.5])
    data = two_stage(lambda x: x, ends, counts)
    results = quiet(model(data, 0.5).fit, "pbtsp", n_boot=40_000, rng=0)
    second, rng = data.query("stage == 2"), np.random.default_rng(1)
    draws = [
        rng.choice(second["y"][second["x"] == x], (n, 40_000))
        for x, n in zip(ends, counts, strict=True)
    ]
    slope, intercept = np.polyfit(second["x"], np.c_[second["y"], np.concatenate(draws)], 1)
    estimate, *replicates = (0.5 - intercept) / slope
    expected = 2 * estimate - np.quantile(replicates, [0.975, 0.025])
    assert results.params.iloc[0] == pytest.approx(estimate)
    assert_allclose(numbers(results)[1:], expected, atol=0.02 * np.ptp(expected))


def test_weighted_line_is_wls():
    data = two_stage(ends=(0.42, 0.5, 0.58), each=12)
    data["w"] = np.random.default_rng(0).uniform(0.5, 2, len(data))
    second = data.query("stage == 2")
    intercept, slope = sm.WLS(second["y"], sm.add_constant(second["x"]), second["w"]).fit().params
    found = quiet(model(data, weights="w").fit, "pbtsp").params.iloc[0]
    assert found == pytest.approx((0.35 - intercept) / slope)


def test_variance_of_replicates_is_the_pooled_one():
    data = one_stage(lambda x: np.exp(5 * x), n=6).loc[np.repeat(range(6), 4)]
    data["y"] += np.random.default_rng(0).normal(size=24)
    found = quiet(model(data, 20).fit, "lr").nuisance["sigma2"].iloc[0]
    assert found == pytest.approx(data.groupby("x")["y"].var().mean())


def test_spline_path_solves_the_normal_equations():
    data = one_stage(n=40)
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    matrix = penalised.basis(x, 8)
    assert_allclose(
        matrix, BSpline.design_matrix(x, np.arange(-3, 12) / 8, 3).toarray(), atol=1e-14
    )
    gram, second = matrix.T @ matrix, np.diff(np.eye(11), 2, axis=0)
    line = np.c_[np.ones(11), np.arange(11)]
    shape = penalised.Shape(np.zeros(11), line, np.linalg.pinv(second))
    smoother = penalised.Smoother(penalised.NormalEquations.of(matrix, y, np.ones(40)), shape)
    for index in (20, 35, 45):
        system = gram + smoother.penalty[index] * second.T @ second
        coef = np.linalg.solve(system, matrix.T @ y)
        assert_allclose(smoother.vectors @ smoother.coefs[index] + smoother.base, coef, atol=1e-8)
        assert smoother.rss[index] == pytest.approx(y @ (y - matrix @ coef))
        assert smoother.edf[index] == pytest.approx(np.linalg.solve(system, gram).trace())
