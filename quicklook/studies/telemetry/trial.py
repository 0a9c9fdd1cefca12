"""One exposure, packed for every budget of a sweep."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import sim
from processors import Settings
from processors.analysis import Analysis
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Packet, Product
from processors.telemetry.processor import duration_s
from quicklook.api.option_scope import FOR_SCENARIOS, check_read_options
from quicklook.studies.telemetry.yardstick import Score, Yardstick, yardstick_of
from streamer import Archive
from streamer.archive import is_archive
from tofcore import InputError, Spectrum
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_all

Source = sim.SimulatedExposure | Spectrum
Packets = tuple[Packet, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """What each budget would send of an exposure, and what that is worth if it all arrives."""

    yardstick: Yardstick
    has_truth: bool
    origin: str
    duration_s: float | None
    least_budgets: dict[str, int]
    """The bytes that the summary, the exact peak list and the whole spectrum need."""
    packings: list[Packets]
    scores: dict[Packets, Score]

    def score(self, delivered: Packets, settings: Settings) -> Score:
        """Return what these of the packets are worth."""
        if delivered not in self.scores:
            self.scores[delivered] = self.yardstick.score(delivered, settings)
        return self.scores[delivered]


def run_trial(
    source: Source, budgets: Sequence[int], wanted: Collection[Product], settings: Settings
) -> Trial:
    """Simulate the exposure if need be, analyse it once, and pack it for each budget."""
    spectrum, truth = (
        (source, None) if isinstance(source, Spectrum) else (source.spectrum(), source)
    )
    ladder = Ladder(Analysis(spectrum, settings), wanted)
    packings: dict[Packets, Packets] = {}  # equal ones are held, and sent to a cluster, once
    packed = (tuple(ladder.pack(one)) if one >= ladder.least_bytes else () for one in budgets)
    trial = Trial(
        yardstick_of(spectrum, ladder.report, truth),
        truth is not None,
        spectrum.origin,
        duration_s(spectrum),
        ladder.least_budgets(),
        [packings.setdefault(one, one) for one in packed],
        {},
    )
    for packets in packings:
        trial.score(packets, settings)
    return trial


def read_sources(names: Sequence[str], options: ReadOptions, seed: int | None) -> Iterator[Source]:
    """Yield the exposures of scenarios, archives and files of spectra."""
    files = [Path(name) for name in names if not sim.is_scenario(name)]
    check_read_options(options, files, FOR_SCENARIOS if len(files) < len(names) else ())
    for name in names:
        if not (path := Path(name)).exists() and (path.suffix or not sim.is_scenario(name)):
            raise InputError("no such file; the built-in scenarios are default and raster", name)
        if is_archive(path):
            yield from _archived(path)
        elif sim.is_scenario(name):
            yield from sim.load_scenario(name, options.instrument, options.shots, seed).exposures()
        else:
            for found in read_all(path, options):
                if found.spectrum is None:
                    raise InputError("holds a peak list, and a plan needs whole spectra", path)
                yield found.spectrum


def _archived(path: Path) -> Iterator[Spectrum]:
    with Archive.open(path) as archive:
        if not (listed := archive.exposures()):
            raise InputError("holds no exposure", path)
        yield from (archive.load(one.id).spectrum for one in listed)
