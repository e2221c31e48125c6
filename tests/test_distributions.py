import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from isoinverse import chernoff, lr_limit


def test_chernoff_matches_r_chernoffdist():
    p = np.array([0.6, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999])
    q = np.array([0.133196, 0.353308, 0.664235, 0.845081, 0.998181, 1.171534, 1.286659, 1.516664])
    assert_allclose(chernoff.ppf(p), q, atol=1e-6)
    assert_allclose(chernoff.ppf(1 - p), -q, atol=1e-6)
    assert_allclose(chernoff.cdf(q), p, atol=1e-6)
    assert_allclose([chernoff.pdf(0), chernoff.var()], [0.758345, 0.263560], atol=1e-6)


def test_lr_limit_matches_banerjee_and_wellner():
    published = [0.285, 0.987, 1.602, 2.269, 3.836]
    assert_allclose(lr_limit.ppf([0.5, 0.8, 0.9, 0.95, 0.99]), published, rtol=0.02)


@pytest.mark.parametrize("law", [chernoff, lr_limit])
def test_the_scipy_interface_is_consistent(law):
    p = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999, 1 - 1e-7])
    assert_allclose(law.cdf(law.ppf(p)), p, rtol=1e-6)
    assert_allclose(law.sf(law.isf(p)), p, rtol=1e-6)
    z = np.linspace(*law.ppf([0.2, 0.7]), 5001)
    assert trapezoid(law.pdf(z), z) == pytest.approx(0.5, abs=1e-4)
    draws = law.rvs(size=20_000, random_state=0)
    assert draws.mean() == pytest.approx(law.mean(), abs=4 * law.std() / np.sqrt(len(draws)))
    assert_allclose(law.cdf([-np.inf, -1e9, 1e9, np.inf]), [0, 0, 1, 1], atol=1e-12)
