"""Every method of the results answers, and no numpy warning escapes, whatever the study."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import PARAMETRIC

from isoinverse import AssumptionWarning, InverseRegression, RangeWarning


def random_study(rng, method):
    """A formula, its data, and the options of the model and of the fit."""
    family = rng.choice(["gaussian", "binomial", "poisson"])
    logged, falls = rng.random(2) < [0.6, 0.4]
    doses = 3.0 ** np.arange(rng.integers(4, 8)) if logged else np.arange(1.0, rng.integers(5, 20))
    doses = np.append(0, doses) if rng.random() < 0.7 else doses
    rows = pd.DataFrame({"x": np.repeat(doses, rng.integers(1, 3))})
    data = pd.concat([rows.assign(g=g, plate=p) for g in "ab" for p in range(2)], ignore_index=True)
    middle = doses[-1] * 10 ** rng.uniform(-3.5 if logged else -1, 0.5)
    power = (data["x"] / middle) ** rng.uniform(0.5, 6)
    share = rng.choice([0, 0.1]) + 0.9 * (1 / (1 + power) if falls else power / (1 + power))
    options, fit = {"family": family}, {}
    if family == "binomial":
        options["trials"] = rng.choice([1, 3, 30])
        data["y"], level = rng.binomial(options["trials"], share.clip(0, 1)), 0.5
    elif family == "poisson":
        data["y"], level = rng.poisson(10 * share), 5
    else:
        data["y"], level = rng.normal(10 * share, rng.choice([0, 0.05, 1])), 5
        if rng.random() < 0.3:
            options["censored"] = (1, 9.5)
    options["relative"] = rng.choice([None, "span", "control", "difference"])
    options["target"] = [0.1, 0.5] if options["relative"] else [level / 5, level]
    extra = rng.choice(["none", "groups", "clusters", "shape"])
    options |= {"clusters": "plate"} if extra == "clusters" else {}
    options |= {"groups": "g"} if extra in ("groups", "shape") else {}
    fit |= {"common": "shape"} if extra == "shape" else {}
    if method in PARAMETRIC:  # keep to the options that it has
        options = {key: one for key, one in options.items() if key not in ("censored", "clusters")}
        if method == "linear":
            options |= {"relative": None, "target": [level / 5, level]}
    return "y ~ log(x)" if logged else "y ~ x", data, options, fit


def calls(results, data, options, fit, plots):
    """Each call that applies to this study, by name."""
    readings = {"trials": options["trials"]} if "trials" in options else {}
    readings |= {"groups": "a"} if "groups" in options else {}
    yield "reports", lambda: (str(results.summary(0.1)), results.report_table())
    yield "paragraph", results.methods_text
    yield "residuals", lambda: (results.resid, results.nuisance, results.goodness_of_fit())
    yield "prediction", lambda: results.get_prediction(data[:3]).summary_frame()
    yield "calibrate", lambda: results.calibrate(data["y"][:4], samples=[1, 1, 2, 3], **readings)
    if "groups" in options:
        yield "compare_groups", results.compare_groups
    if results.method not in PARAMETRIC:
        yield "compare_targets", results.compare_targets
    if fit:
        yield "parallelism", results.parallelism
    yield "next_stage", lambda: results.next_stage(6)
    yield "by a rule", lambda: results.next_stage(6, rule="lr", levels=data["x"])
    yield "to a width", lambda: results.next_stage(relative_width=0.1)
    yield "runs_needed", lambda: results.runs_needed(relative_width=0.1)
    if plots:
        yield "plots", lambda: (results.plot(), results.plot_estimates())
        yield "diagnostics", results.plot_diagnostics


def outcomes(seed, method):
    """The name of each call, and whether it was answered. A refusal must be a sentence of ours."""
    formula, data, options, fit = random_study(np.random.default_rng(seed), method)
    name = "fit"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", AssumptionWarning)
        warnings.simplefilter("ignore", RangeWarning)
        results = attempt(
            lambda: InverseRegression.from_formula(formula, data, **options).fit(method, **fit)
        )
        found = [(name, results is not None)]
        if results is not None:
            each = calls(results, data, options, fit, plots=seed % 8 == 0)
            found += [(name, attempt(call) is not None) for name, call in each]
    return found


def attempt(call):
    try:
        return call()
    except ValueError as error:
        assert str(error).endswith((".", "?")), error  # a library's messages are not sentences
        return None


@pytest.mark.parametrize("method", ["auto", *PARAMETRIC])
@pytest.mark.parametrize(
    "block", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in (1, 2, 3))]
)
def test_most_studies_are_fitted_and_every_fit_reports(block, method):
    """A few studies have a constant response, or a baseline of zero, and are rightly refused."""
    seeds = range(8 * block, 8 * block + 8)
    counts = Counter(outcome for seed in seeds for outcome in outcomes(seed, method))
    assert counts["fit", True] >= 6
    refused = {name for name, is_answered in counts if not is_answered}
    assert refused <= {"fit", "by a rule", "to a width", "compare_groups", "compare_targets"}
