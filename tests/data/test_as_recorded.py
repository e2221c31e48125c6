"""Summary tables, dilutions, exposures, and the cures that error messages give."""

import io

import numpy as np
import pandas as pd
import polars
import pytest
from helpers import NUMBERS, assay, covers, hill, model, noted, numbers, plate, stacked, width
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from isoinverse import AssumptionWarning


@pytest.mark.parametrize("relative", [None, "span", "control", "sd", "difference"])
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_a_summary_table_and_its_rows_agree(relative, seed, weighted):
    rng = np.random.default_rng(seed)
    rows = stacked(plate(replicates=5, controls=6, seed=rng, drug=drug) for drug in "AB")
    rows = rows.sample(frac=0.85, random_state=rng).eval("w = 1 + (dose > 5)")
    table = rows.groupby(["drug", "dose", "w"])["y"].agg(y="mean", s="std", n="size").reset_index()
    target = {None: 55, "sd": 3, "difference": 30}.get(relative, 0.4)
    options = {"groups": "drug", "relative": relative, "weights": "w" if weighted else None}
    expected = assay(rows.sort_values("drug"), target, **options).summary_frame()[NUMBERS]
    found = assay(table, target, sd="s", replicates="n", **options).summary_frame()[NUMBERS]
    assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("given", [{"sd": "y"}, {"replicates": 3}])
def test_half_a_summary_table_is_refused(given):
    with pytest.raises(ValueError, match="standard error"):
        assay(plate(), **given)


@pytest.mark.parametrize(("relative", "target", "answer"), [("sd", 2, 10), ("difference", 3, 15)])
def test_changes_from_the_start_of_a_line(relative, target, answer):
    dose = np.arange(0, 50, 10)
    table = {"dose": dose, "y": 30 - dose / 5, "s": 1, "n": 400}
    results = assay(table, target, "y ~ dose", relative=relative, sd="s", replicates="n")
    assert numbers(results)[0] == pytest.approx(answer, rel=0.02) and covers(results, answer)


def titration():
    """The serum neutralises 80% at 1/5 of the dilution for 50% over a slope of one: 1000 / 4."""
    dilution = np.r_[np.repeat(10 * 3.0 ** np.arange(8), 2), [np.nan] * 4]
    y = np.random.default_rng(2).normal(100 / (1 + np.nan_to_num(1000 / dilution)), 2)
    return pd.DataFrame({"dose": dilution, "y": y, "well": ["serum"] * 16 + ["virus"] * 4})


def test_a_titre_is_the_mirror_of_a_dose():
    options = {"relative": "control", "groups": "well", "control_group": "virus"}
    titre = assay(titration(), 0.8, start="highest", **options)
    dosed = assay(titration().eval("dose = 1 / dose").fillna(0), 0.8, **options)
    assert covers(titre, 250)
    assert_allclose(numbers(titre), 1 / numbers(dosed)[[0, 2, 1]], rtol=1e-6)
    later = titre.next_stage(12).query("well == 'serum'")["dose"]
    assert later.between(100, 600).all()
    (bar,) = (line for line in titre.plot().axes[0].lines if line.get_label() == "95% interval")
    assert_allclose(np.sort(bar.get_xdata()), numbers(titre)[1:])


def test_a_reversed_column_with_no_start_is_refused():
    with pytest.raises(ValueError, match="start="):
        model(titration()[:16], 0.8, "y ~ log(1 / dose)", relative="span").fit()


def test_an_exposure_is_the_same_as_so_many_rows():
    rng, dose = np.random.default_rng(1), np.repeat(np.arange(6.0), [9, 7, 5, 3, 2, 1])
    rows = pd.DataFrame({"x": dose, "y": rng.poisson(2 + 3 * dose)})
    totals = rows.groupby("x")["y"].agg(y="sum", cells="size").reset_index()
    expected = numbers(assay(rows, 8, "y ~ x", family="poisson"))
    found = numbers(assay(totals, 8, "y ~ x", family="poisson", exposure="cells"))
    assert_allclose(found, expected, rtol=0.04)


def test_a_count_read_off_a_sure_curve_has_wilsons_interval():
    x = np.linspace(0.1, 0.9, 9)
    results = assay(
        {"x": x, "y": (x * 10**6).round()}, None, "y ~ x", family="binomial", trials=10**6
    )
    row = results.calibrate(20, trials=50).iloc[0]
    assert_allclose(row[NUMBERS].to_numpy(float), [0.4, 0.2761, 0.5382], atol=0.003)


def test_discordant_replicates_get_an_interval_that_holds_each():
    results = assay(plate(), None)
    with pytest.warns(AssumptionWarning, match="'b'"):
        table = results.calibrate([50, 52, 80, 30], samples=list("aabb"))
    alone = results.calibrate([80, 30])
    assert table["status"].tolist() == ["ok", "discordant"]
    assert_allclose(
        table.loc["b", NUMBERS[1:]].tolist(), [alone["ci_lower"][0], alone["ci_upper"][1]]
    )


@pytest.mark.parametrize(
    ("column", "cells", "words"),
    [
        ("y", ["<15"], "censored.*bias.*censored="),
        ("y", ["BDL"], "censored.*censored="),
        ("y", ["OVRFLW"], "censored, above|censored value, above"),
        ("dose", ["Vehicle"], "control.*replace the text with 0"),
        ("dose", ["100 nM", "1 uM"], "'nM', 'uM'.*one unit"),
    ],
)
def test_text_gets_a_cure_that_does_not_bias(column, cells, words):
    data = plate().astype({column: object})
    data.loc[: len(cells) - 1, column] = cells
    with pytest.raises(ValueError, match=words):
        assay(data)


@pytest.mark.parametrize("header", ["dose,y,y,y", "dose,y,,"])
def test_replicates_side_by_side_are_pointed_out(header):
    wide = plate().assign(copy=[0, 1, 2] * 8).pivot(index="dose", columns="copy", values="y")
    data = pd.read_csv(io.StringIO(f"{header}\n{wide.to_csv(header=False)}"))
    assert noted(assay(data), "melt")
    assert_allclose(
        numbers(assay(data.melt("dose", value_name="v"), formula="v ~ log(dose)")),
        numbers(assay(plate())),
    )


@pytest.mark.parametrize("term", ["I(z - z.mean())", "I(z / z.max())", "I(z.rank())"])
def test_a_term_of_its_whole_column_is_not_held_at_a_wrong_value(term):
    data = plate(z=np.random.default_rng(1).normal(20, 3, 24))
    with pytest.raises(ValueError, match="center"):
        assay(data, formula=f"y ~ log(dose) + {term}", at={"z": 25})


def test_a_natural_spline_of_a_covariate():
    data = plate(sd=1, z=np.random.default_rng(1).uniform(-1, 1, 24)).eval("y = y + 15 * z * z")
    results = assay(data, hill(20), "y ~ log(dose) + cr(z, df=4)", at={"z": 0})
    assert numbers(results)[0] == pytest.approx(20, rel=0.1) and width(results) < 5


def test_sizes_beyond_the_limits_are_refused_with_the_limit():
    data = plate(replicates=200).assign(well=lambda d: "w" + d.index.astype(str))
    with pytest.raises(ValueError, match="well.*limit|limit.*well"):
        assay(data, formula="y ~ log(dose) + well")
    with pytest.raises(ValueError, match="limit is 30,000"):
        assay(data, np.linspace(20, 90, 10**6))


def test_an_unused_struct_column():
    data = polars.from_pandas(plate()).with_columns(both=polars.struct("dose", "y"))
    assert_allclose(numbers(assay(data)), numbers(assay(plate())))


def test_the_data_do_not_follow_later_writes():
    values = plate().to_numpy(copy=True)
    results = assay(pd.DataFrame(values, columns=["dose", "y"], copy=False))
    values[:] = 0
    assert results.data.equals(plate())
