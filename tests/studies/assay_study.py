"""One-stage assays on shapes that no constant was chosen on, beside the usual parametric fit."""

import warnings

import numpy as np
import statsmodels.api as sm
from helpers import assay, numbers
from scipy import optimize, special, stats

ENDS = (-3.5, 3.5)  # of the log dose

# Each rises from about 0 to about 1. Every assay draws its own position and steepness.
SHAPES = {
    "logistic (right)": special.expit,
    "Richards": lambda z: special.expit(1.8 * z - 2) ** 0.3,
    "Cauchy": lambda z: stats.cauchy.cdf(1.3 * z),
    "gamma": lambda z: special.gammainc(0.7, 0.4 * np.exp(z)),
    "two phases": lambda z: 0.7 * stats.t.cdf(2 * z + 2, 3) + 0.3 * stats.t.cdf(2 * z - 4, 3),
    "rounded ramp": lambda z: (np.logaddexp(0, 4 * z + 10) - np.logaddexp(0, 4 * z - 10)) / 20,
}
# Doses, replicates or trials, noise (None for counts), and the level.
DESIGNS = {
    "8 doses x 3, 50%": (8, 3, 0.04, 0.5),
    "10 doses x 1, 50%": (10, 1, 0.03, 0.5),
    "7 doses x 4, 15%": (7, 4, 0.03, 0.15),
    "8 doses x 30 binary, 50%": (8, 30, None, 0.5),
    "8 doses x 30 binary, 85%": (8, 30, None, 0.85),
}


def _delta(inverse, coef, cov, quantile):
    gradient = optimize.approx_fprime(coef, inverse, 1e-6)
    return inverse(coef) + np.array([-1, 1]) * quantile * np.sqrt(gradient @ cov @ gradient)


def four_parameter(u, y, level):
    def curve(u, low, high, middle, slope):
        return low + (high - low) * special.expit(slope * (u - middle))

    def inverse(coef):
        return coef[2] + special.logit((level - coef[0]) / (coef[1] - coef[0])) / coef[3]

    try:
        coef, cov = optimize.curve_fit(curve, u, y, (0, 1, 0, 1), maxfev=5000)
    except RuntimeError:
        return np.nan, np.nan
    return _delta(inverse, coef, cov, stats.t.isf(0.025, len(y) - 4))


def logit(u, y, level, trials):
    fit = sm.GLM(np.c_[y, trials - y], sm.add_constant(u), sm.families.Binomial()).fit()
    return _delta(
        lambda coef: (special.logit(level) - coef[0]) / coef[1], fit.params, fit.cov_params(), 1.96
    )


def one_assay(shape, design, rng):
    """The answer, our limits and the parametric fit's, all as log doses."""
    middle, steepness = rng.uniform(-0.7, 0.3), rng.uniform(1, 1.8)
    doses, repeats, sd, level = DESIGNS[design]

    def curve(u):
        return SHAPES[shape](steepness * (u - middle))

    u = np.linspace(*ENDS, doses)
    if sd is None:
        y, options = rng.binomial(repeats, curve(u)), {"family": "binomial", "trials": repeats}
        theirs = logit(u, y, level, repeats)
    else:
        u = np.repeat(u, repeats)
        y, options = rng.normal(curve(u), sd), {}
        theirs = four_parameter(u, y, level)
    ours = numbers(assay({"dose": np.exp(u), "y": y}, level, **options))[1:]
    answer = np.clip(optimize.brentq(lambda u: curve(u) - level, -20, 20), *ENDS)
    return answer, *np.log(ours.clip(*np.exp(ENDS))), *theirs


def figures(shape, design, reps, seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):  # the parametric fit's
        found = [one_assay(shape, design, rng) for _ in range(reps)]
    answer, lower, upper, least, most = np.transpose(found)
    fitted = np.isfinite(most - least)
    return {
        "shape": shape,
        "design": design,
        "below": np.mean(answer < lower - 1e-9),
        "above": np.mean(answer > upper + 1e-9),
        "parametric": np.mean(((least <= answer) & (answer <= most))[fitted]),
        "length": np.median(((upper - lower) / (most - least))[fitted]),
    }
