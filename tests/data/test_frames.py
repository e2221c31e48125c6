"""Frames as people really have them, and the traps of statsmodels and patsy."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import model, noted, numbers, two_stage
from numpy.testing import assert_allclose

from isoinverse import InverseRegression

CLEAN = two_stage().assign(w=np.linspace(1, 2, 100)).round(4)
EXPECTED = numbers(model(CLEAN, weights="w").fit("tsp"))
SHUFFLED = CLEAN.sample(frac=1, random_state=0)


def with_gaps(frame):
    """Rows that each lack one value, and an empty row."""
    gaps = frame.iloc[:5].mask(np.eye(5, 4, dtype=bool) | (np.arange(5) == 4)[:, None])
    return pd.concat([gaps, frame], ignore_index=True)


FRAMES = {
    "nullable": lambda d: with_gaps(d).convert_dtypes(),
    "arrow": lambda d: with_gaps(d).convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: with_gaps(d).astype(object),
    "pd.NA in objects": lambda d: with_gaps(d).convert_dtypes().astype(object),
    "strings": lambda d: with_gaps(d).astype("string"),
    "padded strings": lambda d: with_gaps(d).map(lambda v: "" if np.isnan(v) else f" {v} "),
    "decimals": lambda d: d.map(lambda v: Decimal(str(v))),
    "categorical stage": lambda d: d.astype({"stage": "category"}),
    "missing in an unused column": lambda d: d.assign(other=np.nan),
    "duplicate index": lambda d: d.set_axis([0, 1] * 50),
    "multi-level index": lambda d: d.set_index([d["stage"], d.index]),
    "polars": lambda d: pl.from_pandas(with_gaps(d)),
    "dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("form", FRAMES)
def test_untidy_frames_give_the_clean_result(form):
    results = model(FRAMES[form](CLEAN), weights="w").fit("tsp")
    assert_allclose(numbers(results), EXPECTED)
    assert results.nobs == len(results.data) == 100
    assert results.resid.index.equals(results.data.index)


def test_dropped_rows_are_counted_or_refused():
    results = model(with_gaps(CLEAN), weights="w").fit("tsp")
    assert noted(
        results, "Dropped 5 row(s) with missing values: 2 in y, 2 in x, 2 in stage, 2 in w"
    )
    assert results.summary().tables[0].data[3][2:] == ["Rows dropped:", "5"]
    with pytest.raises(ValueError, match="'y' has 2 missing"):
        model(with_gaps(CLEAN), missing="raise")


@pytest.mark.parametrize(
    ("y", "x", "formula"),
    [
        ("mean delay", "load (%)", 'Q("mean delay") ~ Q("load (%)")'),
        ("mean delay", "load (%)", 'Q("mean delay") ~ I(1 * Q("load (%)"))'),
        ("yield", "log.dose", "yield ~ log.dose"),
        ("Größe", "用量", "Größe ~ 用量"),
        ("y", "\N{MICRO SIGN}g", "y ~ I(1 * \N{MICRO SIGN}g)"),
        ("C", "I", "C ~ I"),
    ],
)
def test_odd_names(y, x, formula):
    results = model(CLEAN.rename(columns={"y": y, "x": x}), formula=formula, weights="w").fit("tsp")
    assert_allclose(numbers(results), EXPECTED)
    assert list(results.params.index) == [f"{x}[{y}=0.35]"]
    assert list(results.next_stage(2)) == [x, "stage"]


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object, str])
def test_a_bool_response_is_not_reversed(dtype):
    data = CLEAN.eval("y = y > 0.35")
    expected = numbers(model(data.astype({"y": int}), 0.3, family="binomial").fit())
    assert_allclose(
        numbers(model(data.astype({"y": dtype}), 0.3, family="binomial").fit()), expected
    )


def test_a_condition_as_response_keeps_missing_values_missing():
    data = CLEAN.assign(y=np.where(CLEAN["y"] > 0.35, "dead", "alive")).reindex(range(102))
    data = data.fillna({"x": 0.9, "stage": 1})
    results = model(data, 0.3, "I(y == 'dead') ~ x", family="binomial").fit()
    assert results.nobs == 100
    assert_allclose(
        numbers(results), numbers(model(CLEAN.eval("y = y > 0.35"), 0.3, family="binomial").fit())
    )


def test_series_align_by_index():
    assert_allclose(
        numbers(model(CLEAN, weights=SHUFFLED["w"], stage=SHUFFLED["stage"]).fit("tsp")), EXPECTED
    )
    arrays = InverseRegression(
        CLEAN["y"], SHUFFLED["x"], target=0.35, weights=SHUFFLED["w"], stage=CLEAN["stage"].tolist()
    )
    assert_allclose(numbers(arrays.fit("tsp")), EXPECTED)


def test_series_that_cannot_align_are_refused():
    with pytest.raises(ValueError, match="weights is a Series.*lacks the data's row 0"):
        model(CLEAN, weights=CLEAN["w"].set_axis(range(1, 101)))
    with pytest.raises(ValueError, match="labels repeat"):
        model(CLEAN.set_axis([*range(50)] * 2), weights=CLEAN["w"])
    outside = SHUFFLED["w"]  # noqa: F841 - the formula names it
    with pytest.raises(ValueError, match="'outside', which is not a column"):
        model(CLEAN, formula="I(y * outside) ~ x")


@pytest.mark.parametrize("form", ["mask", "shuffled mask", "array", "labels", "duplicate index"])
def test_subset_applies_to_every_column(form):
    data = pd.concat(
        [CLEAN.assign(y="junk").head(9), CLEAN], ignore_index=form != "duplicate index"
    )
    mask = data["y"] != "junk"
    forms = {"shuffled mask": mask[::-1], "array": mask.to_numpy(), "labels": data.index[mask]}
    results = model(data, subset=forms.get(form, mask), weights=data["w"].to_numpy()).fit("tsp")
    assert_allclose(numbers(results), EXPECTED)


def test_the_callers_local_names_are_seen():
    def shifted(x):
        return x + offset

    offset = 0.0
    study = InverseRegression.from_formula(
        "I(y + offset) ~ shifted(x)", CLEAN, target=0.35, stage="stage", weights="w"
    )
    assert_allclose(numbers(study.fit("tsp")), EXPECTED)


def test_statsmodels_formula_engine_does_not_matter(monkeypatch):
    import statsmodels.formula

    monkeypatch.setenv("SM_FORMULA_ENGINE", "formulaic")
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    assert_allclose(numbers(model(CLEAN, formula="y ~ I(1 * x)", weights="w").fit("tsp")), EXPECTED)


def test_the_users_frame_and_the_model_are_independent():
    data = CLEAN.eval("y = -y")
    before = data.copy()
    study = model(data, -0.35, weights="w")
    results = study.fit("tsp")
    pd.testing.assert_frame_equal(data, before)
    data.iloc[:, :] = 1
    assert_allclose(numbers(study.fit("tsp")), EXPECTED)
    pd.testing.assert_frame_equal(results.data, before)


def test_a_forgotten_stage_column_is_pointed_out():
    assert noted(model(CLEAN, stage=None).fit("lr"), 'pass stage="stage"')


def saved(frame=CLEAN, above="", **options):
    return above + frame.to_csv(index=False, **options)


def with_cell(text):
    frame = CLEAN.astype(object)
    frame.loc[3, "y"] = text
    return saved(frame)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (saved(decimal=","), r"column 'y' holds text such as '-0,2374' \(row 0\).*decimal=\",\""),
        (with_cell("<0.01"), r"'y' holds text such as '<0.01' \(row 3\).*censored"),
        (with_cell("n.d."), r"'n.d.' \(row 3\).*na_values=\['n.d.'\]"),
        (with_cell("45%"), "'45%'.*divide by 100"),
        (with_cell("1,234"), "'1,234'.*thousands"),
        (with_cell("3 mg"), "'3 mg'.*units"),
        (saved(CLEAN.rename(columns={"x": " x"})), "' x' has stray spaces.*str.strip"),
        (saved(CLEAN.rename(columns={"x": "X"})), "'X', which differs in letter case"),
        (saved(sep=";"), "semicolons.*sep=';'"),
        (saved(sep=";", decimal=","), "semicolons"),
        (saved(sep="\t"), "tabs"),
        (saved(above="My experiment,,,\n"), "title.*header=1"),
        (saved(above="My experiment\n\n"), "title.*header=1"),
    ],
    ids=lambda value: value[:20],
)
def test_ambiguous_files_get_the_cause_and_the_cure(text, words):
    with pytest.raises(ValueError, match=words):
        model(pd.read_csv(io.StringIO(text)))


def test_a_percentage_against_proportions_is_pointed_out():
    data = CLEAN.eval("y = y / 1.5")
    assert "percentage" in model(data, 35).compare(["lr"])["note"].iloc[0]
