"""The exports of a report table take pandas' arguments, and keep the user's text."""

import io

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
