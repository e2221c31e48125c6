"""The scale, the weight and the confidence level of unknown samples."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import NUMBERS, assay, fewest_covered, noted, numbers, plate, quiet
from numpy.testing import assert_allclose

from isoinverse import InverseRegression

WELLS = plate(sd=1).assign(blank=np.tile([1.0, 2, 3], 8))
RAW = np.array([30.0, 55, 80])


def root(y):
    return np.sqrt(y)


@pytest.mark.parametrize(
    "side, by_hand",
    [
        ("log(y)", np.log),
        ("root(y)", np.sqrt),
        ("center(y)", lambda y: y - WELLS["y"].mean()),
        ("I(y / y.max())", lambda y: y / WELLS["y"].max()),
    ],
)
def test_raw_readings_go_through_the_left_side_only_on_request(side, by_hand):
    results = assay(WELLS, None, f"{side} ~ log(dose)")
    expected = assay(WELLS.assign(y=by_hand(WELLS["y"])), None).calibrate(by_hand(RAW))
    with pytest.raises(ValueError, match="transform=True.*transform=False"):
        results.calibrate(RAW)
    for found in (
        results.calibrate(RAW, transform=True),
        results.calibrate(by_hand(RAW), transform=False),
        results.calibrate(pd.DataFrame({"well": list("abc"), "y": RAW})),
    ):
        assert_allclose(found[["reading", *NUMBERS]], expected[["reading", *NUMBERS]], rtol=1e-6)


def test_a_left_side_of_several_columns_needs_a_frame():
    results = pickle.loads(pickle.dumps(assay(WELLS, None, "np.log(y - blank) ~ log(dose)")))
    with pytest.raises(ValueError, match=r"columns \['y', 'blank'\]"):
        results.calibrate(RAW, transform=True)
    found = results.calibrate(pd.DataFrame({"y": RAW, "blank": 5}, index=list("abc")))
    assert found["reading"].to_dict() == pytest.approx(
        dict(zip("abc", np.log(RAW - 5), strict=True))
    )


def test_a_left_side_that_new_readings_would_change_is_refused():
    with pytest.raises(ValueError, match="whole column"):
        assay(WELLS, None, "I(y - y.mean()) ~ log(dose)").calibrate(RAW, transform=True)


def test_censored_cells_are_transformed_too():
    results = assay(WELLS, None, "log(y) ~ log(dose)", censored=(np.log(15), None))
    found = results.calibrate(["<15", 55], transform=True)
    assert found["status"].tolist() == ["above_range", "ok"]
    assert_allclose(found["reading"], np.log([15, 55]))


@pytest.mark.parametrize("method", ["spline", "linear"])
@pytest.mark.parametrize("power", [1, 2])
def test_a_reading_gets_the_weight_that_the_standards_rule_gives_it(method, power):
    conc = np.repeat([1.0, 10, 100, 1000], 4)
    signal = np.random.default_rng(0).normal(2 * conc, 0.002 * conc ** (power / 2))
    built = InverseRegression(signal, conc, weights=conc**-power)
    results = quiet(built.fit, method, variance="constant")
    for at in 5.0, 50.0, 500.0:
        rows = results.calibrate(2 * at), results.calibrate(2 * at, weights=at**-power)
        lengths = [(row["ci_upper"] - row["ci_lower"]).item() for row in rows]
        assert lengths[0] == pytest.approx(lengths[1], rel=0.02)


DECADES = np.array([0, 1, 3, 10, 30, 100, 300, 1000.0])


def test_single_standards_over_decades_cover_at_the_top():
    rng, covered = np.random.default_rng(0), np.zeros(3)
    for at in np.resize([200.0, 700], 60):
        signal, reading = (rng.normal(2 * x, 0.01 + 0.1 * x) for x in (DECADES, at))
        results = quiet(InverseRegression(signal, DECADES, target=2 * at).fit)
        unknown = results.calibrate(reading).iloc[0]
        band = results.get_prediction([at]).conf_int(obs=True)[0]
        covered += [
            numbers(results)[1] <= at <= numbers(results)[2],
            unknown["ci_lower"] <= at <= unknown["ci_upper"],
            band[0] <= reading <= band[1],
        ]
    assert covered.min() >= fewest_covered(60) and noted(results, "coefficient of variation")


def test_a_constant_cv_is_not_assumed_where_the_noise_is_shown_or_given():
    conc = 1.6 ** np.arange(14)
    signal = np.random.default_rng(0).normal(2 * conc + 1, 0.3)
    for fit in (
        InverseRegression(signal, conc).fit(),
        InverseRegression(2 * conc, conc).fit(sigma=1),
    ):
        assert not noted(fit, "coefficient of variation")


def test_the_level_of_unknowns_is_never_guessed():
    results, dilution = assay(WELLS, None), pd.Series({"a": 10}, name="dilution")
    joined = results.calibrate([40], samples=["a"], alpha=0.2).join(dilution)
    assert "dose (80% CI)" in results.report_table(unknowns=joined)
    results.calibrate([40])
    saved = pd.read_csv(io.StringIO(joined.to_csv()), index_col=0)
    for of_two_levels_or_none in results, assay(WELLS, None):
        with pytest.raises(ValueError, match="alpha"):
            of_two_levels_or_none.report_table(unknowns=saved)
        assert "dose (80% CI)" in of_two_levels_or_none.report_table(0.2, unknowns=saved)
