"""Unsteady exposures, from the simulator or drawn here without it."""

import numpy as np

from processors import Settings
from processors.analysis import Analysis
from processors.report import products_of, report_on
from sim import simulate_lines
from tests.builders import COSIMA
from tofcore import Spectrum
from tofcore.measurement import Measurement
from tofcore.spectrum import Frame
from tofcore.timeline import slice_frames

SHORT = COSIMA.replace(bins=24_000)
LINES = {"H": 0.02, "CH3": 0.01, "Na": 0.03, "25Mg": 0.05, "Al": 0.01, "C2H3": 0.02, "Si": 0.06}
LINES |= {"C2H4": 0.01, "C3H5": 0.02, "Fe": 0.04, "SiC3H9": 0.02, "In": 0.03}


def exposure(mg=0.4, shots=100_000, seed=1, instrument=SHORT, **keys):
    keys = {"background_per_shot": 0.005} | keys
    return simulate_lines(LINES | {"24Mg": mg}, shots, seed, instrument, **keys)


def measured(frames, instrument=SHORT, **facts):
    slices = slice_frames(frames)
    shots = int(slices.tally.clock[-1]) if slices.tally.knows_shots else None
    spectrum = Spectrum(slices.histogram(instrument.bins), instrument, shots, **facts)
    return Measurement.of(spectrum, slices=slices)


def monitored(measurement, **settings):
    """The report with only the monitor's sections."""
    analysis = Analysis(measurement, Settings(**settings))
    return report_on(analysis, products=products_of(analysis, ["monitor"]))


def alarms(measurement, **settings):
    return [(one.kind, *one.span) for one in monitored(measurement, **settings).alarms]


def kinds(measurement, **settings):
    return sorted(kind for kind, *_ in alarms(measurement, **settings))


def drawn_frames(counts, shots=200, seed=0):
    """Frames with a row of expected counts each, in lines 100 bins apart and with no dead time."""
    shape = np.array([0.06, 0.24, 0.4, 0.24, 0.06])
    found = np.random.default_rng(seed).poisson(np.asarray(counts)[..., None] * shape)
    bins = (5000 + 100 * np.arange(found.shape[1])[:, None] + np.arange(5)).ravel()
    return [Frame(shots, bins[row > 0], row[row > 0]) for row in found.reshape(len(found), -1)]
