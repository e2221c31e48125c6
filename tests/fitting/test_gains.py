"""Plates whose signals differ by a factor."""

import numpy as np
import pytest
from helpers import assay, hill, noted, numbers, plate, stacked, width
from scipy import stats


def plates(gains, seed=0, sd=3):
    each = (plate(controls=3, sd=sd, seed=[seed, i], plate=i) for i in range(len(gains)))
    return stacked(one.assign(y=gain * one["y"]) for one, gain in zip(each, gains, strict=True))


@pytest.mark.parametrize("relative", ["control", "span"])
def test_a_gain_cancels_in_a_fraction(relative):
    def fits(gains):
        return [assay(plates(gains, i), 0.5, relative=relative, clusters="plate") for i in range(8)]

    equal, unequal = fits([1, 1, 1]), fits([0.4, 1, 1.9])
    assert np.median([*map(width, unequal)]) < 1.5 * np.median([*map(width, equal)])
    assert not any(noted(results, "told from zero") for results in unequal)


def test_it_does_not_cancel_in_a_fixed_level():
    """With next to no noise, the limits are those of a t interval for the mean gain."""
    gains = np.array([0.85, 0.95, 1, 1.05, 1.15])
    _, lower, upper = numbers(assay(plates(gains, sd=0.2), 55, clusters="plate"))
    margin = stats.t.isf(0.025, 4) * stats.sem(gains)
    assert hill(np.array([lower, upper])) == pytest.approx(
        55 * np.array([1 + margin, 1 - margin]), rel=0.02
    )


def test_a_run_on_a_new_plate_has_the_gain_of_that_plate():
    gains = np.exp(np.random.default_rng(0).normal(0, 0.2, 30))
    results = assay(plates(gains, sd=0.5), None, clusters="plate")
    table = results.get_prediction([1, 243]).summary_frame()
    expected = 2 * 1.96 * gains.std(ddof=1) * hill(np.array([1, 243]))
    assert (table["obs_ci_upper"] - table["obs_ci_lower"]).to_numpy() == pytest.approx(
        expected, rel=0.15
    )


def test_the_zero_of_the_response_does_not_matter():
    data = plates([0.7, 1, 1.4])
    moved = assay(data.assign(y=data["y"] + 273), 0.5, relative="span", clusters="plate")
    expected = numbers(assay(data, 0.5, relative="span", clusters="plate"))
    assert numbers(moved) == pytest.approx(expected, rel=1e-6)
