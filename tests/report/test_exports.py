"""The exports of a report table take pandas' arguments, and keep the user's text."""

import io
import re

import openpyxl
import pandas as pd
import pytest
from helpers import assay, plate, stacked


@pytest.fixture(scope="module")
def table():
    data = stacked(plate(seed=i, lot=lot) for i, lot in enumerate(["1.10", "1.1", "001"]))
    return assay(data, [30, 50], groups="lot").report_table(names=["A_1", "B"], unit="µM")


def test_latex_takes_pandas_arguments(table):
    chosen = table.to_latex(columns=[table.columns[1]])
    assert table.iloc[0, 1] in chosen and table.iloc[0, 0] not in chosen
    assert chosen.count("p{") == 2
    assert r"50\%" in table.to_latex(header=["30%", "50%"])
    assert table.to_latex(bold_rows=True).count(r"\textbf") == 3
    assert "001" not in table.to_latex(index=False)
    both = pd.concat([table, table], axis=1, keys=["x&y", "z"]).to_latex()
    assert r"x\&y" in both and both.count(r"A\_1") == 2


def test_a_file_of_html_needs_no_encoding(table, tmp_path):
    table.to_html(tmp_path / "table.html")
    table.to_html(text := io.StringIO())
    assert (tmp_path / "table.html").read_bytes().decode("ascii") == text.getvalue()
    assert "&#181;M" in text.getvalue()


def test_markdown_keeps_labels_that_look_like_numbers(table):
    rows = table.to_markdown().splitlines()[2:]
    assert [row.split("|")[1].strip() for row in rows] == ["001", "1.1", "1.10"]


def named(*names):
    return stacked(plate(seed=i, g=name, site="x") for i, name in enumerate(names))


def test_markdown_escapes_names_and_gives_each_level_a_column():
    data = named("WT|KO", "<b>*x*", "_a_ b_c")
    lines = assay(data, groups=["site", "g"]).report_table().to_markdown().splitlines()
    cells = [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)] for line in lines]
    assert cells[0][1:3] == ["site", "g"]
    assert {row[2] for row in cells[2:]} == {r"WT\|KO", r"\<b>\*x\*", r"\_a\_ b_c"}


def test_excel_keeps_names_as_text(tmp_path):
    assay(named("#N/A", "a\x01b", "=1+1"), groups="g").report_table().to_excel(tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"][1:]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {cell.value.strip() for cell in cells} == {"#N/A", "a\u2401b", "=1+1"}


def test_latex_applies_formatters_before_it_escapes(table):
    by_name = table.to_latex(formatters={table.columns[0]: lambda cell: f"{cell} & up"})
    assert by_name.count(r"\& up") == 3
    assert table.to_latex(formatters=[str.upper, str]).count(" TO ") == 3
