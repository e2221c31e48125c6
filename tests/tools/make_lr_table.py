"""Simulate the quantile table behind ``isoinverse.lr_limit`` (about ten minutes on one core).

    python tests/tools/make_lr_table.py

The limit is the likelihood-ratio statistic of the white-noise model dY = 2t dt + dW for the
hypothesis that the drift crosses zero at t = 0 (Banerjee and Wellner 2001). It is simulated on a
grid, as the published quantiles were.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import isotonic_regression

STEP = 2e-4
REACH = 3.0  # the free and the constrained fit all but never differ beyond this
DRAWS = 600_000
TABLE = Path(__file__).parents[2] / "isoinverse" / "_resources" / "lr_limit.csv"


def draw(drift, rng):
    y = drift + rng.standard_normal(len(drift)) / np.sqrt(STEP)
    half = len(y) // 2
    free = isotonic_regression(y).x
    left = np.minimum(isotonic_regression(y[:half]).x, 0)
    right = np.maximum(isotonic_regression(y[half:]).x, 0)
    return STEP * (np.sum(free**2) - np.sum(left**2) - np.sum(right**2))


def main():
    rng = np.random.default_rng(2011)
    drift = 2 * np.arange(-REACH + STEP / 2, REACH, STEP)
    draws = [draw(drift, rng) for _ in range(DRAWS)]
    p = np.r_[np.arange(2, 90, 2) / 100, np.arange(180, 199) / 200, 0.995, 0.9975, 0.999, 0.9995]
    table = np.c_[p, np.quantile(draws, p)]
    np.savetxt(TABLE, table, fmt="%.5g", delimiter=",", header="p,quantile", comments="")


if __name__ == "__main__":
    main()
