"""``stages="auto"`` and ``width``."""

import numpy as np
import pandas as pd
import pytest
from helpers import covers, hill, model, noted, numbers, quiet, status, width
from numpy.testing import assert_allclose
from scipy import special

from isoinverse import AssumptionWarning, ExperimentError, run_experiment, simulate
from isoinverse._machine import workers

STUDY = dict(target=0.25, bounds=(0, 1), width=0.02, budget=2000, progress=False, rng=1)


def square(x, rng):
    return rng.normal(x * x, 0.05)


def run(simulator=square, **options):
    return quiet(run_experiment, simulator, **STUDY | options)


def test_it_stops_at_the_width_in_stages_of_eight_or_more():
    results = run()
    sizes = results.data.groupby("stage").size()
    assert 0.017 < width(results) <= 0.02 and covers(results, 0.5)
    assert 96 / 2 < sizes.sum() < 3 * 96  # (2 * 1.96 * 0.05 / 0.02) ** 2, for one who knew
    assert sizes.min() >= 8 and 2 < len(sizes) <= 20


def test_refitting_the_data_gives_the_same_interval(tmp_path):
    results = run()
    results.data.to_csv(tmp_path / "runs.csv", index=False)
    again = model(pd.read_csv(tmp_path / "runs.csv"), 0.25).fit()
    assert_allclose(numbers(again), numbers(results))


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_workers():
    assert run(n_jobs=2).data.equals(run().data)


@pytest.mark.parametrize("budget", [20, 100, 5000])
def test_auto_spends_the_budget_in_at_most_twenty_stages(budget):
    data = run(width=None, stages="auto", budget=budget, vectorized=True).data
    assert len(data) == budget and data["stage"].max() <= 20


def test_each_target_stops_on_its_own():
    results = run(target=[0.1, 0.6, 3])
    limits, spent = results.conf_int(), results.data["aimed_at"].value_counts()
    assert np.all((limits[1] - limits[0])[:2].between(0.014, 0.02))
    assert spent[0.1] > 3 * spent[0.6] > 3 * spent[3]  # the slopes are 0.63 and 1.55


def test_a_relative_target_gets_runs_at_both_ends():
    results = run(
        lambda x, rng: rng.normal(hill(x), 4), target=0.5, relative="span", log=True,
        bounds=(0.01, 1e5), width=2,
    )  # fmt: skip
    later = results.data.query("stage > 1")["x"]
    assert width(results) <= 2 and covers(results, 20)
    assert_allclose([later.min(), later.max()], [0.01, 1e5])


@pytest.mark.parametrize(
    ("curve", "expected", "cause"),
    [
        (lambda x: -1, "no_trend", "would not find"),
        (lambda x: x - 1, "above_range", "would not find"),
        (lambda x: x + 1, "below_range", "would not find"),
        (lambda x: min(x, 0.25) + max(x - 0.7, 0), "ok", "flat near the target"),
        (lambda x: 0.25, "at_bound", "flat near the target"),
        (lambda x: float(x > 0.437), "ok", "jumps across"),
    ],
)
def test_an_obstacle_does_not_burn_the_cap(curve, expected, cause):
    results = run(lambda x, rng: rng.normal(curve(x), 0.05), width=1e-6)
    assert len(results.data) < 400 and noted(results, cause)
    assert status(results) == expected


def test_reaching_the_cap_warns_and_says_what_is_needed():
    with pytest.warns(AssumptionWarning, match="budget=60 is spent") as caught:
        results = run_experiment(square, **STUDY | {"budget": 60, "width": 0.01})
    assert len(results.data) == 60 and width(results) > 0.01
    assert f"About {results.runs_needed(0.01):,} further runs" in str(caught[0].message)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("target", [0.25, [0.25, 0.5]])
def test_a_smaller_width_or_a_larger_cap_goes_on_from_the_stored_runs(tmp_path, target, vectorized):
    calls, before = [], pd.DataFrame()

    def counted(x, rng):
        calls.append(np.size(x))
        return square(x, rng)

    options = dict(target=target, checkpoint=tmp_path / "runs.csv", vectorized=vectorized)
    for wanted, budget, grows in (0.02, 50, 1), (0.02, 900, 1), (0.05, 900, 0), (0.012, 900, 1):
        results = run(counted, width=wanted, budget=budget, **options)
        assert sum(calls) == len(results.data) and (len(results.data) > len(before)) == grows
        assert before.empty or results.data[: len(before)].equals(before)
        before = results.data
    assert width(results) <= 0.012


@pytest.mark.parametrize("stop", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("after", [5, 20, 37])
def test_a_resumed_experiment_equals_an_uninterrupted_one(tmp_path, after, stop):
    left = iter(range(after, -1, -1))

    def mortal(x, rng):
        if next(left) == 0:
            raise stop
        return square(x, rng)

    with pytest.raises((KeyboardInterrupt, ExperimentError)) as caught:
        run(mortal, checkpoint=tmp_path / "runs.csv")
    assert len(caught.value.data) == after
    assert run(checkpoint=tmp_path / "runs.csv").data.equals(run().data)


def test_a_deleted_line_is_made_again(tmp_path):
    file = tmp_path / "runs.csv"
    expected = run(checkpoint=file).data
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines[:25] + lines[26:]))
    assert run(checkpoint=file).data.equals(expected)


def test_the_bar_shows_the_estimate_and_width(capsys, monkeypatch):
    monkeypatch.setattr(workers, "QUIET_SECONDS", 0)
    results = run(progress=True)
    assert f"width={width(results):.3g}" in capsys.readouterr().err


def test_the_diagnostics_show_the_interval_narrowing():
    results = run()
    (line,) = results.plot_diagnostics().axes[-1].lines
    assert_allclose(line.get_xdata(), results.data.groupby("stage").size().cumsum())
    assert line.get_ydata()[-1] == pytest.approx(numbers(results)[0])


@pytest.mark.slow
def test_simulate_reports_the_runs_and_the_interval_covers_after_stopping():
    row = simulate(
        np.cbrt, target=0.7, noise=0.06, width=0.05, budget=1000, reps=200, progress=False, rng=0
    ).iloc[0]
    limit = (2 * 1.96 * 0.06 * 3 * 0.7**2 / 0.05) ** 2
    assert row["coverage"] > 0.91 and row["length"] < 0.05
    assert limit < row["runs"] < 2.2 * limit and 0 < row["runs_se"] < 3


@pytest.mark.slow
def test_a_lucky_split_of_a_few_trials_does_not_pass_for_a_steep_curve():
    # One who knew the answer and the slope would need 100 trials for this width.
    goal = 2 * 1.96 * np.sqrt(0.7 * 0.3 / 100) / 0.9

    def trial(x, rng):
        return float(rng.random() < 1 - np.exp(-3 * x))

    options = {"target": 0.7, "bounds": (0, 1), "family": "binomial", "progress": False}
    found = [
        quiet(run_experiment, trial, **options, width=goal, budget=50, rng=seed)
        for seed in range(30)
    ]
    assert all(one.nobs == 50 for one in found)
    assert sum(width(one) <= goal for one in found) <= 1


@pytest.mark.slow
def test_wu_and_tians_probit():
    row = simulate(
        lambda x: special.ndtr(x - 10), target=0.9, bounds=(6, 14), family="binomial", budget=40,
        stages="auto", reps=200, progress=False, rng=0,
    ).iloc[0]  # fmt: skip
    assert np.sqrt(row["mse"]) < 0.45  # that of their 3pod design


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stages": 3}, "Leave out stages"),
        ({"method": "pbtsp"}, "width belongs to the spline"),
        ({"width": 0}, "width"),
        ({"budget": 15}, "Raise budget"),
        ({"width": None, "stages": "many"}, '"auto"'),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        run(**options)
