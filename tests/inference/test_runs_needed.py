import pytest
from helpers import model, one_stage, quadratic, quiet
from planning_study import width_reached


@pytest.mark.slow
@pytest.mark.parametrize("method", ["osp", "pbtsp", "lr", "spline"])
@pytest.mark.parametrize("share", [0.5, 0.25])
def test_the_median_width_reached_is_the_one_asked_for(method, share):
    assert width_reached(quadratic, 0.5, 0.1, method, share, reps=60) == pytest.approx(1, abs=0.2)


def test_it_follows_the_units_and_the_level():
    pilot = model(one_stage()).fit()
    assert model(one_stage().eval("x = 1e3 * x")).fit().runs_needed(30) == pilot.runs_needed(0.03)
    assert (
        pilot.runs_needed(0.03, alpha=0.01) > pilot.runs_needed(0.03) > pilot.runs_needed(0.9) == 0
    )


def test_several_targets_give_a_series_for_next_stage():
    pilot = quiet(model(one_stage(), [0.2, 0.8, 9]).fit)
    needed = pilot.runs_needed(0.04)
    assert needed.isna().tolist() == [False, False, True]
    sizes = pilot.next_stage(needed.fillna(0)).groupby("aimed_at").size()
    assert sizes.tolist() == needed.dropna().tolist()
    with pytest.raises(ValueError, match="does not reach the target"):
        quiet(model(one_stage(), 9).fit).runs_needed(0.1)
