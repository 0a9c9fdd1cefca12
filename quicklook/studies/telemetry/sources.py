"""The exposures of a campaign or a plan: of scenarios, archives, files and folders."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sim
from processors import Settings
from processors.telemetry.payloads.summary import MAX_EXPOSURES
from quicklook.api.option_scope import FOR_SCENARIOS, check_read_options
from quicklook.studies.input_files import InputFiles, left_out
from streamer import Archive
from streamer.archive import is_archive
from tofcore import InputError
from tofcore.files.writing import provenance
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_all
from tofcore.measurement import Measurement

Source = sim.SimulatedExposure | Measurement


@dataclass
class Sources:
    """The exposures in the order of their inputs, and a folder's in that of their names."""

    names: Sequence[str]
    options: ReadOptions
    seed: int | None = None
    patterns: Sequence[str] = ()
    ignored: Collection[Path] = ()
    """Our own files, which may lie in a folder that is read."""
    most: int | None = MAX_EXPOSURES
    _unread: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Source]:
        count = 0
        for count, source in enumerate(self._all(), 1):
            self._check(count)
            yield source
        if not count:
            raise InputError("; ".join(["there is no exposure in the inputs", *self.warnings]))

    @property
    def warnings(self) -> list[str]:
        """What folders held besides spectra, once they have been read."""
        return left_out("no spectrum", self._unread)

    def record(self, settings: Settings) -> dict[str, Any]:
        """Return what an output says of the inputs and options behind it."""
        used = settings.as_dict() | {"seed": self.seed, "shots": self.options.shots}
        return provenance(", ".join(self.names), used)

    def _check(self, count: int) -> None:
        if self.most and count > self.most:
            raise InputError(f"there are more exposures than a campaign's limit of {self.most:,}")

    def _all(self) -> Iterator[Source]:
        given = InputFiles(map(Path, self.names), self.patterns, self.ignored)
        scenarios, files = self._inputs(given)
        self._unread = given.unread
        listed = [path for own in files.values() for path in own]
        check_read_options(self.options, listed, FOR_SCENARIOS if scenarios else ())
        self._check(sum(map(len, scenarios.values())))
        for name in self.names:
            yield from scenarios[name].exposures() if name in scenarios else ()
            for path in files.get(name, ()):
                with given.reading(path):
                    yield from _spectra_in(path, self.options)

    def _inputs(self, given: InputFiles) -> tuple[dict[str, sim.Scenario], dict[str, list[Path]]]:
        """Look at every input first, so that a wrong name is refused before any work."""
        scenarios, files = {}, {}
        for name in self.names:
            sim.scenario.check_exists(name)
            if not (path := Path(name)).is_dir() and sim.is_scenario(name) and not is_archive(path):
                changes = self.options.instrument, self.options.shots, self.seed
                scenarios[name] = sim.load_scenario(name, *changes)
            else:
                files[name] = given.files_of(path)
        return scenarios, files


def _spectra_in(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    if is_archive(path):
        with Archive.open(path) as archive:
            if not (stored := archive.exposures()):
                raise InputError("holds no exposure", path)
            yield from (archive.load(one.id).measurement for one in stored)
        return
    listed = list(read_all(path, options))  # all of a file, or none
    if any(one.spectrum is None for one in listed):
        raise InputError("holds a peak list, and telemetry is made from whole spectra", path)
    for found in listed:
        if not found.conditions.label:  # or the ground could not tell it from the others
            found = found.described(label=path.name)
        yield found
