"""Groups that share a parametric curve, against R, statsmodels and brute-force profiles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import NUMBERS, PARAMETRIC, assay, hill, noted, plate, quiet, stacked
from scipy import optimize, stats
from statsmodels.genmod.families import Binomial, links


def common(data, method="linear", formula="y ~ log(dose)", target=None, fit=None, **options):
    fit = {"method": method, "common": "shape", "variance": "constant"} | (fit or {})
    return assay(data, target, formula, fit, groups="g", **options)


def lines(doses=(1, 2, 4), slopes=(10, 10, 10), seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        [
            (g, dose, block, 3 * g + slope * np.log(dose) + block**2)
            for g, slope in enumerate(slopes)
            for dose in doses
            for block in range(4)
        ],
        columns=["g", "dose", "block", "y"],
    )
    return data.assign(y=rng.normal(data["y"], 0.7))


def hills(middles, **options):
    return stacked(
        plate(lambda dose, m=middle: hill(dose, m), seed=g, g=g, **options)
        for g, middle in enumerate(middles)
    )


def summary_p(results, test):
    return next(
        float(row.split()[-1]) for row in str(results.summary()).splitlines() if test in row
    )


@pytest.mark.parametrize("doses", [(1, 4), (1, 2, 4)])
@pytest.mark.parametrize("right_side", ["np.log(dose)", "np.log10(dose)"])
def test_parallel_lines_in_blocks_are_those_of_ols(doses, right_side):
    data = lines(doses)
    results = common(data, formula=f"y ~ {right_side} + C(block)")
    one, parallel, separate = (
        smf.ols(f"y ~ {terms} + C(block)", data).fit()
        for terms in ("np.log(dose)", "C(g) + np.log(dose)", "C(g) * np.log(dose)")
    )
    row = results.compare_groups(0).iloc[0]
    for limit in np.log(row[["ci_lower", "ci_upper"]].astype(float)):  # Fieller's definition
        weights = pd.Series({"C(g)[T.1]": 1, "np.log(dose)": limit}).reindex(parallel.params.index)
        assert parallel.t_test(weights.fillna(0).to_numpy()).pvalue == pytest.approx(0.05)
    assert row["pvalue"] == pytest.approx(parallel.pvalues["C(g)[T.1]"])
    assert results.covariates["std_err"].tolist() == pytest.approx(
        parallel.bse.filter(like="block").tolist()
    )
    slopes = separate.params.filter(like="dose").to_numpy()
    assert results.parallelism()["estimate"].tolist() == pytest.approx(1 + slopes[1:] / slopes[0])
    assert results.parallelism()["pvalue"].tolist() == pytest.approx(
        separate.pvalues.filter(like=":").tolist()
    )
    assert summary_p(results, "equal slopes") == round(separate.compare_f_test(parallel)[1], 3)
    assert summary_p(results, "equal intercepts") == round(parallel.compare_f_test(one)[1], 3)
    means = smf.ols("y ~ C(g) * C(dose) + C(block)", data).fit()
    assert results.goodness_of_fit()["pvalue"][0] == pytest.approx(
        means.compare_f_test(parallel)[1]
    )
    assert results.fittedvalues.to_numpy() == pytest.approx(parallel.fittedvalues.to_numpy())
    assert "Potency relative to 0" in results.report_table().columns[0] and results.plot().axes
    assert results.plot_diagnostics().axes and "common slope" in results.methods_text()


def test_parallel_probits():
    """The potency is from R's glm, with Fieller's limits."""
    data = pd.DataFrame(
        {"g": np.repeat(["lab", "field"], 5), "dose": np.tile(2.0 ** np.arange(5), 2)}
    )
    data["y"] = [5, 14, 26, 39, 47, 1, 4, 13, 22, 37]
    family = Binomial(links.Probit())
    results = common(data, fit={"reference": "lab"}, family=family, trials=50)
    potency = 1 / results.compare_groups()[["estimate", "ci_upper", "ci_lower"]].to_numpy()[0]
    assert potency == pytest.approx([0.4321134, 0.3236511, 0.5652077], rel=1e-5)
    parallel, separate = (
        smf.glm(f"y + I(50 - y) ~ g {sign} np.log(dose)", data, family=family).fit()
        for sign in "+*"
    )
    expected = stats.chi2.sf(parallel.deviance - separate.deviance, 1)
    assert results.parallelism()["pvalue"][0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("groups", [2, 9])
def test_parallel_logistics_have_the_limits_of_a_brute_force_profile(groups):
    data = hills(np.geomspace(8, 50, groups), controls=2)
    found = np.log(common(data, "logistic").compare_groups(0)[NUMBERS].to_numpy()[0])

    def squares(shift):
        def residuals(p):
            middle = np.exp(np.r_[p[3], p[3] + shift, p[4:]])[data["g"]]
            return p[0] + p[1] / (1 + (data["dose"] / middle) ** p[2]) - data["y"]

        return 2 * optimize.least_squares(residuals, [10, 90, 1.3, *[3] * (groups - 1)]).cost

    best, *at_the_limits = map(squares, found)
    df = len(data) - 3 - groups
    t = np.sqrt((np.array(at_the_limits) - best) / (best / df))
    assert t == pytest.approx(stats.t.isf(0.025, df), rel=2e-3)


def test_batches_with_a_common_slope_get_their_shelf_lives():
    data = batches()
    results = common(data, formula="y ~ month", target=95, bounds=(0, 60))
    ols = smf.ols("y ~ C(g) + month", data).fit()
    table = results.summary_frame(0.1)
    at_the_limit = ols.get_prediction(table.assign(g=table["group"], month=table["ci_lower"]))
    assert at_the_limit.conf_int(alpha=0.1)[:, 0] == pytest.approx(95)
    assert set(table["status"]) == {"extrapolated"}


def batches():
    data = pd.DataFrame({"g": np.repeat([0, 1, 2], 6), "month": np.tile([0, 3, 6, 9, 12, 18], 3)})
    return data.assign(
        y=np.random.default_rng(0).normal(100 + data["g"] - 0.2 * data["month"], 0.3)
    )


def test_a_line_takes_a_covariate_without_groups():
    data = batches()
    results = assay(data, 99, "y ~ month + C(g)", {"method": "linear"}, at={"g": 2})
    ols = smf.ols("y ~ month + C(g)", data).fit()
    ours, theirs = results.get_prediction(data[:8]), ols.get_prediction(data[:8])
    assert ours.conf_int(obs=True) == pytest.approx(theirs.conf_int(obs=True))
    assert ols.predict(results.params.to_frame("month").assign(g=2)).item() == pytest.approx(99)


def test_a_natural_response_is_shared_and_takes_covariates():
    dose, g, day = (one.ravel() for one in np.meshgrid([0, 1, 2, 4, 8, 16.0], [0, 1], [0, 1]))
    with np.errstate(divide="ignore"):
        chance = 0.2 + 0.8 * stats.norm.cdf(1.3 * np.log(dose / (3 + 3 * g)) + 0.4 * day)
    data = {"dose": dose, "g": g, "day": day, "y": np.round(1e5 * chance)}
    family = sm.families.Binomial(links.Probit())
    results = common(data, formula="y ~ log(dose) + day", family=family, trials=100_000)
    shared = results.curve_params.groupby("parameter")["estimate"].mean()
    found = [*shared[["natural_response", "slope"]], results.covariates["coef"].iloc[0]]
    assert found == pytest.approx([0.2, 1.3, 0.4], rel=1e-3)
    assert quiet(results.compare_groups)["estimate"][0] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("method", PARAMETRIC)
def test_a_group_that_cannot_be_fitted_does_not_stop_the_others(method):
    data = hills([10, 30])
    alone = common(data, method, target=55)
    results = common(stacked([data, plate(g=2)[:3]]), method, target=55)
    assert results.summary_frame()["status"].tolist() == ["ok", "ok", "failed"]
    assert results.params[:2].tolist() == pytest.approx(alone.params.tolist())
    assert results.report_table().iloc[2, 1] == "not fitted"


def test_lines_that_are_not_parallel_warn():
    results = common(lines(slopes=(10, 10, 15)), formula="y ~ log(dose) + C(block)")
    notes = results.report_table()["Notes"]
    assert "not parallel" in notes.iloc[2] and "not parallel" not in notes.iloc[1]


def test_the_spline_checks_the_potency():
    """Lines through two different parts of an S give a biased potency."""
    data = hills([2, 150], sd=1, replicates=200)
    assert noted(common(data), "The spline with a common shape")
    right = common(data, "logistic")
    assert not noted(right, "The spline with") and "compatible potency" in right.methods_text()


def test_too_many_groups_are_refused_at_once():
    data = {
        "g": np.repeat(np.arange(201), 2),
        "dose": np.tile([1, 2], 201),
        "y": np.tile([1.0, 2], 201),
    }
    with pytest.raises(ValueError, match="limit of 200 groups"):
        common(data)
