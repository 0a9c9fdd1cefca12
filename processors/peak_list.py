"""COSIMA's onboard peak list, from a whole spectrum or kept up frame by frame."""

import numpy as np

from processors.analysis import Analysis
from processors.interface import Context, Data, Processor
from processors.isotopes.readings import ratios_of
from processors.results.record import as_product
from processors.self_calibration import CalibrationFit, LiveCalibration, is_coarse
from processors.settings import Settings
from processors.watch_list import WATCH_EVENT, WatchList, added_ions, parse_watched
from tofcore import Calibration, Instrument, PeakList, Spectrum, load_instrument
from tofcore.caveat import Caveat
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES

_TOO_COARSE = Caveat(
    "coarse_bins",
    "the bins are too coarse for the organic/inorganic split to mean anything: "
    "add the two for the sum at each integer mass",
)
_WATCH_GROWTH = 1.4


def make_peak_list(spectrum: Spectrum, calibration: Calibration) -> PeakList:
    """Sum the bins into the 330 rows. Each bin goes whole to the row that holds its centre."""
    return _as_peak_list(_sum_rows(spectrum.counts, _first_bins(spectrum.instrument, calibration)))


class _Readings:
    """The watch list and the ratios, which take a whole analysis."""

    def __init__(self, analysis: Analysis, added: tuple[str, ...] | None = None) -> None:
        self.added, self.watched = added, WatchList(analysis, added or ())
        self.ratios, caveats = ratios_of(analysis)
        self.caveats = [*self.watched.caveats, *caveats]


class PeakListProcessor(Processor):
    """Publishes the mass scale, the peak list on that scale, the watch list and the ratios."""

    kind = "peak-list"
    heeds = (WATCH_EVENT,)

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Check the user's lines and watch list, and compile the watch list's fit, on a blank."""
        instrument = load_instrument("cosima")
        blank = Spectrum(np.zeros(instrument.bins, dtype=np.int64), instrument, shots=1)
        analysis = Analysis(blank, settings)
        _product(analysis.scale, analysis.peak_list, _Readings(analysis), blank.shots)

    def start(self, context: Context) -> None:
        parse_watched(context.settings.watch_ions)
        self._live = LiveCalibration()
        self._fit: CalibrationFit | None = None
        self._watch_due = -1.0
        self._readings: _Readings

    def update(self, context: Context) -> Data:
        """Add the new counts to their rows; sum all bins again only when the scale moves."""
        fit, spectrum = self._live.fit(context), context.spectrum
        if fit is not self._fit:
            self._fit, self._section = fit, fit.as_dict()
            if fit.calibration:
                self._first_bins = _first_bins(spectrum.instrument, fit.calibration)
                self._sums = _sum_rows(spectrum.counts, self._first_bins)
        elif fit.calibration:
            rows = np.searchsorted(self._first_bins, context.new_bins, side="right")
            np.add.at(self._sums, rows, context.new_counts)
        progress, added = spectrum.shots or context.frame, added_ions(context.exposure)
        is_due = progress > self._watch_due or added != self._readings.added
        if is_due or self._readings.watched.seems_reached(spectrum.shots):
            has_ions = context.exposure and context.exposure.has_ions
            analysis = context.analysis_in_time if has_ions else context.analysis
            self._readings = _Readings(analysis, added)
            self._watch_due = progress * _WATCH_GROWTH
        listed = _as_peak_list(self._sums) if fit.calibration else None
        return _product(fit, listed, self._readings, spectrum.shots, self._section)

    def look_ahead(self, context: Context) -> None:
        self._live.fit(context)

    def finish(self, context: Context) -> Data:
        analysis = context.analysis
        readings = _Readings(analysis, added_ions(context.exposure))
        return _product(analysis.scale, analysis.peak_list, readings, context.spectrum.shots)


def product_without_spectrum(analysis: Analysis) -> Data:
    """Return the product for a file that holds only sums by mass."""
    from processors.species.patterns import find_patterns  # live, this process has no use for it

    why = "a peak list has no spectrum to find peaks in or to refit the scale on"
    caveats, settings = [Caveat("no_spectrum", why)], analysis.settings
    used = {"reference", "recalibrate", "ions", "blank"}
    if analysis.measurement.scans:
        caveats, used = [], used | {"false_alarm", "limits"}
    if flags := ", ".join(settings.flags(settings.changed().keys() - used)):
        caveats.append(Caveat("option_unused", f"without a spectrum, there is no use for {flags}"))
    sections = {"calibration": analysis.scale.section(), "peak_list": analysis.peak_list}
    return as_product(caveats, **sections, patterns=find_patterns(analysis))


def _product(
    fit: CalibrationFit,
    rows: PeakList | None,
    readings: _Readings,
    shots: int | None,
    section: Data | None = None,
) -> Data:
    """`section` is the fit as plain data, where that is at hand."""
    coarse = [_TOO_COARSE] if fit.calibration and is_coarse(fit.calibration) else []
    asked_for = {"watch": readings.watched.at(shots), "ratios": readings.ratios}
    sections = {key: listed for key, listed in asked_for.items() if listed}
    product = as_product([*fit.warnings, *coarse, *readings.caveats], peak_list=rows, **sections)
    return {"calibration": section or fit.as_dict()} | product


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
