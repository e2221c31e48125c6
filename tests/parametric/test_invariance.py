"""The logistic gives the same numbers in any unit of x, y or the weights, and any order of rows."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import model, numbers, one_stage, quiet
from numpy.testing import assert_allclose
from scipy.special import expit

pytestmark = pytest.mark.parametrize("variance", [None, "constant", "local"])


def refits(curve, sd, seed, variance):
    """One study's fit, and its fits in another unit of x, of y, and of the weights."""
    rng = np.random.default_rng(seed)
    data = one_stage(curve, sd=sd, seed=seed).assign(w=rng.uniform(0.5, 2, 50))
    unit, shift, sign = 10 ** rng.uniform(-9, 9), rng.uniform(-2000, 2000), rng.choice([-1, 1])

    def fit(data, target=0.35):
        return quiet(model(data, target, weights="w").fit, "logistic", variance=variance)

    y_unit = sign * unit
    return SimpleNamespace(
        original=fit(data),
        new_x=fit(data.assign(x=(data["x"] + shift) * unit)),
        new_y=fit(data.assign(y=(data["y"] + shift) * y_unit), (0.35 + shift) * y_unit),
        shuffled=fit(data.assign(w=data["w"] * unit).sample(frac=1, random_state=seed)),
        x_unit=unit,
        y_unit=y_unit,
        shift=shift,
    )


def assert_same_numbers(fits, atol):
    expected = numbers(fits.original)
    assert_allclose(numbers(fits.new_x) / fits.x_unit - fits.shift, expected, rtol=0, atol=atol)
    assert_allclose(numbers(fits.new_y), expected, rtol=0, atol=atol)
    assert_allclose(numbers(fits.shuffled), expected, rtol=0, atol=atol)


@pytest.mark.parametrize("seed", range(25))
def test_a_whole_s_gives_the_same_digits(seed, variance):
    fits = refits(lambda x: expit(12 * (x - 0.5)), 0.05, seed, variance)
    assert_same_numbers(fits, atol=1e-7)

    design = fits.new_x.next_stage(6)["x"] / fits.x_unit - fits.shift
    assert_allclose(design, fits.original.next_stage(6)["x"], atol=1e-6)
    for nuisance in (
        fits.new_x.nuisance * [1, fits.x_unit, 1 / fits.x_unit],
        fits.new_y.nuisance / [fits.y_unit**2, fits.y_unit, 1],
    ):
        assert_allclose(nuisance, fits.original.nuisance, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_a_curve_with_no_asymptotes_gives_limits_within_a_hundredth_of_the_interval(seed, variance):
    """No finite parameters fit best, so rounding errors decide where the search stops."""
    fits = refits(lambda x: x ** (0.5 + seed / 10), 0.2, seed, variance)
    _, lower, upper = numbers(fits.original)
    assert_same_numbers(fits, atol=0.01 * (upper - lower))
