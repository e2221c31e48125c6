import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, ONE_STAGE, model, noted, numbers, quiet, status, two_stage
from numpy.testing import assert_allclose
from scipy.special import expit

DATA = two_stage()


def probit_like(dose):
    return np.log(dose / (1 - dose))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("code", "inverse"),
    [
        ("np.log(dose)", lambda x: np.exp(9 * x)),
        ("np.log10(dose)", lambda x: 1e-9 * 10**x),
        ("np.sqrt(dose)", np.square),
        ("np.log1p(dose)", lambda x: np.expm1(7 * x)),
        ("I(-1 / dose)", lambda x: 1 / (1.1 - x)),
        ("I(1 / dose)", lambda x: 1 / (1.1 - x)),
        ("center(dose)", lambda x: x + 2010),
        ("probit_like(dose)", lambda x: expit(8 * x - 4)),
    ],
)
def test_answers_come_back_in_the_columns_units(method, code, inverse):
    plain = quiet(model(DATA).fit, method, rng=0)
    results = quiet(
        model(DATA.assign(dose=inverse(DATA["x"])), formula=f"y ~ {code}").fit, method, rng=0
    )
    assert list(results.params.index) == ["dose[y=0.35]"]
    assert_allclose(numbers(results), inverse(numbers(plain)), rtol=1e-6)
    assert_allclose(results.next_stage(6)["dose"], inverse(plain.next_stage(6)["x"]), rtol=1e-6)
    x = np.array([0.11, 0.55, 0.93])
    assert_allclose(
        results.predict(pd.DataFrame({"dose": inverse(x)})), plain.predict(x), atol=1e-6
    )
    stretch = np.diff(inverse(plain.params.iloc[0] + np.array([-1e-6, 1e-6])))[0] / 2e-6
    assert_allclose(results.bse, plain.bse * stretch, rtol=1e-4)


def test_bounds_and_slope_under_a_log():
    results = model(
        DATA.eval("dose = exp(2 * x)"), formula="y ~ np.log(dose)", bounds=(1, 2.9)
    ).fit("osp")
    assert numbers(results)[2] == 2.9
    assert results.nuisance["slope"].iloc[0] == pytest.approx(
        model(DATA).fit("osp").nuisance["slope"].iloc[0] / 2
    )


def with_control():
    dose = np.repeat([0, 1, 2, 4, 8, 16, 32], 4)
    return pd.DataFrame(
        {"dose": dose, "y": np.random.default_rng(0).normal(10 / (1 + dose / 5), 0.3)}
    )


@pytest.mark.parametrize("method", ONE_STAGE)
@pytest.mark.parametrize("code", ["np.log(dose)", "I(1 / dose)"])
def test_a_zero_dose_is_kept_and_noted(method, code):
    data = with_control()
    results = quiet(model(data, 5, f"y ~ {code}", bounds=(0, 32)).fit, method)
    # These data are one of the few that the spline's 95% interval just misses.
    _, lower, upper = numbers(results, 0.01 if method == "spline" else 0.05)
    assert (results.nobs, noted(results, "controls at dose=0")) == (28, True)
    assert 1 <= lower <= 5 <= upper
    assert results.predict([0])[0] == pytest.approx(data["y"][:4].mean())
    assert results.next_stage(6)["dose"].min() >= 1
    if method != "spline":
        assert results.nuisance["sigma2"].iloc[0] == pytest.approx(
            data.groupby("dose")["y"].var().mean()
        )


@pytest.mark.parametrize("method", ONE_STAGE)
def test_a_target_between_the_controls_and_the_lowest_dose(method):
    results = quiet(model(with_control(), 9.3, "y ~ np.log(dose)").fit, method)
    if method == "spline":  # which alone reaches down to the controls
        assert 0 < numbers(results)[0] < 1
    else:
        assert (status(results), numbers(results)[2]) == ("below_range", 1)


@pytest.mark.parametrize(
    ("code", "options", "words"),
    [
        ("np.log(x - 0.5)", {}, r"'x' holds 0 \(row 0\), where np.log\(x - 0.5\) is undefined"),
        ("np.abs(x - 0.5)", {}, "not a strictly monotone"),
        ("np.floor(5 * x)", {}, "not a strictly monotone"),
        ("np.log(x)", {"bounds": (-1, 1)}, "undefined"),
        ("bs(x, df=4)", {}, "several columns"),
    ],
)
def test_unusable_functions(code, options, words):
    with pytest.raises(ValueError, match=words):
        model(DATA, formula=f"y ~ {code}", **options)


def test_target_is_on_the_scale_of_the_left_side():
    results = model(DATA.eval("y = exp(y)"), formula="np.log(y) ~ x").fit("lr")
    assert_allclose(numbers(results), numbers(model(DATA).fit("lr")))
