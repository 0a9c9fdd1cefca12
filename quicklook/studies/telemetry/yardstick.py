"""What the ground's products are held against, and how well one delivery does."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

import sim
from processors import Settings
from processors.analysis import Analysis
from processors.classification.reference import BACKGROUND, UNKNOWN
from processors.isotopes.readings import Unmeasurable, peak_of, read
from processors.results.peaks import Peak, column_of
from processors.results.report import Report
from processors.results.sample import Classification
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ground.roll import holding
from processors.telemetry.packets import Packet, Product
from tofcore import Calibration, PeakList, ion_mz
from tofcore.measurement import Measurement
from tofcore.peak_list import INTEGER_MASSES
from tofcore.spectrum import Conditions, Polarity, Values, bare_profile

_SAME_PEAK_SIGMA, _SAME_PEAK_SHARE = 0.25, 1e-7
"""Rounding moves a mass by at most σ/8, so a peak this near an onboard one is that peak."""


class Via(IntEnum):
    """What the ground reads a line from."""

    NOTHING = 0
    ROW = 1
    PEAK = 2
    SPECTRUM = 3


@dataclass(frozen=True, slots=True, eq=False)
class Score:
    """One delivery. Arrays have a row for each line."""

    label: str | None
    list_label: str | None
    """What the ground's own classifier makes of the peak list that came."""
    via: np.ndarray
    read: np.ndarray
    """Mass and intensity; infinite where nothing tells."""
    precisions: dict[str, float]
    """The relative error of each needed ion or ratio that the board had precisely enough."""
    exact_list: bool
    whole: bool
    holds: str
    size_bytes: int

    @property
    def lines_recovered(self) -> int:
        """How many the ground has as fitted peaks."""
        return int(np.sum(self.via >= Via.PEAK))


class _Needed(NamedTuple):
    """An ion or a ratio as the board has it."""

    peaks: np.ndarray
    """As `Yardstick.found`, for each of its ions."""
    value: float
    sigma: float
    if_whole: float


@dataclass(frozen=True, slots=True, eq=False)
class Yardstick:
    """The lines that were found on board, with their true values if they were simulated."""

    label: str | None
    found_label: str | None
    label_if_whole: str | None
    names: list[str]
    found: np.ndarray
    """(lines, 4): mass, its σ, intensity and its σ."""
    true: np.ndarray
    """(lines, 2): mass and intensity."""
    if_whole: np.ndarray
    """The same from the plain sum, which is all that the ground gets of an unsteady exposure."""
    needed: dict[str, _Needed]
    polarity: Polarity | None
    values: Values
    split_slope: float
    _labels: dict[bytes, str | None] = field(default_factory=dict)

    def score(self, packets: Sequence[Packet], settings: Settings) -> Score:
        """Take each line from its fitted peak if that came, else from its row of the peak list."""
        delivery = Delivery(packets)
        whole = delivery.can_be_analysed
        verdict = delivery.summary and delivery.summary.verdict
        via, lines = self._read(self.found, delivery)
        if whole:
            is_there = np.isfinite(self.if_whole[:, 0])
            via[is_there], lines[is_there] = Via.SPECTRUM, self.if_whole[is_there]
        return Score(
            label=self.label_if_whole if whole else verdict.label if verdict else None,
            list_label=self._classify(delivery, settings),
            via=via,
            read=lines,
            precisions={name: self._precision(one, delivery) for name, one in self.needed.items()},
            exact_list=whole or delivery.exact_list is not None,
            whole=whole,
            holds=holding(delivery),
            size_bytes=sum(packet.size_bytes for packet in packets),
        )

    def errors(self, score: Score) -> np.ndarray:
        """Return the relative errors of mass and intensity."""
        return np.asarray(np.abs(score.read / self.true - 1), np.float32)

    def _read(self, found: np.ndarray, delivery: Delivery) -> tuple[np.ndarray, np.ndarray]:
        mz, sigma, peaks = found[:, 0], found[:, 1], _columns(delivery.peaks)
        rows = delivery.rows
        lines = self._from_rows(mz, rows.peak_list) if rows else np.full((mz.size, 2), np.inf)
        via = np.where(np.isfinite(lines[:, 0]), Via.ROW, Via.NOTHING).astype(np.int8)
        which = _nearest(mz, peaks[:, 0], _SAME_PEAK_SIGMA * sigma + _SAME_PEAK_SHARE * mz)
        via[which >= 0], lines[which >= 0] = Via.PEAK, peaks[which[which >= 0]][:, ::2]
        return via, lines

    def _from_rows(self, mz: np.ndarray, rows: PeakList) -> np.ndarray:
        mass = np.clip(np.rint(mz), 1, INTEGER_MASSES).astype(int)
        organic = mz >= mass * (1 + self.split_slope)
        counts = np.where(organic, rows.organic[mass - 1], rows.inorganic[mass - 1])
        listed = (np.abs(mz - mass) <= 0.5) & (counts > 0)
        return np.where(listed[:, None], np.column_stack([mass, counts]), np.inf)

    def _precision(self, needed: _Needed, delivery: Delivery) -> float:
        """Join the onboard error and the ground's distance from the onboard value."""
        value = needed.if_whole
        if not delivery.can_be_analysed:
            amounts = self._read(needed.peaks, delivery)[1][:, 1]
            is_known = np.isfinite(amounts).all() and amounts.all()
            value = amounts[0] / amounts[1:].prod() if is_known else math.inf
        return math.hypot(needed.sigma, value - needed.value) / needed.value

    def _classify(self, delivery: Delivery, settings: Settings) -> str | None:
        if delivery.rows is None:
            return None
        if (key := delivery.received[Product.PEAK_LIST][0].payload) not in self._labels:
            known = Conditions(bare_profile(), polarity=self.polarity, values=self.values)
            listed = Analysis(Measurement(known, peak_list=delivery.rows.peak_list), settings)
            self._labels[key] = _label(listed.classification.section)
        return self._labels[key]


def yardstick_of(
    analysis: Analysis,
    report: Report,
    truth: sim.SimulatedExposure | None,
    precisions: Mapping[str, float],
) -> Yardstick:
    """Return the yardstick for the onboard analysis; `precisions` are of needed ions and ratios."""
    peaks = [one for one in report.peaks or () if one.mz and one.counts > 0]
    label = found_label = label_if_whole = _label(report.classification)
    true = _columns(peaks)[:, ::2]
    if truth is not None:
        true = _true_lines(peaks, truth)
        peaks = [one for one, is_real in zip(peaks, true[:, 1] > 0, strict=True) if is_real]
        true = true[true[:, 1] > 0]
        if truth.material and report.classification:
            label = _class_of(truth.material, list(report.classification.probabilities))
    found, spectrum, summed = _columns(peaks), analysis.recorded, analysis
    if_whole = found[:, ::2]
    if report.corrections:
        summed = Analysis(spectrum, analysis.settings)
        label_if_whole = _label(summed.classification.section)
        if_whole = _counterparts(peaks, [one for one in summed.detection.peaks or () if one.mz])
    needed = {name: _needed(name, analysis, summed) for name in precisions}
    return Yardstick(
        label,
        found_label,
        label_if_whole,
        [one.name or "" for one in peaks],
        found,
        true,
        if_whole,
        {k: one for k, one in needed.items() if one and one.sigma <= precisions[k] * one.value},
        spectrum.polarity,
        spectrum.values,
        spectrum.instrument.split_slope,
    )


def _needed(name: str, analysis: Analysis, summed: Analysis) -> _Needed | None:
    ions, if_whole = tuple(name.split("/")), math.inf
    try:
        found = read(analysis, ions)
    except Unmeasurable:
        return None
    with suppress(Unmeasurable):
        if_whole = (found if summed is analysis else read(summed, ions)).value
    polarity = analysis.scale.polarity_of(analysis.spectrum)
    peaks = _columns([peak_of(analysis, ion_mz(ion, polarity)) for ion in ions])
    return _Needed(peaks, found.value, found.sigma, if_whole) if found.value > 0 else None


def _counterparts(peaks: Sequence[Peak], others: Sequence[Peak]) -> np.ndarray:
    """Return the mass and intensity of the other peak that lies within a width of each."""
    times = column_of(peaks, "time_bins"), column_of(others, "time_bins")
    which = _nearest(*times, column_of(peaks, "fwhm_bins"))
    return np.vstack([_columns(others)[:, ::2], [np.inf, np.inf]])[which]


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
    return BACKGROUND if BACKGROUND in classes and material in sim.materials("blank") else UNKNOWN


def _label(found: Classification | None) -> str | None:
    return found.label if found else None


def _columns(peaks: Sequence[Peak]) -> np.ndarray:
    rows = [(one.mz, one.mz_sigma or 0.0, *one.amount) for one in peaks]
    return np.array(rows, float).reshape(-1, 4)


def _nearest(values: np.ndarray, among: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Return the index of each value's nearest neighbour, or −1 if none is within reach."""
    if not among.size:
        return np.full(values.size, -1)
    order = np.argsort(among)
    which = order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, values)]
    return np.where(np.abs(among[which] - values) <= reach, which, -1)
