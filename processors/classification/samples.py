"""Measuring labelled spectra of any instruments on one set of features."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from processors.analysis import Analysis
from processors.classification import features as f
from processors.classification.alignment import (
    MOST_PEAKS,
    ion_names,
    master_list,
)
from processors.classification.measurable import FromSpectrum, FromTable, Measurable
from processors.classification.training import UNCOUNTED_IONS
from processors.settings import Settings
from tofcore import InputError, Spectrum
from tofcore.errors import suggest
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions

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
    conditions: list[Conditions]
    warnings: list[str] = field(default_factory=list)
    ion_names: dict[int, str] = field(default_factory=dict)
    """Of those features that are a known ion's peak."""

    @property
    def ions(self) -> np.ndarray:
        """How many ions each sample's features rest on."""
        return np.where(self.is_counts, self.counts.sum(axis=1), UNCOUNTED_IONS)

    @property
    def origin(self) -> str:
        """Whether the samples are simulated or measured, as far as all of them say."""
        origins = {one.origin for one in self.conditions}
        if len(origins) == 1:
            return origins.pop()
        return "partly simulated" if "simulated" in origins else "unknown"

    def take(self, rows: Sequence[int] | np.ndarray) -> "Measured":
        """Return some of the samples."""
        return replace(
            self,
            counts=self.counts[rows],
            found=None if self.found is None else self.found[rows],
            conditions=[self.conditions[row] for row in rows],
            warnings=list(self.warnings),
        )

    @property
    def is_counts(self) -> np.ndarray:
        """Whether each sample's values are ions."""
        return np.array([one.values != "scaled" for one in self.conditions])


def measure_samples(
    samples: Sequence[Sample],
    kind: str,
    seed: int,
    settings: Settings,
    progress: Progress,
    prefer_peaks: bool = False,
) -> Measured:
    """Return the features of a kind, or with `auto` of the best kind that all samples can give.

    Peaks take a fit of each spectrum, so that `auto` tries them only if they are preferred.
    """
    if kind != "auto" and kind not in f.KINDS:
        raise InputError(f"unknown features {kind!r}: {suggest(kind, ['auto', *f.KINDS])}")

    def sources(doing: str) -> Iterable[Measurable]:
        if len(tables) == len(samples):
            return tables
        return (_open(sample, settings) for sample in progress(samples, doing))

    fixed = {"onboard": f.onboard_features(), "integer": f.integer_features()}
    rows: dict[str, list[np.ndarray]] = {name: [] for name in fixed}
    tables: list[FromTable] = []
    facts, peaks, unsplit = [], [], []
    for sample in progress(samples, "Reading spectra"):
        source = _open(sample, settings)
        if kind not in ("auto", *source.kinds):
            cause = f"cannot give {f.KINDS[kind]}; use --features {' or '.join(source.kinds)}"
            raise InputError(cause, sample.name)
        unsplit += [sample.name] * (source.kinds[0] != "onboard")
        facts.append((source.conditions, *source.mass_range, source.cell_root_mz))
        if kind == "peaks" or (prefer_peaks and kind == "auto" and source.has_peaks):
            peaks.append(source.peaks())
        tables += [source] if isinstance(source, FromTable) else []
        for name, features in fixed.items():
            rows[name].append(source.measure(features))

    conditions, lows, highs, cell_widths = map(list, zip(*facts, strict=True))
    listed = [one.table for one in tables] if len(tables) == len(samples) else []
    low, high, warnings = _common_range(max(lows), min(highs), listed)
    found = None
    if kind == "auto" and len(peaks) == len(samples) and max(one.counts.size for one in peaks) > 2:
        kind = "peaks"
    elif kind == "auto":
        kind = _finest_kind(listed, unsplit, len(samples), warnings)
        peaks = [one.peaks() for one in tables] if kind == "peaks" else []
    if kind == "projection":
        cells = f.projection_cells(low, high, max(cell_widths))
        features, counts = _project(cells, seed, sources("Projecting"))
    else:
        if kind == "integer" and high > f.HIGHEST_MZ + 1:
            fixed[kind] = f.integer_features(high)
            del rows[kind]
        features, found = master_list(peaks) if kind == "peaks" else (fixed[kind], None)
        reach = 0.5 if listed and kind == "peaks" else 0.0  # of a window past its table's end
        inside = features.inside(low - reach, high + reach)
        if inside.sum() < 2:
            raise InputError("the spectra show fewer than two peaks; try --features integer")
        features, found = features.only(inside), None if found is None else found[:, inside]
        if kind in rows:
            counts = np.array(rows[kind])[:, inside]
        else:
            counts = np.array([source.measure(features) for source in sources("Aligning")])
    names = ion_names(features, peaks) if kind == "peaks" else {}
    return Measured(features, counts, found, conditions, warnings, names)


def _common_range(
    low: float, high: float, tables: Sequence[f.MassTable]
) -> tuple[float, float, list[str]]:
    """Return the masses that all samples cover; `tables` are given if all of them are tables."""
    warnings = []
    if tables:
        lightest, heaviest = zip(*(one.listed_range for one in tables), strict=True)
        low, high = max(low, min(lightest)), min(high, max(heaviest))
        if high > f.HIGHEST_LISTED_MZ + 1:
            warnings.append(f"masses past the limit of {f.HIGHEST_LISTED_MZ:,} are left out")
    low, high = max(low, 0.5), min(high, 0.5 + (f.HIGHEST_LISTED_MZ if tables else f.HIGHEST_MZ))
    if high - low < (1 if tables else 2):
        raise InputError("the spectra have no range of mass in common")
    return low, high, warnings


def _finest_kind(
    tables: Sequence[f.MassTable], unsplit: Sequence[str], samples: int, warnings: list[str]
) -> str:
    if any(one.resolves_masses for one in tables) and all("peaks" in t.kinds for t in tables):
        if max(one.mz.size for one in tables) <= MOST_PEAKS:
            return "peaks"
        warnings.append(f"a table has over {MOST_PEAKS:,} rows, so they are summed by integer mass")
    if 0 < len(unsplit) < samples:
        warnings.append(f"{unsplit[0]} has no organic split, so all are summed by integer mass")
    return "integer" if unsplit else "onboard"


def _open(sample: Sample, settings: Settings) -> Measurable:
    if isinstance(data := sample.read(), f.MassTable):
        return FromTable(data)
    recalibrate = settings.recalibrate and sample.recalibrate
    analysis = Analysis(data, replace(settings, recalibrate=recalibrate))
    if (measurement := analysis.measurement).peak_list:
        return FromTable(f.MassTable.of(measurement), f.MassTable.of(measurement, "onboard"))
    return FromSpectrum(analysis, sample.name)


def _project(
    cells: f.Features, seed: int, sources: Iterable[Measurable]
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
