import pytest

from processors.analysis import Analysis
from processors.telemetry.ladder import Ladder
from sim import simulate_material


@pytest.fixture(scope="session")
def spectrum():
    return simulate_material("olivine", 20_000, seed=4).spectrum()


@pytest.fixture(scope="session")
def ladder(spectrum):
    return Ladder(Analysis(spectrum))
