"""Each check sees its fault, and its cure gives an interval that covers."""

import numpy as np
import pandas as pd
import pytest
from helpers import DOSES, assay, covers, hill, noted, one_stage, plate, quiet, stacked
from scipy import special

from isoinverse import run_experiment


def warning(results):
    return results.summary_frame()["warning"].iloc[0]


def share(studies, answer):
    return np.mean([covers(results, answer) for results in studies])


def ramp(seed):
    x, draws = np.linspace(0, 1, 400), np.random.default_rng(seed).normal(size=407)
    return pd.DataFrame({"x": x, "y": x + np.convolve(draws, np.full(8, 0.03), "valid")})


def test_serial_correlation_and_its_two_cures():
    sets = [ramp(seed) for seed in range(40)]
    assert all("serially correlated" in warning(assay(data, 0.5, "y ~ x")) for data in sets[:10])
    thinned = [assay(data[::8], 0.5, "y ~ x") for data in sets]
    blocks = [assay(data, 0.5, "y ~ x", clusters=data.index // 40) for data in sets]
    assert min(share(thinned, 0.5), share(blocks, 0.5)) >= 0.85


def test_a_drift_shows_in_the_order_of_the_rows():
    data = plate(replicates=6).sample(frac=1, random_state=0, ignore_index=True)
    assert "order of the rows" in warning(assay(data.assign(y=data["y"] + data.index / 3)))


def bursts(seed):
    """Twenty batches at each x. Every event of the batch is counted thirty times."""
    x = np.repeat(np.linspace(0, 1, 5), 20)
    frames = np.random.default_rng(seed).poisson(10 * np.exp(2 * x))
    return pd.DataFrame({"x": x, "y": 30 * frames, "frames": frames})


@pytest.mark.slow
def test_large_counts_are_widened_or_noted_and_batches_as_rows_cover():
    options, target = {"family": "poisson"}, 300 * np.e
    totals = [bursts(seed).groupby("x", as_index=False).sum() for seed in range(40)]
    summed = [assay(data, 20 * target, "y ~ x", **options) for data in totals]
    assert sum(noted(results, "overdispers") for results in summed) >= 36
    rows = [assay(bursts(seed), target, "y ~ x", **options) for seed in range(40)]
    frames = [assay(data, 20 * target / 30, "frames ~ x", **options) for data in totals]
    assert min(share(rows, 0.5), share(frames, 0.5)) >= 0.87


@pytest.mark.parametrize("noise", [0, 0.05])
def test_identical_repeats_get_a_note_and_no_warning(noise):
    results = run_experiment(
        lambda x, rng: rng.normal(x * x, noise), target=0.3, bounds=(0, 1), width=0.05, budget=200,
        progress=False, rng=0,
    )  # fmt: skip
    assert noted(results, "randomness from rng") == (noise == 0)


def rare(seed):
    x, rng = np.repeat(np.linspace(0, 1, 6), 150), np.random.default_rng(seed)
    return {"x": x, "y": (rng.random(900) < 0.05 + 0.3 * x) * rng.exponential(10, 900)}


def test_skewness_is_not_called_outliers():
    plain = [assay(rare(seed), 2, "y ~ x") for seed in range(20)]
    assert not any(noted(results, "robust=True") for results in plain)
    assert share(plain, 0.5) >= 0.85
    assert "skewed" in warning(assay(rare(0), 2, "y ~ x", fit={"robust": True}))


def series(seed):
    time, rng = np.tile(np.arange(7.0), 4), np.random.default_rng(seed)
    data = pd.DataFrame({"x": time, "raw": rng.normal(7 - time, 0.3), "run": np.arange(28) // 7})
    return data.assign(y=data.groupby("run")["raw"].transform("first") - data["raw"])


def test_series_normalised_by_their_first_reading_and_the_two_cures():
    sets = [series(seed) for seed in range(40)]
    assert "normalised by its own first" in warning(assay(sets[0], 3, "y ~ x"))
    raw = [assay(data, 3, "raw ~ x", relative="difference") for data in sets]
    clustered = [assay(data, 3, "y ~ x", clusters="run") for data in sets]
    assert min(share(raw, 3), share(clustered, 3)) >= 0.87 and not warning(clustered[0])


def test_yes_and_no_name_the_family_and_keep_the_one_given():
    x = np.repeat(np.arange(6.0), 20)
    data = {"x": x, "y": np.random.default_rng(0).random(120) < special.expit(x - 2)}
    results = assay(data, 0.9, "y ~ x")
    assert 'family="binomial"' in warning(results) and "gaussian" in str(results.summary())
    assert covers(assay(data, 0.9, "y ~ x", family="binomial"), 2 + special.logit(0.9))


def test_a_share_of_a_logarithm_names_the_difference():
    day = np.repeat(np.arange(0.0, 40, 5), 3)
    data = {
        "day": day,
        "y": 80 * 0.5 ** (day / 12) * np.random.default_rng(1).lognormal(0, 0.1, 24),
    }
    assert "difference" in warning(assay(data, 0.5, "log(y) ~ day", relative="control"))
    assert covers(assay(data, np.log(2), "log(y) ~ day", relative="difference"), 12)


def test_controls_that_match_the_highest_x_name_the_start():
    data = stacked([plate(seed=2, g="serum"), plate(seed=1, g="blank")[-3:].assign(dose=np.nan)])
    options = {"relative": "difference", "groups": "g", "control_group": "blank"}
    assert 'start="highest"' in warning(assay(data, 45, **options))
    assert covers(assay(data, 45, start="highest", **options), 20)


def test_a_hook_names_subset():
    data = plate(lambda dose: hill(dose) + 50 * (dose == DOSES[-1]), seed=2)
    assert "subset=" in warning(assay(data))
    assert covers(assay(data, subset=data["dose"] < DOSES[-1]), 20)


@pytest.mark.parametrize("cell", ["12.3 \u00b1 1.2", "12.3 (1.2)", "12.3+/-1.2"])
def test_a_mean_with_its_sd_names_the_options(cell):
    with pytest.raises(ValueError, match="sd=.*replicates="):
        assay(plate().assign(y=cell))


def test_a_proportion_that_is_never_reached_is_not_called_a_percentage():
    data = plate(lambda dose: 0.3 * (1 - hill(dose) / 100), sd=0.01)
    assert not noted(assay(data, 0.5), "percentage") and noted(assay(data, 20), "percentage")


@pytest.mark.parametrize("kind", ["plate", "one well, constant CV", "a long sweep"])
@pytest.mark.slow
def test_clean_data_seldom_warn(kind):
    def fitted(seed):
        if kind == "a long sweep":
            return assay(one_stage(n=200, seed=seed), 0.35, "y ~ x", fit={"method": "spline"})
        if kind == "plate":
            return assay(plate(controls=3, seed=seed))
        dose = 2.5 ** np.arange(-4, 7)
        return assay(
            {"dose": dose, "y": hill(dose) * np.random.default_rng(seed).gamma(100, 0.01, 11)}
        )

    assert sum(bool(warning(quiet(fitted, seed))) for seed in range(100)) <= 5


def test_coarse_rounding_is_not_taken_for_a_limit():
    """The noise is smallest at the floor, so rounded readings tie there by chance."""
    x, warned = np.linspace(0, 1, 8).repeat(3), 0
    mean = 0.05 + special.expit(14 * x - 9)
    for rng in map(np.random.default_rng, range(40)):
        y = 0.04 * np.round(rng.normal(mean, 0.055 * np.sqrt(mean)) / 0.04)
        warned += noted(assay({"x": x, "y": y}, 0.5, "y ~ x"), "readings tie")
    assert warned <= 2


@pytest.mark.slow
def test_single_noisy_wells_on_a_plateau_are_seldom_a_hook():
    x, warned = np.linspace(-4, 4, 9), 0
    for rng in map(np.random.default_rng, range(100)):
        y = 100 * special.expit(-1.3 * (x - rng.uniform(-2, 2))) * rng.lognormal(0, 0.2, 9)
        warned += noted(assay({"x": x, "y": y}, 50, "y ~ x"), "not monotone")
    assert warned <= 7
