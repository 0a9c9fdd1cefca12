"""Peaks in which the chemistry expects two ions: parted at their known spacing, or else flagged."""

from collections.abc import Callable

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.suspects import Surroundings, Suspects
from processors.peaks import lines as column
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.lines import HELD, IONS, SIGMA, TIME, merged
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import cut_windows, windows_with
from processors.results.peaks import Peak
from processors.self_calibration import CalibrationFit

_LEAST_COUNTS, _LEAST_SIGMAS = 50.0, 3.0
_PAIR_FWHM, _LEAST_SPACING_FWHM, _HIDING_FWHM = 1.0, 0.25, 0.6
_LEAST_GAIN, _FREEDOM_PRICE = 4.0, 14.0
_UNPARTED_WIDENING = 2.5

ScaleOf = Callable[[Peak], CalibrationFit]


def parted(analysis: Analysis, around: Surroundings, scale_of: ScaleOf) -> np.ndarray | None:
    """Return the lines, with two held ions for each peak that they fit better; None if none do."""
    lines, peaks, prior = analysis.lines, around.peaks, analysis.shape
    tried, mz = _pairs(around, scale_of)
    if not tried.size:
        return None
    stretch = cut_stretch(
        analysis.spectrum.counts,
        analysis.detector,
        prior.shape.fwhm_bins,
        0,
        int(lines[tried[-1], TIME] + 200 * peaks[tried[-1]].fwhm_bins),
    )
    due = windows_with(lines, np.isin(np.arange(len(lines)), tried), prior.shape)
    windows = cut_windows(stretch, lines[due], prior.shape, lines[~due])
    owners = windows.cells.first_edge.searchsorted(lines[tried, TIME]) - 1
    by_size = np.argsort(-lines[tried, IONS])
    chosen = np.sort(by_size[np.unique(owners[by_size], return_index=True)[1]])  # one in a window
    tried, mz, owners = tried[chosen], mz[chosen], owners[chosen]

    pairs, scale_bins = lines[tried].repeat(2, axis=0), np.empty(tried.size)
    for number, k in enumerate(tried):
        scale = scale_of(peaks[k])
        assert scale.calibration
        tops = scale.calibration.time_bins(mz[number])
        pairs[2 * number : 2 * number + 2, TIME] = tops - peaks[k].top_bins + peaks[k].time_bins
        scale_bins[number] = scale.mz_sigma(mz[number, 0]) / scale.calibration.mz_per_bin(tops[0])
        scale_bins[number] = np.hypot(scale_bins[number], scale.scatter_bins)
    was_free = lines[tried, column.FREEDOM] == column.WIDE
    pairs[:, IONS], pairs[:, HELD] = pairs[:, IONS] / 2, 1
    pairs[was_free.repeat(2), column.FREEDOM] = column.TIED
    rest = due.copy()
    rest[tried] = False
    single = fit_through_dead_time(windows, lines[due], prior)
    double = fit_through_dead_time(single.windows, merged(lines[rest], pairs), prior)

    held = np.flatnonzero(double.lines[:, HELD]).reshape(-1, 2)
    found = double.lines[held]
    # A shift of the scale moves ions from one of the two to the other.
    moved = found[..., IONS].sum(axis=1) * scale_bins / np.ptp(found[..., TIME], axis=1)
    sigmas = np.hypot(found[..., SIGMA + IONS], moved[:, None])
    double.lines[held, SIGMA + IONS], double.lines[held, SIGMA + TIME] = (
        sigmas,
        found[..., column.SIGMA + TIME] + lines[tried, SIGMA + TIME, None],
    )
    gain = (single.cost - double.cost)[owners] + _FREEDOM_PRICE * was_free
    better = owners[(gain > _LEAST_GAIN) & (found[..., IONS] > _LEAST_SIGMAS * sigmas).all(axis=1)]
    if not better.size:
        return None

    def within(firsts: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(windows)), better).repeat(np.diff(firsts))

    kept = lines[due][~within(single.first_lines)]
    return merged(lines[~due], kept, double.lines[within(double.first_lines)])


def flag_interferences(around: Surroundings, scale_of: ScaleOf) -> None:
    """Flag each named peak in which a foretold ion may hide, and widen its error by as much.

    Such an ion pulls the peak off its mass, so the pull bounds it, unless the two lie too close.
    A rare isotope that exceeds its natural share may also do so by that ion.
    """
    peaks, table = around.peaks, around.table
    chosen = np.array(
        [k for k, peak in enumerate(peaks) if peak.name and peak.amount[1]],
        int,
    )
    if not chosen.size:
        return
    fwhm_mz, sigma_mz = _in_mass([peaks[k] for k in chosen], scale_of)
    deltas = np.array([peak.species[0].delta_mz if peak.name else 0.0 for peak in peaks] + [0.0])
    own_mz = around.mz[chosen] - deltas[chosen]
    line, row, ions, sigma, source = around.suspects(own_mz, fwhm_mz, _HIDING_FWHM)
    peak, spacing = chosen[line], table.mz[row] - own_mz[line]
    likely = (source >= 0) & (around.peak_of[row] < 0) & (ions + sigma / 2 > around.sigma[peak])
    # With a scale of unknown error, the peak that foretells the ion shows how far that is off.
    is_kept = np.array([not scale_of(peaks[k]).refitted for k in chosen])[line]
    with np.errstate(divide="ignore", invalid="ignore"):
        pulled = around.ions[peak] * (deltas[peak] - is_kept * deltas[source]) / spacing
        unsure = around.ions[peak] * sigma_mz[line] / np.abs(spacing)
    doubtful = (
        (pulled > 2 * unsure) | (unsure > _UNPARTED_WIDENING * around.sigma[peak]) | (ions > 0)
    )
    hidden = np.where(ions > 0, ions, np.fmin(np.hypot(np.maximum(pulled, 0), unsure), sigma))
    is_held = np.array(["held" in peaks[k].flags for k in chosen])[line]
    totals = np.bincount(peak, hidden * (likely & doubtful & ~is_held), len(peaks))
    beside = np.unique(peak[(source >= 0) & (around.peak_of[row] != peak) & (sigma > 0)])
    totals[beside] = np.maximum(totals, around.excesses())[beside]
    for k in np.flatnonzero(totals > around.sigma).tolist():
        one = peaks[k]
        one.flags.append("interference")
        one.hidden = float(totals[k])
        if one.ions_sigma is None:
            one.counts_sigma = float(np.hypot(one.counts_sigma, totals[k]))
        else:
            one.ions_sigma = float(np.hypot(one.ions_sigma, totals[k]))


def _in_mass(peaks: list[Peak], scale_of: ScaleOf) -> np.ndarray:
    """Return the peaks' widths and the errors of their masses."""
    calibration = scale_of(peaks[0]).calibration
    assert calibration
    top, fwhm, sigma = np.transpose([(one.top_bins, one.fwhm_bins, one.mz_sigma) for one in peaks])
    return np.array([fwhm * calibration.mz_per_bin(top), sigma])


def _pairs(around: Surroundings, scale_of: ScaleOf) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks that lie clearly between two likely ions, and the masses of those."""
    peaks = around.peaks
    chosen = np.array(
        [
            k
            for k, one in enumerate(peaks)
            if one.counts > _LEAST_COUNTS and (one.mz or 0) > 0.5 and "saturated" not in one.flags
        ],
        int,
    )
    if not chosen.size:
        return chosen, np.empty((0, 2))
    fwhm_mz, sigma_mz = _in_mass([peaks[k] for k in chosen], scale_of)
    suspects = around.suspects(around.mz[chosen], fwhm_mz, _PAIR_FWHM)
    off = around.table.mz[suspects.row] - around.mz[chosen][suspects.line]
    merit = _merit(around, suspects, chosen)
    sides = np.full((chosen.size, 2), np.nan)
    order = np.argsort(merit)
    order = order[merit[order] > 0]
    sides[suspects.line[order], (off[order] > 0).astype(int)] = off[order]  # the best comes last
    between = (np.abs(sides).min(axis=1) > 2 * sigma_mz) & (
        np.ptp(sides, axis=1) > _LEAST_SPACING_FWHM * fwhm_mz
    )
    return chosen[between], (around.mz[chosen, None] + sides)[between]


def _merit(around: Surroundings, suspects: Suspects, chosen: np.ndarray) -> np.ndarray:
    """Return how likely each ion is to be a notable part of its peak; 0 if it is hardly so."""
    peak, table = chosen[suspects.line], around.table
    share = np.minimum((suspects.ions + suspects.sigma) / around.ions[peak], 1)
    is_elsewhere = (around.peak_of[suspects.row] >= 0) & (around.peak_of[suspects.row] != peak)
    notable = (share * around.ions[peak] > _LEAST_SIGMAS * around.sigma[peak]) & ~is_elsewhere
    merit: np.ndarray = (
        notable * share * np.where(suspects.source >= 0, 1.0, table.weight[suspects.row])
    )
    return merit
