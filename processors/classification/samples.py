"""Measuring labelled spectra of any instruments on one set of features."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from processors.analysis import Analysis
from processors.classification import features as f
from processors.classification.alignment import Peaks, align_to, master_list
from processors.classification.observation import kinds_of
from processors.settings import Settings
from tofcore import InputError, Spectrum
from tofcore.errors import suggest
from tofcore.measurement import Measurement
from tofcore.spectrum import Origin, Polarity

_GUESSED_FWHM_ROOT_MZ = 2e-3

Progress = Callable[[Sequence["Sample"], str], Iterable["Sample"]]


@dataclass(frozen=True, slots=True)
class Sample:
    """A labelled spectrum. `read` is called when needed, so that only one is ever in memory."""

    label: str
    read: Callable[[], Spectrum | Measurement | f.MassTable]
    group: str = ""
    """Spectra that have something in common, such as a day, stay together in cross-validation."""
    name: str = ""
    """What messages call it."""
    recalibrate: bool = True


@dataclass(slots=True)
class Measured:
    """The samples' features, and what each said of itself."""

    features: f.Features
    counts: np.ndarray
    found: np.ndarray | None
    polarities: list[Polarity | None]
    origins: list[Origin]
    is_counts: np.ndarray
    warnings: list[str] = field(default_factory=list)


class _Spectrum:
    """A spectrum on its scale. `_Table` has the same members."""

    def __init__(self, analysis: Analysis, name: str) -> None:
        scale = analysis.conditions.instrument.calibration
        if scale is None or analysis.settings.recalibrate:
            scale = analysis.scale.calibration
        if scale is None:
            raise InputError("; ".join(analysis.scale.warnings), name)
        self._analysis, self._scale, self.conditions = analysis, scale, analysis.conditions
        self.kinds, self.mass_range = kinds_of(scale), f.mass_range(analysis.spectrum, scale)
        fwhm_bins = self.conditions.instrument.fwhm_bins
        fwhm = fwhm_bins / scale.slope if fwhm_bins else _GUESSED_FWHM_ROOT_MZ
        self.cell_root_mz = max(2 * fwhm, 1 / scale.slope)
        """The width of a projection's cells: two lines, so that a slight drift moves few counts."""

    def measure(self, features: f.Features) -> np.ndarray:
        aligned = features.kind == "peaks"
        scale = align_to(features, self._analysis, self._scale) if aligned else self._scale
        return features.of_spectrum(self._analysis.spectrum, scale)

    def peaks(self) -> Peaks:
        found = self._analysis.detection.peaks or ()
        rows = sorted((one.time_bins, one.fwhm_bins, one.counts) for one in found)
        time_bins, fwhm_bins, counts = np.array(rows, float).reshape(-1, 3).T
        root_mz = (time_bins - self._scale.offset) / self._scale.slope
        near = (root_mz > np.sqrt(0.5)) & (root_mz < np.sqrt(f.HIGHEST_MZ))
        return Peaks(root_mz[near], fwhm_bins[near] / self._scale.slope, counts[near])


class _Table:
    cell_root_mz = 2 * _GUESSED_FWHM_ROOT_MZ

    def __init__(self, table: f.MassTable) -> None:
        self._table, self.conditions = table, table.conditions
        self.kinds, self.mass_range = table.kinds, table.mass_range

    def measure(self, features: f.Features) -> np.ndarray:
        return features.of_table(self._table)

    def peaks(self) -> Peaks:
        there = self._table.counts > 0
        width = np.full(there.sum(), _GUESSED_FWHM_ROOT_MZ)
        return Peaks(np.sqrt(self._table.mz[there]), width, self._table.counts[there])


_Source = _Spectrum | _Table


def measure_samples(
    samples: Sequence[Sample], kind: str, seed: int, settings: Settings, progress: Progress
) -> Measured:
    """Return the features of a kind, or with `auto` of the best kind that all samples can give."""
    if kind != "auto" and kind not in f.KINDS:
        raise InputError(f"unknown features {kind!r}: {suggest(kind, ['auto', *f.KINDS])}")

    def sources(doing: str) -> Iterator[tuple[Sample, _Source]]:
        return ((sample, _open(sample, settings)) for sample in progress(samples, doing))

    fixed = {"onboard": f.onboard_features(), "integer": f.integer_features()}
    rows: dict[str, list[np.ndarray]] = {name: [] for name in fixed}
    facts, peaks, unsplit = [], [], []
    for sample, source in sources("Reading spectra"):
        known, kinds = source.conditions, source.kinds
        if kind not in ("auto", *kinds):
            cause = f"cannot give {f.KINDS[kind]}; use --features {' or '.join(kinds)}"
            raise InputError(cause, sample.name)
        unsplit += [sample.name] * (kinds[0] != "onboard")
        said = known.polarity, known.origin, known.values != "scaled"
        facts.append((*said, *source.mass_range, source.cell_root_mz))
        peaks += [source.peaks()] if kind == "peaks" else []
        for name, features in fixed.items():
            rows[name].append(source.measure(features))

    polarities, origins, counted, lows, highs, cell_widths = map(list, zip(*facts, strict=True))
    low, high = max(0.5, *lows), min(f.HIGHEST_MZ + 0.5, *highs)
    if high - low < 2:
        raise InputError("the spectra have no range of mass in common")
    warnings, found = [], None
    if kind == "auto":
        kind = "integer" if unsplit else "onboard"
        if 0 < len(unsplit) < len(samples):
            warnings.append(f"{unsplit[0]} has no organic split, so all are summed by integer mass")
    if kind == "projection":
        cells = f.projection_cells(low, high, max(cell_widths))
        features, counts = _project(cells, seed, (source for _, source in sources("Projecting")))
    else:
        features, found = master_list(peaks) if kind == "peaks" else (fixed[kind], None)
        inside = features.inside(low, high)
        if inside.sum() < 2:
            raise InputError("the spectra show fewer than two peaks; try --features integer")
        features = features.only(inside)
        if found is None:
            counts = np.array(rows[kind])[:, inside]
        else:
            counts = np.array([source.measure(features) for _, source in sources("Aligning")])
            found = found[:, inside]
    return Measured(features, counts, found, polarities, origins, np.array(counted), warnings)


def _open(sample: Sample, settings: Settings) -> _Source:
    if isinstance(data := sample.read(), f.MassTable):
        return _Table(data)
    recalibrate = settings.recalibrate and sample.recalibrate
    analysis = Analysis(data, replace(settings, recalibrate=recalibrate))
    if rows := analysis.measurement.peak_list:
        return _Table(f.MassTable.of_peak_list(rows, analysis.conditions))
    return _Spectrum(analysis, sample.name)


def _project(
    cells: f.Features, seed: int, sources: Iterable[_Source]
) -> tuple[f.Features, np.ndarray]:
    """Return the random sums, each named after the mass that adds most to it."""
    sums, total, rows = f.random_sums(cells, seed), np.zeros(cells.mz.size), []
    for source in sources:
        own = source.measure(cells)
        total += own / max(own.sum(), 1e-300)
        rows.append(np.bincount(sums.columns, own))
    rising = np.argsort(total, kind="stable")
    sums.mz[sums.columns[rising]] = cells.mz[rising]
    return sums, np.array(rows)
