import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assay, hill, one_stage, plate, stacked
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint

from isoinverse import RangeWarning


def test_on_a_line_it_is_close_to_least_squares():
    rng = np.random.default_rng(5)
    data = one_stage(lambda x: -3 * x, n=300).assign(z=rng.normal(size=300)).eval("y = y + z")
    new = pd.DataFrame({"x": [0.3, 0.5, 0.5], "z": [0, 0, 12]}, list("abc"))
    ours = assay(data, None, "y ~ x + z").get_prediction(new).summary_frame(0.1)
    theirs = smf.ols("y ~ x + z", data).fit().get_prediction(new).summary_frame(0.1)
    assert list(ours) == list(theirs) and ours.index.equals(new.index)
    assert_allclose(ours, theirs, atol=0.02)
    assert np.all((ours["mean_se"] / theirs["mean_se"].to_numpy()).between(0.95, 2))


def test_counts_have_no_limits_on_a_new_run():
    dose = np.arange(7.0)
    data = pd.DataFrame({"dose": dose, "y": [49, 46, 37, 25, 13, 4, 1]})
    ours = (
        assay(data, None, "y ~ dose", family="binomial", trials=50)
        .get_prediction([3])
        .summary_frame()
    )
    glm = sm.GLM(np.c_[data["y"], 50 - data["y"]], sm.add_constant(dose), sm.families.Binomial())
    theirs = glm.fit().get_prediction([1, 3]).summary_frame()
    assert list(ours) == list(theirs)
    assert_allclose(ours, theirs, atol=0.05)


def test_controls_have_the_interval_of_their_own_count():
    data = {"dose": [0, 1, 3, 9, 27], "y": [0, 5, 12, 30, 38]}
    results = assay(data, None, family="binomial", trials=40)
    limits = results.get_prediction().summary_frame().iloc[0, 2:]
    assert_allclose(limits, proportion_confint(0, 40, method="wilson"), atol=0.002)


def test_a_new_run_has_the_noise_of_its_level():
    rng = np.random.default_rng(0)
    data = plate(sd=0, replicates=30).assign(y=lambda d: d["y"] * rng.normal(1, 0.1, len(d)))
    table = assay(data, None).get_prediction([1, 243]).summary_frame()
    expected = 2 * 1.96 * 0.1 * hill(np.array([1, 243]))
    assert_allclose(table["obs_ci_upper"] - table["obs_ci_lower"], expected, rtol=0.2)


def test_groups_missing_values_and_x_beyond_the_runs():
    results = assay(stacked([plate(g="a"), plate(lambda d: hill(d, 90), g="b")]), groups="g")
    new = pd.DataFrame({"dose": [9, 9, None, 1e5], "g": list("abab")})
    with pytest.warns(RangeWarning):
        table, expected = results.get_prediction(new).summary_frame(), results.predict(new)
    assert_allclose(table["mean"], expected)
    assert table.iloc[2].isna().all()
    assert table["mean_ci_lower"][3] == -np.inf and table["mean_ci_upper"][3] < 25


def test_a_named_method_of_the_papers_is_refused():
    with pytest.raises(ValueError, match="belongs to the spline"):
        assay(plate(), fit={"method": "lr"}).get_prediction()


def test_the_limits_at_the_controls_are_those_of_their_mean():
    data = plate(controls=6, replicates=10)
    row = assay(data, fit={"sigma": 3}).get_prediction().summary_frame().iloc[0]
    expected = data["y"][:6].mean() + np.array([-1.96, 1.96]) * 3 / np.sqrt(6)
    assert row[["mean_ci_lower", "mean_ci_upper"]].tolist() == pytest.approx(expected, abs=0.05)
