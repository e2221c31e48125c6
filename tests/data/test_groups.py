import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, PRECISION, model, noted, numbers, one_stage, quiet, two_stage
from numpy.testing import assert_allclose

from isoinverse import AssumptionWarning, InverseRegression, RangeWarning

PARTS = {"b": two_stage(seed=1), "a": two_stage(seed=2).eval("y = 0.7 - y").eval("x = 3 * x")}
DATA = pd.concat([part.assign(kind=label) for label, part in PARTS.items()]).sample(
    frac=1, random_state=0
)


@pytest.mark.parametrize("method", METHODS)
def test_each_group_gets_what_it_would_get_alone(method):
    results = quiet(model(DATA, groups="kind").fit, method, rng=0)
    frame, design = results.summary_frame(), results.next_stage(6)
    assert list(frame.index) == ["x[y=0.35, kind=a]", "x[y=0.35, kind=b]"]
    for label, part in PARTS.items():
        alone = quiet(model(part).fit, method, rng=0)
        row = frame[frame["group"] == label]
        found = row[["estimate", "ci_lower", "ci_upper"]].iloc[0]
        assert_allclose(found, numbers(alone), rtol=PRECISION.get(method, 1e-7))
        assert_allclose(design["x"][design["kind"] == label], alone.next_stage(6)["x"])
        assert_allclose(
            results.fittedvalues[DATA["kind"] == label].sort_index(), alone.fittedvalues
        )
    assert_allclose(results.predict(DATA), results.fittedvalues)


def test_hopeless_groups_do_not_stop_the_rest():
    good = one_stage()
    parts = {
        "flat": good.assign(y=1),
        "good": good,
        "low": good.eval("y = y / 9"),
        "tiny": good[:2],
    }
    data = pd.concat([part.assign(g=label) for label, part in parts.items()])
    with pytest.warns((AssumptionWarning, RangeWarning)):
        results = model(data, groups="g").fit()
    assert results.summary_frame()["status"].tolist() == ["failed", "ok", "above_range", "failed"]
    assert results.params.iloc[1] == model(good).fit().params.iloc[0]
    assert noted(results, "g=tiny]: Not fitted: 'x' has 2 distinct")
    assert results.next_stage(4)["g"].value_counts().to_dict() == dict.fromkeys(parts, 4)
    assert results.fittedvalues.isna().sum() == 52
    assert "failed" in str(results.summary())
    assert (len(results.plot().axes), len(results.plot_diagnostics().axes)) == (4, 12)


def test_when_every_group_fails():
    with pytest.raises(ValueError, match="no group can be fitted.*second stage"):
        model(DATA.query("stage == 1"), groups="kind").fit("tsp")


def test_many_groups_give_few_warnings():
    data = pd.concat([one_stage(n=20, seed=g).eval(f"x = x + {g}").assign(g=g) for g in range(40)])
    with pytest.warns((RangeWarning, AssumptionWarning)) as caught:
        results = InverseRegression(data["y"], data["x"], target=9, groups=data["g"]).fit()
    assert sum(warning.category is RangeWarning for warning in caught) == 1
    assert sum("does not reach" in note for note in results.notes) == 1
    assert (results.summary_frame()["status"] == "above_range").all()
    assert [ax.get_title() for ax in results.plot(groups=[7, 3]).axes] == ["g = 7", "g = 3"]


def test_labels():
    ordered = DATA.astype({"kind": pd.CategoricalDtype(["b", "unused", "a"])})
    assert quiet(model(ordered, groups="kind").fit).summary_frame()["group"].tolist() == ["b", "a"]
    gaps = DATA.assign(kind=np.r_[[None, " "], DATA["kind"].to_numpy(object)[2:]])
    assert quiet(model(gaps, groups="kind").fit).nobs == 198
    with pytest.raises(ValueError, match="stray spaces"):
        model(DATA.assign(kind=["a", "a "] * 100), groups="kind")
    with pytest.raises(ValueError, match="'c', which is not a group"):
        quiet(model(DATA, groups="kind").fit).predict({"x": [0.5], "kind": ["c"]})
