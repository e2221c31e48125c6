"""The paper's methods, when named, keep their numbers from release to release."""

import json
from pathlib import Path

import pytest
import released
from numpy.testing import assert_allclose

RECORDED = json.loads((Path(__file__).parents[1] / "fixtures" / "numbers_0.3.json").read_text())


@pytest.mark.parametrize("method", released.METHODS)
def test_estimates_limits_and_designs_are_those_of_release_three(method):
    found = released.numbers(method)
    assert list(found) == list(RECORDED[method])
    for name, expected in RECORDED[method].items():
        assert_allclose(found[name], expected, rtol=1e-7, atol=1e-9, err_msg=name)
