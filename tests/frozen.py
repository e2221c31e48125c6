"""The calls behind the checkpoints in fixtures, which releases 0.1 to 0.3 wrote."""

import numpy as np

COMMON = {"target": 0.5, "budget": 60, "bounds": (0, 1), "progress": False, "rng": 11}


def measured(x, rng):
    return rng.normal(x * x + x / 5, 0.08)


def counted(x, rng):
    return rng.binomial(8, 0.05 + 0.9 * x)


def shot(x, rng):
    return rng.random() < x


def dosed(x, rng):
    return rng.normal(1 / (1 + np.divide(x, 20)), 0.05)


# Name: the simulator, the arguments beyond COMMON, and the runs that the file holds.
CALLS = {
    "default": (measured, {}, 41),
    "counts": (counted, {"family": "binomial", "trials": 8}, 37),
    "spline_three_stages": (measured, {"method": "spline", "stages": 3}, 49),
    "spline_midway": (measured, {"method": "spline", "stages": 3, "variance": "local"}, 33),
    "targets": (measured, {"target": [0.3, 0.7], "method": "spline"}, 47),
    "log": (dosed, {"bounds": (0.1, 1000), "log": True, "method": "spline", "name": "dose"}, 38),
    "levels": (dosed, {"bounds": (1, 64), "levels": range(1, 65, 3), "method": "spline"}, 40),
    "lr": (measured, {"method": "lr", "stages": 3}, 45),
    "vectorized": (measured, {"method": "spline", "stages": 3, "vectorized": True}, 50),
}

# Those of release 0.2.0.
ADAPTIVE = {
    "width": (measured, {"width": 0.04, "budget": 900}, 36),
    "targets": (measured, {"width": 0.05, "budget": 900, "target": [0.3, 0.7]}, 41),
    "auto_counts": (counted, {"stages": "auto", "family": "binomial", "trials": 8}, 27),
    "relative": (measured, {"width": 0.06, "budget": 900, "relative": "span"}, 33),
}


# Those of release 0.3.0.
SEARCHES = {
    "guess": (measured, {"guess": (0.1, 0.2), "width": 0.04, "budget": 900}, 38),
    "open_guess": (
        dosed,
        {"guess": (1, 2), "bounds": None, "log": True, "relative_width": 0.1, "budget": 900},
        35,
    ),
    "lr_width": (measured, {"method": "lr", "width": 0.15, "budget": 900}, 24),
    "shots": (shot, {"guess": (0.2, 0.9), "family": "binomial"}, 29),
}
