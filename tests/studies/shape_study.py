"""Knees, tails, benchmark doses and uneven noise. Every study draws its own curve."""

from functools import partial

import numpy as np
from helpers import DOSES, assay, hill, numbers, plate
from scipy import optimize, special, stats


def _outcome(results, curve, level, ends):
    """The answer and the limits, as shares of the range."""
    answer = optimize.brentq(lambda x: curve(x) - level, *ends)
    return (np.r_[answer, numbers(results)[1:].clip(*ends)] - ends[0]) / np.ptp(ends)


def sweep(rng, loads, kind):
    """A delay with noise of 10%, and a target of 3 to 30 times the idle delay."""
    at, sharpness, x = rng.uniform(0.5, 0.85), rng.uniform(30, 200), np.linspace(0, 1, loads)

    def curve(x):
        if kind == "knee":
            return 1 + 1000 * np.logaddexp(0, sharpness * (x - at)) / sharpness
        return 1 + 4 * x / (1 + 1 / sharpness - x)

    level, y = np.exp(rng.uniform(1.1, 3.4)), curve(x) * rng.gamma(100, 0.01, loads)
    return _outcome(assay({"x": x, "y": y}, level, "y ~ x"), curve, level, (0, 1))


def tail(rng):
    x, middle, scale = np.linspace(0, 1, 9), rng.uniform(0.7, 0.9), rng.uniform(0.05, 0.12)

    def curve(x):
        return stats.skewnorm.cdf((x - middle) / scale, -1)

    data = {"x": x, "y": rng.binomial(30_000, curve(x))}
    results = assay(data, 0.001, "y ~ x", family="binomial", trials=30_000)
    return _outcome(results, curve, 0.001, (0, 1))


def benchmark(rng, powers, counts):
    """A control and three doses: 10% extra risk in 50 animals each, or one sd in 10."""
    x, power, half = np.array([0, 0.12, 0.35, 1]), rng.uniform(*powers), rng.uniform(0.3, 0.8)

    def curve(x):
        return special.gammainc(power, special.gammaincinv(power, 0.5) * x / half)

    if counts:
        data = {"x": x, "y": rng.binomial(50, 0.06 + 0.94 * curve(x))}
        results = assay(data, 0.1, "y ~ x", relative="control", family="binomial", trials=50)
        return _outcome(results, curve, 0.1, (0, 1))
    data = {"x": x.repeat(10), "y": rng.normal(40 - 6 * curve(x.repeat(10)))}
    return _outcome(assay(data, 1, "y ~ x", relative="sd"), curve, 1 / 6, (0, 1))


def threshold(rng, family):
    """80 scattered doses and one control, for a change of 10% just past a threshold."""
    x, start = np.r_[0, rng.beta(1.5, 2, 80)], rng.uniform(0.02, 0.25)

    def rise(x):
        return -np.expm1(-4 * np.maximum(x - start, 0))

    options = {"relative": "control", "family": family}
    if family == "binomial":
        y, options["trials"] = rng.binomial(50, 0.1 + 0.9 * rise(x)), 50
    else:
        mean = 200 + 200 * rise(x)
        y = rng.poisson(mean) if family == "poisson" else rng.normal(mean, 12)
    return _outcome(assay({"x": x, "y": y}, 0.1, "y ~ x", **options), rise, 0.1, (0, 1))


def standards(rng, cv):
    """8 doses x 2 on a skewed S."""
    x, middle, level = (
        np.linspace(0, 1, 8).repeat(2),
        rng.uniform(0.35, 0.65),
        rng.uniform(0.2, 0.9),
    )

    def curve(x):
        return 0.04 + np.exp(-np.exp(7 * (middle - x)))

    y = rng.normal(curve(x), 0.07 * curve(x) if cv else 0.035)
    return _outcome(assay({"x": x, "y": y}, level, "y ~ x"), curve, level, (0, 1))


def batches(rng):
    """One batch of 100 at each of 8 doses. Batches differ, with an sd of 0.3 on the logit scale."""
    x, middle, slope = np.linspace(0, 1, 8), rng.uniform(0.35, 0.65), rng.uniform(6, 14)

    def curve(x):
        return special.expit(slope * (x - middle))

    y = rng.binomial(100, special.expit(rng.normal(slope * (x - middle), 0.3)))
    results = assay({"x": x, "y": y}, 0.5, "y ~ x", family="binomial", trials=100)
    return _outcome(results, curve, 0.5, (0, 1))


CASES = {
    **{
        f"a {kind}, {loads} loads": partial(sweep, loads=loads, kind=kind)
        for kind in ("knee", "pole")
        for loads in (8, 25)
    },
    "a threshold, measurements": partial(threshold, family="gaussian"),
    "a threshold, Poisson counts": partial(threshold, family="poisson"),
    "a threshold, proportions": partial(threshold, family="binomial"),
    "0.1% in a tail of counts": tail,
    "overdispersed counts, one batch a dose": batches,
    **{
        f"benchmark dose, {name}, {shape}": partial(benchmark, powers=powers, counts=counts)
        for name, counts in (("extra risk", True), ("one sd", False))
        for shape, powers in (("steepest at zero", (0.8, 1)), ("with a toe", (2, 6)))
    },
    "an S, constant noise": partial(standards, cv=False),
    "an S, constant CV": partial(standards, cv=True),
}


def figures(name, reps):
    """How often the answer lay below the interval and above it, and the median length."""
    found = [CASES[name](np.random.default_rng([7, rep])) for rep in range(reps)]
    answer, lower, upper = np.transpose(found)
    return np.mean(answer < lower), np.mean(answer > upper), np.median(upper - lower)


CURES = ("`censored=`", "set to half the limit", "dropped")


def censored(share, cure, reps):
    """The bias and coverage of a relative ED50 on a curve that falls from 100 toward 0.

    The limit is the reading under which this ``share`` of a plate's wells lie.
    """
    found = []
    for rep in range(reps):
        rng = np.random.default_rng(rep)
        middle = rng.uniform(8, 25)

        def curve(dose, middle=middle):
            return (hill(dose, middle) - 10) / 0.9

        data = plate(curve, 3, 3, 3, rng)
        limit = data["y"].quantile(share)
        stand_in = dict(zip(CURES, (limit, limit / 2, np.nan), strict=True))[cure]
        data.loc[data["y"] < limit, "y"] = stand_in
        options = {"censored": (limit, None)} if cure == CURES[0] else {}
        answer = optimize.brentq(lambda dose, f=curve: f(dose) - 50, 1, 100)
        found.append(numbers(assay(data, 0.5, relative="control", **options)) / answer)
        halfway = (100 + curve(DOSES[-1])) / 2
        answer = optimize.brentq(lambda dose, f=curve, y=halfway: f(dose) - y, 1, 100)
        found.append(numbers(assay(data, 0.5, relative="span", **options)) / answer)
    estimate, lower, upper = np.reshape(found, (reps, 2, 3)).T
    covered = ~(lower > 1) & ~(upper < 1)
    # An estimate that most assays leave out has no median.
    is_given = np.isnan(estimate).mean(axis=1) < 0.5
    bias = [
        np.nanmedian(row) - 1 if given else np.nan
        for row, given in zip(estimate, is_given, strict=True)
    ]
    return bias, covered.mean(axis=1)
