import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assay, hill, one_stage, plate, stacked
from numpy.testing import assert_allclose


def test_on_a_line_it_inverts_the_prediction_interval():
    data = one_stage(lambda x: 2 * x, n=200)
    row = assay(data, None, "y ~ x").calibrate(1.1).iloc[0]
    ends = pd.DataFrame({"x": [row["ci_lower"], row["ci_upper"]]})
    band = smf.ols("y ~ x", data).fit().get_prediction(ends).summary_frame()
    assert_allclose([band["obs_ci_upper"][0], band["obs_ci_lower"][1]], 1.1, atol=0.025)


def test_a_plate_of_unknowns_keeps_its_order_and_index():
    readings = pd.Series([55, None, 130, 55, -20, 80], list("fedcba"))
    table = assay(plate(), None).calibrate(readings)
    assert list(table) == ["reading", "nobs", "estimate", "ci_lower", "ci_upper", "status", "cut"]
    assert table.index.equals(readings.index)
    assert table["status"].tolist() == ["ok", "missing", "below_range", "ok", "above_range", "ok"]
    assert table.loc["f"].equals(table.loc["c"])
    assert table.loc["f", "ci_lower"] < 20 < table.loc["f", "ci_upper"]


def test_replicates_narrow_the_interval():
    table = assay(plate(), None).calibrate([50, 55, 60, np.nan], samples=["z", "a", "z", "z"])
    assert table.index.tolist() == ["z", "a"] and table["nobs"].tolist() == [2, 1]
    widths = table["ci_upper"] - table["ci_lower"]
    assert table["estimate"].nunique() == 1 and 0.7 < widths["z"] / widths["a"] < 0.9


def test_it_follows_a_local_variance():
    x = np.linspace(0, 1, 400)
    data = {"x": x, "y": np.random.default_rng(0).normal(x, 0.01 + 0.05 * x)}
    table = assay(data, None, "y ~ x", fit={"variance": "local"}).calibrate([0.2, 0.8])
    assert_allclose(table["ci_upper"] - table["ci_lower"], [3.92 * 0.02, 3.92 * 0.05], rtol=0.25)


def test_each_reading_finds_its_own_curve():
    frames = [plate(drug="A"), plate(lambda dose: hill(dose, 60), drug="B")]
    results = assay(stacked(frames), None, groups="drug")
    table = results.calibrate([55, 55], groups=["B", "A"])
    alone = [assay(data, None).calibrate(55)["estimate"][0] for data in frames]
    assert_allclose(table["estimate"], alone[::-1])
    with pytest.raises(ValueError, match="groups="):
        results.calibrate(55)


def test_a_target_changes_nothing():
    data = one_stage(lambda x: x, sd=0.15)
    expected = assay(data, None, "y ~ x").calibrate(0.4)
    pd.testing.assert_frame_equal(assay(data, 0.35, "y ~ x").calibrate(0.4), expected)


def test_refusals():
    counts = assay({"dose": [1, 2, 4, 8], "y": [1, 4, 9, 20]}, None, family="poisson")
    with pytest.raises(ValueError, match="whole count"):
        counts.calibrate(5.5)
    with pytest.raises(ValueError, match="belongs to the spline"):
        assay(plate(), fit={"method": "lr"}).calibrate(55)
    with pytest.raises(ValueError, match="needs a target"):
        assay(plate(), None).next_stage(6)


def test_an_unknown_has_its_own_standard_error():
    """The line is all but exact, so the interval is 1.96 standard errors over its slope of 2."""
    x = np.linspace(0, 10, 21)
    data = {"x": x, "y": 2 * x, "w": np.full(21, 0.01**-2)}
    results = assay(data, None, "y ~ x", {"sigma": 1}, weights="w")
    errors = np.array([0.3, 1.2])
    found = results.calibrate([10, 10], weights=errors**-2)
    np.testing.assert_allclose(found["ci_upper"] - found["ci_lower"], 1.96 * errors, rtol=0.01)
    pooled = results.calibrate([9, 12], samples=["a", "a"], weights=[2, 1])
    assert pooled["estimate"].iloc[0] == pytest.approx(5, abs=0.01)
    with pytest.raises(ValueError, match="weights.*above 0"):
        results.calibrate([10], weights=[0])
