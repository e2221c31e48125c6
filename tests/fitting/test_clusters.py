import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import question_study
import statsmodels.formula.api as smf
from helpers import DOSES, assay, covers, fewest_covered, hill, numbers, plate, stacked, width
from numpy.testing import assert_allclose
from scipy import special, stats


def plates(count=5, shift=6, seed=0, **options):
    rng = np.random.default_rng(seed)
    return stacked(
        plate(lambda dose, up=up: hill(dose) + up, seed=rng, plate=label, **options)
        for label, up in enumerate(rng.normal(0, shift, count))
    )


@pytest.mark.slow
def test_coverage_where_independence_fails():
    sets = [plates(4, seed=seed) for seed in range(150)]
    assert np.mean([covers(assay(data, clusters="plate"), 20) for data in sets]) > 0.91
    assert np.mean([covers(assay(data), 20) for data in sets[:60]]) < 0.8


def test_coverage_in_a_short_run():
    sets = [plates(4, seed=seed) for seed in range(30)]
    with_clusters = sum(covers(assay(data, clusters="plate"), 20) for data in sets)
    assert with_clusters >= fewest_covered(30) > sum(covers(assay(data), 20) for data in sets)


def test_width_on_straight_data_is_that_of_cluster_robust_ols():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(2000), "batch": np.arange(2000) % 40})
    data["y"] = 3 * data["x"] + rng.normal(0, 0.3, 40)[data["batch"]] + rng.normal(0, 0.2, 2000)
    ols = smf.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data["batch"]})
    at = (1.5 - ols.params["Intercept"]) / ols.params["x"]
    error = np.sqrt([1, at] @ ols.cov_params() @ [1, at]) / ols.params["x"]
    results = assay(data, 1.5, "y ~ x", clusters="batch")
    assert numbers(results)[0] == pytest.approx(at, abs=error / 2)
    assert width(results) == pytest.approx(2 * stats.t.isf(0.025, 39) * error, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("crossed", [True, False], ids=["every dose", "one dose each"])
def test_overdispersed_counts(crossed):
    dose, hits = np.tile(DOSES, 4), []
    tank = np.arange(32) // 8 if crossed else np.arange(32)
    for seed in range(120):
        rng = np.random.default_rng(seed)
        chance = special.expit(np.log(dose / 20) + rng.normal(0, 0.6, 32)[tank])
        data = {"dose": dose, "y": rng.binomial(50, chance), "tank": tank}
        hits.append(covers(assay(data, 0.5, family="binomial", trials=50, clusters="tank"), 20))
    assert np.mean(hits) > 0.9


def test_few_clusters_give_a_long_interval_and_show_their_df():
    few, many = (assay(plates(count, seed=3), clusters="plate") for count in (3, 30))
    assert width(few) > 3 * width(many)
    assert "No. Clusters:,3,Cluster df:,2" in few.summary().as_csv()


def test_one_cluster_is_refused():
    with pytest.raises(ValueError, match="has one cluster"):
        assay(plates(1), clusters="plate")


def test_runs_needed_says_when_only_clusters_help():
    results = assay(plates(), clusters="plate")
    with pytest.raises(ValueError, match="only more clusters"):
        results.runs_needed(width(results) / 3)


def test_labels_and_row_order_do_not_matter():
    data = plates()
    renamed = data.assign(plate=data["plate"].map(dict(enumerate("edcba")))).sample(
        frac=1, random_state=0
    )
    expected = numbers(assay(data, clusters="plate"))
    assert_allclose(numbers(assay(renamed, clusters="plate")), expected, rtol=1e-7)


def test_a_relative_target_cancels_what_a_plate_shares():
    data = plates(8, 12, controls=3)
    relative = assay(data, 0.5, relative="span", clusters="plate")
    assert covers(relative, 19.7)
    assert width(relative) < 0.8 * width(assay(data, clusters="plate"))


@pytest.mark.slow
def test_an_unknown_is_read_in_a_new_cluster():
    hits = []
    for seed in range(100):
        reading = 55 + np.random.default_rng([1, seed]).normal(0, [6, 3]).sum()
        row = assay(plates(6, seed=seed), None, clusters="plate").calibrate(reading).iloc[0]
        hits.append(row["ci_lower"] <= 20 <= row["ci_upper"])
    assert np.mean(hits) > 0.89


def test_each_cluster_is_drawn_after_pickling():
    results = pickle.loads(pickle.dumps(assay(plates(), clusters="plate")))
    lines = results.plot(clusters=True).axes[0].lines
    assert sum(line.get_label() == "each plate" for line in lines) == 5


def test_one_large_cluster_at_each_x_is_not_mistaken_for_shape():
    x, nodes = np.linspace(0, 1, 10), np.random.default_rng(0).normal(0, 0.2, 10**5)
    target = special.expit(-3 + nodes).mean()  # the average curve at x = 2 / 3

    def limits(seed):
        rng = np.random.default_rng(seed)
        y = rng.binomial(20_000, special.expit(6 * x - 7 + rng.normal(0, 0.2, 10)))
        options = dict(family="binomial", trials=20_000, clusters="x")
        return numbers(assay({"x": x, "y": y}, target, "y ~ x", **options))[1:]

    lower, upper = np.transpose([limits(seed) for seed in range(100)])
    assert np.mean((lower < 2 / 3) & (upper > 2 / 3)) >= 0.89
    assert np.quantile(upper - lower, 0.75) < 2 * 2 * 1.96 * 0.2 / 6  # twice what one cluster gives


@pytest.mark.slow
def test_one_long_load_test_at_each_load():
    study = partial(question_study.capacity, loads=10, requests=20_000)
    assert question_study.share(study, 150, 0) >= 0.95
