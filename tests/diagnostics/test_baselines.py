"""Answers that rest on a baseline, a scale or an end that the data do not show."""

import numpy as np
import pytest
from helpers import assay, hill, noted, numbers, plate, stacked, status


def warning(results):
    return results.summary_frame()["warning"].iloc[0]


def client_notes(results):
    return " ".join(results.report_table().get("Notes", ""))


def test_a_change_from_a_lowest_dose_that_has_an_effect_warns():
    results = assay(plate(lambda dose: hill(dose, 1)), 0.5, relative="control")
    assert "no controls" in warning(results) and "lowest dose" in client_notes(results)
    results = assay(plate(lambda dose: hill(dose, 1)), 20, relative="difference")
    assert not warning(results) and "lowest dose" in client_notes(results)


def test_a_baseline_that_the_data_show_does_not():
    x = np.repeat(np.arange(6.0), 3)
    from_zero = {"x": x, "y": np.random.default_rng(0).normal(100 - 15 * x, 2)}
    none_respond = {"dose": 2.0 ** np.arange(5), "y": [0, 30, 70, 90, 97]}
    for results in (
        assay(plate(lambda dose: hill(dose, 1), controls=3), 0.5, relative="control"),
        assay(plate(lambda dose: hill(dose, 60)), 0.5, relative="control"),
        assay(from_zero, 0.5, "y ~ x", relative="control"),
        assay(none_respond, 0.5, relative="control", family="binomial", trials=100),
    ):
        assert not noted(results, "no controls")


@pytest.mark.parametrize(
    "side, warns",
    [
        ("sqrt(y)", True),
        ("I(1 / y)", True),
        ("I(y ** 2)", True),
        ("np.log1p(y)", True),
        ("sqrt(y - blank)", True),
        ("I(y / 1000)", False),
        ("y - blank", False),
    ],
)
def test_a_fraction_of_a_curved_transformation_warns(side, warns):
    data = plate(controls=3, sd=1, blank=2.0)
    results = assay(data, 0.3, f"{side} ~ log(dose)", relative="control")
    assert ("not the same fraction" in warning(results)) == warns
    assert ("transformed response" in client_notes(results)) == warns


def test_cumulative_counts_are_not_quotable():
    seeds = {"day": range(1, 9), "y": [0, 3, 9, 20, 30, 36, 40, 41]}
    results = assay(seeds, 0.5, "y ~ day", family="binomial", trials=50)
    assert "cumulative" in warning(results) and "cumulative" in client_notes(results)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_baseline_of_100_is_found_despite_rounding_error(kind):
    series = [plate(replicates=1, controls=1, seed=seed) for seed in range(6)]
    raw = [one["y"].astype(kind) for one in series]
    percents = [one.assign(y=y * (100 / y[0])) for one, y in zip(series, raw, strict=True)]
    percents[0].loc[0, "y"] = np.nextafter(kind(100), kind(0))
    assert "normalised" in warning(assay(stacked(percents)))


def test_a_percentage_of_the_largest_reading_is_named_beside_ranks():
    y = np.array([3, 9, 21, 28, 47, 55, 78, 83, 100.0])
    assert "percentage of the largest reading" in warning(
        assay({"x": range(9), "y": y}, 50, "y ~ x")
    )


def test_a_span_whose_end_is_hidden_has_limits_but_no_estimate():
    results = assay(plate(controls=3), 0.5, relative="span", censored=(25, None))
    estimate, lower, upper = numbers(results)
    assert status(results) == "undetermined" and np.isnan(estimate) and lower < 20 < upper
    assert results.report_table().iloc[0, 0].startswith("not determined (")
    assert "only limits are given" in results.methods_text()
    assert len(results.next_stage(10)) == 10 and results.plot().axes
    seen = assay(plate(controls=3), 0.5, relative="span", censored=(2, None))
    assert status(seen) == "ok" and not np.isnan(numbers(seen)[0])
