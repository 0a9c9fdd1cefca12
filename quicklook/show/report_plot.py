"""A spectrum, its fit and the report's other sections, drawn on matplotlib's axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from processors.analysis import Analysis
from processors.results.peaks import Peak
from processors.results.report import Findings
from processors.results.sample import ReferenceName
from quicklook.show.envelope import merge_equal_bins
from quicklook.show.figures import COLOURS, plain_label
from quicklook.show.fit_curves import fit_curves
from quicklook.show.pattern_text import pattern_labels
from quicklook.show.peak_table import species_text
from tofcore import Calibration, PeakList
from tofcore.measurement import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _NAME_SHARE = 25, 1 / 55
"""A name takes this share of the axis."""
_SHOWN_SHARE = 0.999


def draw_measurement(
    axes: "Axes",
    measured: Measurement,
    found: Findings | None,
    mz: tuple[float, float] | None,
    corrected: Analysis | None = None,
) -> None:
    """Draw every bin, with any fit and names. By default the view ends past the heaviest peak."""
    if (spectrum := measured.spectrum) is None:
        assert measured.peak_list is not None
        _draw_peak_list(axes, measured.peak_list)
        axes.set_xlim(mz)
        return
    found, spectrum = found or Findings(), corrected.spectrum if corrected else spectrum
    scale = found.calibration.calibration if found.calibration else spectrum.instrument.calibration
    steps, peaks = merge_equal_bins(spectrum.counts), found.peaks or []
    x, heights = _on_axis(steps.edges - 0.5, scale), np.append(steps.high, steps.high[-1])
    axes.step(x, heights, where="post", color=COLOURS[0], linewidth=0.6, label="counts")
    low, high = mz or _home(x, steps.high, peaks, scale)
    if mz and (
        curves := fit_curves(spectrum, found, detector=corrected.detector if corrected else None)
    ):
        for curve in curves:
            at = _on_axis(curve["time_bins"], scale)
            (line,) = axes.plot(at, curve["counts"], color=COLOURS[1], linewidth=0.8)
        line.set_label("fit")
        axes.legend(loc="upper right")
    is_scaled = spectrum.values == "scaled"
    seen = steps.high[(x[1:] > low) & (x[:-1] < high) & (steps.high > 0)]
    unit = float(seen.min()) if is_scaled and seen.size else 1.0
    axes.set_yscale("symlog", linthresh=unit, linscale=0.3)
    axes.set(xlim=(low, high), ylim=(0, 8 * max(float(seen.max(initial=0)), unit)))
    axes.set_xlabel("m/z" if scale else "channel")
    axes.set_ylabel(
        "scaled value a bin"
        if is_scaled
        else "counts a bin" + ", aligned" * (spectrum is not measured.spectrum)
    )
    tops = [round(peak.top_bins or peak.time_bins) for peak in peaks]
    places, names = _labels(peaks)
    if scale and not peaks and (labels := pattern_labels(found.patterns, spectrum.counts, scale)):
        tops, names = list(labels), list(labels.values())
        places = scale.mz(np.array(tops, float))
    _name(axes, places, names, spectrum.counts.take(np.array(tops, int), mode="clip"))


def draw_peaks(axes: "Axes", peaks: Sequence[Peak], mz: tuple[float, float] | None = None) -> None:
    """Draw a stick for each peak."""
    amounts = np.array([peak.amount[0] for peak in peaks])
    axes.vlines([place_of(peak) for peak in peaks], 0, amounts, color=COLOURS[0], linewidth=1)
    axes.set(xlim=mz, yscale="symlog", ylim=(0, 8 * amounts.max(initial=1)))
    axes.set_xlabel("channel" if any(peak.mz is None for peak in peaks) else "m/z")
    axes.set_ylabel("counts" if any(peak.ions is None for peak in peaks) else "ions")
    _name(axes, *_labels(peaks), amounts)


def draw_shares(
    axes: "Axes",
    rows: Sequence[tuple[str, float, float | None]],
    what: str,
    reference: ReferenceName | None,
) -> None:
    """Draw a bar for each name, with its error if it has one."""
    names = [plain_label(name).replace(" + ", "\n+ ") for name, _, _ in rows]
    errors = [sigma or 0 for _, _, sigma in rows]
    shares = [share for _, share, _ in rows]
    axes.barh(names, shares, xerr=errors if any(errors) else None, color=COLOURS[0])
    axes.set_yticks(range(len(names)), names)
    axes.set(xlim=(0, 1), xlabel=what)
    axes.invert_yaxis()
    if reference:
        axes.set_title(plain_label(f"Against {reference.name} ({reference.origin} spectra)"))


def _draw_peak_list(axes: "Axes", rows: PeakList) -> None:
    masses = np.arange(1, rows.inorganic.size + 1)
    axes.bar(masses - 0.25, rows.inorganic, 0.5, color=COLOURS[0], label="inorganic")
    axes.bar(masses + 0.25, rows.organic, 0.5, color=COLOURS[4], label="organic")
    axes.set(yscale="log" if rows.inorganic.any() or rows.organic.any() else "linear")
    axes.set(xlabel="m/z", ylabel="sum")
    axes.legend(loc="upper right")


def _on_axis(time_bins: np.ndarray, scale: Calibration | None) -> np.ndarray:
    return scale.mz(time_bins) if scale else time_bins


def place_of(peak: Peak) -> float:
    """Return where a peak lies on a plot's axis: at its mass, or else at its flight time."""
    return peak.time_bins if peak.mz is None else peak.mz


def _home(
    x: np.ndarray, counts: np.ndarray, peaks: Sequence[Peak], scale: Calibration | None
) -> tuple[float, float]:
    """Return the range that holds the peaks, or else nearly all that stands out."""
    places = np.array([place_of(peak) for peak in peaks])
    if places.size < 2:
        so_far = np.cumsum(np.maximum(counts, 0) ** 2.0)
        places = x[np.searchsorted(so_far, so_far[-1] * np.array([1 - _SHOWN_SHARE, _SHOWN_SHARE]))]
    margin = 0.03 * np.ptp(places) + 1
    return max(places.min() - margin, 0 if scale else x[0]), places.max() + margin


def _labels(peaks: Sequence[Peak]) -> tuple[np.ndarray, list[str]]:
    places = np.array([place_of(peak) for peak in peaks])
    return places, [species_text(peak.species, 1) for peak in peaks]


def _name(axes: "Axes", places: np.ndarray, names: Sequence[str], heights: np.ndarray) -> None:
    """Name the highest peaks in view, as far as there is room."""
    (low, high), taken = axes.get_xlim(), list[float]()
    for index in np.argsort(-heights):
        at = places[index]
        beside = np.abs(places - at) < _NAME_SHARE * (high - low) / 2
        has_room = all(abs(at - other) > _NAME_SHARE * (high - low) for other in taken)
        has_room &= heights[beside].max(initial=0) <= heights[index]
        if low < at < high and has_room and len(taken) < _MOST_NAMES:
            taken.append(at)
            name = plain_label(names[index] or f"{at:.2f}")
            style = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": "x-small"}
            axes.annotate(name, (at, heights[index]), (0, 3), textcoords="offset points", **style)  # type: ignore[arg-type]
