"""A spectrum or a table of masses, as something that gives features and peaks."""

import numpy as np

from processors.analysis import Analysis
from processors.classification import features as f
from processors.classification.alignment import (
    GUESSED_FWHM_ROOT_MZ,
    MOST_PEAKS,
    Peaks,
    align_to,
    table_features,
)
from processors.classification.observation import kinds_of
from tofcore import InputError


class FromSpectrum:
    """A spectrum on its scale. `FromTable` has the same members."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        scale = analysis.conditions.instrument.calibration
        if scale is None or analysis.settings.recalibrate:
            scale = analysis.scale.calibration
        if scale is None:
            raise InputError("; ".join(analysis.scale.warnings), name)
        self._analysis, self._scale, self.conditions = analysis, scale, analysis.conditions
        self.kinds, self.mass_range = kinds_of(scale), f.mass_range(analysis.spectrum, scale)
        self.has_peaks = "peaks" in self.kinds and self.conditions.values != "scaled"
        fwhm_bins = self.conditions.instrument.fwhm_bins
        fwhm = fwhm_bins / scale.slope if fwhm_bins else GUESSED_FWHM_ROOT_MZ
        self.cell_root_mz = max(2 * fwhm, 1 / scale.slope)
        """The width of a projection's cells: two lines, so that a slight drift moves few counts."""

    def measure(self, features: f.Features) -> np.ndarray:
        aligned = features.kind == "peaks"
        scale = align_to(features, self._analysis, self._scale) if aligned else self._scale
        return features.of_spectrum(self._analysis.spectrum, scale)

    def peaks(self) -> Peaks:
        found = sorted(self._analysis.detection.peaks or (), key=lambda one: one.time_bins)
        rows = [(one.time_bins, one.fwhm_bins, one.counts) for one in found]
        time_bins, fwhm_bins, counts = np.array(rows, float).reshape(-1, 3).T
        root_mz = (time_bins - self._scale.offset) / self._scale.slope
        near = (root_mz > np.sqrt(0.5)) & (root_mz < np.sqrt(f.HIGHEST_MZ))
        names = tuple(found[one].name for one in np.flatnonzero(near))
        return Peaks(root_mz[near], fwhm_bins[near] / self._scale.slope, counts[near], names)


class FromTable:
    """`onboard` is the same table as the rows of a peak list, where that differs."""

    cell_root_mz = 2 * GUESSED_FWHM_ROOT_MZ

    def __init__(self, table: f.MassTable, onboard: f.MassTable | None = None) -> None:
        self.table, self._onboard, self.conditions = table, onboard or table, table.conditions
        self.kinds, self.mass_range = table.kinds, table.mass_range
        self.has_peaks = "peaks" in table.kinds and table.mz.size <= MOST_PEAKS

    def measure(self, features: f.Features) -> np.ndarray:
        return table_features(features, self._onboard if features.kind == "onboard" else self.table)

    def peaks(self) -> Peaks:
        return Peaks.of_table(self.table)


Measurable = FromSpectrum | FromTable
