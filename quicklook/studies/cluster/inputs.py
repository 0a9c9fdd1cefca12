"""The spectra to be grouped: of files, folders, archives, scenarios and the pixels of an image."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

from processors.analysis import Analysis
from processors.classification import Sample
from processors.classification.reference import MOST_SPECTRA
from processors.settings import Settings
from quicklook.api.option_scope import FOR_SCENARIOS, check_read_options
from quicklook.studies.input_files import InputFiles
from quicklook.studies.maps.inputs import image_raster
from quicklook.studies.reference.sources import archive_samples, scenario_samples
from streamer.archive import Archive, is_archive
from tofcore import InputError, Position
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_all, read_one
from tofcore.measurement import Measurement, SingleIons

_IONS_A_SPOT, _SPOTS_A_SIDE = 500, (4, 64)


@dataclass
class Inputs:
    """Samples with no labels, and where each is from."""

    samples: list[Sample] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """What folders and archives hold besides finished spectra, each with the reason."""
    pixel_unit: str | None = None
    """Of the positions, if the samples are an image's pixels."""

    def add(self, sample: Sample, source: object) -> None:
        """Take one more, up to the limit."""
        if len(self.samples) == MOST_SPECTRA:
            hint = "raise --binning" if self.pixel_unit else "--pattern picks some of a folder"
            raise InputError(f"there are more spectra than the limit of {MOST_SPECTRA:,}; {hint}")
        self.samples.append(replace(sample, label=""))
        self.sources.append(str(source))


@dataclass(frozen=True)
class Reading:
    """How the inputs are read."""

    options: ReadOptions
    settings: Settings
    patterns: Sequence[str] = ()
    binning: int | None = None
    ignored: Collection[Path] = ()
    """Our own outputs, which may lie in a folder that is read."""


def in_memory(measurement: Measurement) -> Callable[[], Measurement]:
    """Return the `read` of a sample that has been read."""
    return lambda: measurement


def gather(paths: Sequence[Path], reading: Reading, inputs: Inputs, is_alone: bool) -> None:
    """Add what the paths hold. An imaging run that `is_alone` gives its pixels."""
    from sim import is_scenario

    given = InputFiles(paths, reading.patterns, reading.ignored)
    inputs.unread = given.unread
    scenarios = [path for path in paths if not path.is_dir() and is_scenario(path)]
    files = [one for path in paths if path not in scenarios for one in given.files_of(path)]
    check_read_options(reading.options, files, FOR_SCENARIOS if scenarios else ())
    for path in scenarios:
        for sample in scenario_samples(path, reading.options, None):
            inputs.add(sample, path)
    for path in files:
        samples: list[Sample] = []
        with given.reading(path):
            found = _samples_in(path, reading, inputs, is_alone and path in paths)
            samples = list(islice(found, MOST_SPECTRA + 1))
        for sample in samples:
            inputs.add(sample, path)
    if reading.binning and not inputs.pixel_unit:
        raise InputError("--binning has no effect, since the input is not one imaging run")


def _samples_in(path: Path, reading: Reading, inputs: Inputs, is_alone: bool) -> Iterator[Sample]:
    if is_archive(path):
        with Archive.open(path) as archive:
            others = [one for one in archive.exposures() if one.status != "ended"]
        inputs.unread += [f"exposure {one.id} ({one.status})" for one in others]
        yield from archive_samples(path)
        return
    found = list(islice(read_all(path, reading.options), MOST_SPECTRA + 1))
    ions = found[0].single_ions
    if is_alone and len(found) == 1 and ions and ions.pixel is not None:
        binning = reading.binning or _binning(ions)
        (spots,) = image_raster(Analysis(found[0], reading.settings), binning, False).parts
        inputs.pixel_unit = spots.unit
        for x, y, rows in zip(spots.x.tolist(), spots.y.tolist(), spots.peak_lists(), strict=True):
            known = replace(found[0].conditions, position=Position(x, y), shots=None)
            yield Sample(
                "", in_memory(Measurement(known, peak_list=rows)), name=f"x {x:g}, y {y:g}"
            )
    elif len(found) == 1:  # read again when needed, so that a large folder is never in memory
        yield Sample("", partial(read_one, path, reading.options), name=path.name)
    else:
        for number, one in enumerate(found, 1):
            yield Sample("", in_memory(one), name=one.conditions.label or str(number))


def _binning(ions: SingleIons) -> int | None:
    """Return the pixels a side that give a spot enough ions to show a pattern."""
    if ions.raster_shape is None:
        return None
    side, (fewest, most) = max(ions.raster_shape), _SPOTS_A_SIDE
    wanted = math.sqrt(_IONS_A_SPOT * math.prod(ions.raster_shape) / max(ions.bins.size, 1))
    return math.ceil(max(min(wanted, side / fewest), side / most))
