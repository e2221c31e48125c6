"""Censored readings enter the likelihood by their tail probability."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import (
    NUMBERS,
    assay,
    covers,
    fewest_covered,
    hill,
    model,
    noted,
    numbers,
    plate,
    quiet,
    stacked,
)
from numpy.testing import assert_allclose
from scipy import optimize, stats

from isoinverse import AssumptionWarning, ExperimentError, run_experiment
from isoinverse._numerics.family import Family
from isoinverse._spline.observations import Observations, expand

LIMIT = (30, None)


def floored(data, limit=30):
    return data.assign(y=data["y"].clip(lower=limit))


def test_the_likelihood_is_that_of_normal_tail_probabilities():
    y, side, count = np.array([1.0, 2, 3]), np.array([-1, 0, 1]), np.array([2, 1, 3])
    data = Observations(y, y, count * 1.0, count, 0 * y, side)

    def deviance(mean):
        tails = [2 * stats.norm.logcdf(1, mean[0], 0.5), 3 * stats.norm.logsf(3, mean[2], 0.5)]
        return np.array([-2 * tails[0], (2 - mean[1]) ** 2 / 0.25, -2 * tails[1]])

    mean, step = np.array([1.3, 2.4, 1.1]), 1e-4
    below, here, above = (deviance(mean + move) for move in (-step, 0, step))
    expected = [here, (below - above) / (4 * step), (below - 2 * here + above) / (2 * step**2)]
    assert_allclose(expand(Family(), data, mean, count / 0.25), expected, rtol=1e-5)


def test_on_a_line_it_agrees_with_a_tobit_regression():
    x = np.linspace(0, 1, 600)
    y = np.maximum(np.random.default_rng(0).normal(4 * x, 1), 1.5)

    def loss(theta):
        mean, sd = theta[0] + theta[1] * x, theta[2]
        logs = np.where(y > 1.5, stats.norm.logpdf(y, mean, sd), stats.norm.logcdf(y, mean, sd))
        return -logs.sum()

    start, slope, sd = optimize.minimize(loss, [0, 4, 1], method="Nelder-Mead").x
    options = dict(censored=(1.5, None), fit={"variance": "constant"})
    results = assay({"x": x, "y": y}, 2, "y ~ x", **options)
    assert numbers(results)[0] == pytest.approx((2 - start) / slope, abs=0.015)
    assert results.nuisance["sigma2"].iloc[0] == pytest.approx(sd**2, rel=0.04)


@pytest.mark.slow
def test_it_covers_near_the_limit():
    sets = [floored(plate(sd=8, replicates=6, seed=seed)) for seed in range(60)]
    answer = 20 * (90 / 24 - 1) ** (1 / 1.3)
    assert np.mean([covers(assay(data, 34, censored=LIMIT), answer) for data in sets]) >= 0.88


@pytest.mark.slow
def test_it_covers_in_a_short_run():
    sets = [floored(plate(sd=8, replicates=6, seed=seed)) for seed in range(25)]
    answer = 20 * (90 / 24 - 1) ** (1 / 1.3)
    assert sum(covers(assay(d, 34, censored=LIMIT), answer) for d in sets) >= fewest_covered(25)


@pytest.mark.parametrize("cell", ["<30", "< 30.0", "\u226430", "<LOD", "ND", "BLQ", -np.inf, 12])
def test_every_spelling_of_a_censored_cell_agrees(cell):
    data = floored(plate())
    typed = data.assign(y=data["y"].astype(object).where(data["y"] > 30, cell))
    before = typed.copy()
    assert_allclose(*(numbers(assay(d, censored=LIMIT)) for d in (typed, data)))
    logged = {"formula": "log(y) ~ log(dose)", "censored": (np.log(30), None)}
    turned = {"formula": "-log(y) ~ log(dose)", "censored": (None, -np.log(30))}
    if cell != -np.inf:
        expected = numbers(assay(data, 4, **logged))
        assert_allclose(numbers(assay(typed, 4, **logged)), expected)
        assert_allclose(numbers(assay(typed, -4, **turned)), expected, rtol=1e-5)
    assert typed.equals(before)


def test_a_cell_is_censored_at_its_own_number():
    data = floored(plate(), 40)
    typed = data.assign(y=data["y"].astype(object).where(data["y"] > 40, "<40"))
    own, given = assay(typed, censored=(5, None)), assay(data, censored=(40, None))
    assert_allclose(numbers(own), numbers(given))


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": "day"},
        {"formula": "y ~ log(dose) + C(day)"},
        {"fit": {"robust": True}},
        {"groups": "day", "fit": {"common": "shape"}},
        {"groups": "day", "fit": {"common": "noise"}},
        {"relative": "control", "target": 0.45},
    ],
    ids=str,
)
def test_it_combines_with_the_other_options(options):
    data = floored(stacked(plate(controls=2, seed=day, day=day) for day in range(4)))
    _, lower, upper = numbers(assay(data, censored=LIMIT, **options), 0.002)
    assert 10 < lower < 20 < upper < 30


def test_the_summary_counts_them_and_the_plot_marks_them():
    results = assay(data := floored(plate()), censored=LIMIT)
    count = (data["y"] == 30).sum()
    assert f"Censored below:,{count},Censored above:,0" in results.summary().as_csv()
    (marks,) = (line for line in results.plot().axes[0].lines if "censored" in line.get_label())
    assert_allclose(marks.get_ydata(), [30] * count)


def test_a_censored_unknown_gets_a_one_sided_limit():
    results = assay(floored(plate()), None, censored=LIMIT)
    table, at_limit = results.calibrate(["<LOD", 12, 55]), results.calibrate([30.0001]).iloc[0]
    assert table["status"].tolist() == ["above_range", "above_range", "ok"]
    expected = [np.nan, at_limit["ci_lower"], np.inf]
    assert_allclose(table[NUMBERS][:2], [expected] * 2, rtol=1e-4)


def test_a_span_whose_end_is_censored_warns():
    with pytest.warns(AssumptionWarning, match="readings at dose=729 are censored"):
        model(floored(plate()), 0.3, "y ~ log(dose)", relative="span", censored=LIMIT).fit()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"censored": (60, None)}, "target=55 lies beyond"),
        ({"censored": 30}, r"give \(lower, upper\)"),
        ({"censored": (90, 30)}, "lower first"),
        ({"censored": LIMIT, "family": "poisson"}, "for measurements"),
        ({"censored": LIMIT, "sd": 1, "replicates": 3}, "single readings"),
        ({"censored": LIMIT, "fit": {"method": "lr"}}, "belongs to the spline"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        assay(plate(), **options)


def test_a_word_needs_its_limit_and_a_cell_needs_the_option():
    data = plate().astype({"y": object})
    data.loc[0, "y"] = "OVRFLW"
    with pytest.raises(ValueError, match="row 0.*no upper limit"):
        assay(data, censored=LIMIT)
    with pytest.raises(ValueError, match=r"censored=\(None, limit\)"):
        assay(data)


def test_a_pile_at_a_limit_warns_and_a_true_floor_does_not():
    assert "censored=(30, None)" in assay(floored(plate())).summary_frame()["warning"].iloc[0]
    no_growth = floored(plate(lambda dose: 1.3 * hill(dose) - 30), 0)
    assert assay(no_growth).summary_frame()["warning"].iloc[0] == ""


SEARCH = dict(target=5, guess=(0.1, 0.4), bounds=(0, 3), width=0.03, budget=300, progress=False)


def times_out(x, rng):
    return np.inf if x >= 1 else rng.normal(1, 0.1) / (1 - x)


def test_a_checkpoint_with_infinities_survives_a_kill(tmp_path):
    script = f"""
import os, signal, isoinverse
calls = []
def simulator(x, rng):
    calls.append(x)
    if len(calls) == 26:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return float("inf") if x >= 1 else rng.normal(1, 0.1) / (1 - x)
isoinverse.run_experiment(simulator, checkpoint="runs.csv", censored=(None, 50), rng=0, **{SEARCH})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode != 0
    file, options = tmp_path / "runs.csv", SEARCH | {"censored": (None, 50), "rng": 0}
    assert len(pd.read_csv(file)) == 25 and np.isinf(pd.read_csv(file)["y"]).any()
    with pytest.raises(ValueError, match="Give that limit in censored="):
        run_experiment(times_out, checkpoint=file, **SEARCH)
    results = quiet(run_experiment, times_out, checkpoint=file, **options)
    assert results.data.equals(quiet(run_experiment, times_out, **options).data)
    assert covers(results, 0.8) and noted(results, "no wider")


def test_censored_may_be_added_when_resuming(tmp_path):
    options = SEARCH | {"checkpoint": tmp_path / "runs.csv", "rng": 0}
    with pytest.raises(ExperimentError, match="returned inf.*censored=") as caught:
        run_experiment(times_out, **options)
    results = quiet(run_experiment, times_out, censored=(None, 50), **options)
    assert results.data[: len(caught.value.data)].equals(caught.value.data)
