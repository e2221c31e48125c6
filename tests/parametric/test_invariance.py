"""The logistic gives the same numbers in any unit of x, y or the weights, and any order of rows."""

import numpy as np
import pytest
from helpers import model, numbers, one_stage, quiet
from numpy.testing import assert_allclose
from scipy.special import expit


def variants(curve, sd, seed):
    """The estimate and limits from one study, and then from each rewriting of it."""
    rng = np.random.default_rng(seed)
    data = one_stage(curve, sd=sd, seed=seed).assign(w=rng.uniform(0.5, 2, 50))
    unit, shift, sign = 10 ** rng.uniform(-9, 9), rng.uniform(-2000, 2000), rng.choice([-1, 1])

    def fit(data, target=0.35):
        return numbers(quiet(model(data, target, weights="w").fit, "logistic"))

    return np.array(
        [
            fit(data),
            fit(data.assign(x=(data["x"] + shift) * unit)) / unit - shift,
            fit(data.assign(y=(data["y"] + shift) * unit * sign), (0.35 + shift) * unit * sign),
            fit(data.assign(w=data["w"] * unit).sample(frac=1, random_state=seed)),
        ]
    )


@pytest.mark.parametrize("seed", range(25))
def test_a_whole_s_gives_the_same_digits(seed):
    found = variants(lambda x: expit(12 * (x - 0.5)), 0.05, seed)
    assert_allclose(found - found[0], 0, atol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_a_curve_with_no_asymptotes_gives_limits_within_a_hundredth_of_the_interval(seed):
    """No finite parameters fit best, so rounding errors decide where the search stops."""
    found = variants(lambda x: x ** (0.5 + seed / 10), 0.2, seed)
    _, lower, upper = found[0]
    assert_allclose(found - found[0], 0, atol=0.01 * (upper - lower))
