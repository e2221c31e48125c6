import io
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import (
    METHODS,
    PARAMETRIC,
    assay,
    hill,
    model,
    numbers,
    plate,
    quiet,
    stacked,
    two_stage,
)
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
    assert len(ax.collections) == (method in ("spline", *PARAMETRIC))  # the band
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


def screen():
    data = stacked(plate(lambda d, m=m: hill(d, m), drug=f"drug {m}") for m in (10, 20, 40))
    return data.astype({"drug": pd.CategoricalDtype(["drug 40", "drug 10", "drug 20"])})


def test_panels_follow_the_categories_and_share_their_axes():
    axes = assay(screen(), groups="drug").plot().axes
    assert [ax.get_title()[-2:] for ax in axes] == ["40", "10", "20"]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) == 1
    assert_allclose(axes[0].get_xticks(), [1, 10, 100, 1000])


def test_an_overlay_has_a_curve_for_each_group():
    results = assay(screen(), groups="drug")
    (ax,) = results.plot(overlay=True).axes
    curves = [line for line in ax.lines if line.get_label().startswith("drug =")]
    halfway = [np.interp(-55, -line.get_ydata(), line.get_xdata()) for line in curves]
    assert_allclose(halfway, results.params, rtol=1e-3)


def test_the_forest_plot_has_a_bar_for_each_interval():
    results = assay(screen(), groups="drug")
    ax = results.plot_estimates().axes[0]
    bars = [line.get_xdata() for line in ax.lines if line.get_linestyle() == "-"]
    assert_allclose(bars, results.conf_int())
    assert ax.get_xscale() == "log"


def test_the_size_of_a_point_shows_its_trials():
    data = {"dose": [1, 2, 4, 8], "y": [1, 6, 30, 9], "n": [10, 20, 40, 10]}
    sizes = (
        assay(data, 0.5, family="binomial", trials="n").plot().axes[0].collections[0].get_sizes()
    )
    assert_allclose(sizes / sizes[0], [1, 2, 4, 1])


def test_labels_of_close_targets_clear_one_another_and_the_title():
    figure = assay(screen(), [80, 85, 90], groups="drug").plot()
    figure.canvas.draw()
    for ax in figure.axes:
        boxes = [text.get_window_extent() for text in (*ax.texts, ax.title)]
        assert len(boxes) == 4 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("kind", ["plot", "plot_diagnostics"])
def test_too_much_for_one_figure_is_refused_with_the_limit(kind):
    with pytest.raises(ValueError, match="300 targets.*limit is 30"):
        getattr(assay(plate(), np.linspace(20, 90, 300)), kind)()
    with pytest.raises(ValueError, match="900 groups.*limit is 64"):
        getattr(assay(screen(), groups="drug"), kind)(groups=["drug 10"] * 900)


def test_a_level_in_place_of_axes_is_a_value_error():
    with pytest.raises(ValueError, match="alpha="):
        assay(plate()).plot(0.1)


def test_a_target_at_the_foot_of_several_decades_gets_a_log_axis():
    data = {"dose": np.arange(1, 8), "y": [5000, 1600, 230, 15, 1, 0, 0]}
    low, high = (
        assay(data, t, family="binomial", trials=10**4).plot().axes[0] for t in (1e-3, 0.3)
    )
    assert (low.get_yscale(), high.get_yscale()) == ("log", "linear")
    (zeros,) = drawn(low, "zero")
    assert zeros[:, 0].tolist() == [6, 7] and low.get_ylim()[0] < zeros[0, 1] < 1e-4


def test_unknowns_are_drawn_on_their_own_curves():
    results = assay(stacked([plate(g="a"), plate(seed=1, g="b")]), None, groups="g")
    table = results.calibrate([70, 40, 30], groups=["a", "b", "b"])
    for ax, (_, own) in zip(results.plot(unknowns=table).axes, table.groupby("group"), strict=True):
        assert_allclose(drawn(ax, "unknowns")[0], own[["estimate", "reading"]])
    with pytest.raises(ValueError, match="calibrate"):
        results.plot(unknowns=[70])


@pytest.mark.parametrize("decades", [1, 2, 2.6, 3, 4, 6, 12])
def test_a_log_axis_has_enough_ticks(decades):
    dose = 2 * np.logspace(0, decades, 8)
    ticks = assay({"dose": dose, "y": np.arange(8)}, 3).plot().axes[0].get_xticks()
    assert 4 <= len(ticks) <= 10


@pytest.mark.parametrize(("lowest", "decades"), [(0.006, 2.4), (0.001, 1.2), (2e3, 2), (1e-5, 8)])
def test_the_labels_of_a_narrow_log_axis_clear_one_another(lowest, decades):
    dose = np.r_[0, lowest * np.logspace(0, decades, 7)]
    data = stacked(pd.DataFrame({"dose": dose, "y": np.arange(8), "g": g}) for g in "abc")
    figure = assay(data, 4, groups="g").plot()
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) >= 3 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_measurements_keep_a_linear_axis_however_many_decades_they_span():
    data = plate(lambda d: 100 / (1 + d**2), sd=1e-5, controls=3)
    assert assay(data, [0.5, 0.99], relative="span").plot().axes[0].get_yscale() == "linear"


def test_panels_in_different_units_have_their_own_axes_and_titles_that_fit():
    data = stacked(
        plate(lambda d, u=unit: u * hill(d), 3 * unit, endpoint=f"{name} " * 8, sex=sex)
        for name, unit in (("weight", 10), ("count", 0.01))
        for sex in ("female", "male")
    )
    figure = assay(data, 0.5, relative="span", groups=["endpoint", "sex"]).plot()
    assert sorted(ax.get_ylim()[1] > 10 for ax in figure.axes) == [False, False, True, True]
    figure.canvas.draw()
    titles = [ax.title.get_window_extent() for ax in figure.axes]
    assert not any(a.overlaps(b) for a, b in combinations(titles, 2))


@pytest.mark.parametrize("overlay", [False, True])
def test_no_two_keys_are_alike_in_grey_and_the_legend_fits(overlay):
    figure = assay(screen(), [0.1, 0.5, 0.9], relative="span", groups="drug").plot(overlay=overlay)
    (legend,) = figure.legends
    keys = [(line.get_marker(), line.get_linestyle()) for line in legend.get_lines()]
    assert len(set(keys)) == len(keys) >= 6
    figure.canvas.draw()
    assert legend.get_window_extent().width < figure.bbox.width


def test_the_curve_runs_on_to_the_controls():
    results = assay(plate(controls=6))
    ax = results.plot().axes[0]
    assert ax.get_xticklabels()[0].get_text() == "0"
    start = ax.get_xticks()[0], results.predict(pd.DataFrame({"dose": [0.0]})).iloc[0]
    assert_allclose(drawn(ax, "spline")[0][0], start)


def test_the_figures_in_a_panel_cover_no_reading():
    ax = assay(plate(sd=15, controls=6), [0.1, 0.5, 0.9], relative="span").plot().axes[0]
    ax.figure.canvas.draw()
    readings = ax.transData.transform(drawn(ax, "data")[0])
    assert [text.get_window_extent().count_contains(readings) for text in ax.texts] == [0, 0, 0]


def test_the_drawn_curve_never_falls_and_its_band_is_that_of_get_prediction():
    data = {"dose": [0, 1, 3, 10, 30, 100, 300], "y": [3, 2, 8, 17, 26, 30, 30]}
    results = assay(data, 0.5, relative="control", family="binomial", trials=30)
    ax = results.plot().axes[0]
    (curve,) = (line for line in ax.lines if line.get_label() == "spline fit")
    assert np.nanmin(np.diff(curve.get_ydata())) >= -1e-12
    x, y = ax.collections[0].get_paths()[-1].vertices.T
    doses = np.unique(x[x >= 1])
    drawn = [[pick(y[x == dose]) for pick in (np.min, np.max)] for dose in doses]
    assert abs(results.get_prediction(doses).conf_int() - drawn).max() < 0.005


@pytest.mark.parametrize("kind", ["subfigure", "classic", "inverted", "from zero", "wide"])
@pytest.mark.parametrize("controls", [0, 3])
def test_a_log_axis_on_the_users_own_axes(kind, controls):
    data = plate(controls=controls)
    if kind == "wide":
        data["dose"] **= 3
    with plt.style.context("classic" if kind == "classic" else {}):
        figure = plt.figure(figsize=(30 if kind == "wide" else 8, 4))
        ax = (figure.subfigures(1, 2)[0] if kind == "subfigure" else figure).subplots()
        if kind == "inverted":
            ax.invert_xaxis()
        if kind == "from zero":
            ax.set_xlim(0, 100)
        assert assay(data).plot(ax) is figure
        figure.savefig(io.BytesIO())
    lower, upper = sorted(ax.get_xlim())
    assert lower > 0 and sum(lower <= tick <= upper for tick in ax.get_xticks()) >= 3
    assert ax.xaxis_inverted() == (kind == "inverted")
