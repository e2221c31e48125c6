"""A second stage whose runs were logged at the settings achieved."""

import numpy as np
import pytest
from helpers import model, noted, numbers, quiet, tangent, two_stage, width


@pytest.mark.parametrize("decimals", [3, 12])
def test_the_interval_is_as_long_as_on_the_set_points(decimals):
    exact = two_stage(each=20)
    is_later = exact["stage"] == 2
    slip = (0.004 * np.random.default_rng(1).normal(size=len(exact))).round(decimals) * is_later
    achieved = exact.assign(x=exact["x"] + slip, y=exact["y"] + tangent(slip) - tangent(0))
    expected, results = (quiet(model(data).fit, "pbtsp", rng=0) for data in (exact, achieved))
    assert width(results) == pytest.approx(width(expected), rel=0.05)
    assert not noted(results, "runs at one x")
    slope, intercept = np.polyfit(achieved["x"][is_later], achieved["y"][is_later], 1)
    assert numbers(results)[0] == pytest.approx((0.35 - intercept) / slope)
