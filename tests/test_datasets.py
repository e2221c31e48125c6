import numpy as np
import pytest

from isoinverse import datasets


def test_delay_passes_10_and_15_between_loads_07_and_09():
    rng = np.random.default_rng(0)
    means = [
        np.mean([datasets.queue_delay(load, rng) for _ in range(40)]) for load in (0.3, 0.7, 0.9)
    ]
    assert means[0] < means[1] < 10 < 15 < means[2]


def test_an_almost_empty_queue_waits_for_one_service():
    # A lone job is served in a step unless its Poisson capacity is zero; the two states persist
    # with chance 0.8, so the expected waits w solve w = 1 + diag(exp(-rate)) P w.
    stay = np.diag(np.exp([-1.8, -0.6])) @ np.array([[0.8, 0.2], [0.2, 0.8]])
    expected = np.linalg.solve(np.eye(2) - stay, np.ones(2)).mean()
    assert datasets.queue_delay(0.005, rng=0, steps=400_000) == pytest.approx(expected, rel=0.05)


def test_the_recorded_experiment_is_from_the_simulator():
    first, rng = datasets.load_queue().query("stage == 1"), np.random.default_rng(2011)
    again = [datasets.queue_delay(load, rng) for load in first["load"]]
    assert again == pytest.approx(first["delay"].tolist(), abs=1e-4)
