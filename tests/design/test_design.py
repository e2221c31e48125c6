import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, model, noted, numbers, one_stage, quadratic, quiet, two_stage
from numpy.testing import assert_allclose
from scipy import stats

from isoinverse import AssumptionWarning, first_stage


@pytest.mark.parametrize(
    ("budget", "p", "size"),
    [(81, 0.5, 41), (82, 0.5, 42), (100, 0.5, 50), (100, 0.29, 30), (9, 1, 9)],
)
def test_first_stage_leaves_an_even_budget(budget, p, size):
    design = first_stage(budget, (2, 5), p=p, name="load")
    assert list(design) == ["load", "stage"]
    assert_allclose(design["load"], 2 + 3 * np.arange(size) / (size - 1))
    assert (design["stage"] == 1).all()


def points(design):
    return np.unique(design["x"])


def test_wald_rule_uses_the_interval_at_beta():
    pilot = model(one_stage()).fit("osp")
    assert pilot.next_stage(10)["x"].value_counts().tolist() == [5, 5]
    assert sorted(pilot.next_stage(7)["x"].value_counts()) == [3, 4]
    assert_allclose(points(pilot.next_stage(10, beta=0.005)), numbers(pilot, 0.01)[1:])


def test_k_and_gamma_are_on_the_unit_scale():
    pilot = model(one_stage().eval("x = 100 + 20 * x")).fit("osp")
    expected = pilot.params.iloc[0] + np.array([-20, 20]) * 0.4 * 50**-0.3
    assert_allclose(points(pilot.next_stage(10, K=0.4, gamma=0.3)), expected)


def test_lr_rules():
    study = model(one_stage())
    estimate, lower, upper = numbers(study.fit("lr"))
    assert_allclose(points(study.fit("osp").next_stage(4, rule="lr")), [lower, upper])
    centred = estimate + np.array([-0.5, 0.5]) * (upper - lower)
    assert_allclose(points(study.fit("lr").next_stage(4, rule="lr-centered")), centred)


def test_lr_spreads_stage_two_and_then_uses_it_alone():
    first = one_stage(sd=0.05).assign(stage=1)
    pilot = model(first).fit("lr")
    _, lower, upper = numbers(pilot, 0.01)
    second = pilot.next_stage(60)
    margin = (upper - lower) / 4
    assert_allclose(second["x"], np.linspace(lower - margin, upper + margin, 60))
    second["y"] = quadratic(second["x"]) + np.random.default_rng(1).normal(0, 0.05, 60)
    both = model(pd.concat([first, second])).fit("lr")
    # 58 pseudo-residuals are worth 58 * 18 / 35 degrees of freedom.
    sigma = np.sqrt(both.nuisance["sigma2"].iloc[0]) * stats.t.ppf(0.975, 58 * 18 / 35) / 1.959964
    alone = model(second.drop(columns="stage")).fit("lr", sigma=sigma)
    for alpha in (0.05, 1e-12):  # at the second, both sides are open and stop at the ends
        assert_allclose(numbers(both, alpha), numbers(alone, alpha))


def test_lr_leaves_out_a_two_point_second_stage():
    results = model(two_stage()).fit("lr")
    assert noted(results, "Stage 2 is not used")
    assert_allclose(numbers(results), numbers(model(two_stage().query("stage == 1")).fit("lr")))


def test_lr_second_stage_that_misses():
    with pytest.warns(AssumptionWarning, match="does not cross"):
        results = model(two_stage(ends=np.linspace(0.1, 0.2, 30), each=1, sd=0.03)).fit("lr")
    _, lower, upper = numbers(results)
    assert lower < 0.5 < upper


def test_a_line_asks_for_more_at_the_same_points():
    design = model(two_stage()).fit("tsp").next_stage(4)
    assert design.to_numpy().tolist() == [[0.42, 3], [0.42, 3], [0.58, 3], [0.58, 3]]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", [-1, 0.02, 0.35, 1.15, 5])
def test_designs_stay_inside_the_bounds(method, target):
    results = quiet(model(two_stage(), target, bounds=(0.05, 0.97)).fit, method)
    x = results.next_stage(10)["x"]
    assert (len(x), x.between(0.05, 0.97).all(), x.nunique() > 1) == (10, True, True)


def test_each_target_has_its_own_second_stage():
    first = one_stage().assign(stage=1)
    second = model(first, [0.2, 0.7]).fit("osp").next_stage(30)
    assert second["aimed_at"].tolist() == [0.2] * 30 + [0.7] * 30
    second["y"] = quadratic(second["x"]) + np.random.default_rng(1).normal(0, 0.1, 60)
    both = quiet(model(pd.concat([first, second]), [0.2, 0.7], aimed_at="aimed_at").fit, rng=0)
    for target in (0.2, 0.7):
        own = pd.concat([first, second[second["aimed_at"] == target]])
        alone = quiet(model(own, target).fit, "pbtsp", rng=0)
        assert_allclose(both.conf_int().loc[alone.params.index], alone.conf_int())


@pytest.mark.parametrize(("method", "fewest"), [("osp", 2), ("spline", 2), ("lr", 5)])
def test_snapped_points_stay_distinct_and_straddle_the_answer(method, fewest):
    pilot = quiet(model(one_stage(n=400, sd=0.02).eval("x = 9 * x")).fit, method)
    x = pilot.next_stage(20, levels=range(-5, 20))["x"]
    assert (len(x), x.dtype.kind) == (20, "i")
    assert x.nunique() >= fewest
    assert 0 <= x.min() < pilot.params.iloc[0] < x.max() <= 9


def test_stages_join_through_a_csv_in_another_process(tmp_path):
    data = two_stage()
    data.to_csv(tmp_path / "runs.csv", index=False)
    script = (
        "import pandas as pd; from isoinverse import InverseRegression as M;"
        "m = M.from_formula('y ~ x', pd.read_csv('runs.csv'), target=0.35, stage='stage');"
        "print(*m.fit(rng=3).conf_int().iloc[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert_allclose(np.array(printed.split(), float), numbers(model(data).fit(rng=3))[1:])
