"""The parametric fits where the textbook's assumptions fail, against R, statsmodels and scipy."""

import re
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    NUMBERS,
    PARAMETRIC,
    assay,
    fewest_covered,
    hill,
    noted,
    numbers,
    plate,
    quiet,
    stacked,
    status,
)
from scipy import optimize, stats
from scipy.special import expit, ndtr
from statsmodels.genmod.families import Binomial, Gaussian, links

from isoinverse import InverseRegression

PROBIT = {"family": Binomial(links.Probit())}
DOSES = np.array([0, 1, 3, 10, 30, 100, 300.0])
STANDARDS = np.repeat([0, 2, 5, 12, 30, 80, 200, 500.0], 2)
STABLE = {
    "month": np.array([0, 3, 6, 9, 12, 18.0]),
    "y": np.array([100.2, 99.4, 100.3, 99.5, 100.1, 99.4]),
}


def line(data, target, formula="y ~ x", fit=None, **options):
    return assay(data, target, formula, {"method": "linear"} | (fit or {}), **options)


def logistic(data, target, formula="y ~ log(dose)", fit=None, **options):
    return assay(data, target, formula, {"method": "logistic"} | (fit or {}), **options)


def estimates(results):
    return results.curve_params.set_index("parameter")["estimate"]


def warning(results):
    return results.summary_frame()["warning"].iloc[0]


def signal(conc):
    return 0.1 + 2.9 * conc / (conc + 100)


@pytest.mark.parametrize(
    ("method", "formula", "curve"),
    [("logistic", "y ~ log(x)", signal), ("linear", "y ~ x", lambda x: 1 + 2 * x)],
)
def test_a_constant_cv_is_allowed_for_at_both_ends(method, formula, curve):
    rng, studies, true = np.random.default_rng(0), 60, np.array([4, 220.0])
    covered, ratios = np.zeros(2), []
    for _ in range(studies):
        data = {"x": STANDARDS, "y": curve(STANDARDS) * rng.normal(1, 0.05, 16)}
        readings = curve(true) * rng.normal(1, 0.05, 2)
        found, usual = (
            assay(data, None, formula, {"method": method, "variance": variance}).calibrate(readings)
            for variance in (None, "constant")
        )
        covered += (found["ci_lower"] <= true) & (true <= found["ci_upper"])
        ratios.append(np.divide(*(one["ci_upper"] - one["ci_lower"] for one in (found, usual))))
    assert covered.min() >= fewest_covered(studies)
    low, high = np.median(ratios, axis=0)
    assert low < 0.5 and high > 1.3


def test_a_constant_variance_keeps_the_textbooks_digits_unless_weights_are_asked_for():
    data = plate(controls=3)
    default, constant, local = (
        logistic(data, 55, fit={"variance": variance}) for variance in (None, "constant", "local")
    )
    assert numbers(default).tolist() == numbers(constant).tolist() != numbers(local).tolist()
    assert noted(local, "is weighted") and "weighted least squares" in local.methods_text()
    assert not noted(default, "is weighted")


def test_the_users_weights_are_used_as_given():
    x = np.repeat([1, 2, 5, 10, 50, 100.0], 2)
    data = {"x": x, "y": np.random.default_rng(0).normal(2 * x, 0.1 * x), "w": 1 / x}
    wls = sm.WLS(data["y"], sm.add_constant(x), data["w"]).fit()
    results = line(data, 50, weights="w")
    assert results.curve_params["std_err"].tolist() == pytest.approx(wls.bse)
    assert "weight" in results.methods_text() and "constant" not in results.methods_text()


def test_a_proportion_that_levels_off():
    """drc's LL.3 gives an ED50 of 6.937 and a top of 0.5814."""
    data = {"dose": DOSES, "y": [0, 1, 6, 14, 21, 23, 23]}
    options = {"relative": "span", "family": "binomial", "trials": 40}
    results = logistic(data, 0.5, **options)
    assert [numbers(results)[0], estimates(results)["top"]] == pytest.approx([6.937, 0.5814], 0.01)
    wrong = logistic(data, 0.5, fit={"fixed": {"top": 1}}, **options)
    assert "The spline, which assumes no curve" in warning(wrong)


def test_a_forced_choice_starts_at_a_half():
    x = np.linspace(1, 10, 13)
    data = {"x": x, "y": np.round(400 * (0.5 + 0.5 * expit((x - 4.6) / 0.75)))}
    results = logistic(data, 0.5, "y ~ x", relative="span", family="binomial", trials=400)
    assert [numbers(results)[0], estimates(results)["bottom"]] == pytest.approx([4.6, 0.5], 0.02)


def test_too_few_doses_keep_the_textbooks_asymptotes():
    data = {"dose": [1, 2, 4, 8], "y": [4, 15, 31, 44]}
    results = logistic(data, 0.5, family="binomial", trials=50)
    assert estimates(results)[["bottom", "top"]].tolist() == [0, 1] and noted(results, "too few")


@pytest.mark.parametrize("counts_survivors", [False, True])
def test_a_probit_with_a_natural_response(counts_survivors):
    """These are from maximum likelihood in R, with profile limits."""
    dead = np.array([9, 11, 17, 31, 48, 57])
    data = {"dose": [0, 1, 2, 4, 8, 16], "y": 60 - dead if counts_survivors else dead}
    results = line(data, 0.5, "y ~ log10(dose)", relative="control", trials=60, **PROBIT)
    assert numbers(results) == pytest.approx([4.551377, 3.581890, 5.745387], rel=1e-3)
    assert not warning(results)
    a, b, c = estimates(results)[["intercept", "slope", "natural_response"]]
    chance = ndtr(a + b * np.log10(4))
    expected = c * chance if counts_survivors else c + (1 - c) * chance
    assert results.predict([4]) == pytest.approx(expected)


def test_separated_counts_get_profile_limits():
    x, dead = np.log([6.25, 12.5, 25, 50, 100]), np.array([0, 0, 4, 10, 10])
    results = line({"x": x, "y": dead}, 0.5, trials=10, **PROBIT)

    def deviance(middle):
        chances = ndtr(np.geomspace(0.1, 1e3, 4000)[:, None] * (x - middle))
        saturated = stats.binom.logpmf(dead, 10, dead / 10).sum()
        return 2 * (saturated - stats.binom.logpmf(dead, 10, chances).sum(axis=1).max())

    cut_off = stats.chi2.isf(0.05, 1)
    assert [*map(deviance, numbers(results)[1:])] == pytest.approx([cut_off] * 2, rel=0.01)
    assert noted(results, "separated") and not noted(results, "further out")


def test_a_binomial_logistic_with_controls_has_the_limits_of_a_brute_force_profile():
    dead = np.array([2, 3, 6, 13, 21, 26, 27])
    options = {"relative": "control", "family": "binomial", "trials": 30}
    results = logistic({"dose": DOSES, "y": dead}, 0.5, **options)

    def deviance(at):
        def of(p):
            (bottom, top), slope = expit(p[:2]), np.exp(p[2])
            fraction = 0.5 * (1 - bottom) / (top - bottom)
            if not 0 < fraction < 1:
                return 1e6
            odds = fraction / (1 - fraction) * (DOSES / at) ** slope
            return -2 * stats.binom.logpmf(dead, 30, top - (top - bottom) / (1 + odds)).sum()

        return optimize.minimize(of, [-2.5, 2.5, 0], method="Nelder-Mead").fun

    best, *at_the_limits = map(deviance, numbers(results))
    assert at_the_limits == pytest.approx([best + stats.chi2.isf(0.05, 1)] * 2, abs=0.02)


def test_the_logistics_unknowns_profile_the_standards_and_the_reading_together():
    data = plate(controls=3)
    found = logistic(data, None, fit={"variance": "constant"}).calibrate(40)[NUMBERS].iloc[0]

    def squares(at):
        dose, y = np.append(data["dose"], at), np.append(data["y"], 40)
        fit = optimize.least_squares(
            lambda p: p[0] + p[1] / (1 + (dose / p[2]) ** p[3]) - y, [10, 90, 20, 1.3]
        )
        return 2 * fit.cost

    best, *at_the_limits = map(squares, found)
    df = len(data) - 4
    assert at_the_limits == pytest.approx([best * (1 + stats.t.isf(0.025, df) ** 2 / df)] * 2, 1e-3)


def test_the_band_of_controls_with_no_events_has_a_width():
    results = logistic(
        {"dose": DOSES, "y": [0, 0, 4, 11, 14, 17, 18]}, 0.5, family="binomial", trials=20
    )
    upper = results.get_prediction({"dose": [0]}).conf_int()[0, 1]
    assert 0.02 < upper < 1 - 0.025 ** (1 / 20)  # the exact limit, from the controls alone


def test_the_profile_finds_a_step():
    """Many starts give an upper limit of 162 for the top."""
    data = {
        "x": np.repeat(np.linspace(0, 6, 6), 2),
        "y": [-2, 2, 3, 2, 7, 1, -7, -1, 26, 22, 85, 85],
    }
    results = logistic(data, 8, "y ~ x", {"variance": "constant"})
    assert results.curve_params.set_index("parameter")["ci_upper"]["top"] == pytest.approx(
        162, 0.02
    )


def test_an_obvious_curve_has_a_trend():
    results = logistic({"dose": [0.3, 1, 3, 10, 30, 100], "y": [104, 92, 85, 46, 24, 3]}, 50)
    assert 8 < numbers(results)[0] < 13


@pytest.mark.parametrize("drift", [0, 0.03, -0.035])
def test_a_stable_product_has_a_limit_whichever_way_it_drifts(drift):
    month, y = STABLE["month"], STABLE["y"] + drift * STABLE["month"]
    grid = np.linspace(0, 400, 400_001)
    band = sm.OLS(y, sm.add_constant(month)).fit().get_prediction(sm.add_constant(grid))
    expected = grid[np.argmax(band.conf_int(alpha=0.1)[:, 0] < 95)]
    results = line({"x": month, "y": y}, 95, bounds=(0, 400))
    assert numbers(results, 0.1)[1] == pytest.approx(expected, rel=1e-4)
    assert not warning(results) and "did not contradict" not in results.methods_text()
    assert "Not reached in the range tested" not in results.report_table(0.1).to_string()
    assert status(line({"x": month, "y": y}, 95)) == "no_trend"


def test_tanks_that_differ_widen_the_interval_without_a_warning():
    rng, x, studies = np.random.default_rng(0), np.repeat(np.linspace(-2.5, 2.5, 6), 3), 80
    fits = [
        line(
            {"x": x, "y": rng.binomial(60, rng.beta(15 * ndtr(x), 15 * ndtr(-x)))},
            0.5,
            trials=60,
            **PROBIT,
        )
        for _ in range(studies)
    ]
    assert sum(numbers(one)[1] <= 0 <= numbers(one)[2] for one in fits) >= fewest_covered(studies)
    assert sum(bool(warning(one)) for one in fits) <= 0.15 * studies
    assert (
        noted(fits[0], "overdispersed") and fits[0].goodness_of_fit()["test"][0] == "lack-of-fit F"
    )


@pytest.mark.parametrize("formula", ["y ~ x - 1", "y ~ 0 + x"])
def test_a_line_through_the_origin(formula):
    data = {"x": np.array([1, 2, 4, 6, 8, 10]), "y": [0.15, 0.255, 0.448, 0.661, 0.843, 1.058]}
    ols = sm.OLS(data["y"], data["x"]).fit()
    results = line(data, 0.4, formula, {"variance": "constant"})
    assert numbers(results) == pytest.approx(0.4 / np.r_[ols.params, ols.conf_int()[0, ::-1]])
    for method in "auto", "spline", "logistic":
        with pytest.raises(ValueError, match=r'no intercept.*fit\("linear"\)'):
            assay(data, 0.4, formula, {"method": method})


@pytest.mark.parametrize("fixed", [{"bottom": 10}, {"top": 100}, {"hill_slope": -1, "top": 100}])
def test_fixed_parameters_are_those_of_curve_fit(fixed):
    data = plate(controls=3)
    start = {"bottom": 10, "top": 100, "midpoint": 20, "hill_slope": -1.3}
    free = [name for name in start if name not in fixed]

    def curve(dose, *values):
        p = fixed | dict(zip(free, values, strict=True))
        return p["bottom"] + (p["top"] - p["bottom"]) / (
            1 + (dose / p["midpoint"]) ** -p["hill_slope"]
        )

    expected, cov = optimize.curve_fit(
        curve, data["dose"], data["y"], [start[name] for name in free]
    )
    results = logistic(data, 55, "y ~ log10(dose)", {"fixed": fixed, "variance": "constant"})
    table = results.curve_params.set_index("parameter")
    assert table.loc[free, "estimate"].tolist() == pytest.approx(expected, rel=1e-4)
    assert table.loc[free, "std_err"].tolist() == pytest.approx(np.sqrt(np.diag(cov)), rel=1e-3)
    assert table.loc[list(fixed), "estimate"].tolist() == pytest.approx(list(fixed.values()))
    assert table.loc[list(fixed)].iloc[:, 1:].isna().all(axis=None)
    assert "We fixed" in results.methods_text()


@pytest.mark.parametrize(
    ("method", "fixed", "words"),
    [
        ("logistic", {"floor": 0}, "'floor'.*bottom"),
        ("logistic", {"bottom": 100, "top": 0}, "lower asymptote"),
        ("logistic", {"hill_slope": 1}, "falls.*give -1"),
        ("logistic", {"top": "100"}, "not a finite number"),
        ("logistic", [0], "give a dict"),
        ("linear", {"top": 100}, 'fixed belongs to "logistic"'),
        ("auto", {"top": 100}, 'fixed belongs to "logistic"'),
    ],
)
def test_impossible_fixed_values_are_refused(method, fixed, words):
    with pytest.raises(ValueError, match=words):
        assay(plate(), fit={"method": method, "fixed": fixed})


def test_a_glm_does_not_depend_on_the_unit_and_stays_in_its_range():
    x = np.repeat(np.arange(8.0), 2)
    y = np.exp(x / 2) + np.random.default_rng(0).normal(0.3, 0.7, 16)
    family = Gaussian(links.Log())
    glm = sm.GLM(y, sm.add_constant(x), family).fit(tol=1e-13)
    for unit in 1e-9, 1, 1e9:
        results = line(
            {"x": x, "y": y * unit}, 10 * unit, fit={"variance": "constant"}, family=family
        )
        assert numbers(results)[0] == pytest.approx((np.log(10) - glm.params[0]) / glm.params[1])
    with pytest.raises(ValueError, match="range of the link"):
        line({"x": x, "y": y}, -1, family=family, bounds=(-200, 7))
    with pytest.raises(ValueError, match="default link"), warnings.catch_warnings(action="ignore"):
        line(
            {"x": range(5), "y": [0, 9, 22, 44, 50]},
            0.5,
            family=Binomial(links.Identity()),
            trials=50,
        )
    with pytest.raises(ValueError, match=r'Use fit\("linear"\)'):
        logistic({"dose": DOSES, "y": [0, 1, 6, 14, 21, 23, 23]}, 0.5, trials=40, **PROBIT)


@pytest.mark.parametrize("method", PARAMETRIC)
def test_bounds_move_no_answer(method):
    x = np.repeat(np.arange(8.0), 2)
    data = {"x": x, "y": np.random.default_rng(0).normal(10 * expit((x - 3.5) / 1.5), 0.2)}
    near, far = (assay(data, 5, "y ~ x", {"method": method}, bounds=(0, top)) for top in (8, 1e6))
    assert numbers(far) == pytest.approx(numbers(near), rel=1e-5)
    assert far.calibrate(4)[NUMBERS].values == pytest.approx(
        near.calibrate(4)[NUMBERS].values, 1e-5
    )


def test_a_bound_of_zero_on_a_log_axis_extrapolates():
    dose, hit = np.arange(1, 8), np.array([1, 2, 4, 5, 8, 8, 10])
    glm = sm.GLM(np.c_[hit, 10 - hit], sm.add_constant(np.log(dose)), **PROBIT).fit()
    results = line({"x": dose, "y": hit}, 0.01, "y ~ log(x)", trials=10, bounds=(0, 100), **PROBIT)
    expected = np.exp((stats.norm.ppf(0.01) - glm.params[0]) / glm.params[1])
    assert numbers(results)[0] == pytest.approx(expected) and status(results) == "extrapolated"


def test_an_estimate_below_the_lowest_dose_gets_a_note():
    results = logistic(plate(lambda dose: hill(dose, 1), controls=6), 0.1, relative="span")
    assert numbers(results)[0] < 1 / 3 and noted(results, "controls and the lowest dose")
    assert "Partly interpolated" in results.report_table()["Notes"].iloc[0]


def test_discordant_replicates_are_judged_by_the_lines_own_noise():
    results = line({"x": range(6), "y": [0.1, 0.9, 2.1, 3, 3.9, 5.1]}, 2)
    unknowns = quiet(results.calibrate, [0.5, 4.5, 2, 2.2], samples=list("aabb"))
    assert unknowns["status"].tolist() == ["discordant", "ok"]


@pytest.mark.parametrize("method", PARAMETRIC)
def test_no_advice_names_an_option_that_is_refused(method):
    wild, turned, tied = plate(), plate(), plate()
    wild.loc[4, "y"] = 20
    turned.loc[21:, "y"] += 60
    tied["y"] = tied["y"].clip(25)
    fits = [assay(data, fit={"method": method}) for data in (wild, turned, tied)]
    assert all(map(noted, fits, ["Far from", "not monotone", "tie at"]))
    assert not re.search(
        "robust|clusters|censored=", " ".join(note for one in fits for note in one.notes)
    )


@pytest.mark.parametrize(("method", "first_row"), [("spline", 0), ("logistic", 9)])
def test_shared_controls_are_allowed_for_in_a_contrast(method, first_row):
    """An error in the controls moves both estimates alike, so it partly cancels in their ratio."""
    controls = plate(controls=2)[:2]
    dosed = [plate(seed=seed, g=name)[first_row:] for seed, name in enumerate("ab", 1)]
    options = {"relative": "control", "groups": "g"}
    fit = {"method": method, "variance": "constant"}
    shared = assay(
        stacked([controls.assign(g="c"), *dosed]), 0.3, fit=fit, control_group="c", **options
    )
    copied = assay(
        stacked([*(controls.assign(g=g) for g in "ab"), *dosed]), 0.3, fit=fit, **options
    )
    assert shared.params.tolist() == pytest.approx(copied.params.tolist())
    short, long = (
        np.ptp(np.log(quiet(one.compare_groups)[NUMBERS].to_numpy())) for one in (shared, copied)
    )
    assert short < 0.9 * long


@pytest.mark.parametrize("method", PARAMETRIC)
def test_runs_needed_shrinks_with_the_square_of_the_width(method):
    data = {
        "x": np.linspace(0, 1, 12),
        "y": np.random.default_rng(0).normal(np.linspace(0, 1, 12), 0.05),
    }
    results = assay(data, 0.5, "y ~ x", {"method": method})
    many, few = results.runs_needed(0.005), results.runs_needed(0.01)
    assert many / few == pytest.approx(4, rel=0.05) and results.runs_needed(0.9) == 0


def test_threads_keep_their_warnings():
    rows = [(g, x, y if g else x) for g in range(32) for x, y in enumerate([3, 9, 22, 36, 46])]
    data = pd.DataFrame(rows, columns=["g", "x", "y"])
    model = InverseRegression.from_formula(
        "y ~ x", data, target=0.5, family="binomial", trials=50, groups="g"
    )
    with warnings.catch_warnings(record=True) as caught, joblib.parallel_config("threading"):
        warnings.simplefilter("always")
        before = list(warnings.filters)
        model.fit("linear", n_jobs=4, progress=False)
        assert caught and warnings.filters == before


def test_a_limit_is_not_stopped_by_a_step_between_two_doses():
    """A step anywhere in the gap from 1,065 to 2,662 fits these counts equally well."""
    dose = np.r_[0, 426 * 2.5 ** np.arange(8)]
    data = {"dose": dose, "y": [4, 1, 0, 5, 4, 8, 5, 7, 9]}
    assert numbers(logistic(data, 0.8, relative="span", family="binomial", trials=9))[1] < 1070


def test_a_band_that_overflows_gives_open_limits():
    data, family = {"x": [1, 2, 3], "y": [1e-9, 2e-9, 3e-9]}, Gaussian(links.Log())
    unknown = line(data, None, family=family, sd=1, replicates=3).calibrate(2e-9)
    assert unknown["cut"].item() == "both"
