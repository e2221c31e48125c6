"""Values computed in R (see data/README.md) and worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, numbers, quiet
from numpy.testing import assert_allclose


@pytest.fixture
def reference_model(reference):
    return model(reference, bounds=(0, 1))


def test_osp(reference_model):
    results = reference_model.fit("osp")
    estimate, lower, upper = numbers(results)
    sigma2, slope, bandwidth = results.nuisance.iloc[0]
    assert_allclose([estimate, sigma2], [0.50980392, 0.00815181], atol=5e-9)
    assert_allclose([slope, bandwidth], [1.242133, 0.377327], atol=5e-7)
    assert_allclose([upper - estimate, estimate - lower], 0.074418, atol=5e-7)
    # The quintic's third derivative, read back from the bandwidth formula.
    assert np.sqrt(sigma2 / 51 / (bandwidth / 2.275) ** 7) == pytest.approx(6.803978, abs=1e-6)


def test_lr(reference):
    results = model(reference.query("stage == 1"), bounds=(0, 1)).fit("lr")
    assert_allclose(numbers(results), [0.50980392, 0.411765, 0.647059], atol=5e-7)


def test_design_is_the_reference_second_stage(reference, reference_model):
    design = reference_model.fit("osp").next_stage(50)
    assert_allclose(design["x"], reference.query("stage == 2")["x"], atol=5e-5)


@pytest.mark.parametrize("method", ["tsp", "pbtsp"])
def test_second_stage_line(reference, method):
    targets = np.array([0.35, 0.4])
    found = [quiet(model(reference, target).fit, method).params.iloc[0] for target in targets]
    assert found[0] == pytest.approx(0.49017972, abs=5e-9)
    assert_allclose(found, (targets + 0.17679825) / 1.07470430, atol=1e-8)


def test_pbtsp(reference_model):
    results = reference_model.fit("pbtsp", n_boot=200_000, rng=0)
    assert_allclose(numbers(results)[1:], [0.4660, 0.5191], atol=3e-4)


class TestOnPaper:
    """Seven unsorted rows with a tie and a missing value; the target is 4.

    x      1  2  3     4  5      The two runs at x = 3 are 2 and 4.
    mean   1  4  3 (2) 6  8
    fit    1  10/3     6  8      so the fit first reaches 4 at x = 4.

    Pseudo-residuals, with a = b = 1/2 and variance a2/w + b2/w + 1/w:
        at 2: (1 + 3)/2 - 4 = -2,  variance 1/4 + 1/8 + 1   = 11/8, square 32/11
        at 3: (4 + 6)/2 - 3 =  2,  variance 1/4 + 1/4 + 1/2 = 1,    square 4
        at 4: (3 + 8)/2 - 6 = -1/2, variance 11/8,                  square 2/11
    The tie adds 2 on one degree of freedom: S2 = (32/11 + 4 + 2/11 + 2) / 4 = 25/11.
    """

    data = pd.DataFrame({"x": [4, 3, 1, 5, 2, 3, 2.5], "y": [6, 2, 1, 8, 4, 4, np.nan]})

    def test_fit_and_variance(self):
        results = quiet(model(self.data, 4).fit, "osp")
        assert (results.params.iloc[0], results.nobs) == (4, 6)
        assert_allclose(results.fittedvalues, [6, 10 / 3, 1, 8, 10 / 3, 10 / 3])
        assert results.nuisance["sigma2"].iloc[0] == pytest.approx(25 / 11)

    def test_wald_interval_with_known_values(self):
        # From x = 2 to 5 lie 1/2 + 2 + 1 + 1/2 runs, so D = 3/4; 4 S2 D / slope2 = 3/4.
        results = quiet(model(self.data, 4).fit, "osp", sigma=1, slope=2)
        half_width = 0.998181 * 0.75 ** (1 / 3)
        assert_allclose(numbers(results), [4, 4 - half_width, 4 + half_width], atol=1e-6)

    def test_lr_interval(self):
        # Excess RSS for crossing in (2, 3): 0 + 2 - 2/3 = 4/3. In (1, 2): the same.
        # Below 1: 9 more. In (4, 5): 4. The cut-off is about 2.27 sigma2.
        assert_allclose(numbers(model(self.data, 4).fit("lr", sigma=1))[1:], [1, 4])
        assert_allclose(numbers(model(self.data, 4).fit("lr", sigma=0.7))[1:], [3, 4])
        assert_allclose(numbers(model(self.data, 4).fit("lr", sigma=1.5))[1:], [1, 5])
