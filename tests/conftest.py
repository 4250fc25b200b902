import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

import ivrand
from tests.trials import STAR, make_trial

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("IVRAND_TEST_DATA")
    if not folder:
        pytest.skip("IVRAND_TEST_DATA does not point at the public trials")
    return Path(folder)


@pytest.fixture(scope="session")
def star(public_data):
    data = pd.read_stata(public_data / "star.dta")
    data = data.dropna(subset=["hcom", "goodstanding_year1"])
    choice = data["chooseUTM"].astype(float)
    data = data.assign(z=1 - data["control"], chooseUTM=choice.fillna(choice.mean()))
    return ivrand.iv(STAR, data)


@pytest.fixture
def vitamin_a():
    counts = ivrand.datasets.vitamin_a()
    return ivrand.iv("died ~ received | assigned", counts, freq_weights="count")


@pytest.fixture
def data():
    return make_trial()
