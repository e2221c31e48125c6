"""Every status, note and sentence agrees with the frame, and advice leads to the right answer."""

import os
import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DOSES,
    METHODS,
    assay,
    covers,
    hill,
    model,
    noted,
    numbers,
    one_stage,
    plate,
    quiet,
    stacked,
    status,
    two_stage,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from isoinverse import InverseRegression, run_experiment

CURVES = [lambda x: x, lambda x: x**4, lambda x: 1.0 * (x > 0.52), lambda x: 0.35 + 0 * x, np.exp]
NAMED = {
    "osp": "one-stage",
    "tsp": "(TSP)",
    "pbtsp": "(PBTSP)",
    "lr": "isotonic",
    "spline": "spline",
    "linear": "straight line",
    "logistic": "logistic curve",
}
STATUSES = {
    "at_bound": "limit was cut",
    "above_range": "not reached",
    "below_range": "not reached",
    "no_trend": "no clear trend",
}


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.sampled_from(["auto", *METHODS]), st.sampled_from([0.01, 0.2]))
def test_the_paragraph_and_the_summary_agree_with_the_frame(seed, method, alpha):
    rng = np.random.default_rng(seed)
    data = two_stage(rng.choice(CURVES), each=10, sd=rng.choice([0.003, 0.1, 0.6]), seed=seed)
    results = quiet(model(data, np.float64(0.35)).fit, method, rng=0, n_boot=200)
    row, text = results.summary_frame(alpha).iloc[0], results.methods_text(alpha)
    summary = results.summary(alpha)

    assert {words for words in STATUSES.values() if words in text} == {STATUSES.get(row.status)} - {
        None
    }
    assert (row.status == "ok") == (row.cut == "")
    assert ("check warned" in text) == bool(row.warning)
    assert ("stage one alone" in text) == (row.nobs == 50)
    assert "in 2 stages of 50 and 20 runs" in text and f"{1 - alpha:.0%} confidence" in text
    replaced = (
        ("of no use" in text) or noted(results, "too rough") or noted(results, "first crossing")
    )
    assert replaced or NAMED[row.method] in text
    assert not ("of no use" in text and "TSP" in text)
    facts, (*_, estimate, _, lower, upper, printed) = (
        summary.tables[0].data,
        summary.tables[1].data[1],
    )
    assert (facts[0][3], printed) == (row.method.upper(), row.status)
    variance_changes = re.search("changed along|smooth function|a power of the mean", text)
    assert (facts[4][3] == "local") == bool(variance_changes)
    shown = [float(cell.lstrip("<>")) for cell in (estimate, lower, upper)]
    assert shown == pytest.approx(numbers(results, alpha), abs=0.006, nan_ok=True)
    assert not re.search(r"np\.|`|\w_\w|=True", text) and "np.float" not in str(summary)


@pytest.mark.parametrize("method", ["spline", "osp", "lr"])
def test_a_p_value_is_the_level_at_which_the_interval_reaches_no_difference(method):
    data = stacked(
        one_stage(lambda x, by=by: x + by, seed=i).assign(g=i)
        for i, by in enumerate([0, 0.05, 0.2])
    )
    results = quiet(model(data, 0.5, groups="g").fit, method)
    pvalues = quiet(results.compare_groups)["pvalue"]
    for alpha in [
        0.3,
        0.03,
        *pvalues[pvalues.between(1e-6, 0.9)] * 1.01,
        *pvalues[pvalues > 1e-6] * 0.99,
    ]:
        table = quiet(results.compare_groups, alpha=alpha)
        assert table["pvalue"].equals(pvalues)
        assert ((table["ci_lower"] > 0) | (table["ci_upper"] < 0)).equals(pvalues < alpha)


def test_the_column_cut():
    table = assay(plate(controls=0), [55, 5, 99.5, 120]).summary_frame()
    assert table["cut"].tolist() == ["", "upper", "lower", "lower"]
    unknowns = assay(plate(), None).calibrate([55, 5, 98, np.nan])
    assert unknowns["cut"].tolist() == ["", "upper", "lower", ""]
    both = stacked([plate(g="a"), plate(lambda dose: hill(dose, 5000), seed=1, g="b")])
    assert quiet(assay(both, groups="g").compare_groups)["cut"].tolist() == ["upper"]


def test_a_benchmark_limit_at_the_controls_is_cut():
    data = {"dose": [0, 10, 30, 100], "y": [0, 48, 50, 50]}
    results = assay(data, 0.1, "y ~ dose", relative="control", family="binomial", trials=50)
    row = results.summary_frame().iloc[0]
    assert (row.ci_lower, row.status, row.cut) == (0, "at_bound", "lower")
    assert "<0" not in str(results.summary())  # no dose is negative


@pytest.mark.slow
def test_pure_noise_about_the_target_has_no_trend():
    """Two tests at 1%, in either direction, let through 4% at most. Most of those are cut."""
    found = [status(assay(plate(lambda dose: 55 + 0 * dose, seed=seed))) for seed in range(150)]
    assert found.count("no_trend") >= stats.binom.ppf(0.01, 150, 0.96)
    assert found.count("ok") <= 0.03 * 150


def test_a_doubtful_trend_in_two_stages_keeps_its_estimate_and_warns():
    studies = [two_stage(lambda x: 0.335 + 0.03 * x, seed=seed) for seed in range(10)]
    rows = stacked(quiet(model(data).fit, "spline").summary_frame() for data in studies)
    assert rows["estimate"].notna().all()
    assert rows["warning"].str.contains("no clear trend").sum() >= 8  # noise can feign a trend


def test_a_second_stage_line_does_not_deny_a_crossing_of_the_isotonic_fit():
    for seed in range(60):
        data = two_stage(lambda x: special.expit(4 * x - 2), (0.5, 0.9), 4, 0.6, seed)
        results = quiet(model(data, 0.65).fit, "pbtsp", n_boot=100, rng=0)
        low, high = sorted(results.predict([0, 1]))
        assert not (status(results).endswith("range") and low < 0.65 < high)


def warm_plates(seed, drift, lift=0):
    def at(temp):
        middle = 20 * np.exp(-drift * (temp - 20))
        return plate(
            lambda d: hill(d, middle) + lift * (temp - 20), 3, 2, 0, [seed, temp], temp=temp
        )

    return stacked(map(at, (15, 20, 25)))


def test_a_covariate_that_moves_the_curve_sideways_and_the_cure():
    options = {"formula": "y ~ log(dose) + temp", "at": {"temp": 25}}
    assert (
        sum(noted(assay(warm_plates(i, 0.08), **options), 'groups="temp"') for i in range(10)) >= 9
    )
    assert sum(noted(assay(warm_plates(i, 0, 1), **options), "sideways") for i in range(30)) <= 1
    cured = assay(warm_plates(0, 0.08), groups="temp", fit={"common": "shape"})
    lower, upper = cured.conf_int().iloc[2]
    assert lower < 20 * np.exp(-0.4) < upper


def test_planning_keeps_the_controls():
    def measure(dose, rng):
        return rng.normal(100 / (1 + dose / 10), 0.5)

    plan = dict(target=0.5, relative="control", levels=[0, 1, 3, 10, 30, 100], budget=60, rng=0)
    with pytest.raises(ValueError, match="controls.*leave out log"):
        run_experiment(measure, **plan, bounds=(1, 100), log=True)
    results = run_experiment(measure, **plan, bounds=(0, 100), progress=False)
    assert results.params.iloc[0] == pytest.approx(10, rel=0.04)
    many = assay(plate(controls=40), 0.5, relative="control")
    assert (many.next_stage(60, levels=[0, *DOSES])["dose"] == 0).sum() == 6


def test_a_screen_says_each_thing_once_and_prints_the_head_of_its_table():
    data = stacked(plate(replicates=1, seed=i, g=i) for i in range(3))
    results = assay(data, np.linspace(5, 95, 40), groups="g")
    summary = results.summary()
    assert len(str(summary).splitlines()) < 70 < 120 < len(summary.as_text().splitlines())
    assert any(re.match(r"\d+ of the 120 estimates, such as", note) for note in results.notes)


def test_ordinary_counts_that_rise_are_not_called_cumulative():
    data = {"dose": [1, 2, 4, 8, 16], "y": [2, 9, 21, 33, 44]}
    assert not noted(assay(data, 0.5, family="binomial", trials=50), "cumulative")
    creeping = {"dose": np.arange(1, 26), "y": np.arange(10, 35)}
    assert noted(assay(creeping, 0.5, family="binomial", trials=50), "cumulative")


def test_the_note_on_a_fit_that_was_given_up_says_only_why():
    results = quiet(model(one_stage(n=20, sd=0.001)).fit)
    assert results.method == "spline" and not noted(results, "widened")


def test_standard_errors_with_no_count_of_runs_and_the_cure():
    data = pd.DataFrame({"dose": DOSES, "se": np.linspace(1, 3, 8)})
    data["y"] = np.random.default_rng(0).normal(hill(DOSES), data["se"])
    with pytest.raises(ValueError, match=r"weights=1 / se\*\*2 with fit\(sigma=1\)"):
        assay(data, sd="se")
    assert covers(assay(data, weights=1 / data["se"] ** 2, fit={"sigma": 1}), 20)


def test_messages_that_name_the_cause():
    with pytest.raises(ValueError, match="pass trials="):
        assay({"dose": DOSES, "y": range(8)}, 0.5, family="binomial", trials=9, offset=1)
    both = stacked(plate(seed=i, a=i, b="x") for i in range(2))
    with pytest.raises(ValueError, match="tuples.*one column"):
        assay(both, groups="a").calibrate([50, 60], groups=[(0, "x"), (1,)])
    listed = assay(both, groups=["a", "b"])
    with pytest.raises(ValueError, match="named by 2 labels"):
        listed.calibrate([50, 60], groups=[(0, "x"), (1,)])
    assert listed.calibrate([50, 60], groups=[(0, "x"), (1, "x")])["a"].tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"^alpha=5.06 is"):
        listed.conf_int(np.float64(5.06))


def test_a_covariate_that_marks_the_controls_raises_no_numpy_warning():
    data = plate(replicates=1, controls=2).assign(z=lambda d: 1.0 * (d["dose"] == 0))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assay(data, formula="y ~ log(dose) + z")
    assert not caught


@pytest.mark.parametrize("nothing", [None, ""])
def test_the_notes_can_be_dropped_as_in_statsmodels(nothing):
    summary = assay(plate()).summary()
    summary.extra_txt = nothing
    for text in str(summary), summary.as_html(), summary.as_latex(), summary.as_csv():
        assert "Notes" not in text and "Method spline" not in text


def test_eval_env_may_be_a_dict():
    found = InverseRegression.from_formula(
        "y ~ own(dose)", plate(), target=55, eval_env={"own": np.log}
    )
    assert numbers(found.fit()) == pytest.approx(numbers(assay(plate())))


def test_a_group_whose_name_begins_with_an_underscore_is_in_the_legend():
    figure = assay(stacked(plate(seed=i, _id=i) for i in range(2)), groups="_id").plot(overlay=True)
    assert "_id = 1" in [text.get_text().strip() for text in figure.legends[0].get_texts()]


def test_tqdm_is_disabled_by_its_own_variable():
    script = (
        "from isoinverse._machine.workers import *; print(progress_bar(1, 'run', True).disable)"
    )
    environment = os.environ | {"TQDM_DISABLE": "1"}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment).strip() == b"True"
    )


def test_a_note_on_whole_groups_names_the_groups():
    data = stacked(plate(lambda d, m=m: hill(d, m), g=m) for m in (2, 3, 4, 5))
    level_off = plate(lambda dose: hill(dose, 10, 3), controls=3, g=0)
    unfinished = data[data["dose"] < 10]
    results = assay(stacked([level_off, unfinished]), [0.4, 0.6], relative="span", groups="g")
    assert noted(results, "4 of the 5 groups, such as [g=2], [g=3], [g=4]: ")


def test_a_note_with_two_sets_of_figures_is_said_once_on_a_screen():
    data = stacked(plate(seed=i, g=i).query(f"dose < {30 if i % 2 else 100}") for i in range(8))
    data["y"] = data.groupby("dose")["y"].transform("mean") + np.resize([-1, 0, 1], len(data))
    assert sum("does not reach" in note for note in assay(data, 5, groups="g").notes) == 1


def test_the_summary_and_the_paragraph_say_which_groups_are_overdispersed():
    dose = np.repeat([1, 2, 4, 8, 16], 6)
    data = stacked(
        pd.DataFrame({"dose": dose, "y": 40 * dose + spread * np.resize([-1, 1], 30), "g": spread})
        for spread in (8, 39)
    )
    results = assay(data, 200, family="poisson", groups="g")
    assert results.summary().tables[0].data[4][3] == "by group"
    assert "Overdispersion was found in 1 of the 2 groups" in results.methods_text()


def test_the_paragraph_owns_up_to_the_hill_curve_and_quotes_the_test_of_fit():
    results = assay(plate(lambda dose: hill(dose, 1), controls=6), [0.1, 0.5], relative="span")
    assert (results.conf_int()[0] < DOSES[0]).tolist() == [True, False]
    results.compare_targets(reference=0.5)
    text, pvalue = results.methods_text(), results.goodness_of_fit()["pvalue"].item()
    assert "In 1 of the 2 cases, the interval reached below the lowest dose" in text
    assert (
        "10% and 50% of the observed span" in text
        and "compared with 50% of the observed span" in text
    )
    assert f"lack-of-fit F test (p = {pvalue:#.2g})." in text


def test_the_paragraph_names_the_two_points_of_the_second_stage():
    text = model(two_stage(ends=(0.42, 0.58))).fit("pbtsp", rng=0).methods_text()
    assert "The second stage was run at two values of x (L = 0.42 and U = 0.58)." in text


def test_the_paragraph_does_not_round_a_p_value_up_to_one():
    dose = np.array([1, 2, 4, 8, 16])
    data = pd.DataFrame({"x": dose, "y": np.round(1000 * dose / (dose + 4))})  # on a logit line
    results = model(data, 0.5, "y ~ np.log(x)", family="binomial", trials=1000).fit("linear")
    assert "(p > 0.99)" in results.methods_text()
