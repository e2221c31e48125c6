"""Studies that each draw their own design, curve, response and question. Each tail is counted."""

from functools import partial

import numpy as np
import pandas as pd
from helpers import assay
from scipy import optimize, stats

# Each curve is a distribution function with a median of one. Its argument sets how steep it is.
CURVES = (
    lambda k: stats.fisk(k),
    lambda k: stats.lognorm(1.6 / k),
    lambda k: stats.gamma(k * k / 2 + 0.5, scale=1 / stats.gamma(k * k / 2 + 0.5).median()),
    lambda k: stats.weibull_min(k * 0.8, scale=np.log(2) ** (-1.25 / k)),
    lambda k: stats.expon(scale=1 / np.log(2)),
    lambda k: stats.lomax(k, scale=1 / (2 ** (1 / k) - 1)),
)


def design_of(rng, kind):
    """Doses from zero, in units of the curve's median."""
    if kind == "series":
        doses = rng.uniform(1.8, 3.2) ** np.arange(rng.integers(6, 11))
        return np.r_[0, doses / doses[-1] ** rng.uniform(0.2, 0.7)]
    if kind == "few":
        doses = np.cumprod(rng.uniform(1.3, 3.3, rng.integers(2, 5)))
        return np.r_[0, doses / doses[-1]] * rng.uniform(0.7, 2.5)
    return np.linspace(0, rng.uniform(1.2, 4), rng.integers(6, 16))


def study_of(rng, family, question, designs=("series", "few", "even"), plates=False, cv=None):
    """The true dose and the results, or None if the target lies at an end of the curve."""
    design, curve = rng.choice(designs), rng.choice(CURVES)(rng.uniform(1, 4))
    doses, options = design_of(rng, design), {"family": family}
    start, end = rng.uniform(5, 35), 100
    if family == "binomial":
        start, end = rng.choice([0, rng.uniform(0.02, 0.2)]), rng.uniform(0.9, 1)
    elif cv == "falling" or rng.random() < 0.5:
        start, end = end, start
    count = rng.integers(3, 8) if plates else 1
    shift_sd = rng.uniform(0.05, 0.3) * plates
    potencies = np.exp(shift_sd * stats.norm.ppf((np.arange(200) + 0.5) / 200))

    def mean(dose):
        return start + (end - start) * curve.cdf(dose * potencies).mean()

    rise, runs = (
        mean(doses[-1]) - start,
        rng.integers(5, 13) if design == "few" else rng.integers(2, 5),
    )
    runs = 1 if family == "binomial" or plates else runs
    plate, x = np.repeat(range(count), runs * len(doses)), np.tile(doses, runs * count)
    mu = start + (end - start) * curve.cdf(x * rng.lognormal(0, shift_sd, count)[plate])
    proportional = rng.random() < 0.3 if cv is None else bool(cv)
    sd = partial(_sd, rng.uniform(0.02, 0.1) * abs(rise), start + rise / 2, proportional)
    if family == "gaussian":
        y = rng.normal(mu, sd(mu)) + plates * rng.normal(0, 5, count)[plate]
    elif family == "poisson":
        options["exposure"] = np.exp(rng.uniform(-1.5, 1.5))
        y = rng.poisson(mu * options["exposure"])
    else:
        options["trials"] = int(np.exp(rng.uniform(2.3, 4.6)))
        y = rng.binomial(options["trials"], mu)

    share = rng.uniform(0.1, 0.9)
    change, target, relative = {
        "level": (share * rise, start + share * rise, None),
        "span": (share * rise, share, "span"),
        "extra risk": (0.1 * (1 - start), 0.1, "control"),
        "sd": (np.sign(rise) * sd(start), 1, "sd"),
    }[rng.choice(question)]
    if abs(rise) < 0.3 * abs(end - start) or not 0.02 < change / rise < 0.95:
        return None
    truth = optimize.brentq(lambda dose: mean(dose) - start - change, 0, doses[-1])
    formula = "y ~ log(dose)" if design == "series" else "y ~ dose"
    data = {"dose": x, "y": y, "plate": plate}
    clusters = "plate" if plates else None
    return truth, assay(data, target, formula, relative=relative, clusters=clusters, **options)


def _sd(usual, middle, proportional, mean):
    return usual * (mean / middle) ** proportional


EDS = ["level", "span"]
KINDS = {
    "measurements": dict(family="gaussian", question=EDS),
    "proportions": dict(family="binomial", question=EDS),
    "Poisson counts": dict(family="poisson", question=EDS),
    "measurements on 3 to 7 plates": dict(family="gaussian", question=EDS, plates=True),
    "proportions on 3 to 7 plates": dict(family="binomial", question=EDS, plates=True),
    "benchmark dose, 10% extra risk": dict(family="binomial", question=["extra risk"]),
    "benchmark dose, one sd": dict(family="gaussian", question=["sd"], cv=False),
    "the same, if the baseline is noisiest": dict(family="gaussian", question=["sd"], cv="falling"),
}


def outcome(kind, seed):
    """Whether each limit is on the wrong side of the true dose, warned of or not.

    The one-sided 95% limit, which is quoted for a benchmark dose, is that of the 90% interval.
    """
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    while (study := study_of(rng, **KINDS[kind])) is None:
        pass
    truth, results = study
    row = results.summary_frame().iloc[0]
    return pd.Series(
        {
            "lower limit too high": row["ci_lower"] > truth,
            "upper limit too low": row["ci_upper"] < truth,
            "one-sided lower limit too high": results.conf_int(0.1).iloc[0, 0] > truth,
            "no estimate": np.isnan(row["estimate"]),
        }
    )
