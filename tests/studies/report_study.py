"""The comparison of targets, weighted unknowns and the test of fit, on random curves."""

import numpy as np
from helpers import assay, quiet
from random_study import CURVES, KINDS, design_of, study_of


def contrast_covers(seed, family, plates=False):
    """Whether the interval between a low and a high share of the span holds the true value."""
    rng = np.random.default_rng(seed)
    curve, kind = rng.choice(CURVES)(rng.uniform(1.5, 4)), rng.choice(["series", "even"])
    doses, shares = design_of(rng, kind), np.array([rng.uniform(0.1, 0.3), rng.uniform(0.5, 0.9)])
    count = rng.integers(3, 8) if plates else rng.integers(2, 5)
    x, plate = np.tile(doses, count), np.repeat(range(count), len(doses))
    options = {"family": family, "clusters": "plate" if plates else None}
    if family == "binomial":
        y, options["trials"] = rng.binomial(20, 0.05 + 0.9 * curve.cdf(x)), 20
    elif family == "poisson":
        y = rng.poisson(100 - 90 * curve.cdf(x))
    else:
        y = rng.normal(100 - 90 * curve.cdf(x), rng.uniform(2, 6))
        y += plates * rng.normal(0, 8, count)[plate]
    low, high = curve.ppf(shares * curve.cdf(doses[-1]))
    formula, truth = ("y ~ log(dose)", high / low) if kind == "series" else ("y ~ dose", high - low)
    results = assay(
        {"dose": x, "y": y, "plate": plate}, shares, formula, relative="span", **options
    )
    row = quiet(results.compare_targets, shares[0]).iloc[0]
    return row["ci_lower"] <= truth <= row["ci_upper"]


def unknown_covers(seed, known):
    """Standards and an unknown, each with a standard error of its own, as in a dating curve."""
    rng = np.random.default_rng(seed)
    curve, x = rng.choice(CURVES)(rng.uniform(1, 2.5)), np.linspace(0, 3, rng.integers(6, 13))
    truth = curve.ppf(rng.uniform(0.15, 0.7))
    errors = rng.uniform(0.005, 0.03) * rng.lognormal(0, 0.3, len(x) + 1)
    errors[-1] *= np.exp(rng.uniform(-1, 1.5))
    y, weights = rng.normal(curve.cdf(np.r_[x, truth]), errors), errors**-2.0
    data = {"dose": x, "y": y[:-1], "w": weights[:-1]}
    results = assay(data, None, "y ~ dose", {"sigma": 1} if known else None, weights="w")
    row = quiet(results.calibrate, y[-1:], weights=weights[-1:]).iloc[0]
    return row["ci_lower"] <= truth <= row["ci_upper"]


def fit_pvalue(seed, kind):
    """The test of fit on one of the random studies, whose curves are all smooth and monotone."""
    rng = np.random.default_rng(seed)
    while (study := study_of(rng, **KINDS[kind])) is None:
        pass
    return study[1].goodness_of_fit()["pvalue"].iloc[0]


def finds_a_stray_dose(seed, family):
    """One inner dose of a series was made up three times too strong."""
    rng = np.random.default_rng(seed)
    doses = np.r_[0, 1.6 ** np.arange(-4, 5)]
    given = np.repeat(np.where(np.arange(10) == rng.integers(3, 7), 3 * doses, doses), 3)
    mean, options = 0.05 + 0.9 * rng.choice(CURVES)(2).cdf(given), {"family": family}
    if family == "binomial":
        y, options["trials"] = rng.binomial(30, mean), 30
    else:
        y = rng.normal(mean, 0.05)
    results = assay({"dose": np.repeat(doses, 3), "y": y}, 0.5, **options)
    return results.goodness_of_fit()["pvalue"].iloc[0] < 0.05
