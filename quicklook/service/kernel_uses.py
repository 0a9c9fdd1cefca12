"""Small pieces of work that, between them, call every kernel. Run this with the name of one."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tofcore import Spectrum


def _lines() -> None:
    from processors import Settings
    from processors.analysis import Analysis
    from processors.detect import DetectProcessor

    DetectProcessor.prepare(Settings())
    _ = Analysis(_one_line()).detection


def _mixture() -> None:
    from processors import Settings
    from processors.mixture import MixtureProcessor

    MixtureProcessor.prepare(Settings())


def _simulator() -> None:
    from sim import simulate_lines

    for exposure in (simulate_lines({"H": 0.1}, 100, recovery_ns=ns) for ns in (0.0, 2.0)):
        exposure.spectrum()
        list(exposure.frames(50))


def _telemetry() -> None:
    from processors import Settings
    from processors.telemetry import TelemetryProcessor

    TelemetryProcessor.prepare(Settings())


def _posteriors() -> None:
    from processors import Settings
    from processors.posterior import FitRequest, fit_posteriors

    fit_posteriors(_one_line(), FitRequest(mass=1.0, steps=1000), Settings())


def _one_line() -> "Spectrum":
    import numpy as np

    from tofcore import Spectrum, load_instrument

    counts = np.zeros(8192, np.int64)
    counts[5604:5609] = 20, 150, 300, 150, 20
    return Spectrum(counts, load_instrument("cosima").replace(bins=counts.size), 1000)


USES = {
    "lines": _lines,
    "mixture": _mixture,
    "simulator": _simulator,
    "telemetry": _telemetry,
    "posteriors": _posteriors,
}

if __name__ == "__main__":
    USES[sys.argv[1]]()
