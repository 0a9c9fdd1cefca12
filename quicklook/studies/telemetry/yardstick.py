"""What the ground's products are held against, and how well one delivery does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import sim
from processors import Settings
from processors.analysis import Analysis
from processors.results.peaks import Peak
from processors.results.report import Report
from processors.results.sample import Classification
from processors.telemetry.delivery import Delivery
from processors.telemetry.packets import Packet
from quicklook.studies.reference.simulated import BACKGROUND
from tofcore import Calibration, PeakList, Spectrum
from tofcore.measurement import Measurement
from tofcore.peak_list import INTEGER_MASSES
from tofcore.spectrum import Conditions, Polarity, Values, bare_profile

_SAME_PEAK_SIGMA, _SAME_PEAK_SHARE = 0.25, 1e-7
"""Rounding moves a mass by at most σ/8, so a peak this near an onboard one is that peak."""


@dataclass(frozen=True, slots=True, eq=False)
class Score:
    """One delivery. The errors are relative, one for each line; infinite where nothing tells."""

    label: str | None
    list_label: str | None
    """What the ground's own classifier makes of the peak list that came."""
    lines_recovered: int
    mass_errors: np.ndarray
    intensity_errors: np.ndarray
    exact_list: bool
    whole: bool


@dataclass(frozen=True, slots=True, eq=False)
class Yardstick:
    """The lines that the whole spectrum shows, with their true values if it was simulated."""

    label: str | None
    found_label: str | None
    found: np.ndarray
    """(lines, 3): mass, its σ and intensity, as fitted on the whole spectrum."""
    true: np.ndarray
    """(lines, 2): mass and intensity."""
    polarity: Polarity | None
    values: Values
    split_slope: float

    def score(self, packets: Sequence[Packet], settings: Settings) -> Score:
        """Take each line from its fitted peak if that came, else from its row of the peak list."""
        delivery = Delivery(packets)
        whole, rows = delivery.can_be_analysed, delivery.rows
        verdict = delivery.summary and delivery.summary.verdict
        read = self._from_rows(rows.peak_list) if rows else np.full(self.true.shape, np.inf)
        # Analysing a whole spectrum again gives the onboard peaks, exactly.
        peaks = self.found if whole else _columns(delivery.peaks)
        mz, sigma, _ = self.found.T
        which = _nearest(mz, peaks[:, 0], _SAME_PEAK_SIGMA * sigma + _SAME_PEAK_SHARE * mz)
        read[which >= 0] = peaks[which[which >= 0]][:, ::2]
        errors = np.abs(read / self.true - 1).astype(np.float32)
        return Score(
            label=self.found_label if whole else verdict.label if verdict else None,
            list_label=self._classify(rows.peak_list, settings) if rows else None,
            lines_recovered=int(np.sum(which >= 0)),
            mass_errors=errors[:, 0],
            intensity_errors=errors[:, 1],
            exact_list=whole or (rows is not None and not rows.step),
            whole=whole,
        )

    def _from_rows(self, rows: PeakList) -> np.ndarray:
        mz = self.found[:, 0]
        mass = np.clip(np.rint(mz), 1, INTEGER_MASSES).astype(int)
        organic = mz >= mass * (1 + self.split_slope)
        counts = np.where(organic, rows.organic[mass - 1], rows.inorganic[mass - 1])
        listed = (np.abs(mz - mass) <= 0.5) & (counts > 0)
        return np.where(listed[:, None], np.column_stack([mass, counts]), np.inf)

    def _classify(self, rows: PeakList, settings: Settings) -> str | None:
        known = Conditions(bare_profile(), polarity=self.polarity, values=self.values)
        return _label(Analysis(Measurement(known, peak_list=rows), settings).classification.section)


def yardstick_of(
    spectrum: Spectrum, report: Report, truth: sim.SimulatedExposure | None = None
) -> Yardstick:
    """Return the yardstick for a spectrum and the report on the whole of it."""
    peaks = [one for one in report.peaks or () if one.mz and one.counts > 0]
    found, label = _columns(peaks), _label(report.classification)
    true = found[:, ::2]
    if truth is not None:
        true = _true_lines(peaks, truth)
        real = true[:, 1] > 0
        found, true = found[real], true[real]
        if truth.material and report.classification:
            label = _class_of(truth.material, list(report.classification.probabilities))
    facts = spectrum.polarity, spectrum.values, spectrum.instrument.split_slope
    return Yardstick(label, _label(report.classification), found, true, *facts)


def _true_lines(peaks: Sequence[Peak], truth: sim.SimulatedExposure) -> np.ndarray:
    """Return the mean mass and the expected ions of the lines within a width of each peak."""
    scale: Calibration = truth.calibration
    times = np.array([one.time_bins for one in peaks])
    width = np.median([one.fwhm_bins for one in peaks]) if peaks else 0.0
    which = _nearest(scale.time_bins(truth.lines.mz), times, width)
    ions = truth.lines.ions_per_shot * truth.shots
    total, moment = (
        np.bincount(which + 1, weights, len(peaks) + 1)[1:]
        for weights in (ions, ions * truth.lines.mz)
    )
    return np.column_stack([moment / np.where(total > 0, total, 1), total])


def _class_of(material: str, classes: Sequence[str]) -> str:
    if material in classes:
        return material
    return BACKGROUND if BACKGROUND in classes and material in sim.materials("blank") else "unknown"


def _label(found: Classification | None) -> str | None:
    return found.label if found else None


def _columns(peaks: Sequence[Peak]) -> np.ndarray:
    rows = [(one.mz, one.mz_sigma or 0.0, one.ions or one.counts) for one in peaks]
    return np.array(rows, float).reshape(-1, 3)


def _nearest(values: np.ndarray, among: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Return the index of each value's nearest neighbour, or −1 if none is within reach."""
    if not among.size:
        return np.full(values.size, -1)
    order = np.argsort(among)
    which = order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, values)]
    return np.where(np.abs(among[which] - values) <= reach, which, -1)
