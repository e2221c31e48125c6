import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assay, model, numbers, one_stage, plate, quiet
from numpy.testing import assert_allclose

from isoinverse import InverseRegression

COUNTS = pd.DataFrame({"dose": [1, 2, 4, 8, 16], "dead": [1, 6, 11, 15, 28], "n": [20] * 4 + [30]})
COUNTS["alive"] = COUNTS["n"] - COUNTS["dead"]


@pytest.mark.parametrize("left", ["y - blank", "100 * y / top", "(y - blank) / top", "-y", "y**2"])
def test_the_left_side_is_one_expression(left):
    data = plate().eval("blank = 5 + dose % 2").assign(top=110)
    computed = data.assign(z=data.eval(left))
    target = computed["z"].iloc[[0, -1]].mean()
    expected = numbers(assay(computed, target, "z ~ np.log(dose)"))
    assert_allclose(numbers(assay(data, target, f"{left} ~ np.log(dose)")), expected)


@pytest.mark.parametrize(
    ("left", "options"),
    [("cbind(dead, alive)", {}), ("dead + alive", {}), ("dead / n", {"weights": "n"})],
)
def test_ways_to_write_counts(left, options):
    expected = assay(COUNTS, 0.5, "dead ~ log(dose)", family="binomial", trials="n")
    found = assay(COUNTS, 0.5, f"{left} ~ log(dose)", family="binomial", **options)
    assert_allclose(numbers(found), numbers(expected))


@pytest.mark.parametrize("name", ["log", "log2", "log10", "sqrt"])
def test_functions_need_no_prefix(name):
    bare, full = (assay(plate(), 55, f"y ~ {np_}{name}(dose)") for np_ in ("", "np."))
    assert_allclose(numbers(bare), numbers(full))


def test_the_users_own_function_wins():
    def sqrt(dose):
        return np.log(dose)

    assert_allclose(numbers(assay(plate(), 55, "y ~ sqrt(dose)")), numbers(assay(plate())))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x - z", r"silently drop.*I\("),
        ("y ~ x ** 2", r"silently drop.*I\("),
        ("y + z ~ x", "one response"),
    ],
)
def test_operators_that_would_be_lost(formula, words):
    with pytest.raises(ValueError, match=words):
        model(one_stage().eval("z = x * x"), formula=formula)


def test_a_negated_log_is_told_to_use_the_identity():
    with pytest.raises(ValueError, match=r"I\(-np\.log10\(dose\)\)"):
        assay(plate(), 55, "y ~ -np.log10(dose)")
    found = assay(plate(), 55, "y ~ I(-np.log10(dose))")
    assert_allclose(numbers(found), numbers(assay(plate())), rtol=1e-6)


def test_a_bool_column_can_be_negated():
    x = np.linspace(0, 1, 80)
    data = pd.DataFrame({"x": x, "alive": np.random.default_rng(0).random(80) > x})
    expected = assay(data.assign(dead=~data["alive"]), 0.5, "dead ~ x", family="binomial")
    assert_allclose(
        numbers(assay(data, 0.5, "I(~alive) ~ x", family="binomial")), numbers(expected)
    )


def test_a_missing_value_spoils_only_its_own_row():
    data = plate()
    data.loc[7, "y"] = np.nan
    expected = assay(data.dropna(), 0, "center(y) ~ log(dose)")
    assert_allclose(numbers(assay(data, 0, "center(y) ~ log(dose)")), numbers(expected))


def test_messages_give_the_true_cure():
    with pytest.raises(ValueError, match=r"cbind|dead ?\+ ?alive.*column|column.*dead ?\+ ?alive"):
        assay(COUNTS, 0.5, "dead ~ dose", family="binomial", trials="dead+alive")
    with pytest.raises(ValueError, match="'1/50'.*(fraction|dilution)"):
        assay({"dose": ["1/50", "1/100", "1/200"], "y": [1, 2, 3]}, 2)
    with pytest.raises(ValueError, match="melt"):
        assay({"dose": [1, 2, 3], "a": [1, 2, 3], "b": [1, 2, 4]}, 2, "a + b ~ dose")
    with pytest.raises(ValueError, match="trials="):
        InverseRegression(COUNTS[["dead", "alive"]].to_numpy(), COUNTS["dose"], target=0.5)


@pytest.mark.parametrize("labels", [("Drug", "drug"), ("caf\u00e9", "cafe\u0301")])
def test_labels_that_look_alike_do_not_pass_in_silence(labels):
    data = pd.concat([plate(g=label) for label in labels])
    with pytest.raises((ValueError, UserWarning), match="case|Unicode"):
        model(data, 55, "y ~ log(dose)", groups="g").fit()


@pytest.mark.parametrize("labels", [(1, 2), (0.5, 1.5), (False, True)])
def test_predict_takes_any_kind_of_label(labels):
    data = pd.concat([plate(seed=i, g=label) for i, label in enumerate(labels)])
    results = assay(data, groups="g")
    assert_allclose(results.predict(data), results.fittedvalues)


def test_writing_to_the_results_leaves_the_users_data_alone():
    data = plate()
    y, before = data["y"].to_numpy(copy=True), data.copy()
    for results in assay(data), quiet(InverseRegression(y, data["dose"], target=55).fit):
        results.data.iloc[0, :2] = -77.0
    assert data.equals(before)
    assert_allclose(y, before["y"])


def test_a_group_called_stage_keeps_its_column():
    data = pd.concat([plate(stage=label) for label in ("egg", "larva")])
    design = assay(data, groups="stage").next_stage(6)
    assert set(design["stage"]) == {"egg", "larva"}
    assert (design.drop(columns=["dose", "stage"]) == 2).all(axis=None)
    assert design.shape == (12, 3)


def test_polars_keeps_the_order_of_an_enum_and_large_labels():
    columns = pd.concat([plate(), plate(seed=1)]).to_dict("list")
    ordered = pl.Series(["high"] * 24 + ["low"] * 24, dtype=pl.Enum(["low", "high"]))
    large = [2**60] * 24 + [2**60 + 1] * 23 + [None]
    data = pl.DataFrame(columns | {"ordered": ordered, "large": large})
    assert assay(data, groups="ordered").summary_frame()["group"].tolist() == ["low", "high"]
    assert assay(data, groups="large").summary_frame()["group"].tolist() == [2**60, 2**60 + 1]


def test_eval_env_of_minus_one_is_a_clean_namespace():
    data = {"x": [1, 2, 3, 4], "y": [1, 2, 4, 5]}
    with pytest.raises(ValueError, match="'target', which is not a column"):
        InverseRegression.from_formula("y - target ~ x", data, target=2, eval_env=-1)
