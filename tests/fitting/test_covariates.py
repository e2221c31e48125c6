import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assay, covers, numbers, plate, width
from numpy.testing import assert_allclose
from scipy import special, stats

FORMULA = "y ~ x + temp + C(operator)"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, operator = rng.random(300), rng.choice(list("abc"), 300)
    temp = rng.normal(20 + 4 * x, 2)
    y = 5 * x + 0.3 * (temp - 20) + (operator == "b") + rng.normal(0, 0.4, 300)
    return pd.DataFrame({"x": x, "y": y, "temp": temp, "operator": operator})


@pytest.mark.parametrize(
    "terms", ["temp + C(operator)", "temp * operator", "center(temp) + I(temp**2)"]
)
def test_coefficients_are_those_of_ols_on_straight_data(data, terms):
    ols = smf.ols(f"y ~ x + {terms}", data).fit()
    table = assay(data, 3, f"y ~ x + {terms}").covariates
    assert set(table.index) == set(ols.params.index) - {"Intercept", "x"}
    assert np.all(abs(table["coef"] - ols.params[table.index]) < 0.3 * table["std_err"])
    assert_allclose(table["std_err"], ols.bse[table.index], rtol=0.05)


def test_the_interval_allows_for_the_coefficients(data):
    ols, at = smf.ols(FORMULA, data).fit(), {"temp": 10, "operator": "b"}
    results = assay(data, 0.5, FORMULA, at=at)
    point = pd.DataFrame([at | {"x": numbers(results)[0]}])
    error = ols.get_prediction(point).se_mean[0]
    assert ols.predict(point)[0] == pytest.approx(0.5, abs=error / 2)
    expected = 2 * stats.t.isf(0.025, ols.df_resid) * error / ols.params["x"]
    assert width(results) == pytest.approx(expected, rel=0.2)
    assert covers(results, 0.5)


def test_terms_are_held_at_their_means_by_default(data):
    held = assay(data, 3, "y ~ x + temp", at={"temp": data["temp"].mean()})
    assert_allclose(numbers(assay(data, 3, "y ~ x + temp")), numbers(held))


def test_counts_agree_with_a_logit(data):
    chance = special.expit(4 * data["x"] - 2 + 0.3 * (data["temp"] - 22))
    data["y"] = np.random.default_rng(1).binomial(10, chance)
    glm = smf.glm("y + I(10 - y) ~ x + temp", data, family=sm.families.Binomial()).fit()
    row = assay(data, 0.5, "y ~ x + temp", family="binomial", trials=10).covariates.loc["temp"]
    assert_allclose(row[["coef", "std_err"]], [glm.params["temp"], glm.bse["temp"]], rtol=0.04)


def test_predictions_residuals_and_pickling_follow(data):
    results = pickle.loads(pickle.dumps(assay(data, 3, FORMULA)))
    assert_allclose(results.predict(data), results.fittedvalues)
    assert results.resid.std() == pytest.approx(smf.ols(FORMULA, data).fit().resid.std(), rel=0.03)
    warmer = results.predict(data.eval("temp = temp + 1")) - results.fittedvalues
    assert_allclose(warmer, results.covariates.loc["temp", "coef"])
    assert "C(operator)[T.b]" in results.summary().as_text()
    assert results.plot().axes[0].get_ylabel() == "y (adjusted)"


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x * temp", {}, "interaction with the predictor.*groups="),
        ("y ~ C(operator) + x", {}, "categorical.*first"),
        (FORMULA, {"at": {"tmp": 1}}, "'tmp'"),
        (FORMULA, {"at": {"operator": "z"}}, "'z'"),
        (FORMULA, {"fit": {"method": "osp"}}, "belongs to the spline"),
    ],
)
def test_refusals(data, formula, options, words):
    with pytest.raises(ValueError, match=words):
        assay(data, 3, formula, **options)


def test_a_plate_that_holds_one_dose_is_sent_to_clusters():
    with pytest.raises(ValueError, match=r"C\(tray\).*determined by.*clusters="):
        assay(plate(tray=np.arange(24) // 3), 55, "y ~ log(dose) + C(tray)")
