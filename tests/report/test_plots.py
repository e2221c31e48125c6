import io

import numpy as np
import pytest
from helpers import METHODS, model, numbers, quiet, two_stage
from matplotlib import pyplot
from numpy.testing import assert_allclose


def drawn(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label().startswith(label)]


@pytest.mark.parametrize("method", METHODS)
def test_plot_shows_the_results_in_the_users_units(method):
    data = two_stage().eval("x = exp(5 * x)").eval("y = -y")
    results = model(data, -0.35, "y ~ np.log(x)").fit(method, rng=0)
    _, ax = pyplot.subplots()
    assert results.plot(ax, alpha=0.1) is ax.figure
    estimate, *limits = numbers(results, 0.1)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("x", "y", "log")
    assert_allclose(drawn(ax, "estimate")[0], [[estimate, -0.35]])
    assert_allclose(drawn(ax, "90% interval")[0][:, 0], limits)
    assert_allclose(drawn(ax, "stage 1")[0], data[["x", "y"]][:50])
    assert len(ax.collections) == (method == "spline")  # the band
    ends = [line[0, 0] for line in drawn(ax, "L and U")]
    assert_allclose(ends, np.exp([2.1, 2.9]) if method.endswith("tsp") else [])


@pytest.mark.parametrize(
    ("method", "title"),
    [("osp", "LR profile"), ("pbtsp", "Bootstrap"), ("spline", "Spline profile")],
)
def test_diagnostics(method, title):
    results = model(two_stage()).fit(method, variance="local", rng=0)
    residuals, variance, interval = results.plot_diagnostics().axes
    assert_allclose(drawn(residuals, "stage 1")[0][:, 1], results.resid[:50], atol=1e-12)
    x, assumed = drawn(variance, "assumed")[0].T
    at = results.model.fit("osp").params if method == "pbtsp" else results.params
    assert_allclose(np.interp(at, x, assumed), results.nuisance["sigma2"], rtol=1e-3)
    assert interval.get_title().startswith(title)


@pytest.mark.parametrize("method", ["lr", "spline"])
@pytest.mark.parametrize("target", [0.001, 0.4, 0.999])
def test_counts_with_a_control_can_be_saved(method, target):
    data = {"x": [0, 1, 3, 10, 30, 100], "y": [0, 2, 5, 11, 17, 19]}
    results = quiet(model(data, target, "y ~ np.log(x)", family="binomial", trials=20).fit, method)
    for figure in results.plot_diagnostics(), results.plot():
        figure.savefig(io.BytesIO(), format="png")
        assert figure.axes[0].get_xticklabels()[0].get_text() == "0"
    assert_allclose(drawn(figure.axes[0], "data")[0][:, 1], np.divide(data["y"], 20))
