"""Output that goes into a report: the words for a target, the digits, a table, a paragraph."""

import csv
import html
import io
import re

import numpy as np
import pytest
from helpers import assay, hill, model, numbers, one_stage, plate, quiet, stacked, two_stage
from numpy.testing import assert_allclose

import isoinverse

DEATHS = {"dose": [0, 1, 3, 10, 30, 100], "y": [3, 4, 8, 17, 26, 30]}
COUNTS = {"family": "binomial", "trials": 30}


def rising(dose):
    return 110 - hill(dose)


def groups(names="ab", **options):
    return stacked([plate(controls=3, seed=i, g=name, **options) for i, name in enumerate(names)])


@pytest.mark.parametrize(
    ("data", "target", "options", "effect", "label"),
    [
        (plate(controls=3), 0.8, {"relative": "control"}, "80% reduction", "80% reduction"),
        (plate(rising, controls=3), 0.5, {"relative": "control"}, "50% increase", "50% increase"),
        (DEATHS, 0.1, {"relative": "control", **COUNTS}, "10% extra risk", "10% extra risk"),
        (DEATHS, 0.1, {"relative": "difference", **COUNTS}, "10% added risk", "0.1 from start"),
        (plate(), 0.5, {"relative": "span"}, "50% of observed span", "50% of span"),
        (plate(controls=3), 1, {"relative": "sd"}, "1 SD decrease", "1 sd from start"),
    ],
)
def test_a_relative_target_is_printed_as_its_effect(data, target, options, effect, label):
    results = assay(data, target, "y ~ dose", **options)
    assert results.summary_frame()["effect"].tolist() == [effect]
    assert results.params.index.tolist() == [f"dose[y={label}]"]
    for text in str(results.summary()), results.methods_text().replace("of the obs", "of obs"):
        assert effect in text
        assert label == effect or label not in text


def test_a_small_limit_of_a_long_interval_keeps_three_digits():
    data = {"dose": [0, 10, 30, 100, 300], "y": [0, 1, 1, 2, 4]}
    results = assay(data, 0.1, "y ~ dose", relative="control", family="binomial", trials=5)
    _, lower, upper = numbers(results)
    assert 0 < lower < upper / 20
    printed = [float(word) for word in re.findall(r"\d+\.\d+", str(results.summary()))]
    assert min(abs(number / lower - 1) for number in printed) < 0.005


def test_a_title_and_a_method_in_capitals():
    results = model(one_stage()).fit("OSP")
    assert results.method == "osp"
    assert str(results.summary(title="Pilot study")).split("\n")[0].strip() == "Pilot study"


def test_the_summary_of_a_common_shape_has_the_potency_and_its_test():
    results = assay(groups(), None, groups="g", fit={"common": "shape"})
    row = results.summary().tables[1].data[1]
    wanted = results.compare_groups(reference="a")[["estimate", "ci_lower", "ci_upper"]].iloc[0]
    assert_allclose([float(cell) for cell in row[1:4]], wanted, atol=0.001)
    assert_allclose(float(row[4]), results.parallelism(reference="a")["pvalue"], atol=0.001)


def test_a_note_that_many_groups_share_is_said_once():
    results = assay(groups("abcdefgh"), 0.5, groups="g", relative="control")
    assert sum("The baseline is" in note for note in results.notes) == 1


def test_the_table_of_methods_has_each_fits_numbers():
    built = model(two_stage())
    table = built.compare_summary(["osp", "tsp", "pbtsp"], rng=0).tables[0].data
    assert table[0][1:] == ["OSP", "TSP", "PBTSP"]
    cells = {row[0]: row[1:] for row in table}
    frame = built.compare(["osp", "tsp", "pbtsp"], rng=0)
    for column, method in enumerate(["osp", "tsp", "pbtsp"]):
        results = built.fit(method, rng=0)
        nuisance = results.nuisance[["sigma2", "slope", "bandwidth"]].iloc[0]
        rows = ["estimate", "lower limit (0.025)", "upper limit (0.975)", "Gasser-Sroka variance"]
        shown = [cells[row][column] for row in [*rows, "local-quadratic slope", "bandwidth"]]
        assert_allclose(np.array(shown, float), [*numbers(results), *nuisance], rtol=2e-3)
        assert_allclose(frame[nuisance.index].iloc[column], nuisance)
    assert cells["runs used"] == ["50", "100", "100"]
    assert (cells["L"], cells["U"]) == (["", "0.4200", "0.4200"], ["", "0.5800", "0.5800"])


def test_the_table_of_methods_takes_groups_and_targets_and_keeps_names_as_text():
    names = ["<b>R&D_1</b>, 50%", "a name that goes on " * 6]
    data = stacked([one_stage(seed=i).assign(g=name) for i, name in enumerate(names)])
    summary = quiet(model(data, [0.35, 0.6], groups="g").compare_summary)
    assert len(summary.tables) == 4
    assert max(map(len, str(summary).splitlines())) <= 100
    assert html.escape(names[0]) in summary.as_html()
    assert r"R\&D\_1" in summary.as_latex()
    assert any(
        names[0] in cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row
    )


STAGES, WELLS = two_stage(), plate(controls=3, day=np.arange(27) % 3, z=np.cos(np.arange(27)))
SPOILT = WELLS.assign(y=WELLS["y"].mask(WELLS.index == 4, 20))


def paper(method, **options):
    return quiet(model(STAGES).fit, method, **options)


# Each phrase must appear for the fits that list it, and for no other.
PARAGRAPHS = {
    "osp": (lambda: paper("osp"), ["one-stage procedure", "Chernoff", "Gasser", "local-quadratic"]),
    "tsp": (lambda: paper("tsp"), ["(TSP)", "Gasser", "local-quadratic"]),
    "pbtsp": (lambda: paper("pbtsp", rng=7, n_boot=500), ["500 resamples (seed 7)", "Gasser"]),
    "lr": (lambda: paper("lr"), ["likelihood-ratio", "Gasser"]),
    "known": (lambda: paper("tsp", sigma=0.1, slope=1.2), ["(TSP)", "as known"]),
    "local": (lambda: paper("lr", variance="local"), ["likelihood-ratio", "Gasser", "function of"]),
    "spline": (lambda: paper("spline"), ["Bayesian", "model average too"]),
    "constant": (lambda: paper("spline", variance="constant"), ["Bayesian", "to be constant"]),
    "counts": (lambda: assay(DEATHS, 0.5, **COUNTS), ["Bayesian", "binomial", "default rule"]),
    **{
        name: (fit, ["Bayesian", "model average too", "default rule", phrase])
        for name, (fit, phrase) in {
            "clusters": (lambda: assay(WELLS, clusters="day"), "3 clusters of day"),
            "covariate": (lambda: assay(WELLS, 55, "y ~ log(dose) + z", at={"z": 0}), "at z=0"),
            "censored": (lambda: assay(WELLS, censored=(15, None)), "as censored"),
            "robust": (lambda: assay(SPOILT, fit={"robust": True}), "1 set aside"),
            "relative": (lambda: assay(WELLS, 0.5, relative="control"), "from the controls"),
            "beyond": (lambda: assay(WELLS, 1), "not reached"),
        }.items()
    },
    "common noise": (
        lambda: assay(groups(), groups="g", fit={"method": "spline", "common": "noise"}),
        ["Bayesian", "model average too", "empirical Bayes"],
    ),
    "common shape": (
        lambda: assay(groups(), groups="g", fit={"method": "spline", "common": "shape"}),
        ["Bayesian", "model average too", "one curve for all"],
    ),
}


@pytest.mark.parametrize("name", PARAGRAPHS)
def test_the_methods_paragraph_is_true_of_the_fit(name):
    fit, phrases = PARAGRAPHS[name]
    text = fit().methods_text(alpha=0.1)
    every = {phrase for _, own in PARAGRAPHS.values() for phrase in own}
    assert {phrase for phrase in every if phrase in text} == set(phrases)
    assert "90% confidence interval" in text
    assert f"isoinverse {isoinverse.__version__}" in text
    assert ("package's own method" in text) == ("Bayesian" in phrases)


def test_the_paragraph_prints_no_raw_number_and_counts_only_what_was_fitted():
    text = quiet(model(STAGES, 1 / 3).fit, "pbtsp").methods_text()
    assert "reaches 0.3333." in text and "seed" not in text
    deaths = {"dose": [0, 1, 2, 4, 8], "y": [0, 3, 9, 22, 36]}
    line = assay(deaths, 0.5, fit={"method": "linear"}, family="binomial", trials=50)
    assert "200 binomial trials at 4 values" in line.methods_text()
