"""A stored run is a fact, and no finished run is lost."""

import errno
import os
import shutil
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from frozen import ADAPTIVE, CALLS, COMMON, SEARCHES
from helpers import quiet, width
from numpy.testing import assert_allclose

from isoinverse import ExperimentError, run_experiment, simulate
from isoinverse._estimators import lr, spline
from isoinverse._experiment.checkpoint import Checkpoint
from isoinverse._spline import constants

FROZEN = Path(__file__).parents[1] / "fixtures" / "checkpoints_0.1"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, flock or a file's renaming")


def line(x, rng):
    return rng.normal(x, 0.1)


def run(simulator=line, **options):
    return quiet(run_experiment, simulator, **COMMON | {"budget": 40} | options)


def stored(file):
    return pd.read_csv(file, converters={2: float, 3: float}).sort_values("run")  # every digit


@pytest.fixture
def file(tmp_path):
    return tmp_path / "runs.csv"


@pytest.mark.parametrize("perturbed", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_files_of_the_first_release_resume(name, perturbed, file, monkeypatch):
    if perturbed:
        monkeypatch.setattr(spline, "SPAN", 0.45)
        monkeypatch.setattr(lr, "SEARCH_MARGIN", 0.4)
        monkeypatch.setattr(constants, "KNEE_SD", 5.0)
    simulator, options, held = CALLS[name]
    before, calls = stored(shutil.copy(FROZEN / f"{name}.csv", file)), []

    def counted(x, rng):
        calls.append(x)
        return simulator(x, rng)

    results = run(counted, checkpoint=file, budget=60, **options)
    assert (len(before), len(calls)) == (held, 1 if name == "vectorized" else 60 - held)
    columns = [options.get("name", "x"), "y", "stage"]
    assert results.data[columns][:held].to_numpy().tolist() == before[columns].to_numpy().tolist()
    assert file.read_bytes().startswith((FROZEN / f"{name}.csv").read_bytes())
    assert results.data[columns].to_numpy().tolist() == stored(file)[columns].to_numpy().tolist()
    assert results.summary_frame()["status"].eq("ok").all()


LATER_RELEASES = {"0.2": ADAPTIVE, "0.3": SEARCHES}


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key, calls in LATER_RELEASES.items() for name in calls]
)
def test_files_of_later_releases_resume(release, name, file):
    simulator, options, held = LATER_RELEASES[release][name]
    frozen, calls = FROZEN.with_name(f"checkpoints_{release}") / f"{name}.csv", []
    before = stored(shutil.copy(frozen, file))[["x", "y", "stage"]]
    options = COMMON | options | {"checkpoint": file}
    results = run(lambda x, rng: calls.append(x) or simulator(x, rng), **options)
    assert len(before) == held and len(calls) == results.nobs - held
    assert calls or width(results) <= options["width"]  # the stored runs may now be enough
    assert results.data[list(before)][:held].to_numpy().tolist() == before.to_numpy().tolist()
    assert file.read_bytes().startswith(frozen.read_bytes())


class Scratch:
    def __init__(self):
        self.work = np.zeros(300_000)

    def __call__(self, x, rng):
        self.work[0] = x
        return line(self.work[0], rng)


def test_a_simulator_may_write_to_its_large_arrays_on_a_worker():
    assert run(Scratch(), n_jobs=2).data.equals(run().data)


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: np.nan])
def test_no_run_starts_after_a_fault(fault):
    started, all_busy = [], threading.Barrier(3)

    def simulator(x, rng):
        started.append(x)
        if len(started) <= 3:
            all_busy.wait(30)
        if x == 0:
            return fault()
        time.sleep(0.5)
        return x

    with joblib.parallel_config(backend="threading"), pytest.raises(ExperimentError) as caught:
        run(simulator, n_jobs=3)
    assert (len(started), len(caught.value.data)) == (3, 2)


def replaced(file):
    os.replace(shutil.copy(file, file.with_name("new")), file)


def saved_from_an_older_copy(file):
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:5]))


@posix
@pytest.mark.parametrize("when", [10, 40])
@pytest.mark.parametrize("change", [replaced, saved_from_an_older_copy, Path.unlink])
def test_a_file_saved_over_during_the_run_gets_every_run(file, change, when):
    calls = []

    def simulator(x, rng):
        calls.append(x)
        if len(calls) == when:
            change(file)
        return line(x, rng)

    results = run(simulator, checkpoint=file)
    assert stored(file)["y"].tolist() == results.data["y"].tolist()


def test_a_file_replaced_by_something_else_is_left_alone(file):
    def simulator(x, rng):
        if x > 0.5:
            file.write_text("my notes\n")
        return line(x, rng)

    with pytest.raises(ExperimentError, match="checkpoint has the columns") as caught:
        run(simulator, checkpoint=file)
    assert (len(caught.value.data), file.read_text()) == (11, "my notes\n")


def test_the_simulator_may_change_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "work").mkdir()
    run(lambda x, rng: os.chdir(tmp_path / "work") or line(x, rng), checkpoint="runs.csv")
    assert (len(stored(tmp_path / "runs.csv")), os.listdir(tmp_path / "work")) == (40, [])


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_trouble_in_the_parent_stops_the_workers_and_keeps_the_runs(file, monkeypatch, error):
    calls, failed, write = [], threading.Event(), Checkpoint._write

    def simulator(x, rng):
        calls.append(x)
        if len(calls) > 6:
            failed.wait(5)
            time.sleep(0.02)
        return line(x, rng)

    def failing(self, text):
        if len(self.records) > 3:
            failed.set()
            raise error
        write(self, text)

    monkeypatch.setattr(Checkpoint, "_write", failing)
    with (
        joblib.parallel_config(backend="threading"),
        pytest.raises((ExperimentError, KeyboardInterrupt)) as caught,
    ):
        run(simulator, checkpoint=file, n_jobs=2, budget=400)
    time.sleep(0.5)  # long enough for workers that were left running to show
    assert 4 <= len(caught.value.data) <= len(calls) < 25
    if isinstance(error, OSError):
        assert (len(caught.value.data), "No space left" in str(caught.value)) == (len(calls), True)
    monkeypatch.undo()
    pd.testing.assert_frame_equal(run(checkpoint=file, budget=400).data, run(budget=400).data)


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}])
def test_a_simulator_that_exits(options):
    with pytest.raises(ExperimentError, match="raised SystemExit: 3") as caught:
        run(lambda x, rng: sys.exit(3) if x > 0.5 else x, **options)
    assert len(caught.value.data) == 10


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_keep_the_lock(file):
    reader, writer = os.pipe()
    children = []

    def forking(x, rng):
        if not children:
            children.append(os.fork())
            if children == [0]:
                os.read(reader, 1)
                os._exit(0)
        return x if x < 0.5 else np.nan

    try:
        with pytest.raises(ExperimentError):
            run(forking, checkpoint=file)
        assert len(run(checkpoint=file).data) == 40
    finally:
        os.write(writer, b"x")
        os.waitpid(children[0], 0)


@posix
def test_a_file_system_without_locks(file, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    assert "no locks" in run(checkpoint=file).notes[-1]
    assert len(stored(file)) == 40


@pytest.mark.parametrize("method", ["pbtsp", "spline"])
@pytest.mark.parametrize("deleted", [8, 33])
def test_a_deleted_line_is_redone_and_the_rest_stand(file, method, deleted):
    before = run(checkpoint=file, method=method).data
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines[:deleted] + lines[deleted + 1 :]))
    before.loc[deleted - 1, "y"] = 0.9
    for simulator in (lambda x, rng: 0.9, lambda x, rng: pytest.fail("a run was repeated")):
        pd.testing.assert_frame_equal(run(simulator, checkpoint=file, method=method).data, before)


@pytest.mark.parametrize("name", ["lambda", "np", "load ", "=1+1", "a ~ b", 'it\'s "x",\ny', "Q"])
def test_any_name_will_do(file, name):
    options = {"log": True, "bounds": (0.1, 1)}
    for _ in range(2):
        results = run(checkpoint=file, name=name, **options)
        assert_allclose(results.conf_int(), run(**options).conf_int())
    assert results.data.columns[0] == name
    assert not pd.read_csv(file).columns[2].startswith("=")


def test_no_standard_error_stream(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr("isoinverse._machine.workers.QUIET_SECONDS", 0)
    assert len(run(progress=True).data) == 40


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_multiprocessing_back_end():
    simulator = CALLS["default"][0]
    with joblib.parallel_config(backend="multiprocessing"):
        results = run(simulator, n_jobs=2)
    pd.testing.assert_frame_equal(results.data, run(simulator).data)


def test_a_checkpoint_is_a_path():
    with pytest.raises(ValueError, match="checkpoint=True.*path"):
        run(checkpoint=True)


STUDY = {"target": 0.25, "budget": 40, "reps": 10, "rng": 0, "progress": False}


def test_simulate_hands_out_copies_of_x():
    def halved(x):
        x /= 2
        return x

    def noise(x, rng):
        x[:] = 0
        return 0.02 * rng.standard_normal(len(x))

    expected = simulate(lambda x: x / 2, noise=0.02, **STUDY).drop(columns="noise")
    assert simulate(halved, noise=noise, **STUDY).drop(columns="noise").equals(expected)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_simulate_lets_the_users_errors_through(n_jobs):
    def noise(x, rng):
        raise ValueError("my own mistake")

    with pytest.raises(ValueError, match="my own mistake"):
        simulate(lambda x: x, noise=noise, n_jobs=n_jobs, **STUDY)


def test_simulate_says_why_every_replicate_failed():
    options = {"method": "spline", "levels": [0, 0.5, 1], "stages": 1, "variance": "local"}
    with pytest.warns(Warning, match="every experiment failed.*at least 5 distinct x"):
        table = simulate(lambda x: x, noise=0.1, **STUDY | options | {"budget": 5})
    assert "at least 5 distinct x" in table["failure"][0]
