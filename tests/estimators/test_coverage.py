"""A small seeded check that 95% means 95%. vignettes/validation.md has the full figures."""

import numpy as np
import pytest
from helpers import fewest_covered
from scipy.special import ndtr

from isoinverse import simulate

REPS = 400  # a method that covers 95% falls below 0.915 about once in a thousand seeds
CASES = {
    "falling pole": dict(curve=lambda x: 30 / (x - 8), target=5, bounds=(10, 40), noise=1.5),
    "shoulder": dict(
        curve=lambda x: ndtr((x - 2005) / 3), target=0.8, bounds=(1995, 2020), noise=0.15
    ),
    "growing noise": dict(
        curve=np.exp, target=5, bounds=(0, 3), variance="local",
        noise=lambda x, rng: rng.normal(0, 0.3 * np.exp(x)),
    ),
    "binary": dict(curve=lambda x: x**3 / (x**3 + 0.05), target=0.3, family="binomial", budget=200),
    "seven doses": dict(
        curve=np.log1p, target=1.5, bounds=(0, 12), noise=0.2,
        levels=np.linspace(0, 12, 7), stages=1, budget=42, method="auto",
    ),
    "six doses, binary": dict(
        curve=lambda x: ndtr(5 * x - 2), target=0.6, family="binomial",
        levels=np.linspace(0, 1, 6), stages=1, budget=180, method="auto",
    ),
    "kink by lr": dict(
        curve=lambda x: np.maximum(x, 3 * x - 0.8), target=0.37, noise=0.1, method="lr"
    ),
}  # fmt: skip

SLOW = ("falling pole", "shoulder", "growing noise", "binary", "six doses, binary")


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=pytest.mark.slow) if c in SLOW else c for c in CASES]
)
def test_intervals_cover(case):
    arguments = {"method": "spline", "budget": 100} | CASES[case]
    row = simulate(**arguments, reps=REPS, progress=False, rng=0).iloc[0]
    assert 0.915 <= row["coverage"] < 0.995
    assert row["warned"] < 0.08


def test_six_binary_doses_cover_in_a_short_run():
    row = simulate(**CASES["six doses, binary"], reps=40, progress=False, rng=0).iloc[0]
    assert row["coverage"] >= fewest_covered(40) / 40 and row["length"] < 0.2


@pytest.mark.slow
def test_where_the_papers_interval_misses_it_warns():
    arguments = CASES["falling pole"] | {"budget": 100, "method": ["pbtsp", "spline"]}
    paper, spline = simulate(**arguments, reps=REPS, progress=False, rng=0).itertuples()
    assert paper.coverage < 0.88
    assert paper.silent_miss < 0.08
    assert spline.mse < paper.mse / 2
