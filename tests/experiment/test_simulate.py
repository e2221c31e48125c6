import math

import numpy as np
import pandas as pd
import pytest
from helpers import DOSES, hill, quadratic

from isoinverse import simulate


def study(curve=quadratic, **options):
    arguments = {
        "target": 0.35,
        "noise": 0.1,
        "budget": 60,
        "reps": 60,
        "progress": False,
        "rng": 0,
    }
    return simulate(curve, **arguments | options)


def test_a_row_for_each_combination():
    table = study(method=["osp", "tsp"], noise=[0.1, 0.2], budget=[40, 80], p=[0.3, 0.5], reps=2)
    assert table.groupby("method").size().to_dict() == {"osp": 4, "tsp": 8}
    assert not table.duplicated(["method", "noise", "budget", "p"]).any()
    assert table["answer"].tolist() == pytest.approx([0.5] * 12)


def test_known_values_on_the_interior_grid_give_the_formulas_length():
    row = study(method="osp", known=True, grid="interior", budget=99, reps=400).iloc[0]
    scale = (4 * 0.1**2 / 100 / 1.2**2) ** (1 / 3)
    assert row["length"] == pytest.approx(2 * 0.998181 * scale, rel=1e-5)
    assert row["mse"] == pytest.approx(0.26356 * scale**2, abs=4 * row["mse_se"])
    assert row["coverage_se"] == pytest.approx(
        math.sqrt(row["coverage"] * (1 - row["coverage"]) / 399)
    )


@pytest.mark.slow
def test_workers_and_neighbours_do_not_change_a_row():
    table = study(method=["pbtsp", "spline"], reps=120)
    pd.testing.assert_frame_equal(
        table, study(lambda x: x * x + x / 5, method=["pbtsp", "spline"], reps=120, n_jobs=2)
    )
    pd.testing.assert_series_equal(
        table.iloc[1], study(method="spline", reps=120).iloc[0], check_names=False
    )


def test_two_workers_give_the_same_table():
    pd.testing.assert_frame_equal(study(reps=60), study(reps=60, n_jobs=2))


def test_a_sampler_and_a_scalar_curve():
    def normal(x, rng):
        return rng.normal(0, 0.1, len(x))

    table = study(lambda x: math.pow(x, 2) + x / 5, noise=[0.1, normal])
    assert table["noise"].tolist() == [0.1, "normal"]
    assert table["length"][0] == pytest.approx(table["length"][1])


def test_replicates_that_miss_the_range_or_fail_are_counted():
    edge = study(target=1.19, method="lr").iloc[0]
    assert 0.05 < edge["missed_range"] < 0.8
    assert np.isfinite([edge["length"], edge["mse"]]).all()
    with pytest.warns(Warning, match="every experiment failed.*needs at least 5 distinct x"):
        unfit = study(method="spline", levels=[0, 0.5, 1], stages=1, budget=5, variance="local")
    unfit = unfit.iloc[0]
    assert (unfit["failed"], unfit["coverage"], unfit["length"]) == (1, 0, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": 5}, "never reaches"),
        ({"noise": None}, "noise is needed"),
        ({"noise": -1}, "noise=-1"),
        ({"noise": lambda x, rng: 0.1}, "noise gave shape"),
        ({"curve": lambda x: np.where(x > 0.9, np.nan, x)}, "curve is not finite"),
        ({"family": "binomial", "noise": None}, "leaves the range"),
        ({"reps": 10**14}, "cannot fit in memory"),
        ({"method": []}, "method is empty"),
        ({"replicates": 5}, "unknown option"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        study(**options)


def test_fixed_layouts_are_compared_by_the_default_method():
    layouts = {"two": np.repeat([0, *DOSES], 2), "eight": np.repeat([0, *DOSES], 8)}
    table = simulate(
        hill, target=0.45, relative="control", noise=3, design=layouts, log=True, reps=10, rng=0
    ).set_index("design")
    assert table["runs"].to_dict() == {"two": 18, "eight": 72}
    assert set(table["method"]) == {"auto"}
    np.testing.assert_allclose(table["answer"], 20)
    assert 1.5 < table["length"]["two"] / table["length"]["eight"] < 2.7  # about the root of 4


def test_a_layout_of_batches():
    row = simulate(
        lambda x: x / (1 + x), target=0.5, family="binomial", trials=50, design=DOSES / 9, log=True,
        reps=10, rng=0,
    ).iloc[0]  # fmt: skip
    assert row["answer"] == pytest.approx(1) and row["coverage"] >= 0.8 and row["length"] < 1.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"design": DOSES, "budget": 8}, "budget does not apply"),
        ({"design": [1, 1]}, "distinct"),
        ({"design": pd.DataFrame({"x": DOSES})}, "column of x"),
    ],
)
def test_bad_layouts(options, words):
    with pytest.raises(ValueError, match=words):
        simulate(hill, target=55, noise=3, **options)


def test_an_open_limit_covers_an_answer_below_the_lowest_dose():
    layout = np.repeat([0, 10, 30, 100, 300], 3)
    options = dict(target=80, noise=1, design=layout, log=True, reps=5, rng=0, progress=False)
    table = simulate(lambda dose: 100 / (1 + dose / 5), method="lr", **options)
    assert (table["answer"].item(), table["coverage"].item()) == (pytest.approx(1.25), 1)
