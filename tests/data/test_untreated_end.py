"""Which end of x is untreated: the controls decide, or else the user must."""

import numpy as np
import pandas as pd
import pytest
from helpers import assay, covers, noted, numbers, plate, stacked

from isoinverse import InverseRegression

SHAPE = {"common": "shape"}


def sera(name, controls=None):
    """T can be diluted three times as far as S. Virus alone reads 1000."""
    rng, x = np.random.default_rng(0), np.repeat(20 * 3.0 ** np.arange(7), 2)
    parts = [
        pd.DataFrame({"prep": prep, name: x, "y": rng.normal(1000 / (1 + titre / x), 15)})
        for prep, titre in (("S", 300), ("T", 900))
    ]
    if controls is not None:
        parts.append(pd.DataFrame({"prep": "virus", name: controls, "y": rng.normal(1000, 15, 4)}))
    return stacked(parts)


def potency(results):
    return float(results.report_table().filter(like="Potency").loc["T"].item().split()[0])


@pytest.mark.parametrize(
    "name, side",
    [
        ("dilution", "log(dilution)"),
        ("SerumDilution", "log(SerumDilution)"),
        ("dil_factor", "log2(dil_factor)"),
        ("titer", "log(titer)"),
        ("d", "log(1 / d)"),
        ("d", "I(-log10(d))"),
    ],
)
def test_an_end_in_doubt_must_be_named(name, side):
    study = {"data": sera(name), "formula": f"y ~ {side}", "groups": "prep"}
    with pytest.raises(ValueError, match='a potency .*start="highest".*start="lowest"'):
        assay(target=None, fit=SHAPE, **study)
    with pytest.raises(ValueError, match="relative='control' .*start="):
        assay(target=0.5, relative="control", **study)
    for start, expected in ("highest", 3), ("lowest", 1 / 3):
        found = potency(assay(target=None, fit=SHAPE, start=start, **study))
        assert found == pytest.approx(expected, rel=0.1)
    assert covers(assay(target=500, **study), 300)  # a fixed level is the same from either end
    assay(target=0.5, relative="span", **study)  # and so is half of the span


@pytest.mark.parametrize("name, controls", [("dilution", np.nan), ("dilution", 0), ("d", np.nan)])
def test_controls_that_match_the_highest_x_decide(name, controls):
    study = {"formula": f"y ~ log({name})", "groups": "prep", "control_group": "virus"}
    results = assay(sera(name, controls), None, fit=SHAPE, **study)
    assert potency(results) == pytest.approx(3, rel=0.1)
    assert noted(results, f"The controls match the highest {name}")
    assert covers(assay(sera(name, controls), 0.8, relative="control", **study), 300 / 4)


def test_controls_at_zero_decide_for_a_reversed_dose_or_a_fraction():
    data = plate(controls=4)
    expected = numbers(assay(data, 0.2, relative="control"))
    reversed_dose = assay(data, 0.2, "y ~ I(-log10(dose))", relative="control")
    assert numbers(reversed_dose) == pytest.approx(expected)
    fraction = assay(
        data.assign(dilution=data["dose"]), 0.2, "y ~ log(dilution)", relative="control"
    )
    assert numbers(fraction) == pytest.approx(expected)


def test_a_zero_that_is_only_a_code_decides_nothing():
    data = sera("dilution", 0).query("prep != 'T'")
    with pytest.raises(ValueError, match="start="):
        InverseRegression.from_formula("y ~ log(dilution)", data, target=0.5, relative="control")
