"""The published fit as curves in recorded counts, to lay over the spectrum."""

import math

import numpy as np

from quicklook.dashboard.scene import Shown
from tofcore.line_shape import peak_curve

_REACH_FWHM = 4
_TAIL_REACH_FWHM = 12
_MOST_POINTS_A_BIN = 4


def fit_curves(shown: Shown, first_bin: float, last_bin: float) -> list[dict[str, np.ndarray]]:
    """Return `time_bins` and `counts` for each group of overlapping peaks in a range of bins.

    A curve gives what a bin centred there should hold, so it passes through the steps' middles.
    """
    detect, spectrum = shown.products.get("detect", {}), shown.spectrum
    if not detect.get("peaks") or not detect.get("line_shape"):
        return []
    family = detect["line_shape"]["family"]
    behind = _REACH_FWHM if family == "gaussian" else _TAIL_REACH_FWHM
    groups: list[tuple[int, int, list]] = []
    for peak in sorted(detect["peaks"], key=lambda peak: peak["time_bins"]):
        start = max(math.floor(peak["time_bins"] - _REACH_FWHM * peak["fwhm_bins"]), 0)
        end = min(math.ceil(peak["time_bins"] + behind * peak["fwhm_bins"]), len(spectrum.counts))
        if groups and start <= groups[-1][1]:
            groups[-1] = (groups[-1][0], max(end, groups[-1][1]), [*groups[-1][2], peak])
        elif start < end:
            groups.append((start, end, [peak]))
    growth = spectrum.shots / shown.fitted_shots if spectrum.shots and shown.fitted_shots else 1
    curves: list[dict[str, np.ndarray]] = []
    for start, end, peaks in groups:
        if end < first_bin or start > last_bin:
            continue
        per_bin = _MOST_POINTS_A_BIN if peaks[0]["fwhm_bins"] < 10 else 1
        edges = np.arange((end - start + 1) * per_bin) / per_bin + start - 0.5
        pieces = np.sum([peak_curve(peak, family, edges) for peak in peaks], axis=0)
        ions = np.convolve(pieces, np.ones(per_bin), "valid")
        time_bins = edges[: len(ions)] + 0.5
        levels = [peak.get("background") or 0 for peak in peaks]
        ions += np.interp(time_bins, [peak["time_bins"] for peak in peaks], levels)
        dead_time_bins = spectrum.instrument.dead_time_bins
        if (detect.get("dead_time") or {}).get("corrected") and spectrum.shots and dead_time_bins:
            dead = dead_shots(spectrum.counts, start, end, dead_time_bins)
            ions *= np.interp(time_bins, np.arange(start, end), 1 - dead / spectrum.shots)
        curves.append({"time_bins": time_bins, "counts": (growth * ions).astype(np.float32)})
    return curves


def dead_shots(counts: np.ndarray, start: int, end: int, dead_time_bins: float) -> np.ndarray:
    """Return the shots in which some bins were dead, as `dead_time.live_share` counts them.

    That is a kernel, and loading numba for a few bins would double the dashboard's memory.
    """
    whole, part = int(dead_time_bins), dead_time_bins % 1
    first = max(start - whole - 1, 0)
    sums = np.append(0, np.cumsum(counts[first:end]))

    def up_to(bins_ago: int) -> np.ndarray:
        return sums[np.maximum(np.arange(start, end) - bins_ago - first + 1, 0)]

    edge, beyond = up_to(whole) - up_to(whole + 1), up_to(whole + 1) - up_to(whole + 2)
    within = up_to(0) - up_to(whole) - counts[start:end] / 2
    dead: np.ndarray = within + (1 - (1 - part) ** 2 / 2) * edge + part**2 / 2 * beyond
    return dead
