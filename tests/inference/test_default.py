"""A call that names no method."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DOSES,
    METHODS,
    assay,
    hill,
    model,
    noted,
    numbers,
    one_stage,
    plate,
    quadratic,
    quiet,
    status,
    two_stage,
)
from numpy.testing import assert_allclose

from isoinverse import AssumptionWarning, RangeWarning, simulate
from isoinverse._estimators.declaration import STOPPING_RULE, TUNING, UNASSIGNED
from isoinverse._estimators.methods import METHODS as DECLARED


def inactive(dose):
    return np.full(len(dose), 100.0)


def test_it_is_the_papers_while_the_checks_pass():
    for data, method in (one_stage(lambda x: x, sd=0.15), "osp"), (two_stage(), "pbtsp"):
        results = model(data).fit(rng=0)
        assert results.method == method
        assert_allclose(numbers(results), numbers(model(data).fit(method, rng=0)))


def test_a_halving_series_is_interpolated_and_still_planned_by_the_paper():
    dose = 2.0 ** np.arange(-4, 12)
    data = pd.DataFrame({"x": dose, "y": np.random.default_rng(0).normal(hill(dose), 1)})
    built = model(data, 55, "y ~ log(x)")
    results = built.fit()
    assert results.method == "spline" and noted(results, "in place of osp")
    assert abs(results.params.iloc[0] / 20 - 1) < 0.08
    with pytest.warns(AssumptionWarning, match="spline"):
        papers = built.fit("osp")
    assert papers.params.iloc[0] == pytest.approx(32)
    assert results.next_stage(10, rule="lr").equals(papers.next_stage(10, rule="lr"))
    for tuning in {}, {"K": 0.3, "gamma": 0.3}:
        ours, theirs = (np.log(one.next_stage(10, **tuning)["x"]) for one in (results, papers))
        assert_allclose(ours - np.log(results.params.iloc[0]), theirs - theirs.mean())


@pytest.mark.slow
def test_it_covers_on_a_curve_where_the_paper_does_not():
    table = simulate(
        lambda x: -np.log(1.02 - x), target=-np.log(0.17), noise=0.6, budget=100,
        method=["auto", "pbtsp"], n_boot=400, reps=200, progress=False, rng=0,
    )  # fmt: skip
    assert table["coverage"][0] > 0.91 > 0.85 > table["coverage"][1]


def test_growing_noise_makes_the_variance_local_unless_told_otherwise():
    x = np.linspace(0, 1, 200)
    built = model(pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(x, 0.02 + 0.4 * x)}))
    results = built.fit()
    assert noted(results, "taken to be local")
    assert_allclose(numbers(results), numbers(quiet(built.fit, results.method, variance="local")))
    with pytest.warns(AssumptionWarning, match="variance is unequal"):
        built.fit(variance="constant")


@pytest.mark.slow
def test_an_inactive_compound_is_seldom_put_on_the_wrong_side():
    for controls, right in (0, "no_trend"), (3, "above_range"):
        found = [status(assay(plate(inactive, controls=controls, seed=s))) for s in range(500)]
        assert found.count("below_range") <= 10
        assert found.count(right) >= 485


def test_no_trend_has_no_limits_until_a_direction_is_given():
    with pytest.warns(RangeWarning, match="direction"):
        results = model(plate(inactive), 55, "y ~ log(dose)").fit()
    assert_allclose(numbers(results), [np.nan, -np.inf, np.inf])
    directed = assay(plate(inactive), direction="decreasing")
    assert_allclose(numbers(directed), [np.nan, DOSES[-1], np.inf])


def test_data_that_scatter_about_the_target_with_no_trend_get_no_estimate():
    data = {"x": range(8), "y": [4, 2, 5, 4, 6, 4, 5, 5]}
    results = assay(data, 0.22, "y ~ x", family="binomial", trials=10)
    assert status(results) == "no_trend" and noted(results, "no clear trend")
    assert_allclose(numbers(results), [np.nan, -np.inf, np.inf])


def test_a_control_settles_the_side_when_every_dose_is_past():
    data = plate(lambda dose: np.where(dose == 0, 100, 10), controls=3)
    assert status(assay(data)) == "below_range"


@pytest.mark.parametrize("method", ["auto", "osp", "lr", "spline"])
def test_data_on_both_sides_of_the_target_are_never_out_of_range(method):
    bell = pd.DataFrame({"dose": DOSES, "y": [3, 10, 48, 92, 97, 60, 14, 4]})
    results = assay(bell, 75, fit={"method": method})
    assert not status(results).endswith("range")
    assert noted(results, "turns back")


def test_a_turn_names_the_control():
    data = plate(lambda dose: np.where(dose == 0, 60, hill(dose)), controls=4)
    assert noted(assay(data, 30), "turns back between dose=0 and")


@pytest.mark.parametrize("replicates", [1, 3])
def test_an_odd_row_is_named_by_its_label(replicates):
    dose = np.repeat(2.0 ** np.arange(-2, 10), replicates)
    y = np.random.default_rng(0).normal(hill(dose), 2)
    data = pd.DataFrame({"dose": dose, "y": y}, [f"well {i}" for i in range(len(dose))])
    data.loc["well 2", "y"] = 5
    assert any("'well 2'" in note and "robust=True" in note for note in assay(data).notes)


@pytest.mark.slow
def test_sound_plates_seldom_warn():
    notes = [" ".join(assay(plate(seed=seed)).notes) for seed in range(200)]
    assert sum("Far from" in text or "turns back" in text for text in notes) <= 5


def test_a_cut_limit_is_marked_and_warned_of():
    data = plate(lambda dose: hill(dose, 550), sd=8, seed=1)
    with pytest.warns(RangeWarning, match="upper limit is cut at dose=729"):
        results = model(data, 55, "y ~ log(dose)").fit()
    assert status(results) == "at_bound" and numbers(results)[2] == pytest.approx(729)
    summary = results.summary()
    assert ">729" in summary.as_text() and ">729" in summary.as_csv()
    assert "&gt;729" in summary.as_html() and "textgreater" in summary.as_latex()
    assert ">" in [line.get_marker() for line in results.plot().axes[0].lines]
    assert status(model(data, 55, "y ~ log(dose)", bounds=(1 / 3, 729)).fit()) == "at_bound"


def test_counts_that_step_one_way_get_a_note():
    def fitted(sprouted):
        data = {"day": range(1, 7), "y": sprouted}
        return assay(data, 0.5, "y ~ day", family="binomial", trials=50)

    assert noted(fitted([2, 9, 21, 33, 41, 44]), "cumulative")
    assert not noted(fitted([2, 9, 21, 33, 44, 41]), "cumulative")


def test_binomial_data_get_no_hint_about_percentages():
    data = {"x": range(5), "y": [0, 0, 1, 2, 3]}
    results = assay(data, 0.5, "y ~ x", family="binomial", trials=300, direction="increasing")
    assert noted(results, "does not reach") and not noted(results, "percentage")


def test_a_tiny_width_is_refused_with_the_limit():
    results = assay(plate())
    with pytest.raises(ValueError, match="more than .* runs"):
        results.runs_needed(1e-200)


@pytest.mark.parametrize("seed", range(12))
def test_no_seed_decides_the_method_or_a_warning(seed):
    built = model(two_stage(quadratic, sd=0.15, seed=seed))
    for method in "auto", "pbtsp":
        fits = [quiet(built.fit, method, n_boot=60, rng=rng) for rng in range(5)]
        assert len({(fit.method, *fit.notes) for fit in fits}) == 1


@pytest.mark.parametrize("name", METHODS)
def test_the_manuals_table_of_refusals_is_what_each_method_declares(name):
    page = (Path(__file__).parents[2] / "vignettes" / "reference.md").read_text(encoding="utf-8")
    table = page.partition("| Method | Options that it supports |")[2].partition("\n\n")[0]
    row = next(line for line in table.splitlines() if f'`"{name}"`' in line)
    listed = set(row.split("|")[2].replace("`", "").strip().split(", ")) - {"none of these"}
    arguments = set(DECLARED[name].options) - {STOPPING_RULE, TUNING, UNASSIGNED, 'relative="sd"'}
    assert arguments == listed
