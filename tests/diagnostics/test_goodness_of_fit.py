import numpy as np
import pytest
import report_study
from helpers import DOSES, assay, hill, one_stage, plate, stacked
from scipy import stats


def test_the_f_test_sets_the_cell_means_against_pure_error():
    data = plate()
    results = assay(data, fit={"variance": "constant"})
    means = data.groupby("dose")["y"].transform("mean")
    misfit, pure = np.sum((means - results.predict(data)) ** 2), np.sum((data["y"] - means) ** 2)
    row = results.goodness_of_fit().iloc[0]
    assert (row["test"], row["df_denom"]) == ("lack-of-fit F", 16)
    assert 1 < row["df_num"] < 8 - 3  # an S has three parameters at the least
    assert row["statistic"] == pytest.approx(misfit / row["df_num"] / (pure / 16), rel=0.01)
    assert row["pvalue"] == pytest.approx(stats.f.sf(row["statistic"], row["df_num"], 16))
    assert "lack-of-fit F" in str(results.summary())


def test_counts_get_pearsons_statistic():
    data = {"dose": DOSES, "y": np.array([1, 5, 4, 17, 22, 33, 39, 38])}
    results = assay(data, 0.5, family="binomial", trials=40)
    fitted = np.asarray(results.predict(data))
    pearson = np.sum((data["y"] - 40 * fitted) ** 2 / (40 * fitted * (1 - fitted)))
    row = results.goodness_of_fit().iloc[0]
    assert row["statistic"] == pytest.approx(pearson, rel=0.01)
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(row["statistic"], row["df_num"]))


def test_only_the_group_with_a_dose_out_of_line_is_rejected():
    stray = plate(lambda dose: hill(dose) - 20 * (dose == 1), seed=1, g="stray")
    found = assay(stacked([plate(g="sound"), stray]), groups="g").goodness_of_fit()
    pvalues = found.set_index("group")["pvalue"]
    assert pvalues["sound"] > 0.05 and pvalues["stray"] < 0.001


@pytest.mark.parametrize(
    ("data", "formula", "options", "why"),
    [
        (one_stage(lambda x: 100 * x), "y ~ x", {}, "no replicates"),
        (plate(day=[0, 1, 2] * 8), "y ~ log(dose)", {"clusters": "day"}, "cluster"),
        (plate(), "y ~ log(dose)", {"censored": (15, None)}, "censored"),
    ],
)
def test_where_there_is_no_test_it_says_why(data, formula, options, why):
    results = assay(data, 55, formula, **options)
    row = results.goodness_of_fit().iloc[0]
    assert why in row["test"] and row.drop("test").isna().all()
    assert "Goodness of fit" not in str(results.summary())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["measurements", "proportions"])
def test_true_curves_are_seldom_rejected(kind):
    pvalues = np.array([report_study.fit_pvalue(seed, kind) for seed in range(200)])
    assert np.mean(pvalues[~np.isnan(pvalues)] < 0.05) <= 0.07
