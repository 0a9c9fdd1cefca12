"""What tests build their inputs with."""

import json
import subprocess
import sys
import time

import numpy as np
from scipy.special import ndtr
from typer.testing import CliRunner

from tofcore import Spectrum, ion_mz, load_instrument

COSIMA = load_instrument("cosima")
QUICKLOOK = [sys.executable, "-m", "quicklook"]


def poisson_spectrum(lines=(), background_per_bin=0.0, seed=0, instrument=COSIMA, **facts):
    """Gaussian lines, `{formula or m/z: counts}`, with Poisson noise and no dead time."""
    facts = {"shots": 360_000, "polarity": "positive", "origin": "simulated"} | facts
    expected = np.full(instrument.bins, float(background_per_bin))
    for line, counts in dict(lines).items():
        mz = ion_mz(line, facts["polarity"] or "positive") if isinstance(line, str) else line
        centre = instrument.calibration.time_bins(mz)
        sigma = instrument.fwhm_bins_at(centre) / 2.3548200450309493
        near = np.arange(int(centre - 8 * sigma), int(centre + 8 * sigma) + 2)
        edges = np.append(near, near[-1] + 1) - 0.5
        expected[near] += counts * np.diff(ndtr((edges - centre) / sigma))
    counts = np.random.default_rng(seed).poisson(expected)
    return Spectrum(counts, instrument.replace(dead_time_ns=0.0), **facts)


def quicklook(*arguments, code=0, **options):
    """Run the command in a process of its own, and check its exit code."""
    done = subprocess.run(
        [*QUICKLOOK, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def invoke(*arguments, code=0):
    """Run the command in this process, where bad input is raised, and return what it printed."""
    from quicklook.cli.app import app

    done = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stdout


def quicklook_json(*arguments, **options):
    """Run the command with `--json` and return the objects that it prints."""
    return [
        json.loads(line) for line in quicklook(*arguments, "--json", **options).stdout.splitlines()
    ]


def wait_until(condition, timeout_s=60.0):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value
