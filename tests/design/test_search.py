"""``guess``, ``relative_width``, ``method="lr"`` with a width, and the same rule by hand."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import covers, model, noted, numbers, quiet, stacked, status, width
from numpy.testing import assert_allclose
from scipy import special

from isoinverse import AssumptionWarning, ExperimentError, run_experiment, simulate

STUDY = dict(target=30, guess=(1, 3), relative_width=0.05, budget=5000, progress=False, rng=1)


def line(x, rng):
    return rng.normal(x, 1)


def run(simulator=line, **options):
    return quiet(run_experiment, simulator, **STUDY | options)


@pytest.mark.parametrize(
    ("guess", "options"),
    [
        ((1, 3), {}),
        ((500, 600), {}),
        ((1e-3, 1e-2), {"log": True, "direction": "increasing"}),
        ((1, 5), {"levels": range(1000), "relative_width": 0.1}),
        ((1, 3), {"method": "lr"}),
        ((29.99, 30.01), {}),
    ],
)
def test_it_finds_the_answer_by_steps_that_at_most_double(guess, options):
    results = run(guess=guess, **options)
    lower, upper = results.conf_int(0.01).iloc[0]
    assert lower < 30 < upper
    assert width(results) <= (STUDY | options)["relative_width"] * numbers(results)[0]
    x = (
        results.data["x"]
        .apply(np.log if "log" in options else float)
        .groupby(results.data["stage"])
    )
    stretch = x.max().cummax() - x.min().cummin()
    assert (stretch / stretch.shift()).max() < 2 + 1e-9
    assert results.data["x"].max() <= max(guess[1], 300 if "log" in options else 65)


def test_targets_on_either_side_and_counts():
    results = run(
        lambda x, rng: rng.binomial(20, special.expit(x / 10)), target=[0.1, 0.8], width=5,
        family="binomial", trials=20,
    )  # fmt: skip
    limits, answers = results.conf_int(0.01), 10 * special.logit([0.1, 0.8])
    assert np.all((limits[0] < answers) & (answers < limits[1]))


def test_bounds_stay_hard_limits():
    results = run(bounds=(0, 20))
    assert status(results) == "above_range" and results.data["x"].max() == 20


@pytest.mark.parametrize("log", [False, True])
def test_it_gives_up_after_twenty_steps(log):
    results = run(lambda x, rng: rng.normal(1 - 1 / (1 + x), 0.01), log=log, bounds=(0, np.inf))
    assert status(results) == "above_range" and results.data["stage"].max() == 21


def test_a_false_trend_in_a_flat_start_does_not_end_the_search():
    def falls_by_chance(x, rng):
        return rng.normal(np.maximum(x - 10, 0) - 0.7 * np.minimum(x, 3), 1)

    found = [run(falls_by_chance, bounds=(1, np.inf), rng=seed) for seed in range(8)]
    assert [status(results) for results in found] == ["ok"] * 8


def test_with_both_widths_the_first_that_is_met_counts():
    assert run(width=1e-3).data.equals(run().data)
    assert run(width=3, relative_width=1e-4).data.equals(run(width=3, relative_width=None).data)
    results = run()
    needed = results.runs_needed(relative_width=0.01)
    assert needed == results.runs_needed(0.01 * numbers(results)[0]) > 0


def test_a_kill_during_the_search_loses_and_repeats_no_run(tmp_path):
    script = f"""
import os, signal, isoinverse
def simulator(x, rng):
    if x > 14:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return rng.normal(x, 1)
isoinverse.run_experiment(simulator, checkpoint="runs.csv", **{STUDY})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode != 0
    held, calls = len(pd.read_csv(tmp_path / "runs.csv")), []
    results = run(lambda x, rng: calls.append(x) or line(x, rng), checkpoint=tmp_path / "runs.csv")
    assert held > 12 and held + len(calls) == results.nobs
    assert results.data.equals(run().data)
    with pytest.raises(ValueError, match="another experiment"):
        run(guess=(1, 4), checkpoint=tmp_path / "runs.csv")


@pytest.mark.parametrize(
    "options",
    [
        {"guess": None, "bounds": (0, 100)},
        {"bounds": (0, np.inf)},
        {"bounds": (0, 1000), "method": "lr", "target": [10, 30], "relative_width": 0.1},
        {"bounds": (0, np.inf), "levels": range(100), "relative_width": 0.02},
    ],
)
def test_by_hand_it_makes_the_same_stages_and_stops_with_them(options):
    options, expected = STUDY | {"relative_width": 0.02} | options, None
    whole = run(**options)
    data = pd.read_csv(io.StringIO(whole.data.to_csv(index=False)))
    aimed = {"aimed_at": "aimed_at"} if "aimed_at" in data else {}
    for stage in data["stage"].unique():
        so_far = model(
            data[data["stage"] <= stage], options["target"], bounds=options["bounds"], **aimed
        )
        results = quiet(so_far.fit, options.get("method", "auto"))
        design = results.next_stage(
            relative_width=options["relative_width"], levels=options.get("levels")
        )
        expected = data[data["stage"] == stage + 1].drop(columns="y")
        assert_allclose(design, expected, rtol=1e-6)
    assert expected.empty and stage > 3
    assert_allclose(results.conf_int(), whole.conf_int(), rtol=1e-6)


def test_by_hand_n_is_a_cap_and_each_group_stops_alone():
    data = run().data
    results = model(
        stacked([data.assign(g="done"), data[:28].assign(g="on")]), 30, groups="g", bounds=(0, 99)
    )
    design = quiet(results.fit).next_stage(3, relative_width=0.05)
    assert design["g"].tolist() == ["on"] * 3


def test_by_hand_a_plateau_ends_with_a_warning():
    def ledge(x, rng):
        return rng.normal(min(x, 30) + max(x - 70, 0), 3)

    results = quiet(model(run(ledge, guess=None, bounds=(0, 100)).data, 30).fit)
    with pytest.warns(AssumptionWarning, match="flat near the target"):
        assert results.next_stage(relative_width=0.05).empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "answer"),
    [(lambda x: x + np.sin(40 * x) / 50, 0.505), (lambda x: np.minimum(3 * x, x + 0.9), 0.47)],
)
def test_lr_covers_on_a_rough_curve_after_stopping(curve, answer):
    row = simulate(
        curve, target=curve(answer), noise=0.1, width=0.05, method="lr", budget=3000, reps=60,
        progress=False, rng=0,
    ).iloc[0]  # fmt: skip
    assert row["coverage"] >= 0.93 and row["length"] < 0.055


def test_simulate_takes_a_guess_with_no_upper_bound():
    options = STUDY | {"bounds": (0, np.inf), "noise": 0.5, "reps": 5}
    row = simulate(np.sqrt, **options).iloc[0]
    assert row["answer"] == pytest.approx(900) and row["length"] < 0.05 * 900


@pytest.mark.parametrize("stop", [{"budget": 60}, {"budget": 400, "width": 2}])
def test_robust_can_be_added_to_stored_runs_with_a_wild_one(tmp_path, stop):
    calls = []

    def simulator(x, rng):
        calls.append(x)
        return -999 if len(calls) == 9 else line(x, rng)

    options = dict(
        guess=None, relative_width=None, bounds=(0, 60), checkpoint=tmp_path / "runs.csv"
    )
    assert noted(run(simulator, **options, **stop), "robust=True")
    results = run(simulator, robust=True, **options, **stop)
    assert len(calls) == results.nobs and noted(results, "Set aside")
    assert covers(results, 30) and width(results) <= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"guess": None}, "needs bounds"),
        ({"guess": None, "bounds": (0, np.inf)}, "guess="),
        ({"guess": (3, 1)}, "guess=.*lower first"),
        ({"bounds": (2, 9)}, "must lie within"),
        ({"relative_width": 5}, "use 0.05"),
        ({"relative_width": None, "stages": 3}, "guess lets the data"),
        ({"relative_width": None, "method": "pbtsp"}, "guess belongs to the spline"),
        ({"relative": "span", "target": 0.5}, "Leave out guess"),
        ({"method": "lr", "robust": True}, "robust belongs to the spline"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        run(**options)


def test_refusals_by_hand():
    data = run().data
    for results, words in (
        (model(data, 30).fit("spline"), "n, or a width"),
        (model(data, 30, stage=None).fit("spline"), 'Pass stage="stage"'),
        (quiet(model(data, 30).fit, "osp"), "belongs to the spline"),
    ):
        with pytest.raises(ValueError, match=words):
            results.next_stage(width=None if "n, or" in words else 1)


def fires(level, rng):
    return level > rng.logistic(50, 2)


SHOTS = dict(target=0.5, family="binomial", guess=(30, 80), relative_width=None)


@pytest.mark.slow
def test_thirty_shots_cover_and_come_near_the_limit():
    found = [run(fires, **SHOTS, budget=30, rng=seed) for seed in range(30)]
    limit = 2 * 1.96 * 2 * 2 / np.sqrt(30)  # for one who knew the curve, and shot at its middle
    assert sum(covers(results, 50) for results in found) >= 26
    assert np.median([width(results) for results in found]) < 2.2 * limit


@pytest.mark.slow
def test_shots_at_a_high_level_stay_where_they_can_fail():
    shots = [run(fires, **SHOTS | {"target": 0.98}, budget=80, rng=seed).data for seed in range(4)]
    assert np.mean(stacked(shots)["x"] > 85) < 0.15


def test_without_noise_it_bisects_and_then_repeats_the_last_gap():
    results = run(lambda x, rng: x > 61.8, **SHOTS | {"relative_width": 0.02}, budget=200)
    data = results.data.groupby("x")["y"].agg(["mean", "size"])
    ends = data.query("mean == 0")["size"].iloc[-1], data.query("mean == 1")["size"].iloc[0]
    assert covers(results, 61.8) and results.nobs <= 36 and min(ends) >= 3


def test_a_staircase_ends_with_its_whole_step():
    results = run(lambda x, rng: 5 * np.floor(x / 5))
    _, lower, upper = numbers(results)
    assert lower <= 30 and upper >= 35 and results.nobs < 100 and noted(results, "flat")


def test_a_run_of_zeros_is_no_plateau():
    def rare(x, rng):
        return (rng.random() < min(np.exp(x - 6), 1)) * rng.exponential(100)

    options = dict(target=5, guess=None, bounds=(0, 8), relative_width=0.1, budget=400)
    assert not any(noted(run(rare, **options, rng=seed), "flat near") for seed in range(4))


@pytest.mark.parametrize("options", [{}, {"family": "binomial", "target": 0.5}], ids=str)
def test_a_response_that_never_moves_gets_a_status(options):
    results = run(lambda x, rng: 0, **options)
    assert status(results) in ("no_trend", "above_range") and results.nobs < 200


@pytest.mark.parametrize("bounds", [None, (0, 900)])
def test_a_search_goes_on_within_narrower_bounds(tmp_path, bounds):
    def fragile(x, rng):
        return line(x, rng) if x < 31.5 else 1 / 0

    file = tmp_path / "runs.csv"
    with pytest.raises(ExperimentError):
        run(fragile, bounds=bounds, checkpoint=file)
    stored = file.read_text()
    with pytest.raises(ValueError, match="outside bounds"):
        run(fragile, bounds=(0, 4), checkpoint=file)
    assert covers(run(fragile, bounds=(0, 31.4), checkpoint=file), 30)
    assert file.read_text().startswith(stored)


def test_a_hump_is_said_not_to_be_monotone():
    def hump(x, rng):
        return rng.normal((x - 0.05) * np.exp(-8 * x), 0.001)

    results = run(hump, target=0, guess=None, bounds=(0, 1), width=0.01, budget=100)
    assert "not monotone" in results.summary_frame()["warning"].iloc[0]


@pytest.mark.slow
def test_a_bend_in_much_noise_is_no_plateau():
    """The curve is far steeper above the target than at it, and no steeper below."""

    def noisy(x, rng):
        return rng.normal(1 / (1.1 - x), 2.5)

    options = dict(target=3.2, bounds=(0, 1), budget=200, stages="auto", vectorized=True)
    found = (quiet(run_experiment, noisy, **options, rng=seed) for seed in range(30))
    assert sum(noted(results, "flat near") for results in found) <= 1
