"""Coverage of the linear and logistic fits where the assumed curve is true, and where it is not.

Each study has 6 to 10 doses over three decades, with 2 to 4 runs at each.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from isoinverse import AssumptionWarning, InverseRegression

TRIALS = 20
CONSTANT_CV, UNREPLICATED = "a logistic, constant CV", "the same, with no replicates"
# The mean as a function of z, which is zero near the middle of the log doses.
CURVES = {
    ("linear", "gaussian", "a line"): lambda z: 50 + 9 * z,
    ("linear", "binomial", "a line"): lambda z: expit(0.6 * z),
    ("linear", "poisson", "a line"): lambda z: np.exp(2.7 + z / 4),
    ("logistic", "gaussian", "a logistic"): lambda z: 5 + 95 * expit(z),
    ("logistic", "binomial", "a logistic"): expit,
    ("logistic", "poisson", "a logistic"): lambda z: 3 + 37 * expit(z),
    ("logistic", "gaussian", CONSTANT_CV): lambda z: 5 + 95 * expit(z),
    ("logistic", "gaussian", UNREPLICATED): lambda z: 5 + 95 * expit(z),
    ("logistic", "gaussian", "a Gompertz curve"): lambda z: 100 * np.exp(-np.exp(-z)),
    ("logistic", "gaussian", "a ramp with corners"): lambda z: np.clip(50 + 20 * z, 20, 100),
}


def outcome(case, seed):
    """Whether each interval holds the true dose, and whether the fit warned."""
    (method, family, name), curve = case, CURVES[case]
    rng = np.random.default_rng([list(CURVES).index(case), seed])
    dose = np.repeat(np.geomspace(1, 1000, rng.choice([6, 8, 10])), rng.integers(2, 5))
    middle, steepness = 10 ** rng.uniform(1.05, 1.95), rng.uniform(0.9, 2) * rng.choice([-1, 1])
    sd = rng.uniform(2, 8)
    has_a_constant_cv = name in (CONSTANT_CV, UNREPLICATED)
    if name == UNREPLICATED:
        dose = np.geomspace(1, 1000, 10)

    def mean(dose):
        return curve(steepness * np.log(dose / middle))

    def draw(dose):
        if family == "gaussian":
            return rng.normal(mean(dose), sd * (mean(dose) / 100 if has_a_constant_cv else 1))
        return rng.poisson(mean(dose)) if family == "poisson" else rng.binomial(TRIALS, mean(dose))

    truth, unknown = middle * np.exp(rng.uniform(-0.55, 0.55, 2))
    if has_a_constant_cv:  # high on the curve, where the noise is largest
        truth, unknown = np.array([truth, unknown]) * np.exp(1 / steepness)
    trials = {"trials": TRIALS} if family == "binomial" else {}
    data = {"dose": dose, "y": draw(dose)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = InverseRegression.from_formula(
            "y ~ log(dose)", data, target=mean(truth), family=family, **trials
        ).fit(method)
        reading = results.calibrate(draw(unknown), **trials).iloc[0]
    lower, upper = results.conf_int().iloc[0]
    both = {"dose": np.tile(dose, 2), "y": np.r_[data["y"], draw(dose / 2)]}
    with warnings.catch_warnings(action="ignore"):
        ratio = (
            InverseRegression.from_formula(
                "y ~ log(dose)", both, groups=np.repeat([0, 1], len(dose)), family=family, **trials
            )
            .fit(method, common="shape", progress=False)
            .compare_groups()
            .iloc[0]
        )
    warned = any(warning.category is AssumptionWarning for warning in caught)
    return pd.Series(
        {
            "coverage": lower <= truth <= upper,
            "of `calibrate`": reading.ci_lower <= unknown <= reading.ci_upper,
            "of a potency": ratio.ci_lower <= 2 <= ratio.ci_upper,
            "warned": warned,
            "wrong with no warning": not (warned or lower <= truth <= upper),
        }
    )
