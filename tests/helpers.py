"""Data and short cuts that several test files share."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from isoinverse import AssumptionWarning, InverseRegression, RangeWarning

NONPARAMETRIC = ["osp", "tsp", "pbtsp", "lr", "spline"]
PARAMETRIC = ["linear", "logistic"]
METHODS = [*NONPARAMETRIC, *PARAMETRIC]
PRECISION = {"logistic": 2e-5}  # its limits come from an optimiser that stops at a tolerance
ONE_STAGE = ["osp", "lr", "spline"]
NUMBERS = ["estimate", "ci_lower", "ci_upper"]


def quadratic(x):
    return x * x + x / 5


def one_stage(curve=quadratic, n=50, sd=0.1, seed=0):
    x = np.linspace(0, 1, n)
    return pd.DataFrame({"x": x, "y": curve(x) + np.random.default_rng(seed).normal(0, sd, n)})


def tangent(x):
    return 0.35 + 1.2 * (x - 0.5)


def two_stage(curve=tangent, ends=(0.42, 0.58), each=25, sd=0.1, seed=0):
    x = np.r_[np.linspace(0, 1, 50), np.repeat(ends, each)]
    y = curve(x) + np.random.default_rng(seed).normal(0, sd, len(x))
    return pd.DataFrame({"x": x, "y": y, "stage": np.where(np.arange(len(x)) < 50, 1, 2)})


def model(data, target=0.35, formula="y ~ x", **options):
    if "stage" in data:
        options.setdefault("stage", "stage")
    return InverseRegression.from_formula(formula, data, target=target, eval_env=1, **options)


def quiet(function, *args, **kwargs):
    """Call with our own warnings ignored. Any other warning still fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        warnings.simplefilter("ignore", RangeWarning)
        return function(*args, **kwargs)


def numbers(results, alpha=0.05):
    """The estimate and the two limits of the first row."""
    return results.summary_frame(alpha)[NUMBERS].to_numpy()[0]


def status(results):
    return results.summary_frame()["status"].iloc[0]


def noted(results, words):
    return any(words in note for note in results.notes)


DOSES = 3.0 ** np.arange(-1, 7)


def hill(dose, middle=20, slope=1.3):
    """From 100 at no dose to 10, and halfway at ``middle``."""
    return 10 + 90 / (1 + (dose / middle) ** slope)


def plate(curve=hill, sd=3, replicates=3, controls=0, seed=0, **columns):
    dose = np.r_[np.zeros(controls), np.repeat(DOSES, replicates)]
    y = np.random.default_rng(seed).normal(curve(dose), sd)
    return pd.DataFrame({"dose": dose, "y": y, **columns})


def stacked(frames):
    return pd.concat(frames, ignore_index=True)


def assay(data, target=55, formula="y ~ log(dose)", fit=None, **options):
    """Fit with our own warnings ignored. They are still among the notes."""
    built = InverseRegression.from_formula(formula, data, target=target, eval_env=1, **options)
    return quiet(built.fit, **fit or {})


def covers(results, answer):
    _, lower, upper = numbers(results)
    return lower <= answer <= upper


def fewest_covered(studies):
    """Intervals that cover 95% hold the truth in fewer of so many studies once in 200 seeds."""
    return stats.binom.ppf(0.005, studies, 0.95)


def width(results):
    return np.ptp(numbers(results)[1:])
