"""The published fit as curves in recorded counts, to lay over the spectrum."""

import math

import numpy as np

from processors.detector import Detector
from processors.results.peaks import Peak
from processors.results.report import Findings
from tofcore import Spectrum

_REACH_FWHM = 4
_TAIL_REACH_FWHM = 12
_MOST_POINTS_A_BIN = 4


def fit_curves(
    spectrum: Spectrum,
    found: Findings,
    first_bin: float = 0,
    last_bin: float = math.inf,
    growth: float = 1.0,
    detector: Detector | None = None,
) -> list[dict[str, np.ndarray]]:
    """Return `time_bins` and `counts` for each group of overlapping peaks in a range of bins.

    A curve gives what a bin centred there should hold, so it passes through the steps' middles.
    `growth` is by what factor the exposure has grown since the fit. Without the fit's `detector`,
    each peak is scaled to the share of its ions that was recorded.
    """
    if not found.peaks or not found.line_shape:
        return []
    shape = found.line_shape
    ahead = _TAIL_REACH_FWHM if shape.bells else _REACH_FWHM
    behind = _REACH_FWHM if shape.family == "gaussian" else _TAIL_REACH_FWHM
    groups: list[tuple[int, int, list[Peak]]] = []
    for peak in sorted(found.peaks, key=lambda peak: peak.time_bins):
        start = max(math.floor(peak.time_bins - ahead * peak.fwhm_bins), 0)
        end = min(math.ceil(peak.time_bins + behind * peak.fwhm_bins), len(spectrum.counts))
        if groups and start <= groups[-1][1]:
            groups[-1] = (groups[-1][0], max(end, groups[-1][1]), [*groups[-1][2], peak])
        elif start < end:
            groups.append((start, end, [peak]))
    is_guessed = detector is None
    detector = detector or (
        Detector.of(spectrum) if found.dead_time and found.dead_time.corrected else Detector()
    )
    curves: list[dict[str, np.ndarray]] = []
    for start, end, peaks in groups:
        if end < first_bin or start > last_bin:
            continue
        per_bin = _MOST_POINTS_A_BIN if peaks[0].fwhm_bins < 10 else 1
        edges = np.arange((end - start + 1) * per_bin) / per_bin + start - 0.5
        each = [np.convolve(peak.curve(shape, edges), np.ones(per_bin), "valid") for peak in peaks]
        time_bins = edges[: len(each[0])] + 0.5
        _, live = detector.cells(spectrum.counts, start, end)
        live = np.interp(time_bins, np.arange(start, end), live)
        for peak, own in zip(peaks, each, strict=True):
            if is_guessed and peak.ions and peak.ions_sigma and own @ live > 0:
                own *= peak.counts / peak.ions * own.sum() / (own @ live)
        ions = np.sum(each, axis=0)
        levels = [peak.background or 0 for peak in peaks]
        ions += np.interp(time_bins, [peak.time_bins for peak in peaks], levels)
        ions *= growth * live
        curves.append({"time_bins": time_bins, "counts": ions.astype(np.float32)})
    return curves
