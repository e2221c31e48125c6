"""What should not matter does not: units, the order of rows, an offset that cancels, and 1e-9."""

import numpy as np
import pandas as pd
import pytest
from helpers import assay, numbers
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

DESIGNS = {"even": np.linspace(0, 64, 8), "geometric": np.r_[0, 2.0 ** np.arange(7)]}
families = pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
designs = pytest.mark.parametrize("design", DESIGNS)
seeds, units = st.integers(0, 10**6), st.floats(-6, 6).map(lambda power: 10**power)
few = settings(max_examples=5)


def study(family, design, seed):
    """Three plates on a Hill curve, and a target that lies somewhere along it."""
    rng, dose = np.random.default_rng(seed), np.tile(DESIGNS[design], 3)
    slope, middle = rng.uniform(1, 3), rng.uniform(10, 30)
    mean = 0.05 + 0.9 * dose**slope / (dose**slope + middle**slope)
    y = {
        "gaussian": rng.normal(mean, 0.04),
        "binomial": rng.binomial(15, mean),
        "poisson": rng.poisson(40 * mean),
    }[family]
    size = {"binomial": 15, "poisson": 40}.get(family, 1)
    data = pd.DataFrame({"dose": dose, "y": y, "size": size, "plate": np.repeat([0, 1, 2], 8)})
    return data, rng.uniform(0.15, 0.65)


def answer(family, data, target, formula="y ~ dose", **options):
    size = {"binomial": {"trials": "size"}, "poisson": {"exposure": "size"}}.get(family, {})
    return numbers(assay(data, target, formula, family=family, **size, **options))


@families
@designs
@few
@given(seeds, units, st.sampled_from(["y ~ dose", "y ~ log(dose)"]))
def test_the_unit_of_x_and_the_order_of_rows(family, design, seed, unit, formula):
    data, target = study(family, design, seed)
    changed = data.assign(dose=data["dose"] * unit).sample(frac=1, random_state=seed)
    expected = answer(family, data, target, formula)
    assert_allclose(answer(family, changed, target, formula) / unit, expected, rtol=1e-5)


@families
@designs
@few
@given(seeds, units)
def test_the_unit_of_y(family, design, seed, unit):
    """That of a rate is its exposure's. A proportion has none, but may count the other outcome."""
    data, target = study(family, design, seed)
    changed, level = {
        "gaussian": (data.assign(y=data["y"] * unit), target * unit),
        "binomial": (data.assign(y=data["size"] - data["y"]), 1 - target),
        "poisson": (data.assign(size=data["size"] / unit), target * unit),
    }[family]
    assert_allclose(answer(family, changed, level), answer(family, data, target), rtol=1e-4)


@families
@designs
@few
@given(seeds)
def test_a_change_in_the_ninth_digit(family, design, seed):
    data, target = study(family, design, seed)
    nudges = 1 + 1e-9 * np.random.default_rng(seed).normal(size=(2, 8))
    changed = data.assign(dose=data["dose"] * np.tile(nudges[0], 3))
    if family == "gaussian":
        changed["y"] *= np.tile(nudges[1], 3)
    expected = answer(family, data, target)
    assert_allclose(answer(family, changed, target * (1 + 1e-9)), expected, rtol=1e-5)


@designs
@few
@given(seeds, st.floats(2, 50), st.sampled_from(["span", "difference"]))
def test_an_offset_of_each_plate_that_cancels(design, seed, size, relative):
    """The effects are random, so they must first be large enough to be told from the noise.

    The smaller offsets are still shrunk a little, and the plates' gains take up what is left of
    them, which moves those gains by about 3%. A span depends on the gains, and with three plates
    its limits rest on two degrees of freedom, so they move by about as much of their distance
    apart. Only the estimate, and a difference, are therefore held to the closer tolerance.
    """
    data, _ = study("gaussian", design, seed)
    offsets = np.array([-1, 0.2, 0.8])[data["plate"]]
    small, large = (
        answer("gaussian", data.assign(y=data["y"] + by * offsets), 0.4, **options)
        for options in [{"relative": relative, "clusters": "plate"}]
        for by in (0.5, size)
    )
    assert_allclose(large[0], small[0], atol=0.03 * np.ptp(small))
    assert_allclose(large, small, atol=(0.05 if relative == "span" else 0.03) * np.ptp(small))
