import numpy as np
import pytest
from helpers import assay, covers, noted, numbers, plate, width
from numpy.testing import assert_allclose

ROBUST = {"robust": True}


def spoilt(**options):
    data = plate(**options)
    data.loc[[4, 13], "y"] += [-70, 45]
    return data


def test_bad_wells_are_as_good_as_dropped():
    results = assay(spoilt(), fit=ROBUST)
    assert_allclose(numbers(results), numbers(assay(plate().drop([4, 13]))), rtol=0.01)
    assert not covers(results, numbers(assay(spoilt()))[0])


def test_the_summary_and_the_plot_mark_them():
    results = assay(spoilt(), fit=ROBUST)
    assert noted(results, "Set aside") and noted(results, "4, 13")
    (crosses,) = (x for x in results.plot().axes[0].lines if x.get_label() == "set aside")
    assert_allclose(crosses.get_xydata(), spoilt().loc[[4, 13]])
    assert len(results.resid) == 24 and results.summary_frame()["nobs"].iloc[0] == 22


@pytest.mark.slow
def test_clean_data_lose_little():
    plates = [plate(seed=seed) for seed in range(60)]
    ratios = np.array([width(assay(data, fit=ROBUST)) / width(assay(data)) for data in plates])
    assert np.mean(ratios == 1) > 0.85 and 0.95 < ratios.mean() < 1.02


def test_one_bad_batch_of_counts():
    data = {"dose": np.repeat([1, 2, 4, 8, 16], 3)}
    data["y"] = [2, 3, 1, 8, 39, 9, 19, 22, 20, 31, 33, 30, 38, 39, 37]
    results = assay(data, 0.5, family="binomial", trials=40, fit=ROBUST)
    assert noted(results, "row 4") and abs(numbers(results)[0] - 4) < 0.3


def test_it_belongs_to_the_spline():
    with pytest.raises(ValueError, match="robust belongs to the spline"):
        assay(plate(), fit=ROBUST | {"method": "lr"})


def test_exact_replicates_that_rise_and_fall_are_fitted_with_a_warning():
    data = {"x": np.repeat([0, 1, 2], 5), "y": np.repeat([0.0, 1.0, 0.0], 5)}
    results = assay(data, 0.4, "y ~ x", fit={"robust": True})
    assert results.summary_frame()["warning"].iloc[0] and numbers(results)[1] < 1
