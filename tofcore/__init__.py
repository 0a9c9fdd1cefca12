"""The vocabulary: instrument profiles, mass scales, spectra, ion masses and file formats."""

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.formats import read_spectrum, write_spectrum
from tofcore.instrument import Instrument, load_instrument
from tofcore.ions import ion_mz
from tofcore.peak_list import PeakList
from tofcore.spectrum import Position, Spectrum
from tofcore.version import __version__

__all__ = [
    "Calibration",
    "InputError",
    "Instrument",
    "PeakList",
    "Position",
    "Spectrum",
    "__version__",
    "ion_mz",
    "load_instrument",
    "read_spectrum",
    "write_spectrum",
]
