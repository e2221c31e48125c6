"""Units, sign and row order, for the questions that only the spline takes."""

import numpy as np
import pytest
from helpers import NUMBERS, assay, hill, plate, quiet, stacked
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

SPAN = {"target": 0.5, "relative": "span"}


def asked(data, question, to_y=lambda y: y):
    """The estimate and limits; a dose, but for the ratio."""
    options = {
        "span": SPAN,
        "control": {"target": 0.3, "relative": "control"},
        "clusters": {"clusters": "plate"},
        "terms": {"formula": "y ~ log(dose) + temp"},
        "robust": {"fit": {"robust": True}},
        "ratio": SPAN | {"groups": "drug"},
    }.get(question, {})
    results = assay(data.assign(y=to_y(data["y"])), **{"target": to_y(55)} | options)
    table = results.summary_frame()
    if question == "ratio":
        table = quiet(results.compare_groups)
    elif question == "reading":
        table = results.calibrate(to_y(60))
    return table[NUMBERS].to_numpy()[0]


@st.composite
def studies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    middle, slope = draw(st.floats(8, 50)), draw(st.floats(0.8, 2))
    data = stacked(
        plate(lambda dose: hill(dose, middle, slope), 3, 1, 2, rng, plate=i, drug="AB"[i % 2])
        for i in range(4)
    )
    return data.assign(temp=rng.normal(20, 2, len(data)))


pytestmark = pytest.mark.parametrize(
    "question", ["span", "control", "clusters", "terms", "robust", "ratio", "reading"]
)
units, few = st.floats(-6, 6).map(lambda power: 10**power), settings(max_examples=8)


@few
@given(studies(), units, st.integers(0, 99))
def test_units_of_x_and_row_order(question, data, unit, seed):
    changed = data.assign(dose=data["dose"] * unit).sample(frac=1, random_state=seed)
    expected = asked(data, question) * (1 if question == "ratio" else unit)
    assert_allclose(asked(changed, question), expected, rtol=1e-5)


@few
@given(studies(), units, st.floats(-500, 500), st.sampled_from([1, -1]))
def test_units_and_sign_of_y(question, data, unit, shift, sign):
    shift *= question != "control"  # a share of the control needs a true zero
    found = asked(data, question, lambda y: sign * unit * (y + shift))
    assert_allclose(found, asked(data, question), rtol=1e-5)
