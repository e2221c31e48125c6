import os
import pickle
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import NONPARAMETRIC, model, numbers, quiet
from numpy.testing import assert_allclose

from isoinverse import ExperimentError, first_stage, run_experiment
from isoinverse._machine import workers


def line(x, rng):
    return rng.normal(x, 0.1)


def run(simulator=line, **options):
    arguments = {"target": 0.5, "budget": 60, "bounds": (0, 1), "progress": False, "rng": 0}
    return quiet(run_experiment, simulator, **arguments | options)


@pytest.mark.parametrize("method", [*NONPARAMETRIC, "auto"])
@pytest.mark.parametrize(("target", "budget"), [(0.5, 61), ([0.3, 0.5, 0.7], 100)])
def test_spends_the_budget_and_keeps_every_run(method, target, budget):
    calls = []

    def simulator(x, rng):
        calls.append((x, line(x, rng)))
        return calls[-1][1]

    results = run(simulator, method=method, target=target, budget=budget)
    assert len(calls) == budget
    assert results.data[["x", "y"]].to_numpy().tolist() == [list(call) for call in calls]
    assert results.data["stage"].max() == (1 if method == "osp" else 2)
    assert results.method in (("pbtsp", "spline") if method == "auto" else [method])
    assert_allclose(results.params, target, atol=0.15)


@pytest.mark.parametrize(("method", "pilot"), [("tsp", "osp"), ("lr", "lr"), ("spline", "spline")])
def test_it_does_what_a_user_would_do_by_hand(method, pilot):
    results = run(method=method, p=0.5, variance="local")
    first, second = (runs for _, runs in results.data.groupby("stage"))
    assert_allclose(first["x"], first_stage(60, (0, 1))["x"])
    assert_allclose(
        second["x"], quiet(model(first, 0.5).fit, pilot, variance="local").next_stage(30)["x"]
    )
    assert_allclose(
        numbers(results), numbers(quiet(model(results.data, 0.5).fit, method, variance="local"))
    )


@pytest.mark.parametrize("method", ["spline", "lr"])
def test_four_stages_vectorized(method):
    sizes = []

    def simulator(x, rng):
        sizes.append(len(x))
        return line(x, rng)

    results = run(simulator, method=method, stages=4, budget=200, p=0.25, vectorized=True)
    assert sizes == [50, 50, 50, 50]
    spans = results.data.groupby("stage")["x"].agg(np.ptp)
    assert spans[4] < spans[2] < spans[1]


def test_log_doses_counts_and_levels():
    def simulator(dose, rng):
        assert isinstance(dose, int)
        return rng.binomial(10, dose / (dose + 50))

    levels = [2**k for k in range(12)]
    results = run(
        simulator, bounds=(1, 2048), log=True, levels=levels, family="binomial", trials=10,
        method="spline", name="the dose",
    )  # fmt: skip
    assert set(results.data["the dose"]) == set(levels)
    assert results.params["the dose[y=0.5]"] == pytest.approx(50, rel=0.25)
    assert_allclose(run(bounds=(0.01, 1), log=True).data["x"][:30], np.logspace(-2, 0, 30))


def test_workers_do_not_change_the_result():
    alone, shared = run(), run(lambda x, rng: rng.normal(x, 0.1), n_jobs=2)
    pd.testing.assert_frame_equal(alone.data, shared.data)
    pd.testing.assert_frame_equal(alone.summary_frame(), shared.summary_frame())
    assert not run(rng=1).data.equals(alone.data)


@pytest.mark.slow
def test_a_dask_cluster(tmp_path):
    from distributed import Client, LocalCluster

    here = os.getpid()

    def simulator(x, rng):
        assert os.getpid() != here
        return rng.normal(x, 0.1)

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        results = run(simulator, n_jobs=-1, checkpoint=tmp_path / "runs.csv")
    pd.testing.assert_frame_equal(results.summary_frame(), run().summary_frame())
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 60


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: np.nan, "returned NaN"),
        (lambda: [1, 2], r"returned shape \(2,\)"),
        (lambda: None, "returned None"),
        (lambda: "3", "not a number"),
    ],
)
def test_a_failing_run(fault, words, n_jobs):
    with pytest.raises(ExperimentError, match=f"x=0.51724.*{words}") as caught:
        run(lambda x, rng: fault() if 0.5 < x < 0.55 else x, n_jobs=n_jobs)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.x == pytest.approx(15 / 29)
    assert_allclose(error.data["y"][:15], np.arange(15) / 29)
    assert error.data["y"].notna().all()


@pytest.mark.parametrize(
    ("simulator", "options", "words", "kept"),
    [
        (lambda x, rng: x[:-1], {"vectorized": True}, r"stage 1.*shape \(29,\)", 0),
        (lambda x, rng: np.where(x > 0, x, np.nan), {"vectorized": True}, "x=0.0 returned NaN", 29),
        (lambda x, rng: x, {"family": "poisson"}, "not a poisson response", 1),
        (lambda x, rng: 1.0, {}, "cannot be fitted.*constant", 60),
    ],
)
def test_other_failures_keep_their_runs(simulator, options, words, kept):
    with pytest.raises(ExperimentError, match=words) as caught:
        run(simulator, **options)
    assert len(caught.value.data) == kept


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": 10**13}, "cannot fit in memory"),
        ({"budget": 8}, "Raise budget"),
        ({"n_boot": 10**13}, "cannot fit in memory"),
        ({"stages": 3, "method": "pbtsp"}, "stages=3 does not suit"),
        ({"varaince": "local"}, "Did you mean 'variance'"),
        ({"direction": "up"}, "direction='up'"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"name": "y"}, "name='y'"),
        ({"checkpoint": "no/such/folder.csv"}, "cannot be opened"),
    ],
)
def test_bad_arguments_cost_no_run(options, words):
    with pytest.raises(ValueError, match=words):
        run(lambda x, rng: pytest.fail("a run was spent"), **options)


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar(capsys, progress):
    run(lambda x, rng: time.sleep(0.012) or line(x, rng), progress=progress)
    assert ("60/60" in capsys.readouterr().err) == progress


def test_a_failure_skips_only_the_runs_after_it():
    with workers.signal(2) as stop:
        stop.stop_after(16)
        assert [stop.skips(run) for run in (3, 15, 17, 100)] == [False, False, True, True]
