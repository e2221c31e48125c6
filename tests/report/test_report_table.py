import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import NUMBERS, assay, hill, plate, quiet, stacked


def plates(middles):
    return stacked(
        plate(lambda dose, m=middle: hill(dose, m), controls=4, seed=seed, g=name)
        for seed, (name, middle) in enumerate(middles.items())
    )


@pytest.fixture(scope="module")
def awkward():
    data = plates({"=1+1": 10, "a_b": 30, "<b>&50%": 60})
    return assay(data, [0.25, 0.75], relative="control", groups="g").report_table(unit="mg_per_L")


@pytest.mark.parametrize(("alpha", "digits"), [(0.05, 3), (0.1, 4)])
def test_each_cell_has_the_frames_numbers_to_so_many_digits(alpha, digits):
    results = assay(plates({"a": 10, "b": 30}), [0.25, 0.75], relative="control", groups="g")
    table = results.report_table(alpha, digits=digits, names=["IC25", "IC75"], unit="nM")
    level = f"{1 - alpha:.0%}"
    assert list(table) == [f"IC25, nM ({level} CI)", f"IC75, nM ({level} CI)"]
    assert list(table.index) == ["a", "b"]
    for cell, row in zip(
        table.to_numpy().ravel(), results.summary_frame(alpha)[NUMBERS].to_numpy(), strict=True
    ):
        printed = re.fullmatch(r"(\S+) \((\S+) to (\S+)\)", cell).groups()
        assert [*map(float, printed)] == [float(f"{value:.{digits}g}") for value in row]


def test_rows_that_cannot_be_quoted_say_so_in_plain_words():
    flat = plate(lambda dose: 55 + 0 * dose, g="flat")
    weak = plate(lambda dose: hill(dose, 2000), g="weak")
    data = stacked([plate(g="good"), weak, flat, plate(g="lost").head(1)])
    table = assay(data, groups="g").report_table()
    cells, notes = table.iloc[:, 0], table["Notes"]
    assert cells[["weak", "flat", "lost"]].tolist() == ["> 729", "no trend", "not fitted"]
    assert notes["good"] == "" and notes.drop("good").str.endswith(".").all()
    assert not re.search(r"nan|inf\b|_|\w\(", table.to_csv())


def test_a_common_shape_has_the_potency_and_its_test():
    results = assay(plates({"a": 30, "b": 10}), None, fit={"common": "shape"}, groups="g")
    potency, pvalue = results.report_table().loc["b"]
    _, lower, upper = map(float, re.findall(r"[\d.]+", potency))
    assert lower < 3 < upper  # a third of the dose has the same effect
    assert float(pvalue) == round(results.parallelism()["pvalue"].iloc[0], 3)


def test_names_stay_text_in_a_spreadsheet(awkward):
    awkward.to_excel(file := io.BytesIO())
    cells = [cell for row in openpyxl.load_workbook(file).active for cell in row if cell.value]
    assert {cell.data_type for cell in cells} == {"s"}
    assert "=1+1" in [cell.value.strip() for cell in cells]


def test_names_stay_text_in_html_and_latex(awkward):
    assert "&lt;b&gt;&amp;50%" in awkward.to_html()
    latex = awkward.to_latex()
    assert r"a\_b" in latex and r"\&50\%" in latex and not re.search(r"(?<!\\)[_%]", latex)
    assert sum(map(float, re.findall(r"([\d.]+)\\linewidth", latex))) <= 1


@pytest.mark.parametrize("kind", ["counts", "clusters", "two columns of groups"])
def test_other_kinds_of_fit(kind):
    rng = np.random.default_rng(0)
    data = stacked(plate(seed=day, day=day, line=day % 2, drug="a") for day in range(4))
    data["dead"] = rng.binomial(20, hill(data["dose"]) / 101)
    results = {
        "counts": lambda: assay(data, 0.5, "dead ~ log(dose)", family="binomial", trials=20),
        "clusters": lambda: assay(data, clusters="day"),
        "two columns of groups": lambda: assay(data, groups=["line", "drug"]),
    }[kind]()
    printed = results.report_table().iloc[:, 0].str.split().str[0].astype(float)
    np.testing.assert_allclose(printed, results.params, rtol=5e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"names": ["a", "b"]}, "names"), ({"digits": 0}, "digits"), ({"alpha": 95}, "alpha")],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        assay(plate()).report_table(**options)


def test_the_paragraph_states_the_comparison_and_holds_no_code():
    data = plates({"a_1": 10, "b": 30, "c": 60}).rename(columns={"dose": "dose_nM"})
    results = assay(data, [30, 55], "y ~ np.log(dose_nM)", groups="g")
    quiet(results.compare_groups, "a_1", adjust="holm")
    text = results.methods_text()
    assert "compared with a 1" in text and "Holm" in text
    assert not re.search(r"[_$#&{}\\~^]|np\.", text)


def test_the_paragraph_counts_curves_and_not_their_targets():
    rng = np.random.default_rng(0)
    even, fanned = plate(replicates=8, g="even"), plate(sd=0, replicates=8, g="fanned")
    fanned["y"] *= rng.normal(1, 0.1, len(fanned))
    results = assay(pd.concat([even, fanned]), [30, 55, 80], groups="g")
    assert "changed along the curve in 1 of the 2 groups" in results.methods_text()
