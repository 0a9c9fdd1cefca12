"""COSIMA's onboard peak list, from a whole spectrum or kept up frame by frame."""

from typing import Any

import numpy as np

from processors.interface import Context, Data, Processor
from processors.self_calibration import CalibrationFit, LiveCalibration, is_coarse, self_calibrate
from processors.settings import Settings
from processors.watch_list import WatchList
from tofcore import Calibration, Instrument, PeakList, Spectrum, load_instrument
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES

_TOO_COARSE = (
    "the bins are too coarse for the organic/inorganic split to mean anything: "
    "add the two for the sum at each integer mass"
)


def make_peak_list(spectrum: Spectrum, calibration: Calibration) -> PeakList:
    """Sum the bins into the 330 rows. Each bin goes whole to the row that holds its centre."""
    return _as_peak_list(_sum_rows(spectrum.counts, _first_bins(spectrum.instrument, calibration)))


class PeakListProcessor(Processor):
    """Publishes the mass scale, the peak list on that scale, and the watch list."""

    kind = "peak-list"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Check the user's lines and watch list, and compile the watch list's fit, on a blank."""
        instrument = load_instrument("cosima")
        blank = Spectrum(np.zeros(instrument.bins, dtype=np.int64), instrument, shots=1)
        WatchList(settings.watch_ions).measure(blank, self_calibrate(blank, settings))

    def start(self, context: Context) -> None:
        self._live = LiveCalibration()
        self._watch_list = WatchList(context.settings.watch_ions)
        self._fit: CalibrationFit | None = None

    def update(self, context: Context) -> Data:
        """Add the new counts to their rows; sum all bins again only when the scale moves."""
        fit = self._live.fit(context)
        if fit is not self._fit:
            self._sum_again(context.spectrum, fit)
        elif fit.calibration is not None:
            rows = np.searchsorted(self._first_bins, context.new_bins, side="right")
            np.add.at(self._sums, rows, context.new_counts)
        return self._product(self._watch_list.follow(context.spectrum, fit))

    def finish(self, context: Context) -> Data:
        fit = self_calibrate(context.spectrum, context.settings)
        self._sum_again(context.spectrum, fit)
        return self._product(self._watch_list.measure(context.spectrum, fit))

    def _sum_again(self, spectrum: Spectrum, fit: CalibrationFit) -> None:
        self._fit, self._section = fit, fit.as_dict()
        self._warnings = list(fit.warnings)
        if fit.calibration is not None:
            self._first_bins = _first_bins(spectrum.instrument, fit.calibration)
            self._sums = _sum_rows(spectrum.counts, self._first_bins)
            self._warnings += [_TOO_COARSE] if is_coarse(fit.calibration) else []

    def _product(self, watch: list[dict[str, Any]]) -> Data:
        product = {
            "calibration": self._section,
            "peak_list": _as_peak_list(self._sums).as_dict() if self._section else None,
            "warnings": self._warnings + self._watch_list.warnings,
        }
        return product | {"watch": watch} if watch else product


def _first_bins(instrument: Instrument, calibration: Calibration) -> np.ndarray:
    """Return the first bin of each sum: below and above each mass in turn, then the totals."""
    masses = np.arange(1.0, INTEGER_MASSES + 1)
    halves = np.column_stack([masses - 0.5, masses * (1 + instrument.split_slope)])
    edges = np.concatenate([halves.ravel(), HIGH_MASS_EDGES])
    # Rounding decides a centre that lies on an edge, so let the scale itself say which side.
    nearest = np.rint(calibration.time_bins(edges))
    first = nearest + (calibration.mz(nearest) < edges)
    return np.clip(first, 0, instrument.bins).astype(np.int64)


def _sum_rows(counts: np.ndarray, first_bins: np.ndarray) -> np.ndarray:
    """Return the counts before the first of `first_bins`, then from each to the next."""
    starts = np.concatenate([[0], first_bins])
    has_bins = np.diff(starts, append=counts.size) > 0
    sums = np.zeros(starts.size, dtype=np.result_type(counts.dtype, np.int64))
    sums[has_bins] = np.add.reduceat(counts, starts[has_bins], dtype=sums.dtype)
    return sums


def _as_peak_list(sums: np.ndarray) -> PeakList:
    halves, high_mass = np.split(sums[1:], [2 * INTEGER_MASSES])
    return PeakList(halves[0::2], halves[1::2], high_mass, sums[0].item())
