"""The two-stage study carried out by hand, with what goes wrong in a laboratory."""

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, assay, model, noted, numbers, quiet, stacked, tangent, two_stage
from numpy.testing import assert_allclose

from isoinverse import AssumptionWarning, InverseRegression, run_experiment, simulate


def steep(x, rng):
    """So little noise that the spline answers the pilot. The crossing of 0.25 is at 0.5."""
    return rng.normal(np.square(x), 0.003)


STEEP = {"target": 0.25, "budget": 40, "bounds": (0, 1), "rng": 0, "progress": False}


def test_l_and_u_are_centred_on_the_estimate_that_was_reported():
    runs = quiet(run_experiment, steep, **STEEP).data
    built = model(runs.query("stage == 1"), 0.25)
    pilot, papers = built.fit(), quiet(built.fit, "osp")
    assert pilot.method == "spline" and abs(papers.params.iloc[0] - 0.5) > 0.02
    ours, theirs = (one.next_stage(20)["x"] for one in (pilot, papers))
    assert ours.nunique() == 2 and ours.mean() == pytest.approx(pilot.params.iloc[0])
    assert np.ptp(ours) == pytest.approx(np.ptp(theirs))
    assert_allclose(runs.query("stage == 2")["x"], ours)
    named = quiet(run_experiment, steep, method="pbtsp", **STEEP).data
    assert_allclose(named.query("stage == 2")["x"], theirs)


def test_a_checkpoint_with_the_papers_l_and_u_resumes_under_the_default(tmp_path):
    """Such files were stored before L and U were centred. Short responses are not a fault."""

    def short(x, rng):
        return round(steep(x, rng), 4)

    file = tmp_path / "runs.csv"
    stored = quiet(run_experiment, short, method="pbtsp", checkpoint=file, **STEEP).data
    resumed = quiet(run_experiment, lambda x, rng: 1 / 0, checkpoint=file, **STEEP).data
    assert resumed.equals(stored)


def shifted(by, seed=1):
    """The line rises by 1.2 a unit, so stage two crosses ``by / 1.2`` before 0.5."""
    data = two_stage(seed=seed, sd=0.05)
    return data.assign(y=data["y"] + by * (data["stage"] == 2))


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_every_method_warns_of_a_shift_between_the_stages(method):
    results = quiet(model(shifted(-0.12)).fit, method, rng=0)
    assert "about 0.12 lower" in results.summary_frame()["warning"].item()
    assert "shifted between the two stages" in results.report_table()["Notes"].item()
    assert "shifted significantly" in results.methods_text()
    assert noted(results, "hold both") == (method == "auto")


def test_the_default_holds_both_crossings_and_its_advice_gives_each():
    data = shifted(0.12)
    with pytest.warns(AssumptionWarning, match=r"target at x=0\.50\d*, and stage two's at x=0\.4"):
        _, lower, upper = numbers(model(data).fit())
    assert 0.35 < lower < 0.4 and 0.5 < upper < 0.55
    for stage, crossing in (1, 0.5), (2, 0.4):
        results = model(data, formula="y ~ x + C(stage)", at={"stage": stage}).fit()
        assert results.params.iloc[0] == pytest.approx(crossing, abs=0.015)


def test_a_shift_of_counts_is_on_the_link_scale():
    x, stage = np.r_[np.linspace(-3, 3, 9), np.repeat([-0.5, 0.5], 4)], np.repeat([1, 2], [9, 8])
    hits = np.round(400 / (1 + np.exp(-x - (stage == 2))))
    data = {"x": x, "y": hits, "stage": stage}
    results = assay(data, 0.5, "y ~ x", family="binomial", trials=400, stage="stage")
    assert noted(results, "about 1 higher on the logit scale")


def test_stages_that_agree_seldom_warn():
    fits = (quiet(model(shifted(0, seed)).fit, "tsp") for seed in range(100))
    assert sum(noted(results, "shift between") for results in fits) <= 4


@pytest.mark.parametrize("method", ["tsp", "pbtsp"])
@pytest.mark.parametrize("late", [[0.0], [0.3], [0.05, 0.9, 1.0]])
@pytest.mark.parametrize("slip", [0, 0.004])
def test_runs_far_from_l_and_u_are_left_out_and_counted(method, late, slip):
    clean = two_stage(seed=1)
    clean["x"] += (clean["stage"] == 2) * np.random.default_rng(0).normal(0, slip, len(clean))
    untidy = stacked([clean, pd.DataFrame({"x": late, "y": tangent(np.array(late)), "stage": 2})])
    results, expected = (model(data).fit(method, rng=0) for data in (untidy, clean))
    assert_allclose(numbers(results), numbers(expected))
    assert noted(results, f"has {len(late)} of its {50 + len(late)} runs far from L and U")
    assert not noted(expected, "far from")
    default = model(untidy).fit()
    assert default.method == "spline" and noted(default, "so that every run counts")


@pytest.mark.parametrize(
    "names", [("pilot", "main"), ("1", "2b"), pd.date_range("2020", periods=2)]
)
def test_stages_that_are_not_numbers_say_how_to_number_them(names):
    data = two_stage()
    with pytest.raises(ValueError, match="stage.*numbered 1, 2, ... in the order"):
        model(data.assign(stage=data["stage"].map(dict(enumerate(names, 1)))))


def test_a_second_stage_that_missed_the_target_is_reported():
    results = model(two_stage(ends=(0.51, 0.7), seed=1)).fit("pbtsp", rng=0)
    assert results.params.iloc[0] < 0.51
    assert "missed the target" in results.report_table()["Notes"].item()
    assert "missed the target" in results.methods_text()


def test_simulate_tries_what_fit_would_do():
    study = {"target": 0.25, "noise": 0.003, "budget": 40, "reps": 3, "rng": 0, "progress": False}
    default = simulate(np.square, **study)
    assert default.equals(simulate(np.square, method="auto", **study))
    assert default["length"].item() != simulate(np.square, method="pbtsp", **study)["length"].item()


def test_very_many_rows_are_tested_for_a_shift_too():
    rng = np.random.default_rng(0)
    x, stage = np.r_[rng.random(3000), np.repeat([0.4, 0.6], 1500)], np.repeat([1, 2], 3000)
    y = rng.normal(x + 0.05 * (stage == 2), 0.05)
    with pytest.warns(AssumptionWarning, match=r"about 0\.0(4[789]|5|5[123]) higher"):
        InverseRegression(y, x, target=0.5, stage=stage).fit()
