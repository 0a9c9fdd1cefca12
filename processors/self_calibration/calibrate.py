"""Self-calibration of a finished spectrum, and of one that grows."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from processors.interface import Context
from processors.self_calibration.clear_peaks import ClearPeaks, find_clear_peaks
from processors.self_calibration.known_lines import KnownLines, check_own_lines, known_lines
from processors.self_calibration.match import Match, best_match
from processors.self_calibration.result import CalibrationFit, CalibrationLine
from processors.self_calibration.search import candidate_scales, reach_bins
from processors.settings import Settings
from tofcore import Calibration, Spectrum
from tofcore.spectrum import Polarity

_LEAST_LOG_ODDS = float(np.log(30))
_LEAST_LINES = 3
_SIGNIFICANT_CHI_SQUARE = 13.8  # of two parameters, one time in a thousand
_PRECISE_FWHM = 0.02
_COMB_SHARE = 0.85
_GUESSED_FWHM_PER_SLOPE = 1e-3
_REFRESH_GROWTH = 2.5

# Si and C2H4 lie 0.025 u either side of mass 28.
_COARSE_TEST_MZ, _COARSE_MZ_PER_BIN = 28.0, 0.025

_remembered: WeakKeyDictionary[Spectrum, tuple[object, CalibrationFit]] = WeakKeyDictionary()


def self_calibrate(spectrum: Spectrum, settings: Settings | None = None) -> CalibrationFit:
    """Return the scale that the spectrum's own lines give, or else the given one and why."""
    settings = settings or Settings()
    state = (spectrum.total_counts, settings.recalibrate, settings.calibration_lines)
    known = _remembered.get(spectrum)
    if known is None or known[0] != state:
        known = _remembered[spectrum] = (state, _calibrate(spectrum, settings))
    return known[1]


def is_coarse(calibration: Calibration) -> bool:
    """Say whether bins are too wide to tell organic from inorganic ions of one integer mass."""
    return calibration.mz_per_bin(calibration.time_bins(_COARSE_TEST_MZ)) > _COARSE_MZ_PER_BIN


class LiveCalibration:
    """The scale of one running exposure, fitted again as the exposure grows by a fixed factor."""

    def __init__(self) -> None:
        self._fit: CalibrationFit | None = None
        self._due = 0.0

    def fit(self, context: Context) -> CalibrationFit:
        """Return the latest fit: the same object until it is refreshed."""
        progress = context.spectrum.shots or context.frame
        if self._fit is None or progress > self._due:
            self._fit = self_calibrate(context.spectrum, context.settings)
            self._due = progress * _REFRESH_GROWTH
        return self._fit

    def current(self, context: Context) -> Calibration | None:
        """Return the latest scale."""
        return self.fit(context).calibration


def _calibrate(spectrum: Spectrum, settings: Settings) -> CalibrationFit:
    own, given = tuple(settings.calibration_lines), spectrum.instrument.calibration
    check_own_lines(own)
    if given is None:
        why = "the spectrum has no mass scale: give calibration_offset and calibration_slope"
        return CalibrationFit(None, (f"{why} in its header or in a profile (--instrument)",))
    if not settings.recalibrate:
        return CalibrationFit(given)
    if is_coarse(given) and not own:
        return _kept(given, "the bins are too coarse to refit it")

    polarities: list[Polarity] = (
        [spectrum.polarity] if spectrum.polarity else ["positive", "negative"]
    )
    heaviest = np.max([known_lines(polarity, own).mz[-1] for polarity in polarities])
    end_bin = max(3, int(given.time_bins(heaviest) + 2 * reach_bins(given, heaviest)))
    guess = spectrum.instrument.fwhm_bins or max(2.5, _GUESSED_FWHM_PER_SLOPE * given.slope)
    peaks = find_clear_peaks(spectrum, end_bin, guess)
    fit = _on_peaks(peaks, given, polarities, own)
    return replace(fit, fwhm_bins=peaks.typical_fwhm_bins) if peaks else fit


def _on_peaks(
    peaks: ClearPeaks, given: Calibration, polarities: list[Polarity], own: tuple[str, ...]
) -> CalibrationFit:
    if len(peaks) < (2 if own else _LEAST_LINES):
        return _kept(given, "too few clear lines to refit it")

    tried = [(_identify(peaks, known_lines(one, own), given), one) for one in polarities]
    match, polarity = max(tried, key=lambda pair: pair[0].log_odds)
    if own:
        return _on_own_lines(peaks, known_lines(polarity, own, False), given, match)
    if not _convincing(match):
        return _kept(given, "too few known lines match the peaks to refit it")
    if _is_comb(peaks, given):
        return _kept(given, "the peaks lie whole mass units apart, like a test pattern")
    if _only_confirms(match, given, peaks.typical_fwhm_bins):
        return _kept(given, f"{match.lines.size} known lines agree with it, too few to improve it")
    return _refitted(match, peaks, known_lines(polarity))


def _identify(peaks: ClearPeaks, lines: KnownLines, given: Calibration) -> Match:
    return best_match(peaks, lines, given, candidate_scales(peaks, lines, given))


def _convincing(match: Match) -> bool:
    return match.lines.size >= _LEAST_LINES and match.log_odds >= _LEAST_LOG_ODDS


def _is_comb(peaks: ClearPeaks, given: Calibration) -> bool:
    """Say whether the peaks are a test pattern. Some scale lays any such comb on several metals."""
    steps = np.diff(given.mz(peaks.time_bins))
    sigma_mz = np.hypot(peaks.sigma_bins, _PRECISE_FWHM * peaks.fwhm_bins) * given.mz_per_bin(
        peaks.time_bins
    )
    whole = np.abs(steps - np.rint(steps)) < 3 * np.hypot(sigma_mz[1:], sigma_mz[:-1])
    return bool(whole.mean() > _COMB_SHARE)


def _only_confirms(match: Match, given: Calibration, fwhm_bins: float) -> bool:
    """Say whether a refit would add its own noise to a scale that shows no fault."""
    change = np.subtract(
        (match.calibration.offset, match.calibration.slope), (given.offset, given.slope)
    )
    at_mass_100 = np.array([1.0, 10.0])
    noisy = at_mass_100 @ match.covariance @ at_mass_100 > (_PRECISE_FWHM * fwhm_bins) ** 2
    return bool(
        noisy and change @ np.linalg.solve(match.covariance, change) < _SIGNIFICANT_CHI_SQUARE
    )


def _on_own_lines(
    peaks: ClearPeaks, lines: KnownLines, given: Calibration, on_all: Match
) -> CalibrationFit:
    """Fit on the user's lines alone. The built-in ones, if they match, say which peaks they are."""
    if _convincing(on_all):
        start = np.array([[on_all.calibration.offset, on_all.calibration.slope]])
        match = best_match(peaks, lines, given, start)
    else:
        match = _identify(peaks, lines, given)
    missing = ", ".join(np.delete(np.array(lines.formulas), match.lines))
    if np.unique(match.peaks).size < 2:
        return _kept(given, f"no clear peak fits the calibration lines {missing or 'apart'}")
    warnings = (f"no clear peak fits the calibration lines {missing}",) if missing else ()
    return _refitted(match, peaks, lines, warnings)


def _refitted(
    match: Match, peaks: ClearPeaks, lines: KnownLines, warnings: tuple[str, ...] = ()
) -> CalibrationFit:
    residuals_ppm = 1e6 * (
        match.calibration.mz(peaks.time_bins[match.peaks]) / lines.mz[match.lines] - 1
    )
    used = tuple(
        CalibrationLine(
            lines.formulas[line], float(lines.mz[line]), float(peaks.counts[peak]), float(ppm)
        )
        for line, peak, ppm in zip(match.lines, match.peaks, residuals_ppm, strict=True)
    )
    return CalibrationFit(
        match.calibration, warnings, used, match.covariance, lines.polarity, match.scatter_bins
    )


def _kept(given: Calibration, why: str) -> CalibrationFit:
    return CalibrationFit(given, (f"the given mass scale is kept: {why}",))
