import numpy as np
import pandas as pd
import pytest
from helpers import DOSES, assay, covers, hill, noted, numbers, plate, stacked, status, width
from numpy.testing import assert_allclose
from scipy import optimize


def level(results):
    return results.summary_frame()["level"].iloc[0]


def test_levels_follow_their_definitions():
    data = plate(controls=4)
    start = data["y"][:4].mean()
    span = assay(data, 0.3, relative="span")
    assert level(span) == pytest.approx(start + 0.3 * (span.predict([DOSES[-1]])[0] - start))
    assert level(assay(data, 0.3, relative="control")) == pytest.approx(0.7 * start)
    rising = assay(data.eval("y = 150 - y"), 0.3, relative="control")
    assert level(rising) == pytest.approx(1.3 * (150 - start))
    assert span.params.index[0] == "dose[y=30% of span]"


def test_abbotts_correction():
    data = {"dose": [0, 1, 2, 4, 8, 16], "y": [8, 10, 16, 25, 33, 39]}
    results = assay(data, 0.5, relative="control", family="binomial", trials=40)
    assert level(results) == pytest.approx(0.2 + 0.5 * 0.8)
    known = assay(data, 0.6, family="binomial", trials=40)
    assert numbers(results)[0] == pytest.approx(numbers(known)[0])
    assert width(results) > width(known)


def test_without_controls_the_start_is_the_lowest_dose():
    results = assay(plate(), 0.5, relative="control")
    assert level(results) == pytest.approx(results.predict([DOSES[0]])[0] / 2)


@pytest.mark.slow
def test_the_doubt_about_the_control_is_in_the_interval():
    answer = optimize.brentq(lambda dose: hill(dose) - 85, 1, 100)
    sets = [plate(controls=1, replicates=4, seed=seed) for seed in range(150)]
    assert np.mean([covers(assay(data, 0.15, relative="control"), answer) for data in sets]) > 0.91
    assert np.mean([covers(assay(data, 0.85 * data["y"][0]), answer) for data in sets]) < 0.88


def test_a_span_that_is_only_noise_gives_no_estimate():
    results = assay(plate(lambda dose: 100 + 0 * dose, controls=3), 0.5, relative="span")
    assert status(results) == "no_trend" and noted(results, "cannot be told from noise")
    assert_allclose(numbers(results), [np.nan, -np.inf, np.inf])


def test_a_note_says_when_a_plateau_is_not_reached():
    for middle, expected in (5, False), (500, True):
        data = plate(lambda dose, middle=middle: hill(dose, middle), controls=3)
        assert noted(assay(data, 0.5, relative="span"), "not levelled off") == expected


def test_a_percentage_is_told_to_give_a_share():
    with pytest.raises(ValueError, match=r"0\.5"):
        assay(plate(), 50, relative="span")


def test_the_next_stage_spends_runs_where_the_level_is_estimated():
    data = plate(controls=2)
    span = assay(data, 0.5, relative="span").next_stage(40)["dose"]
    assert len(span) == 40 and span.min() == 0 and span.max() == pytest.approx(DOSES[-1])
    assert span.between(10, 40).sum() >= 20
    control = assay(data, 0.5, relative="control").next_stage(40)["dose"]
    assert control.min() == 0 and control.max() < 50


def test_controls_stored_once_serve_every_group():
    controls = plate(controls=6, replicates=0, seed=9, drug="none")
    treated = [plate(seed=seed, drug=drug) for seed, drug in enumerate("AB")]
    options = dict(relative="control", groups="drug")
    once = assay(stacked([controls, *treated]), 0.5, control_group="none", **options)
    copies = stacked([controls.assign(drug="A"), controls.assign(drug="B"), *treated])
    pd.testing.assert_frame_equal(
        once.summary_frame(), assay(copies, 0.5, **options).summary_frame()
    )
    assert noted(assay(stacked([controls, *treated]), 0.5, **options), "control_group=")


def test_the_level_is_in_every_export():
    results = assay(plate(controls=3), 0.5, relative="span")
    summary = results.summary()
    for text in summary.as_text(), summary.as_csv(), summary.as_html(), summary.as_latex():
        assert f"{level(results):.2f}" in text and "of observed span" in text
    assert r"50\% of observed span" in summary.as_latex()
