import numpy as np
import pytest
import report_study
from helpers import NUMBERS, assay, hill, model, plate, quiet, stacked, two_stage, width


def test_the_ratio_on_a_hill_curve_is_81_to_the_power_of_one_over_its_slope():
    results = assay(plate(sd=1, replicates=6), hill(20 * 9 ** (np.array([-1, 1]) / 1.3)))
    row = results.compare_targets().iloc[0]
    assert row["estimate"] == pytest.approx(results.params.iloc[1] / results.params.iloc[0])
    assert row["ci_lower"] < 81 ** (1 / 1.3) < row["ci_upper"]


def test_close_targets_err_together_so_their_distance_is_precise():
    fits = [assay(plate(seed=seed), [55, 54]) for seed in range(20)]
    rows = stacked(fit.compare_targets(55, scale="difference") for fit in fits)
    truth = 20 * (46 / 44) ** (1 / 1.3) - 20
    assert np.sum((rows["ci_lower"] < truth) & (truth < rows["ci_upper"])) >= 17
    assert (rows["ci_upper"] - rows["ci_lower"] < [width(fit) / 5 for fit in fits]).all()


def test_plates_that_differ_in_potency_agree_on_the_steepness():
    data = stacked(
        plate(lambda dose, m=middle: hill(dose, m), sd=1, seed=day, day=day)
        for day, middle in enumerate([14, 17, 20, 24, 28])
    )
    results = assay(data, [77.5, 32.5], clusters="day")
    _, lower, upper = results.compare_targets()[NUMBERS].iloc[0]
    own = results.conf_int()
    assert lower < 9 ** (1 / 1.3) < upper
    assert upper / lower < (own[1] / own[0]).min()


def test_each_group_has_its_own_pairs():
    results = assay(stacked([plate(g="a"), plate(seed=1, g="b")]), [30, 55, 80], groups="g")
    assert len(results.compare_targets()) == 6
    found = results.compare_targets(55)[["group", "target", "reference"]]
    assert found.to_numpy().tolist() == [[g, t, 55] for g in "ab" for t in (30, 80)]


def test_a_target_out_of_reach_leaves_the_contrast_open():
    row = quiet(assay(plate(), [55, 2]).compare_targets).iloc[0]
    assert (row["status"], row["cut"], row["ci_upper"]) == ("above_range", "upper", np.inf)


def test_refusals():
    with pytest.raises(ValueError, match="two targets"):
        assay(plate()).compare_targets()
    with pytest.raises(ValueError, match="reference=50 is not a target"):
        assay(plate(), [30, 55]).compare_targets(50)
    with pytest.raises(ValueError, match="spline"):
        quiet(model(two_stage().head(50), [0.2, 0.5]).fit, "osp").compare_targets()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_coverage(family):
    assert np.mean([report_study.contrast_covers(seed, family) for seed in range(200)]) >= 0.92
