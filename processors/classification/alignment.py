"""Aligning peaks across spectra (Chen 2006, §5.3): a drift that is linear in flight time.

Positions are in √(m/z), which is flight time on a scale that all instruments share.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from processors.analysis import Analysis
from processors.classification.features import Features, MassTable
from processors.self_calibration.centres import clear_peaks
from tofcore import Calibration

_LARGEST_DRIFT_MZ = 0.15
_LARGEST_DRIFT = 1e-3
_ANCHORS = 40
_STRONG_SHARE = 0.01
_SAME_PEAK_FWHM, _WINDOW_FWHM = 0.5, 1.25
MOST_PEAKS = 2_000
GUESSED_FWHM_ROOT_MZ = 2e-3


@dataclass(frozen=True, slots=True, eq=False)
class Peaks:
    """The peaks of one spectrum, in order of mass."""

    root_mz: np.ndarray
    fwhm: np.ndarray
    """In √(m/z) too."""
    counts: np.ndarray
    names: tuple[str | None, ...] = ()
    """The ions, if any are known."""

    @classmethod
    def of_table(cls, table: MassTable) -> "Peaks":
        """Return a table's rows, each narrow enough to stay apart from its neighbours."""
        mz, row = np.unique(table.mz, return_inverse=True)
        counts = np.bincount(row, table.counts)
        strong = np.sort(np.argsort(-counts, kind="stable")[:MOST_PEAKS])
        root_mz = np.sqrt(np.maximum(mz[strong], 0))
        gaps = np.diff(root_mz, prepend=-np.inf, append=np.inf)
        fwhm = np.minimum(gaps[1:], gaps[:-1]).clip(1e-9, GUESSED_FWHM_ROOT_MZ)
        there = root_mz > 0
        return cls(root_mz[there], fwhm[there], counts[strong][there])


def fit_drift(peaks: Peaks, master: np.ndarray) -> tuple[float, float]:
    """Return `scale` and `shift` such that scale·position + shift lies on the master's peaks."""
    strong = np.sort(np.argsort(-peaks.counts)[:_ANCHORS])
    own, fwhm = peaks.root_mz[strong], peaks.fwhm[strong]
    if own.size < 3 or master.size < 3:
        return 1.0, 0.0
    # Each pairing of a light and a heavy peak with the master's proposes a line; most matches wins.
    reach = np.minimum(_LARGEST_DRIFT_MZ / (2 * own), _LARGEST_DRIFT * own + 2 * fwhm)
    mine, theirs = np.nonzero(np.abs(own[:, None] - master) < reach[:, None])
    at, gap = own[mine], master[theirs] - own[mine]
    if at.size < 3:
        return 1.0, 0.0
    first, second = np.nonzero(at[:, None] < 0.8 * at)
    first, second = (ends[:: first.size // 400 + 1] for ends in (first, second))
    slopes = np.append(0.0, (gap[second] - gap[first]) / (at[second] - at[first]))
    shifts = np.append(0.0, gap[first] - slopes[1:] * at[first])
    misses = np.abs(gap - shifts[:, None] - slopes[:, None] * at) / fwhm[mine]
    matched = misses[np.exp(-8 * misses**2).sum(axis=1).argmax()] < _SAME_PEAK_FWHM
    if np.unique(at[matched]).size < 3:
        return 1.0, 0.0
    slope, shift = np.polyfit(at[matched], gap[matched], 1)
    return 1 + float(slope), float(shift)


def master_list(spectra: Sequence[Peaks]) -> tuple[Features, np.ndarray]:
    """Align each spectrum to the mean of those before it and merge their peaks, without labels.

    Returns a window around each master peak, and which spectrum showed which.
    """
    position, fwhm, seen, share = np.empty((4, 0))
    members = []
    for peaks in spectra:
        scale, shift = fit_drift(peaks, position)
        aligned = scale * peaks.root_mz + shift
        nearest = np.full(aligned.size, -1)
        if position.size:
            distances = np.abs(aligned[:, None] - position)
            same = distances.min(axis=1) < _SAME_PEAK_FWHM * peaks.fwhm
            nearest[same] = distances.argmin(axis=1)[same]
        new = nearest < 0
        nearest[new] = position.size + np.arange(new.sum())
        position, fwhm, seen, share = np.pad(
            [position, fwhm, seen, share], ((0, 0), (0, new.sum()))
        )
        share[nearest] = np.maximum(share[nearest], peaks.counts / max(peaks.counts.sum(), 1e-300))
        seen[nearest] += 1
        position[nearest] += (aligned - position[nearest]) / seen[nearest]
        fwhm[nearest] += (peaks.fwhm - fwhm[nearest]) / seen[nearest]
        members.append(nearest)

    # A weak peak seen once among many spectra would only cut into its neighbours' windows.
    is_kept = (seen > len(spectra) // 100) | (share > _STRONG_SHARE)
    kept = np.argsort(-seen * is_kept, kind="stable")[: min(MOST_PEAKS, is_kept.sum())]
    kept = kept[np.argsort(position[kept])]
    position, reach = position[kept], _WINDOW_FWHM * fwhm[kept]
    between = (position[1:] + position[:-1]) / 2
    low = np.maximum(position - reach, np.append(0, between))
    high = np.minimum(position + reach, np.append(between, np.inf))
    features = Features(
        "peaks", position**2, np.column_stack([low, high]) ** 2, np.arange(kept.size)
    )
    return features, np.array([np.isin(kept, own) for own in members])


def ion_names(features: Features, spectra: Sequence[Peaks]) -> dict[int, str]:
    """Return the name that most of a master peak's counts were given, for those that have one."""
    votes: dict[int, Counter[str | None]] = defaultdict(Counter)
    for peaks in spectra:
        edges = np.searchsorted(features.windows.ravel(), peaks.root_mz**2, side="right").tolist()
        for edge, counts, name in zip(edges, peaks.counts, peaks.names, strict=False):
            if edge % 2:
                votes[edge // 2][name] += counts
    return {peak: name for peak, own in votes.items() if (name := own.most_common(1)[0][0])}


def align_to(features: Features, analysis: Analysis, calibration: Calibration) -> Calibration:
    """Return the scale that puts a spectrum's clear peaks on the master list."""
    clear = clear_peaks(analysis, calibration, calibration.time_bins(features.windows.max()))
    flown = clear.time_bins > calibration.time_bins(0.5)
    peaks = Peaks(
        (clear.time_bins[flown] - calibration.offset) / calibration.slope,
        clear.fwhm_bins[flown] / calibration.slope,
        clear.counts[flown],
    )
    scale, shift = fit_drift(peaks, np.sqrt(features.mz))
    slope = calibration.slope / scale
    return Calibration(calibration.offset - shift * slope, slope)


def table_features(features: Features, table: MassTable) -> np.ndarray:
    """Return the features of a table, whose peaks are first put on any master list."""
    if features.kind == "peaks":
        scale, shift = fit_drift(Peaks.of_table(table), np.sqrt(features.mz))
        root_mz = scale * np.sqrt(np.maximum(table.mz, 0)) + shift
        table = replace(table, mz=np.maximum(root_mz, 0) ** 2)
    return features.of_table(table)
