"""A row that should not be quoted says so, and its advice leads to the right answer."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DOSES, assay, covers, hill, model, noted, numbers, one_stage, plate, quiet
from scipy import stats

from isoinverse._text import catalogue


def warning(results):
    return results.summary_frame()["warning"].iloc[0]


def test_a_failed_test_of_fit_warns_and_clusters_then_cover():
    rng, x = np.random.default_rng(0), np.arange(12.0)
    batches = (np.repeat(rng.normal(8 * x, 2), 6) for _ in range(20))
    studies = [{"x": np.repeat(x, 6), "y": rng.normal(means, 1.5)} for means in batches]
    fits = [(data, assay(data, 32, "y ~ x")) for data in studies]
    failed = [(data, one) for data, one in fits if one.goodness_of_fit()["pvalue"].item() < 0.01]
    assert len(failed) >= 5 and all("clusters" in warning(one) for _, one in failed)
    assert "more than the noise explains" in failed[0][1].report_table()["Notes"].item()
    assert np.mean([covers(assay(data, 32, "y ~ x", clusters="x"), 4) for data, _ in failed]) > 0.8


def test_the_controls_have_one_fitted_value():
    data = {"dose": [0, 1, 3, 10, 30, 100, 300], "y": [3, 2, 8, 17, 26, 30, 30]}
    results = assay(data, 0.5, relative="control", family="binomial", trials=30)
    assert results.fittedvalues[0] == results.predict([0])[0] == pytest.approx(3 / 30)
    assert results.summary_frame()["level"].item() == pytest.approx((1 + 3 / 30) / 2)


def test_the_test_of_fit_sees_controls_that_are_out_of_order():
    data = {"dose": [0, 1, 3, 10, 30, 100, 300], "y": [16, 2, 8, 17, 26, 30, 30]}
    test = assay(data, 0.8, family="binomial", trials=30).goodness_of_fit().iloc[0]
    exact = stats.fisher_exact([[16, 14], [2, 28]], "greater").pvalue
    assert test["test"] == "control-order t" and exact < test["pvalue"] < 0.005


def test_ranks_are_not_measurements():
    rng = np.random.default_rng(0)
    for size in 12, 28, 60:
        data = {
            "dose": np.sort(rng.lognormal(2, 1, size)),
            "y": np.arange(1, size + 1) / (size + 1),
        }
        assert "rank" in warning(assay(data, 0.5))
    counts = np.cumsum([2, 9, 5, 21, 14, 25, 8, 11, 5])
    assert "cumulative" in warning(assay({"x": np.arange(9), "y": counts}, 50, "y ~ x"))


def test_precise_measurements_are_not_called_ranks():
    rng = np.random.default_rng(0)
    for x in np.sort(rng.random(20)), np.geomspace(0.01, 1, 8), np.linspace(0, 1, 12):
        for sd in 0, 1e-4:
            assert not noted(assay({"x": x, "y": rng.normal(x**0.5, sd)}, 0.5, "y ~ x"), "rank")


def test_a_curve_that_is_still_falling_is_noted():
    def noted_in_20(middle, slope):
        plates = (plate(lambda d: hill(d, middle, slope), controls=3, seed=i) for i in range(20))
        return sum(noted(assay(one, 0.9, relative="span"), "not levelled") for one in plates)

    assert noted_in_20(DOSES[-1] / 30, 0.6) >= 17  # the top dose gives 89% of the effect
    assert noted_in_20(8, 1.5) <= 2  # and here 99.9%


def test_a_floor_is_not_met_with_higher_doses():
    data = plate(lambda dose: 10 + hill(dose, 5, 3), sd=1, controls=3)  # from 110 to 20
    results = assay(data, 0.9, relative="control")
    assert noted(results, '"span"') and noted(results, "blank") and not noted(results, "Make runs")
    cured = assay(data.assign(blank=20), 0.9, "y - blank ~ log(dose)", relative="control")
    assert numbers(cured)[0] == pytest.approx(5 * 9 ** (1 / 3), rel=0.1)
    assert noted(assay(data.query("dose < 10"), 0.9, relative="control"), "Make runs at higher")


def test_censored_counts_get_advice_that_works():
    data = {
        "dose": np.repeat([1, 2, 4, 8], 2),
        "y": ["4", "6", "11", "14", "30", "33", ">50", ">50"],
    }
    for options in {}, {"censored": (None, 50)}:
        with pytest.raises(ValueError, match="leave out family"):
            assay(data, 20, family="poisson", **options)
    assert 2 < numbers(assay(data, 20, censored=(None, 50)))[0] < 4


def test_a_censored_baseline_is_not_already_past_its_own_target():
    data = pd.DataFrame({"x": np.repeat([0, 2, 4, 6, 8, 10], 3)})
    data["y"] = [112, 88.2, 112] + [112] * 9 + [28] * 6
    options = {"formula": "y ~ x", "relative": "difference", "censored": (28, 112)}
    results = assay(data, 50, **options)
    assert not noted(results, "already past") and "censored" in warning(results)


def test_limits_do_not_depend_on_the_unit_when_every_x_has_a_censored_reading():
    x, y = np.repeat([0, 2, 4, 6, 8, 10], 3), [112] * 12 + [29.6, 28, 43.5, 28, 28, 28]
    options = {"formula": "y ~ x", "relative": "control", "censored": (28, 112)}
    one, other = (numbers(assay({"x": u * x, "y": y}, 0.3, **options)) / u for u in (1, 0.37))
    assert one == pytest.approx(other, rel=1e-3)


def test_no_events_in_the_controls_are_refused_with_clusters_too():
    data = {"dose": np.repeat([0, 1, 3, 10], 3), "y": [0, 0, 0, 0, 1, 0, 2, 4, 3, 9, 12, 8]}
    with pytest.raises(ValueError, match="a baseline of 0"):
        assay(data, 0.5, relative="control", family="poisson", clusters=list("abc") * 4)


@pytest.mark.parametrize("variance", [None, "local"])
def test_the_paragraph_says_that_the_variance_changed_only_if_it_did(variance):
    x, rng = np.linspace(0, 1, 400), np.random.default_rng(0)
    for sd, changes in (0.1, False), (0.02 + 0.2 * x, True):
        data = pd.DataFrame({"x": x, "y": rng.normal(x, sd)})
        text = quiet(model(data).fit, "spline", variance=variance).methods_text()
        assert ("changed along" in text) == changes and "about constant" not in text


def test_the_first_note_names_the_interval_that_was_used():
    results = quiet(model(one_stage(lambda x: 5.0 * (x > 0.5)), 2.5).fit, "osp")
    assert "likelihood-ratio" in results.notes[0] and "Wald" not in results.notes[0]
    assert "Wald" in quiet(model(one_stage()).fit, "osp").notes[0]


def test_every_warning_has_its_own_sentence_for_a_client():
    source = " ".join(p.read_text() for p in Path(catalogue.__file__).parents[1].rglob("*.py"))
    codes = set(re.findall(r'(?:caution|out_of_range)\)?\(\s*"(\w+)"', source))
    assert len(codes) > 25
    assert [c for c in codes if not isinstance(catalogue.WORDS[c], catalogue.Caveat)] == []
    with pytest.raises(TypeError, match="for_a_client"):
        catalogue.Caveat("A warning with no sentence for a client.")
