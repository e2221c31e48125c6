"""A plate of unknown samples in the table, the figure and the paragraph; names and units."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from isoinverse import InverseRegression

pytestmark = pytest.mark.filterwarnings("ignore::isoinverse.RangeWarning")
STANDARDS = np.repeat([0, 2, 5, 12, 30, 80, 200, 500], 2)


def signal(conc):
    return 0.1 + 3 * conc / (conc + 100)


def curve(**options):
    noise = np.random.default_rng(0).normal(0, 0.006, len(STANDARDS))
    data = pd.DataFrame({"conc": STANDARDS, "od": signal(STANDARDS) + noise, "plate": "P1"})
    return InverseRegression.from_formula("od ~ log(conc)", data, **options).fit()


def test_the_table_has_a_row_for_each_sample_at_the_level_of_calibrate():
    results = curve()
    readings = [signal(40), signal(41), signal(1), 9, None]
    unknowns = results.calibrate(readings, samples=["=A", "=A", "low", "high", "lost"], alpha=0.1)
    table = results.report_table(unknowns=unknowns, unit="ng/mL")
    assert table.columns.tolist() == ["Readings", "Mean od", "conc, ng/mL (90% CI)", "Notes"]
    assert table.index.tolist() == [" =A", "low", "high", "lost"]
    assert table.Readings.tolist() == ["2", "1", "1", "0"]
    cells = table.iloc[:, 2].tolist()
    assert cells[0] == "{:.1f} ({:.1f} to {:.1f})".format(*unknowns.iloc[0, 2:5])
    assert cells[2:] == ["> 500", "not determined"]
    starts = [note.partition(" ")[0] for note in table.Notes]
    assert starts == ["", "Interpolated", "Above", "There"]
    assert "each of 3 unknown samples" in results.methods_text()
    assert "unknown" not in curve().methods_text()


@pytest.mark.parametrize("groups", ["plate", ["plate"]])
def test_the_table_names_each_samples_group(groups):
    results = curve(groups=groups)
    group = "P1" if groups == "plate" else [("P1",)]
    unknowns = results.calibrate([1.0], samples=["a"], groups=group)
    assert results.report_table(unknowns=unknowns).index.tolist() == [("P1", "a")]
    with pytest.raises(ValueError, match="what calibrate returns"):
        results.report_table(unknowns=unknowns[["estimate"]])


def test_labels_do_not_overprint_and_each_estimate_lies_within_its_bar():
    results = curve()
    true = np.array([0.8, 30, 30.5, 31, 31.5, 32, 33, 200])
    unknowns = results.calibrate(signal(true), samples=[f"Sample {c:g}" for c in true])
    figure = results.plot(unknowns=unknowns)
    figure.canvas.draw()
    ax = figure.axes[0]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == len(true)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    bars = np.array(ax.collections[-1].get_segments())[..., 0]
    assert bars == pytest.approx(unknowns[["ci_lower", "ci_upper"]].to_numpy())
    assert ax.get_xlim()[0] < bars.min() < 0.8


def test_names_and_the_unit_reach_both_figures_and_ticks_are_round():
    results = curve(target=[0.1, 0.5], relative="span", groups="plate")
    figure = results.plot(names=["EC10", "EC50"], unit="nM")
    ax = figure.axes[0]
    assert {"EC10", "EC50"} <= {text.get_text() for text in figure.legends[0].texts}
    assert [text.get_text()[:5] for text in ax.texts] == ["EC10:", "EC50:"]
    assert ax.get_xlabel() == "conc (nM)"
    assert {label.get_text().strip("0.") for label in ax.get_xticklabels()} <= {"", "1", "2", "5"}
    forest = results.plot_estimates(names=["EC10", "EC50"], unit="nM").axes[0]
    assert forest.get_yticklabels()[1].get_text() == "EC50 (plate = P1)"
    assert forest.get_xlabel() == "conc (nM), with 95% interval"
    with pytest.raises(ValueError, match="names"):
        results.plot(names=["EC10"])


def test_the_band_of_a_benchmark_dose_is_shown_whole():
    options = {"family": "binomial", "trials": 20, "target": 0.1, "relative": "control"}
    ax = InverseRegression([1, 3, 4, 14], [0, 10, 30, 100], **options).fit().plot().axes[0]
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert ax.get_ylim()[0] < heights.min() and 0.8 < heights.max() < ax.get_ylim()[1]


def test_the_drawn_band_is_near_the_exact_one_beside_a_dose_at_which_all_respond():
    deaths = {"dose": [0, 1, 3, 10, 30, 100, 300], "dead": [3, 2, 8, 17, 26, 30, 30]}
    options = {"target": 0.5, "family": "binomial", "trials": 30}
    results = InverseRegression.from_formula("dead ~ log(dose)", deaths, **options).fit()
    x, y = results.plot().axes[0].collections[0].get_paths()[0].vertices.T
    dose = np.unique(x[(x > 10) & (x < 50)])
    drawn = [y[x == one].max() for one in dose]
    assert drawn == pytest.approx(results.get_prediction(dose).conf_int()[:, 1], abs=0.03)


@pytest.mark.parametrize(
    ("term", "held_at"), [("block", "its mean"), ("C(block)", "the average of its levels")]
)
def test_the_paragraph_speaks_of_one_covariate_and_one_dropped_row(term, held_at):
    data = pd.DataFrame({"conc": STANDARDS, "block": [1, 2] * 8})
    data["od"] = np.random.default_rng(0).normal(signal(STANDARDS), 0.006)
    data.loc[5, "od"] = None
    text = InverseRegression.from_formula(f"od ~ log(conc) + {term}", data).fit().methods_text()
    assert f"block, held at {held_at}." in text and "one unusable row was dropped" in text
