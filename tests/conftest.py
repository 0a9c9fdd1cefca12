import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and so would every process that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_sessionstart(session):
    """Compile once before the workers start, and not in each of them and their processes."""
    if session.config.getoption("numprocesses", None) and not os.getenv("PYTEST_XDIST_WORKER"):
        from quicklook.service.warm_up import fill_cache

        fill_cache()


@pytest.fixture(scope="session")
def shared():
    """The folder of real measurements and the benchmark scenario, beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip(f"the real measurements are not in {SHARED / 'data'}")
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report
