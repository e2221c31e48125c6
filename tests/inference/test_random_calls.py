"""No numpy warning escapes from any method of the results, whatever the study."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from isoinverse import AssumptionWarning, InverseRegression, RangeWarning


def random_study(rng):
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
    return "y ~ log(x)" if logged else "y ~ x", data, options, fit


def calls(results, data, options, plots):
    readings = {"trials": options["trials"]} if "trials" in options else {}
    readings |= {"groups": "a"} if "groups" in options else {}
    yield lambda: (str(results.summary(0.1)), results.report_table(), results.methods_text())
    yield lambda: (results.resid, results.nuisance, results.goodness_of_fit())
    yield lambda: results.get_prediction(data[:3]).summary_frame()
    yield lambda: results.calibrate(data["y"][:4], samples=[1, 1, 2, 3], **readings)
    yield from (results.compare_groups, results.compare_targets, results.parallelism)
    yield lambda: results.next_stage(6)
    yield lambda: results.next_stage(6, rule="lr", levels=data["x"])
    yield lambda: results.next_stage(relative_width=0.1)
    yield lambda: results.runs_needed(relative_width=0.1)
    if plots:
        yield from (results.plot, results.plot_estimates, results.plot_diagnostics)


def answered(seed):
    """How many calls gave an answer. The others were refused, and none leaked a warning."""
    formula, data, options, fit = random_study(np.random.default_rng(seed))
    count = 0
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", AssumptionWarning)
        warnings.simplefilter("ignore", RangeWarning)
        results = InverseRegression.from_formula(formula, data, **options).fit(**fit)
        for call in calls(results, data, options, plots=seed % 8 == 0):
            try:
                call()
                count += 1
            except ValueError as error:
                assert error.__traceback__ and _is_ours(error), error
    return count


def _is_ours(error):
    """Whether the error is a refusal, which is a sentence, and not one from a library."""
    return str(error).endswith((".", "?"))


@pytest.mark.parametrize(
    "block", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in (1, 2, 3))]
)
def test_no_numpy_warning_escapes(block):
    assert sum(map(answered, range(8 * block, 8 * block + 8))) >= 30
