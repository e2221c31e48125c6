"""Groups that share a shape or their noise, and screens."""

import gc
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import (
    DOSES,
    NUMBERS,
    assay,
    fewest_covered,
    hill,
    noted,
    numbers,
    one_stage,
    plate,
    quiet,
    stacked,
)
from numpy.testing import assert_allclose
from scipy import stats

from isoinverse import AssumptionWarning

SHAPE, NOISE = {"common": "shape"}, {"common": "noise"}


def lines(doses=(1, 2, 4), ratio=1.3, slope=1.0, seed=0):
    dose, test = np.tile(np.repeat(doses, 6), 2), np.repeat([0, 1], 6 * len(doses))
    mean = 10 * np.log(dose / ratio**test) * slope**test
    return pd.DataFrame({"dose": dose, "g": test, "y": np.random.default_rng(seed).normal(mean)})


def fieller(fit, top, base):
    (a, b), cov = fit.params[[top, base]], fit.cov_params().loc[[top, base], [top, base]].to_numpy()
    cov = cov * stats.t.isf(0.025, fit.df_resid) ** 2
    return np.sort(np.roots([b * b - cov[1, 1], -2 * (a * b - cov[0, 1]), a * a - cov[0, 0]]))


@pytest.mark.parametrize(("doses", "most"), [((1, 2, 4), 1.3), ((1, 4), 2.2)])
def test_on_parallel_lines_it_is_close_to_fiellers_interval(doses, most):
    data = lines(doses)
    row = assay(data, None, groups="g", fit=SHAPE).compare_groups(0).iloc[0]
    lower, upper = np.exp(
        -fieller(smf.ols("y ~ np.log(dose) + g", data).fit(), "g", "np.log(dose)")
    )[::-1]
    assert lower < row["estimate"] < upper
    assert 0.9 < np.log(row["ci_upper"] / row["ci_lower"]) / np.log(upper / lower) < most


def test_a_summary_with_no_target_says_where_the_potency_is():
    assert "compare_groups()" in repr(assay(lines(), None, groups="g", fit=SHAPE))
    assert "compare_groups()" not in repr(assay(lines(), 5, groups="g", fit=SHAPE))


def test_with_two_doses_the_ratio_of_slopes_is_fiellers():
    data = lines((1, 4), slope=0.7)
    results = assay(data, None, groups="g", fit=SHAPE | {"variance": "constant"})
    fit = smf.ols("y ~ 0 + C(g) + C(g):np.log(dose)", data).fit()
    base, top = fit.params.index[2:]
    expected = [fit.params[top] / fit.params[base], *fieller(fit, top, base)]
    assert_allclose(results.parallelism()[NUMBERS].iloc[0], expected, rtol=0.02)
    assert noted(results, "not parallel")


@pytest.mark.slow
def test_parallel_curves_are_covered_and_seldom_rejected():
    def study(seed):
        rng = np.random.default_rng(seed)
        data = stacked(plate(lambda d, m=m: hill(d, m), seed=rng, g=m) for m in (10, 35))
        results = assay(data, None, groups="g", fit=SHAPE)
        row = quiet(results.compare_groups).iloc[0]
        return row["ci_lower"] < 3.5 < row["ci_upper"], results.parallelism()["pvalue"][0]

    covered, pvalue = np.transpose([study(seed) for seed in range(100)])
    assert covered.mean() >= 0.89
    assert stats.kstest(pvalue, "uniform").pvalue > 0.01


def test_a_potency_covers_in_a_short_run():
    def covered(seed):
        data = stacked(plate(lambda d, m=m: hill(d, m), seed=[seed, m], g=m) for m in (10, 35))
        row = quiet(assay(data, None, groups="g", fit=SHAPE).compare_groups).iloc[0]
        return row["ci_lower"] < 3.5 < row["ci_upper"]

    assert sum(map(covered, range(25))) >= fewest_covered(25)


def test_the_doses_need_not_overlap_and_each_group_has_its_answer():
    data = stacked([plate(seed=2, g="a"), plate(seed=1, g="b").eval("dose = dose * 1e5")])
    results = assay(data, groups="g", fit=SHAPE)
    row, limits = results.compare_groups(alpha=0.01).iloc[0], results.conf_int(0.01)
    assert row["ci_lower"] < 1e5 < row["ci_upper"] < 1.5 * row["ci_lower"]
    assert np.all((limits[0] < [20, 2e6]) & (limits[1] > [20, 2e6]))
    assert results.params.iloc[1] / results.params.iloc[0] == pytest.approx(row["estimate"])
    assert len(results.plot().axes) == 2


@pytest.mark.parametrize("kind", ["counts", "clusters", "term"])
def test_a_common_shape_combines_with_the_other_options(kind):
    rng = np.random.default_rng(4)
    data = stacked(
        plate(lambda d, m=m: hill(d, m), 3, 1, 1, rng, g=m, day=day)
        for m in (10, 30)
        for day in range(5)
    )
    data["z"] = rng.normal(size=len(data)) + (data["g"] == 30)
    y, options = {
        "counts": (
            rng.binomial(30, hill(data["dose"], data["g"]) / 101),
            {"family": "binomial", "trials": 30},
        ),
        "clusters": (data["y"] + rng.normal(0, 15, 5)[data["day"]], {"clusters": "day"}),
        "term": (data["y"] + 10 * data["z"], {"formula": "y ~ log(dose) + z"}),
    }[kind]
    results = assay(data.assign(y=y), None, groups="g", fit=SHAPE, **options)
    row = quiet(results.compare_groups, alpha=0.01).iloc[0]
    assert 1.8 < row["ci_lower"] < 3 < row["ci_upper"] < 5


def test_borrowed_noise_shortens_intervals_but_not_a_noisy_groups():
    sds = [3] * 30 + [25]
    data = stacked(plate(sd=sd, replicates=1, seed=g, g=g) for g, sd in enumerate(sds))
    alone, shared = (assay(data, groups="g", fit=fit) for fit in (None, NOISE))
    lengths = [np.ptp(np.log(r.conf_int().to_numpy()), axis=1) for r in (alone, shared)]
    assert lengths[1][:30].mean() < 0.9 * lengths[0][:30].mean()
    assert np.sqrt(shared.nuisance["sigma2"].median()) == pytest.approx(3, rel=0.2)
    assert shared.nuisance["sigma2"].iloc[30] > 10**2


def test_two_columns_of_groups_match_controls_and_references_within_the_first():
    data = stacked(
        plate(
            lambda d, m=m, top=top: top * hill(d, m),
            top,
            3 * (drug != "none"),
            4 * (drug == "none"),
            m,
            line=line,
            drug=drug,
        )
        for line, top in (("a", 1), ("b", 5))
        for drug, m in (("none", 1), ("x", 10), ("y", 40))
    )
    results = assay(data, 0.5, relative="control", groups=["line", "drug"], control_group="none")
    table, ratios = results.summary_frame(), results.compare_groups("x")
    assert table[["line", "drug"]].sum(axis=1).tolist() == ["ax", "ay", "bx", "by"]
    assert_allclose(table["level"], [50, 50, 250, 250], rtol=0.02)
    assert ratios["line"].tolist() == ["a", "b"]
    assert_allclose(ratios["estimate"], 4, rtol=0.1)


def test_groups_that_disagree_in_direction_are_named():
    rising = plate(lambda dose: 200 - hill(dose), controls=3, g="up")
    data = stacked([plate(controls=3, g="a"), plate(controls=3, seed=1, g="b"), rising])
    table = assay(data, 0.5, relative="control", groups="g").summary_frame()
    assert table["direction"].tolist() == ["decreasing", "decreasing", "increasing"]
    assert ["g=up" in text for text in table["warning"]] == [False, False, True]


def test_a_ratio_of_spans_that_are_not_reached_warns():
    results = assay(lines(), 0.5, relative="span", groups="g")
    with pytest.warns(AssumptionWarning, match='common="shape"'):
        results.compare_groups()


def test_an_unrelated_group_changes_nothing():
    data = one_stage(lambda x: x).assign(g="a")
    both = stacked([data, data[::8].assign(g="b")])
    alone, beside = (assay(d, 0.5, "y ~ x", groups="g") for d in (data, both))
    assert beside.summary_frame()["method"].tolist() == [alone.method, "spline"]
    assert_allclose(numbers(beside), numbers(alone))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fit": SHAPE}, "groups="),
        ({"groups": "g", "fit": SHAPE | {"method": "lr"}}, "belongs to the spline"),
        ({"groups": "g", "fit": SHAPE, "bounds": (1, 4)}, "Leave out bounds"),
        ({"groups": "g", "fit": {"common": "slope"}}, "'noise', 'shape'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        assay(lines(), 5, **options)


def test_a_fit_leaves_the_process_alone(monkeypatch):
    monkeypatch.setattr(gc, "disable", pytest.fail)
    assay(lines(), 5, groups="g")
    script = """
import isoinverse, multiprocessing, threading
isoinverse.InverseRegression([1, 2, 4] * 2, [1, 2, 3] * 2, groups=list("aaabbb")).fit()
multiprocessing.set_start_method("spawn")
print(threading.active_count())
"""
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"1"


@pytest.mark.parametrize("ratio", [0.6, 1.5, 2.5])
def test_the_curve_does_not_bend_to_hide_a_ratio_of_slopes(ratio):
    dose, test = np.tile(np.repeat([10, 20, 40], 6), 2), np.repeat([0, 1], 18)
    y = np.random.default_rng(3).normal((np.log(dose / 20) + 0.15 * test) * ratio**test, 0.05)
    data = pd.DataFrame({"dose": dose, "y": y, "g": test})
    base, top = smf.ols("y ~ 0 + C(g) + C(g):np.log(dose)", data).fit().params.iloc[2:]
    row = assay(data, None, groups="g", fit=SHAPE).parallelism().iloc[0]
    assert row["estimate"] == pytest.approx(top / base, rel=0.04)
    assert 0.8 * ratio < row["ci_lower"] < ratio < row["ci_upper"] < 1.25 * ratio


@pytest.mark.parametrize("seed", range(8))
def test_single_trials_leave_the_shifts_a_proper_covariance(seed):
    dose, group = np.tile(np.repeat(DOSES, 3), 3), np.arange(72) // 24
    chance = np.where(group == 2, 0.02, 1 / (1 + (20 / dose) ** 3))
    data = {"dose": dose, "y": np.random.default_rng(seed).binomial(1, chance), "g": group}
    results = assay(data, 0.5, groups="g", family="binomial", fit=SHAPE)
    same, inactive = quiet(results.compare_groups, 0, alpha=0.001).itertuples()
    assert same.ci_lower < 1 < same.ci_upper and inactive.ci_upper > 30


@pytest.mark.slow
def test_a_potency_from_a_few_animals_a_dose_covers():
    dose, test = np.tile(DOSES, 2), np.repeat([0, 1], 8)

    def covered(seed):
        y = np.random.default_rng(seed).binomial(4, 1 / (1 + (15 * 1.7**test / dose) ** 1.2))
        data = {"dose": dose, "y": y, "g": test}
        results = assay(data, None, groups="g", family="binomial", trials=4, fit=SHAPE)
        row = quiet(results.compare_groups).iloc[0]
        return row["ci_lower"] < 1.7 < row["ci_upper"]

    assert np.mean([covered(seed) for seed in range(150)]) >= 0.91
