"""A quick part of the paper's Table 1. vignettes/validation.md has all of it."""

import numpy as np
import pytest
from helpers import quiet
from table_one import CURVES, PAPER, agrees

from isoinverse import InverseRegression, simulate


@pytest.mark.slow
def test_a_loop_through_the_model():
    row, rng = PAPER.iloc[0], np.random.default_rng(0)
    curve, x = CURVES[row.f], np.arange(1, 51) / 51
    limits = []
    for _ in range(500):
        y = curve(x) + rng.normal(0, row.sigma, 50)
        pilot = quiet(InverseRegression(y, x, target=0.35, bounds=(0, 1)).fit, "osp")
        later = pilot.next_stage(50)["x"].to_numpy()
        both = np.r_[y, curve(later) + rng.normal(0, row.sigma, 50)], np.r_[x, later]
        study = InverseRegression(*both, target=0.35, bounds=(0, 1), stage=np.repeat([1, 2], 50))
        limits.append(quiet(study.fit, "pbtsp", rng=rng).conf_int().to_numpy()[0])
    lower, upper = np.transpose(limits)
    assert agrees(np.mean((lower <= 0.5) & (upper >= 0.5)), np.mean(upper - lower), row.CR, row.AL)


@pytest.mark.slow
@pytest.mark.parametrize("index", [3, 7, 10])
def test_rows_by_simulate(index):
    row = PAPER.iloc[index]
    curve = CURVES[row.f]
    table = simulate(
        curve, target=curve(0.5), noise=row.sigma, budget=row.n, p=row.p, method=["pbtsp", "osp"],
        grid="interior", reps=800, progress=False, rng=index,
    )  # fmt: skip
    assert agrees(
        table["coverage"], table["length"], np.r_[row.CR, row.CR1], np.r_[row.AL, row.AL1]
    ).all()
