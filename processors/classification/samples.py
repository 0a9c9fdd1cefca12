"""Measuring labelled spectra of any instruments on one set of features."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from processors.classification import features as f
from processors.classification.alignment import Peaks, align_to, master_list
from processors.classification.observation import kinds_of
from processors.self_calibration import self_calibrate
from processors.settings import Settings
from tofcore import Calibration, InputError, Spectrum
from tofcore.errors import suggest
from tofcore.spectrum import Origin, Polarity

_GUESSED_FWHM_ROOT_MZ = 2e-3

Progress = Callable[[Sequence["Sample"], str], Iterable["Sample"]]


@dataclass(frozen=True, slots=True)
class Sample:
    """A labelled spectrum. `read` is called when needed, so that only one is ever in memory."""

    label: str
    read: Callable[[], Spectrum | f.MassTable]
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


@dataclass(frozen=True, slots=True)
class _Source:
    """A spectrum with its scale, or a table."""

    data: Spectrum | f.MassTable
    scale: Calibration

    @property
    def cell_root_mz(self) -> float:
        """The width of a projection's cells: two lines, so that a slight drift moves few counts."""
        fwhm_bins = self.data.instrument.fwhm_bins if isinstance(self.data, Spectrum) else None
        fwhm = fwhm_bins / self.scale.slope if fwhm_bins else _GUESSED_FWHM_ROOT_MZ
        return max(2 * fwhm, 1 / self.scale.slope)

    def measure(self, features: f.Features) -> np.ndarray:
        if isinstance(self.data, f.MassTable):
            return features.of_table(self.data)
        aligned = features.kind == "peaks"
        scale = align_to(features, self.data, self.scale) if aligned else self.scale
        return features.of_spectrum(self.data, scale)

    def peaks(self, settings: Settings) -> Peaks:
        if isinstance(self.data, f.MassTable):
            there = self.data.counts > 0
            width = np.full(there.sum(), _GUESSED_FWHM_ROOT_MZ)
            return Peaks(np.sqrt(self.data.mz[there]), width, self.data.counts[there])
        from processors.peaks import find_peaks

        found = find_peaks(self.data, settings).peaks or ()
        rows = sorted((one["time_bins"], one["fwhm_bins"], one["counts"]) for one in found)
        columns: np.ndarray = np.reshape(rows, (-1, 3)).T
        time_bins, fwhm_bins, counts = columns
        root_mz = (time_bins - self.scale.offset) / self.scale.slope
        near = (root_mz > np.sqrt(0.5)) & (root_mz < np.sqrt(f.HIGHEST_MZ))
        return Peaks(root_mz[near], fwhm_bins[near] / self.scale.slope, counts[near])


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
        data = source.data
        if isinstance(data, f.MassTable):
            kinds, masses, is_counts = data.kinds, data.mass_range, data.is_counts
        else:
            kinds, masses = kinds_of(source.scale), f.mass_range(data, source.scale)
            is_counts = data.values != "scaled"
        if kind not in ("auto", *kinds):
            cause = f"cannot give {f.KINDS[kind]}; use --features {' or '.join(kinds)}"
            raise InputError(cause, sample.name)
        unsplit += [sample.name] * (kinds[0] != "onboard")
        facts.append((data.polarity, data.origin, is_counts, *masses, source.cell_root_mz))
        peaks += [source.peaks(settings)] if kind == "peaks" else []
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
    data = sample.read()
    if isinstance(data, f.MassTable):
        return _Source(data, Calibration(0.0, np.inf))
    settings = replace(settings, recalibrate=settings.recalibrate and sample.recalibrate)
    fit = self_calibrate(data, settings)
    if fit.calibration is None:
        raise InputError("; ".join(fit.warnings), sample.name)
    return _Source(data, fit.calibration)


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
