import numpy as np
import pandas as pd
import pytest
from helpers import model, one_stage, quiet, two_stage

from isoinverse import InverseRegression, first_stage

DATA = two_stage().assign(z=1.0, label="a")


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.assign(x=DATA["x"] > 0.5), {}, "'x' has 2 distinct.*at least 3"),
        (DATA.assign(x=1), {}, "'x' is constant"),
        (DATA.assign(y=1), {}, "'y' is constant"),
        (DATA.assign(y=np.nan), {}, "no rows are left.*100 in y"),
        (DATA.iloc[:0], {}, "empty"),
        (DATA.replace({"x": {1: np.inf}}), {}, r"'x' holds inf \(row 49\).*infinite"),
        (DATA.assign(x=pd.Timestamp("2020-01-01")), {}, "'x' holds datetime.*dates"),
        (DATA.astype({"x": "category"}), {}, "'x' is categorical"),
        (DATA, {"formula": "y ~ label"}, "'label' holds text.*categorical"),
        (DATA, {"formula": "y ~ C(x)"}, "categorical"),
        (DATA, {"formula": "y ~ x + z"}, "term z is constant"),
        (DATA, {"formula": "y ~ I(x * z)"}, "one predictor"),
        (DATA, {"formula": "y ~ 1"}, "0 predictors"),
        (DATA, {"formula": "y + z ~ x"}, "one response.*trials"),
        (DATA, {"formula": "y x"}, "response ~ predictor"),
        (DATA, {"formula": "y ~ (x"}, "cannot be read"),
        (DATA, {"formula": "y ~ nothing(x)"}, "could not be evaluated.*nothing"),
        (DATA, {"formula": "np.log(y) ~ x"}, r"np.log\(y\) is undefined at y=-"),
        (DATA.rename(columns={"z": "x"}), {}, "2 columns named 'x'"),
        (DATA, {"weights": [1, 2]}, "weights has length 2.*100 rows"),
        (DATA.assign(z=-1), {"weights": "z"}, "weights.*negative"),
        (DATA, {"wieghts": "z"}, "'wieghts' is an unknown option.*Did you mean 'weights'"),
        (DATA, {"direction": "up"}, "direction='up' is unknown"),
        (DATA, {"family": "gamma"}, "family='gamma' is unknown"),
        (DATA, {"missing": "none"}, "missing='none' is unknown"),
        (DATA, {"trials": 5}, "trials applies to family='binomial'"),
        (DATA, {"target": np.nan}, "target=nan"),
        (DATA, {"target": [1, 1]}, "repeats"),
        (DATA, {"bounds": (1, 0)}, "lower first"),
        (DATA, {"bounds": (5, 6)}, "outside the data"),
        (DATA.eval("stage = stage - 1"), {}, "stages are numbered 1, 2"),
        (DATA.query("stage == 2"), {}, "no usable row of stage 1"),
        (DATA, {"subset": DATA["x"] > 5}, "selects no rows"),
    ],
)
def test_model(data, options, words):
    with pytest.raises(ValueError, match=words):
        model(data, **options)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (([1, 2, 3], [1, 2]), "length 3 and exog 2"),
        (([1, 2, 3], np.ones((3, 2))), r"exog has shape \(3, 2\)"),
        (([1, None, 3], [1, 2, 3]), 'endog.*1 missing value.*row 1.*missing="drop"'),
        ((np.ma.array([1, 2, 3], mask=[0, 1, 0]), [1, 2, 3]), "missing value"),
    ],
)
def test_arrays(arrays, words):
    with pytest.raises(ValueError, match=words):
        InverseRegression(*arrays, target=2)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (one_stage(), {"method": "tsp"}, "needs a second stage"),
        (one_stage(), {"method": "pbtsp"}, "needs a second stage"),
        (two_stage(ends=[0.5]), {"method": "tsp"}, "one distinct x"),
        (two_stage(each=1), {"method": "pbtsp"}, "at least 2 runs"),
        (DATA.iloc[48:], {"method": "osp"}, "stage one has 2 distinct x"),
        (one_stage(n=4), {"variance": "local"}, "at least 5 distinct x"),
        (DATA, {"method": "splines"}, "Did you mean 'spline'"),
        (DATA, {"variance": "robust"}, "variance='robust'"),
        (DATA, {"sigma": 0}, "sigma=0"),
        (DATA, {"sigma": 1, "variance": "local"}, "Give one"),
        (DATA, {"slope": 0}, "slope=0"),
        (DATA, {"slope": -1}, "the response rises"),
        (DATA, {"n_boot": 10.5}, "n_boot=10.5"),
        (DATA, {"n_boot": 10**13}, "cannot fit in memory.*the limit is"),
        (DATA, {"rng": "a"}, "rng='a'"),
        (DATA, {"seed": 1}, "'seed' is an unknown option"),
    ],
)
def test_fit(data, options, words):
    with pytest.raises(ValueError, match=words):
        model(data).fit(**options)


def test_several_targets_need_aimed_at():
    with pytest.raises(ValueError, match="aimed_at"):
        model(DATA, [0.3, 0.4]).fit("pbtsp")
    assert model(DATA, [0.3, 0.4]).fit().method == "spline"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.conf_int(95), "alpha=95"),
        (lambda r: r.next_stage(1), "n=1"),
        (lambda r: r.next_stage(10**13), "cannot fit in memory"),
        (lambda r: r.next_stage(10, K=1), "Give both"),
        (lambda r: r.next_stage(10, K=1, gamma=0.3, beta=0.1), "one or the other"),
        (lambda r: r.next_stage(10, beta=0.6), "beta=0.6"),
        (lambda r: r.next_stage(10, levels=[0.5, 7]), "levels has 1 distinct"),
        (lambda r: r.model.fit("spline").next_stage(10, beta=0.1), "design of its own"),
        (lambda r: r.runs_needed(0), "width=0"),
        (lambda r: r.model.compare(["tsp"]), "needs a second stage"),
        (lambda r: first_stage(4, (0, 1)), "Raise budget"),
        (lambda r: first_stage(10**13, (0, 1)), "cannot fit in memory"),
        (lambda r: first_stage(40, (0, 1), p=1.5), "p=1.5"),
        (lambda r: first_stage(40, (0, 1), log=True), "above 0"),
        (lambda r: first_stage(40, (0, 1), name="stage"), "name='stage'"),
    ],
)
def test_results_and_designs(call, words):
    results = quiet(model(one_stage()).fit)
    with pytest.raises(ValueError, match=words):
        call(results)
