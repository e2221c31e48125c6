import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import model, numbers, quiet
from numpy.testing import assert_allclose

from isoinverse import run_experiment

ARGUMENTS = {"target": 0.5, "budget": 40, "bounds": (0, 1), "progress": False, "rng": 7}


class Simulator:
    def __init__(self, stop_after=None):
        self.calls, self.stop_after = 0, stop_after

    def __call__(self, x, rng):
        if self.calls == self.stop_after:
            raise KeyboardInterrupt
        self.calls += 1
        return rng.normal(x, 0.1)


def run(simulator=None, **options):
    return quiet(run_experiment, simulator or Simulator(), **ARGUMENTS | options)


@pytest.fixture
def file(tmp_path):
    """A checkpoint that was interrupted after 27 runs, seven of them in stage two."""
    with pytest.raises(KeyboardInterrupt) as caught:
        run(Simulator(27), checkpoint=tmp_path / "runs.csv")
    assert len(caught.value.data) == 27
    return tmp_path / "runs.csv"


def assert_resumes(file, calls, **options):
    simulator = Simulator()
    results, whole = run(simulator, checkpoint=file, **options), run(**options | {"rng": 7})
    assert simulator.calls == calls
    pd.testing.assert_frame_equal(results.data, whole.data, rtol=1e-12)
    assert_allclose(results.conf_int(), whole.conf_int())
    assert sorted(pd.read_csv(file)["run"].dropna()) == list(range(1, 41))


def assert_refused(file, words, **options):
    before = file.read_bytes()
    with pytest.raises(ValueError, match=words):
        run(Simulator(0), checkpoint=file, **options)
    assert file.read_bytes() == before


def test_resumes_after_ctrl_c_and_then_has_nothing_to_do(file):
    assert_resumes(file, 13)
    assert_resumes(file, 0)
    from_file = quiet(model(pd.read_csv(file), 0.5).fit, "tsp")
    assert numbers(from_file)[0] == pytest.approx(run().params.iloc[0])


def test_without_rng_the_files_seed_is_used(file):
    assert_resumes(file, 13, rng=None)


def test_resumes_after_a_kill(tmp_path):
    script = f"""
import os, signal, isoinverse
def simulator(x, rng):
    if x > 0.5:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return rng.normal(x, 0.1)
isoinverse.run_experiment(simulator, checkpoint="runs.csv", **{ARGUMENTS})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode != 0
    assert_resumes(tmp_path / "runs.csv", 30)


def test_resumes_wherever_the_file_is_torn(file):
    content = file.read_bytes()
    for length in [*range(0, 110, 6), *range(len(content) - 80, len(content), 3), len(content) - 1]:
        file.write_bytes(content[:length])
        whole_runs = max(content[: length + 1].count(b"\n") - 1, 0)
        assert_resumes(file, 40 - whole_runs)


def test_several_targets_and_stages(tmp_path):
    options = {"target": [0.3, 0.6], "method": "spline", "stages": 3}
    with pytest.raises(KeyboardInterrupt):
        run(Simulator(33), checkpoint=tmp_path / "runs.csv", **options)
    assert_resumes(tmp_path / "runs.csv", 7, **options)


def test_vectorized_resumes_by_stage(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(Simulator(1), checkpoint=tmp_path / "runs.csv", vectorized=True)
    assert_resumes(tmp_path / "runs.csv", 1, vectorized=True)


def test_format_1_still_opens(tmp_path):
    stored = Path(__file__).parents[1] / "fixtures" / "checkpoint_v1.csv"
    assert_resumes(Path(shutil.copy(stored, tmp_path)), 13)


def resave(file, change=lambda frame: frame, **options):
    change(pd.read_csv(file)).to_csv(file, **{"index": False} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"float_format": "%.15g"},
        {"quoting": 1},
        {"change": lambda frame: frame.sort_values("y")},
        {"change": lambda frame: frame.reindex(range(30))},
        {"index": True},
    ],
)
def test_a_spreadsheets_copy_resumes(file, options):
    resave(file, **options)
    assert_resumes(file, 13)


@pytest.mark.parametrize(
    "order", ["experiment notes run stage x y", "y x experiment stage run notes"]
)
def test_an_annotated_copy_keeps_its_columns_wherever_it_is_torn(file, order):
    notes = ['kept, "as is"\nover two lines', *[None] * 26]
    resave(file, lambda frame: frame.assign(notes=notes)[order.split()])
    file.write_bytes(file.read_bytes().rstrip())
    assert_resumes(file, 13)
    after, content = pd.read_csv(file), file.read_bytes()
    assert list(after) == order.split() and after["notes"].dropna().tolist() == notes[:1]
    for lost in range(3, len(content.splitlines()[-1]), 5):
        file.write_bytes(content[:-lost])
        assert_resumes(file, 1)


def test_padding_and_a_remark_below_the_runs(file):
    lines = [line.replace(",", " , ") + ",," for line in file.read_text().splitlines()]
    file.write_text("\n".join([*lines, ",,,,,,see the notebook"]))
    simulator = Simulator()
    assert run(simulator, checkpoint=file).data.equals(run().data) and simulator.calls == 13
    assert "see the notebook\n" in file.read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="a folder cannot be synced")
def test_the_folder_is_synced_once_when_the_file_is_made(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    run(checkpoint=tmp_path / "runs.csv")
    assert synced.count(tmp_path.stat().st_ino) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sep": ";", "decimal": ","}, "semicolons"),
        ({"decimal": ","}, "decimal commas"),
        ({"float_format": "%.4f"}, "rounded"),
        ({"change": lambda frame: frame.round({"y": 2})}, "rounded"),
        ({"encoding": "utf-16"}, "UTF-8"),
        ({"change": lambda frame: frame.drop(columns="y")}, "has the columns"),
        ({"change": lambda frame: frame.iloc[:, [0, 1, 2, 3, 3, 4]]}, "once"),
        ({"change": lambda frame: frame.iloc[[0, 1, 1]]}, "run 2 twice"),
        ({"change": lambda frame: frame.assign(y=None)}, "damaged line 2"),
        ({"change": lambda frame: frame.replace("^v1", "v2", regex=True)}, "later release"),
    ],
)
def test_a_spoilt_copy_is_refused_with_its_cause(file, options, words):
    resave(file, **options)
    assert_refused(file, words)


@pytest.mark.parametrize(
    "options",
    [
        {"target": 0.6},
        {"budget": 60},
        {"bounds": (0, 2)},
        {"method": "lr"},
        {"rng": 8},
        {"beta": 0.01},
        {"name": "z"},
    ],
)
def test_another_experiments_file_is_refused(file, options):
    file.write_bytes(file.read_bytes()[:-9])  # not even a torn line is tidied away
    assert_refused(file, "another experiment", **options)


@pytest.mark.parametrize("content", [b"my notes", b"a,b\n1,2\n", b"\n"])
def test_an_unrelated_file_is_refused(file, content):
    file.write_bytes(content)
    assert_refused(file, "another experiment")


def test_a_file_in_use_is_refused(file):
    script = f"""
import sys, isoinverse
def simulator(x, rng):
    print("running", flush=True)
    sys.stdin.read()
isoinverse.run_experiment(simulator, checkpoint=sys.argv[1], **{ARGUMENTS})
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, str(file)], **pipes) as other:
        try:
            assert other.stdout.readline().strip() == b"running"
            assert_refused(file, "in use by another process")
        finally:
            other.kill()
    assert_resumes(file, 13)
