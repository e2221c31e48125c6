import gc
from pathlib import Path

import matplotlib.pyplot
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)


def pytest_configure(config):
    """A run that includes the slow tests also tries more examples of each property."""
    examples = 12 if config.getoption("markexpr") == "not slow" else 25
    settings.register_profile("sized", settings.get_profile("seeded"), max_examples=examples)
    settings.load_profile("sized")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all the imported libraries


@pytest.fixture
def reference():
    return pd.read_csv(Path(__file__).parent / "fixtures" / "two_stage.csv")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")
