"""Users' files in, standard files out. A format is one module here and one line in `registry`."""

from tofcore.formats.options import ReadOptions
from tofcore.formats.registry import read_spectrum, write_spectrum
from tofcore.formats.views import Measurement, PeakListFile, read_measurement, read_measurements

__all__ = [
    "Measurement",
    "PeakListFile",
    "ReadOptions",
    "read_measurement",
    "read_measurements",
    "read_spectrum",
    "write_spectrum",
]
