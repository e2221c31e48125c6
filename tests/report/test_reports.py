import csv
import html
import io
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import METHODS, assay, model, numbers, one_stage, plate, quiet, stacked, two_stage
from numpy.testing import assert_allclose
from statsmodels.base.model import Model, Results
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import isoinverse
from isoinverse import InverseRegression, RangeWarning


def test_summary_shows_the_reference_values(reference):
    results = model(reference, bounds=(0, 1)).fit(n_boot=100_000, rng=0)
    summary = results.summary()
    assert all(map(isinstance, (results.model, results, summary), (Model, Results, Summary)))
    nuisance, line = ["0.008152", "1.242", "0.3773"], ["0.4354", "0.5842", "-0.1768", "1.075"]
    for shown in ["PBTSP", "50, 50", "0.4902", "0.466", "0.519", "Gasser-Sroka", *nuisance, *line]:
        for form in (str(summary), summary._repr_html_(), summary.as_csv()):
            assert shown in form
    assert results.summary(0.1).tables[1].data[0][3:5] == ["[0.05", "0.95]"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shift", "unit"), [(0, 1e-9), (2010, 1), (0, 1e12), (1.7e9, 60), (-5, 1e-3)]
)
def test_digits_suit_the_scale(method, shift, unit):
    results = model(two_stage().eval(f"x = {shift} + {unit} * x")).fit(method, rng=0)
    _, estimate, _, lower, upper, _ = results.summary().tables[1].data[1]
    exact = numbers(results)
    assert_allclose(
        np.array([estimate, lower, upper], float), exact, rtol=0, atol=np.ptp(exact) / 100
    )
    assert len(estimate) <= 13
    assert max(map(len, str(results.summary()).splitlines())) <= 80


@pytest.fixture
def hostile():
    data = two_stage()
    labels = ["<b>&amp;", r"[a^b] {c} \d_ 5% $e$ #~", "\N{GREEK SMALL LETTER ALPHA}-long, " * 15]
    data = pd.concat([data.assign(g=label) for label in labels])
    y, x = data["y"].rename("@y,\n<i>"), data["x"].rename("=cmd|$x$")
    return quiet(InverseRegression(y, x, target=[0.35, 9], groups=data["g"]).fit, "lr")


def test_text_keeps_to_80_columns(hostile):
    assert max(map(len, str(hostile.summary()).splitlines())) <= 80


def test_html_is_escaped(hostile):
    page = hostile.summary().as_html()
    assert set(re.findall(r"</?(\w+)", page)) == {"p", "b", "table", "tr", "th", "td", "br", "span"}
    assert page.count("<b>") == 1
    assert "g=<b>&amp;]" in html.unescape(page)


def test_latex_is_escaped(hostile):
    source = hostile.summary().as_latex()
    assert (
        r"{[}a\textasciicircum{}b{]} \{c\} \textbackslash{}d\_ 5\% \$e\$ \#\textasciitilde{}"
        in source
    )
    assert r"$\alpha$" in source
    assert not re.search(r"[<>^~]|(?<!\\)[%#_]", source)


def test_csv_is_quoted_and_guarded(hostile):
    rows = list(csv.reader(io.StringIO(hostile.summary().as_csv())))
    cells = [cell for row in rows for cell in row]
    assert "'=cmd|$x$" in cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert {len(row) for row in rows if row and row[-1] in ("ok", "above_range")} == {7}


def test_plot_labels_stay_text(hostile):
    for figure in (
        hostile.plot(groups=hostile.summary_frame()["group"].unique()[:2]),
        hostile.plot_diagnostics(),
    ):
        with np.errstate(all="ignore"):
            figure.set_layout_engine("none")
            figure.savefig(io.BytesIO(), format="png")
        assert figure.axes[0].get_xlabel() == r"=cmd|\$x\$"


def test_summary_col():
    study = model(two_stage())
    fits = [study.fit(method, rng=0) for method in METHODS]
    fits.append(smf.ols("y ~ x", two_stage()).fit())
    table = summary_col(fits, model_names=[*METHODS, "ols"], stars=True).tables[0]
    assert table.loc["x[y=0.35]"].tolist()[:5] == [f"{fit.params.iloc[0]:.4f}" for fit in fits[:5]]
    assert "x[y=0.35]" in str(summary_col(fits[:2]))


@pytest.mark.parametrize("method", ["pbtsp", "spline"])
def test_results_pickle_into_another_process(method):
    def local(x):
        return np.sqrt(x + 1)

    results = quiet(model(two_stage(), formula="y ~ local(x)").fit, method, variance="local", rng=0)
    script = (
        "import pickle, sys; r = pickle.load(sys.stdin.buffer); r.summary();"
        "print(*r.conf_int(0.2).iloc[0], *r.predict({'x': [0.3]}), *r.next_stage(2)['x'])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(results))
    expected = [*numbers(results, 0.2)[1:], *results.predict([0.3]), *results.next_stage(2)["x"]]
    assert_allclose(np.array(printed.split(), float), expected)


@pytest.mark.parametrize("part", [lambda results: results, lambda results: results.model])
def test_another_releases_pickle_says_to_fit_again(part, monkeypatch):
    stored = pickle.dumps(part(assay(plate())))
    assert type(pickle.loads(stored)) is type(part(assay(plate())))
    monkeypatch.setattr(isoinverse, "__version__", "9.0")
    with pytest.raises(ValueError, match="fit the table again"):
        pickle.loads(stored.replace(b"_input", b"_moved"))


def test_a_pickle_that_names_no_release_says_so_too():
    start = b"\x80\x02cisoinverse.results\nInverseRegressionResults\n)\x81cgone\nGone\nb."
    with pytest.raises(ValueError, match="an earlier release"):
        pickle.loads(start)


def test_each_answer_has_one_line_with_its_group_and_target():
    data = stacked(plate(seed=seed, controls=3, compound=f"compound {seed}") for seed in range(2))
    results = assay(data, [0.2, 0.5], relative="span", groups="compound")
    tables = str(results.summary()).partition("Goodness of fit")[0].splitlines()
    rows = [line.split() for line in tables if "compound" in line]
    assert rows[0][:4] == ["compound", "target", "level", "estimate"]
    assert [row[1:3] for row in rows[1:]] == [[g, t] for g in "01" for t in ("20%", "50%")]
    assert_allclose([float(row[-5]) for row in rows[1:]], results.params, rtol=0.01)


def test_notes_follow_alpha():
    results = assay(plate(), 96.5)
    statuses = [results.summary_frame(alpha)["status"].iloc[0] for alpha in (1e-6, 0.5)]
    assert statuses == ["at_bound", "ok"]
    assert ["is cut" in str(results.summary(alpha)) for alpha in (1e-6, 0.5)] == [True, False]


def test_results_show_themselves():
    results = assay(plate())
    assert (repr(results), results._repr_html_()) == (
        str(results.summary()),
        results.summary().as_html(),
    )
    many = assay(plate(), [*range(30, 60), 500])
    assert repr(many).count("dose[y=") < 15 and many._repr_html_().count("<table") == 3
    assert re.search(r"ok +30\nbelow_range +1\n", repr(many))


def test_predict():
    data = one_stage().set_axis(range(100, 150))
    results = model(data).fit("spline")
    new = pd.DataFrame({"x": pd.array([0.5, None]), "other": 1}, index=["a", "b"])
    predicted = results.predict(new)
    assert (list(predicted.index), np.isnan(predicted["b"])) == (["a", "b"], True)
    assert predicted["a"] == pytest.approx(0.35, abs=0.06)
    pd.testing.assert_series_equal(results.predict() + results.resid, data["y"], check_names=False)
    with pytest.warns(RangeWarning, match="not extrapolated"):
        assert results.predict([7.0]) == results.predict([1.0])
    with pytest.raises(ValueError, match="'x', which is not a column"):
        results.predict(pd.DataFrame({"z": [1]}))


def test_matplotlib_is_needed_only_for_plots():
    script = """
import sys; sys.modules["matplotlib"] = None
import isoinverse
results = isoinverse.InverseRegression([1, 2, 4, 5], [1, 2, 3, 4], target=3).fit()
results.summary()
results.plot()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: plots need matplotlib" in ended.stderr


def test_an_edit_to_a_cell_shows_in_every_form():
    summary = quiet(model(two_stage()).fit, "tsp").summary()
    summary.tables[1][1][0].data = "capacity"
    for form in summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv():
        assert "capacity" in form
