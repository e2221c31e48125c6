"""The linear and logistic fits, against statsmodels, closed forms and brute-force profiles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.special import expit

from isoinverse import AssumptionWarning, InverseRegression, RangeWarning, run_experiment, simulate

pytestmark = pytest.mark.filterwarnings("ignore::isoinverse.RangeWarning")
DOSES = np.repeat([0, *np.geomspace(0.1, 300, 8)], 3)
LIMITS = ["estimate", "ci_lower", "ci_upper"]
STABILITY = pd.DataFrame(
    {"month": [0, 3, 6, 9, 12, 18], "assay": [100.2, 99.7, 99.0, 98.5, 97.7, 96.6]}
)


def hill(dose, bottom=5.0, top=100.0, midpoint=6.0, slope=1.3):
    """A curve that falls from its top."""
    return bottom + (top - bottom) / (1 + (dose / midpoint) ** slope)


def plate(seed=0, curve=hill):
    return pd.DataFrame({"dose": DOSES, "y": np.random.default_rng(seed).normal(curve(DOSES), 3)})


def fit(method, formula, data, **options):
    """The textbook's fit, with a constant variance."""
    model = InverseRegression.from_formula(formula, data, **options)
    return model.fit(method, variance="constant", progress=False)


def limits(results, alpha=0.05):
    return results.summary_frame(alpha)[LIMITS].to_numpy(float)[0]


def fieller(params, cov, level, quantile, extra_variance=0.0):
    """The roots of (a + b x - level)^2 = q^2 (var(a + b x) + the variance of a reading)."""
    (a, b), cov = np.asarray(params), quantile**2 * np.asarray(cov)
    constant = (a - level) ** 2 - cov[0, 0] - quantile**2 * extra_variance
    roots = np.roots([b * b - cov[1, 1], 2 * ((a - level) * b - cov[0, 1]), constant])
    return [(level - a) / b, *sorted(roots)]


def test_a_line_has_fiellers_limits_and_the_parameters_of_ols():
    results = fit("linear", "assay ~ month", STABILITY, target=98)
    ols = smf.ols("assay ~ month", STABILITY).fit()
    quantile = stats.t.isf(0.025, 4)
    assert limits(results) == pytest.approx(fieller(ols.params, ols.cov_params(), 98, quantile))
    table = results.curve_params
    assert table.parameter.tolist() == ["intercept", "slope"]
    expected = np.c_[ols.params, ols.bse, ols.conf_int()]
    assert table.iloc[:, 1:].to_numpy() == pytest.approx(expected)

    new = pd.DataFrame({"month": [4, 10]})
    ours, theirs = results.get_prediction(new), ols.get_prediction(new)
    assert ours.predicted_mean == pytest.approx(theirs.predicted_mean)
    for obs in False, True:
        assert ours.conf_int(obs, 0.1) == pytest.approx(theirs.conf_int(obs, 0.1))
    unknown = fieller(ols.params, ols.cov_params(), 98.5, quantile, ols.scale)
    assert results.calibrate(98.5)[LIMITS].iloc[0].tolist() == pytest.approx(unknown, rel=1e-4)


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
@pytest.mark.parametrize("dead", [[2, 9, 21, 33, 45], [2, 20, 19, 40, 44]])
@pytest.mark.filterwarnings("ignore::isoinverse.AssumptionWarning")
def test_quantal_lines_are_glms_with_finneys_heterogeneity_factor(link, dead):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    x, dead = np.arange(5.0), np.array(dead)
    glm = sm.GLM(np.c_[dead, 50 - dead], sm.add_constant(x), family).fit(tol=1e-12)
    factor, quantile = 1.0, stats.norm.isf(0.025)
    if stats.chi2.sf(glm.pearson_chi2, 3) < 0.05:
        factor, quantile = glm.pearson_chi2 / 3, stats.t.isf(0.025, 3)
    assert (factor > 1) == (dead[1] == 20)
    expected = fieller(glm.params, factor * glm.cov_params(), family.link(0.5), quantile)
    options = {"target": 0.5, "family": family, "trials": 50, "bounds": (-50, 50)}
    results = fit("linear", "dead ~ x", {"x": x, "dead": dead}, **options)
    assert limits(results) == pytest.approx(expected, rel=1e-5)
    assert results.goodness_of_fit().statistic[0] == pytest.approx(glm.pearson_chi2, rel=1e-5)


def test_nothing_is_extrapolated_unless_the_bounds_ask():
    with pytest.warns(RangeWarning, match="wider, finite bounds"):
        within = fit("linear", "assay ~ month", STABILITY, target=95)
    assert within.summary_frame().status.iloc[0] == "above_range"
    beyond = fit("linear", "assay ~ month", STABILITY, target=95, bounds=(0, 36))
    ols = smf.ols("assay ~ month", STABILITY).fit()
    expected = fieller(ols.params, ols.cov_params(), 95, stats.t.isf(0.05, 4))
    assert limits(beyond, 0.1) == pytest.approx(expected)
    assert beyond.summary_frame().status.iloc[0] == "extrapolated"
    assert "Extrapolated" in beyond.report_table().Notes.iloc[0]
    assert "extrapolated" in beyond.methods_text()


@pytest.mark.parametrize("fraction", [0.2, 0.5, 0.9])
def test_the_logistics_limits_are_those_of_a_brute_force_profile(fraction):
    data = plate()
    results = fit("logistic", "y ~ log(dose)", data, target=fraction, relative="span")

    def squares(effective_dose):
        def residuals(p):
            midpoint = effective_dose * (1 / fraction - 1) ** (1 / p[2])
            return hill(data.dose, p[0], p[1], midpoint, p[2]) - data.y

        return 2 * optimize.least_squares(residuals, [5, 100, 1.3]).cost

    estimate, lower, upper = limits(results)
    df = len(data) - 4
    allowed = squares(estimate) * (1 + stats.t.isf(0.025, df) ** 2 / df)
    assert [squares(lower), squares(upper)] == pytest.approx([allowed] * 2, rel=1e-3)
    assert "between asymptotes" in results.report_table().columns[0]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize("logarithm", ["log", "log10"])
def test_the_logistics_parameters_are_curve_fits_in_any_unit(unit, logarithm):
    data = plate()
    expected, cov = optimize.curve_fit(hill, data.dose, data.y, [5, 100, 6, 1.3])
    results = fit("logistic", f"y ~ {logarithm}(dose)", data.assign(dose=data.dose * unit))
    table = results.curve_params.set_index("parameter")
    assert table.index.tolist() == ["bottom", "top", "midpoint", "hill_slope"]
    assert table.estimate.to_numpy() == pytest.approx(expected * [1, 1, unit, -1], rel=1e-4)
    errors = np.sqrt(np.diag(cov)) * [1, 1, unit, 1]
    assert table.std_err.to_numpy() == pytest.approx(errors, rel=1e-3)
    assert (table.ci_lower < table.estimate).all() and (table.estimate < table.ci_upper).all()


def test_a_logistic_proportion_from_none_to_all_is_the_logit_line():
    data = {"dose": [1, 2, 4, 8, 16], "dead": [2, 9, 21, 33, 45]}
    options = {"target": 0.3, "family": "binomial", "trials": 50}
    model = InverseRegression.from_formula("dead ~ log(dose)", data, **options)
    line, curve = model.fit("linear"), model.fit("logistic", fixed={"bottom": 0, "top": 1})
    assert curve.params.iloc[0] == pytest.approx(line.params.iloc[0], rel=1e-4)
    assert limits(curve) == pytest.approx(limits(line), rel=0.02)


@pytest.mark.filterwarnings("ignore::isoinverse.AssumptionWarning")
def test_groups_that_the_data_do_not_determine_get_no_precise_number():
    curves = {"whole": hill, "flat": lambda d: 100 + 0 * d, "start": lambda d: 100 - d / 10}
    data = pd.concat(plate(1, curve).assign(drug=name) for name, curve in curves.items())
    data = pd.concat([data, plate()[3:12].assign(drug="short")], ignore_index=True)
    results = fit("logistic", "y ~ log(dose)", data, target=0.5, relative="span", groups="drug")
    table = results.summary_frame().set_index("group")
    assert table.status[["whole", "short"]].tolist() == ["ok", "failed"]
    assert table.status["flat"] in ("no_trend", "at_bound")
    assert table.cut["start"] == "upper" and np.isnan(table.std_err["start"])
    assert len(results.plot().axes) == 4


def test_the_spline_catches_a_wrong_curve_and_passes_a_right_one():
    def biphasic(d):
        return 45 * d**3 / (d**3 + 0.3**3) + 55 * d**3 / (d**3 + 90**3)

    with pytest.warns(AssumptionWarning) as caught:
        wrong = fit("logistic", "y ~ log(dose)", plate(curve=biphasic), target=60)
    said = " ".join(str(warning.message) for warning in caught)
    assert "fails the test of fit" in said and "The spline, which assumes no curve" in said
    assert "lay outside" in wrong.methods_text()
    right = fit("logistic", "y ~ log(dose)", plate(), target=60)
    assert "four-parameter logistic" in right.methods_text()
    assert "did not contradict" in right.methods_text()
    keys = {text.get_text() for text in right.plot().legends[0].texts}
    assert {"logistic fit", "spline (nonparametric check)"} <= keys


def test_a_line_through_no_events_names_the_cause():
    with pytest.raises(ValueError, match="every count is zero"):
        fit(
            "linear",
            "y ~ x",
            {"x": [1, 2, 3], "y": [0, 0, 0]},
            target=2,
            family="poisson",
            direction="increasing",
        )


@pytest.mark.parametrize("method", ["linear", "logistic"])
def test_what_a_parametric_fit_lacks_is_refused_by_name(method):
    data = plate().assign(day=np.arange(len(DOSES)) % 3)
    for option in {"clusters": "day"}, {"censored": (10, None)}:
        with pytest.raises(ValueError, match=next(iter(option))):
            fit(method, "y ~ log(dose)", data, target=50, **option)
    model = InverseRegression.from_formula("y ~ log(dose)", data, target=50)
    with pytest.raises(ValueError, match="robust"):
        model.fit(method, robust=True)
    with pytest.raises(ValueError, match="run_experiment"):
        run_experiment(lambda x: x, target=0.5, bounds=(0, 1), budget=40, method=method)


def test_other_methods_have_no_parameters_and_the_spline_plans_the_next_stage():
    model = InverseRegression.from_formula("y ~ log(dose)", plate(), target=50)
    spline = model.fit("spline")
    assert spline.curve_params.empty
    pd.testing.assert_frame_equal(model.fit("logistic").next_stage(9), spline.next_stage(9))


@pytest.mark.parametrize(
    ("method", "curve"),
    [
        ("linear", lambda x: 0.1 + 0.8 * x),
        pytest.param("logistic", lambda x: expit(9 * (x - 0.5)), marks=pytest.mark.slow),
    ],
)
def test_coverage_where_the_assumed_curve_is_true(method, curve):
    design = np.repeat(np.linspace(0, 1, 8), 3)
    options = {"design": design, "noise": 0.05, "reps": 120, "rng": 0, "progress": False}
    row = simulate(curve, target=0.4, method=method, **options).iloc[0]
    assert 0.89 <= row.coverage < 1
