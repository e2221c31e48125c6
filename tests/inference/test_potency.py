"""Which way a potency points, and which group it is relative to."""

import numpy as np
import pandas as pd
import pytest
from helpers import assay, hill, noted, plate, stacked

SHAPE = {"common": "shape"}


def potency(results, group):
    table = results.report_table(digits=4)
    heading = next(name for name in table if name.startswith("Potency"))
    return heading, table.loc[group, heading]


def lots(**middles):
    """Plates whose curves are halfway at these doses, so that a lower one is more potent."""
    return stacked(
        plate(lambda dose, middle=middle: hill(dose, middle), sd=1, seed=middle, lot=lot)
        for lot, middle in middles.items()
    )


@pytest.mark.parametrize(
    "formula, column, options",
    [
        ("y ~ log(dose)", lambda dose: dose, {}),
        ("y ~ log(dose)", lambda dose: 1000 / dose, {"start": "highest"}),
        ("y ~ log(1 / dose)", lambda dose: 1000 / dose, {"start": "highest"}),
        ("y ~ I(-log10(dose))", lambda dose: dose, {"start": "lowest"}),
    ],
)
def test_a_stronger_preparation_has_a_potency_above_one(formula, column, options):
    data = lots(S=40, T=10)
    data["dose"] = column(data["dose"])
    results = assay(data, None, formula, SHAPE, groups="lot", **options)
    assert float(potency(results, "T")[1].split()[0]) == pytest.approx(4, rel=0.05)
    ratio = results.compare_groups("S")["estimate"].item()  # still that of equally effective x
    assert ratio == pytest.approx(column(10) / column(40), rel=0.05)
    assert noted(results, "reciprocal dilution") == (ratio > 1)


def test_the_reference_is_the_standard_everywhere():
    data = lots(A=10, Standard=20, Z=80)
    assert "relative to A" in potency(assay(data, None, fit=SHAPE, groups="lot"), "Z")[0]
    results = assay(data, None, fit=SHAPE | {"reference": "Standard"}, groups="lot")
    heading, cell = potency(results, "A")
    assert heading == "Potency relative to Standard (95% CI)"
    assert float(cell.split()[0]) == pytest.approx(2, rel=0.05)
    assert potency(results, "Standard")[1] == "reference"
    assert "Potency relative to Standard" in str(results.summary())
    assert "Potencies are relative to Standard" in results.methods_text()
    for table in results.compare_groups(), results.parallelism():
        assert table["reference"].tolist() == ["Standard"] * 2
    for overlay in False, True:
        written = [t.get_text() for ax in results.plot(overlay=overlay).axes for t in ax.texts]
        assert "Potency relative to Standard" in " ".join(written)
        assert results.report_table().iloc[0, 0] in " ".join(written)


def test_a_reference_is_matched_within_the_other_columns():
    data = pd.concat([lots(S=20, T=10).assign(day=1), lots(S=90, T=30).assign(day=2)])
    results = assay(data, None, fit=SHAPE | {"reference": "S"}, groups=["day", "lot"])
    potencies = [float(potency(results, (day, "T"))[1].split()[0]) for day in "12"]
    assert np.allclose(potencies, [2, 3], rtol=0.05)


def test_a_reference_that_cannot_serve_is_refused():
    data = lots(S=20, T=10)
    with pytest.raises(ValueError, match='needs common="shape"'):
        assay(data, fit={"reference": "S"}, groups="lot")
    with pytest.raises(ValueError, match="reference holds 's'.*There is 'S'"):
        assay(data, fit=SHAPE | {"reference": "s"}, groups="lot")
    one_dose = stacked([data, data.query("dose == 9 and lot == 'S'").assign(lot="U")])
    with pytest.raises(ValueError, match="reference='U' has fewer than 2"):
        assay(one_dose, fit=SHAPE | {"reference": "U"}, groups="lot")
