"""Filling the kernels' cache from other processes.

A kernel that was just compiled can differ from its cached self in the last bit. Results of several
processes are equal bit for bit only if none of them had to compile.
"""

import subprocess
import sys

from tofcore.errors import InputError


def fill_cache(*topics: str) -> None:
    """Compile the kernels of `report`, `simulator` or `fit`, side by side, if they need it."""
    children = [subprocess.Popen([sys.executable, "-P", "-m", __name__, one]) for one in topics]
    try:
        if any(child.wait() for child in children):
            raise InputError("the kernels could not be compiled; see the log above")
    finally:
        for child in children:
            child.kill()
            child.wait()


def _use_kernels(topic: str) -> None:
    import numpy as np

    from processors import Settings, analyze
    from processors.detect import DetectProcessor
    from processors.posterior import FitRequest, fit_posteriors
    from sim import simulate_lines
    from tofcore import Spectrum, load_instrument

    counts = np.zeros(8192, np.int64)
    counts[5604:5609] = 20, 150, 300, 150, 20
    spectrum = Spectrum(counts, load_instrument("cosima").replace(bins=counts.size), 1000)
    if topic == "report":
        DetectProcessor.prepare(Settings())
        analyze(spectrum)
    elif topic == "fit":
        fit_posteriors(spectrum, FitRequest(mass=1.0, steps=1000), Settings())
    else:
        exposure = simulate_lines({"H": 0.1}, shots=100)
        exposure.spectrum()
        list(exposure.frames(50))


if __name__ == "__main__":
    _use_kernels(sys.argv[1])
