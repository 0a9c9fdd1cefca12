"""Exposures on flawed detectors."""

from dataclasses import replace

from sim import simulate_lines
from tests.builders import COSIMA

LINES = {"24Mg": 1.0, "25Mg": 0.127, "26Mg": 0.139, "28Si": 0.1, "40Ca": 0.05, "56Fe": 0.05}
ECHO = [{"delay_bins": 12.3, "share": 0.01}]
WIDE = COSIMA.replace(fwhm_bins=24.0)


def exposure(shots=120_000, seed=1, instrument=COSIMA, lines=LINES, **keys):
    keys = {"single_ions": True, "background_per_shot": 0.01} | keys
    return simulate_lines(lines, shots, seed, instrument, **keys)


def told(measurement, **profile):
    """The same ions, with another profile."""
    spectrum = measurement.spectrum
    spectrum = replace(spectrum, instrument=spectrum.instrument.replace(**profile))
    return replace(measurement, conditions=spectrum, spectrum=spectrum)


def peak_at(report, formula):
    return next(peak for peak in report.peaks if peak.name == formula)


def kinds(notes):
    return {one.kind for one in notes}
