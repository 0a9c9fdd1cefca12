"""Self-calibration of a finished spectrum, and of one that grows."""

from dataclasses import replace

import numpy as np

from processors.analysis import Analysis
from processors.interface import Context
from processors.results.peaks import CalibrationLine
from processors.self_calibration.centres import ClearPeaks, clear_peaks
from processors.self_calibration.known_lines import KnownLines, check_own_lines, known_lines
from processors.self_calibration.match import Match, best_match
from processors.self_calibration.result import CalibrationFit
from processors.self_calibration.search import candidate_scales, reach_bins
from processors.settings import Settings
from tofcore import Calibration, Spectrum
from tofcore.caveat import Caveat
from tofcore.spectrum import Polarity

_LEAST_LOG_ODDS = float(np.log(30))
_LEAST_LINES = 3
_SIGNIFICANT_CHI_SQUARE = 13.8  # of two parameters, one time in a thousand
_PRECISE_FWHM = 0.02
_COMB_SHARE = 0.85
_REFRESH_GROWTH = 2.5
_UNKNOWN_ERROR = "its own error is unknown, and masses' errors leave it out"

# Si and C2H4 lie 0.025 u either side of mass 28.
_COARSE_TEST_MZ, _COARSE_MZ_PER_BIN = 28.0, 0.025


def self_calibrate(spectrum: Spectrum, settings: Settings | None = None) -> CalibrationFit:
    """Return the scale that the spectrum's own lines give, or else the given one and why."""
    return Analysis(spectrum, settings).scale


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
        progress = (context.spectrum.shots or context.frame) * context.lead
        if self._fit is None or progress > self._due:
            self._fit = context.analysis.scale
            self._due = progress * _REFRESH_GROWTH
        return self._fit

    def current(self, context: Context) -> Calibration | None:
        """Return the latest scale."""
        return self.fit(context).calibration


def fit_scale(analysis: Analysis) -> CalibrationFit:
    """Return the scale to use. One that the user keeps is still held against the known lines."""
    settings, given = analysis.settings, analysis.conditions.instrument.calibration
    check_own_lines(own := tuple(settings.calibration_lines))
    if analysis.measurement.spectrum is None:
        return CalibrationFit(given)
    if given is None:
        why = "the spectrum has no mass scale: give calibration_offset and calibration_slope"
        caveat = Caveat("no_mass_scale", f"{why} in its header or in a profile (--instrument)")
        return CalibrationFit(None, (caveat,))
    fit = _refit(analysis, given, own)
    if settings.recalibrate or fit.calibration is None or fit.covariance is None:
        return fit
    if not _differs(fit.calibration, fit.covariance, given):
        return CalibrationFit(given, fwhm_bins=fit.fwhm_bins)
    mz = np.array([line.mz for line in fit.lines])
    ppm = np.median(1e6 * np.abs(given.mz(fit.calibration.time_bins(mz)) / mz - 1))
    why = (
        f"the given mass scale is kept, but {mz.size} known lines contradict it: masses are some "
        f"{ppm:,.0f} ppm off, and their errors are widened to match; --recalibrate mends it"
    )
    caveats = (Caveat("scale_contradicted", why),)
    return CalibrationFit(given, caveats, fwhm_bins=fit.fwhm_bins, contradicted_by=fit)


def _refit(analysis: Analysis, given: Calibration, own: tuple[str, ...]) -> CalibrationFit:
    spectrum = analysis.spectrum
    if is_coarse(given) and not own:
        return _kept(given, "the bins are too coarse to refit it")

    polarities: list[Polarity] = (
        [spectrum.polarity] if spectrum.polarity else ["positive", "negative"]
    )
    heaviest = np.max([known_lines(polarity, own).mz[-1] for polarity in polarities])
    peaks = clear_peaks(
        analysis, given, given.time_bins(heaviest) + 2 * reach_bins(given, heaviest)
    )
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
    at_mass_100 = np.array([1.0, 10.0])
    noisy = at_mass_100 @ match.covariance @ at_mass_100 > (_PRECISE_FWHM * fwhm_bins) ** 2
    return bool(noisy) and not _differs(match.calibration, match.covariance, given)


def _differs(fitted: Calibration, covariance: np.ndarray, given: Calibration) -> bool:
    change = np.subtract((fitted.offset, fitted.slope), (given.offset, given.slope))
    return bool(change @ np.linalg.solve(covariance, change) >= _SIGNIFICANT_CHI_SQUARE)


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
    lack = Caveat("calibration_line_missing", f"no clear peak fits the calibration lines {missing}")
    return _refitted(match, peaks, lines, (lack,) if missing else ())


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
    sentence = f"the given mass scale is kept: {why}; {_UNKNOWN_ERROR}"
    return CalibrationFit(given, (Caveat("scale_kept", sentence),))
