import numpy as np
import pytest
from helpers import METHODS, NUMBERS, assay, hill, model, plate, quiet, stacked, two_stage
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests


def compounds(middles=(20, 40, 22), seed=0, **options):
    rng = np.random.default_rng(seed)
    return stacked(
        plate(lambda dose, middle=middle: hill(dose, middle), seed=rng, drug=drug, **options)
        for drug, middle in zip("ABC", middles, strict=False)
    )


def test_a_ratio_is_the_group_over_its_reference():
    results = assay(compounds(), groups="drug")
    table = results.compare_groups("A")
    assert list(table) == [
        "group",
        "reference",
        "target",
        *NUMBERS,
        "pvalue",
        "status",
        "warning",
        "cut",
    ]
    assert_allclose(table["estimate"], results.params.iloc[1:] / results.params.iloc[0])
    assert table["estimate"][0] == pytest.approx(2, rel=0.2) and table["pvalue"][0] < 1e-3
    turned = results.compare_groups("B").iloc[0]
    assert_allclose(turned[NUMBERS].tolist(), 1 / table.loc[0, NUMBERS].to_numpy(float)[[0, 2, 1]])
    assert len(results.compare_groups()) == 3


def test_independent_widths_add_in_quadrature_with_pooled_df():
    results = assay(compounds(sd=1), groups="drug")
    own = results.conf_int().diff(axis=1)[1].to_numpy()
    row = results.compare_groups("A", scale="difference").iloc[0]
    expected = np.hypot(*own[:2]) * stats.t.isf(0.025, 38) / stats.t.isf(0.025, 19)
    assert row["ci_upper"] - row["ci_lower"] == pytest.approx(expected, rel=0.03)


def test_the_p_value_is_the_level_at_which_the_interval_reaches_one():
    results = assay(compounds((20, 24)), groups="drug")
    pvalue = results.compare_groups()["pvalue"][0]
    assert results.compare_groups(alpha=pvalue)["ci_lower"][0] == pytest.approx(1, abs=2e-3)


def test_adjustment_is_statsmodels():
    results = assay(compounds(), groups="drug")
    expected = multipletests(results.compare_groups()["pvalue"], method="holm")[1]
    assert_allclose(results.compare_groups(adjust="holm")["pvalue"], expected)


@pytest.mark.parametrize("method", METHODS)
def test_after_every_method(method):
    data = stacked([two_stage().assign(g="a"), two_stage(seed=1).eval("x = x + 1").assign(g="b")])
    row = quiet(model(data, groups="g").fit, method, rng=0).compare_groups().iloc[0]
    assert 0.6 < row["ci_lower"] < 1 < row["ci_upper"] < 1.4 and row["pvalue"] < 0.01


def test_an_open_limit_stays_open():
    row = assay(compounds((20, 2000)), groups="drug").compare_groups().iloc[0]
    assert row["status"] == "above_range" and np.isnan(row["estimate"])
    assert 20 < row["ci_lower"] < 100 and row["ci_upper"] == np.inf


@pytest.mark.slow
def test_shared_controls_are_allowed_for():
    pvalues = []
    for seed in range(150):
        controls = plate(controls=1, replicates=0, seed=[1, seed], drug="none")
        data = stacked([controls, compounds((20, 20), seed)])
        results = assay(data, 0.3, relative="control", groups="drug", control_group="none")
        pvalues.append(quiet(results.compare_groups)["pvalue"][0])
    assert np.mean(np.array(pvalues) < 0.05) <= 0.07
    assert np.mean(np.array(pvalues) < 0.5) > 0.3  # taken as independent, next to none would be


def test_clusters_that_cross_the_groups_are_paired():
    rng = np.random.default_rng(0)
    data = stacked(
        compounds((20 * own, 26 * own), rng, replicates=1, animal=animal)
        for animal, own in enumerate(rng.lognormal(0, 0.5, 8))
    )
    data["apart"] = data["drug"] + data["animal"].astype(str)
    paired, apart = (
        assay(data, groups="drug", clusters=name).compare_groups().iloc[0]
        for name in ("animal", "apart")
    )
    assert 1 < paired["ci_lower"] < 1.3 < paired["ci_upper"] and apart["ci_lower"] < 1


@pytest.mark.parametrize(
    ("options", "words"),
    [({"reference": "Z"}, "'Z'"), ({"scale": "log"}, "scale"), ({"adjust": "x"}, "adjust")],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        assay(compounds(), groups="drug").compare_groups(**options)


def test_one_curve_is_refused():
    with pytest.raises(ValueError, match="groups="):
        assay(plate()).compare_groups()
