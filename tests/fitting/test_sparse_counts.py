"""Limits where counts are too few for Wald's statistic, and counts that turn back."""

import numpy as np
import pandas as pd
import pytest
from helpers import assay, numbers
from scipy import special

QUANTAL = {"dose": [0, 1, 3, 10, 30, 100], "y": [0, 1, 3, 9, 17, 20]}


def test_added_risk_is_extra_risk_when_no_control_responds():
    data = {"dose": [0, 1, 3, 10, 30, 100, 300, 1000], "y": [0, 0, 0, 1, 2, 2, 2, 2]}
    added, extra = (
        numbers(assay(data, 0.5, relative=kind, family="binomial", trials=2))
        for kind in ("difference", "control")
    )
    assert added[:2] == pytest.approx(extra[:2], rel=0.1)
    assert extra[2] <= added[2] < 200  # a baseline risk above zero would raise the added level more


def test_an_answer_does_not_depend_on_what_else_is_asked():
    results = assay(QUANTAL, None, family="binomial", trials=20)
    many = results.get_prediction([0, 2, 7, 50]).summary_frame().iloc[2]
    assert results.get_prediction([7]).summary_frame().iloc[0].tolist() == pytest.approx(many)
    columns = ["estimate", "ci_lower", "ci_upper"]
    among = results.calibrate([2, 8, 30], trials=[10, 20, 35])[columns].iloc[1]
    assert results.calibrate(8, trials=20)[columns].iloc[0].tolist() == pytest.approx(among, 1e-3)


@pytest.mark.slow
def test_limits_on_binary_rows_with_a_covariate_cover():
    rng = np.random.default_rng(0)
    held = []
    for _ in range(12):
        data = pd.DataFrame({"x": rng.random(200), "z": rng.normal(size=200)})
        chance = special.expit(6 * data["x"] - 3 + data["z"])
        results = assay(
            data.assign(y=rng.binomial(1, chance)), None, "y ~ x + z", family="binomial"
        )
        table = results.get_prediction().summary_frame()
        held.append(chance.between(table["mean_ci_lower"], table["mean_ci_upper"]).mean())
    assert np.mean(held) > 0.9


def test_a_rise_before_the_fall_is_not_taken_for_overdispersion():
    """The means are 145% of the control at 6 and 40% at 12, so 75% lies between those."""
    rng, dose = np.random.default_rng(1), np.repeat([0, 1.5, 3, 6, 12, 24], 10)
    warned = 0
    for _ in range(5):
        data = {"dose": dose, "y": rng.poisson(np.repeat([20, 24, 31, 29, 8, 0], 10))}
        results = assay(data, 0.25, relative="control", family="poisson")
        _, lower, upper = numbers(results)
        assert 4 < lower < upper < 15
        warned += "not monotone" in results.summary_frame()["warning"].item()
    assert warned >= 4
