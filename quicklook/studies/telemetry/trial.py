"""One exposure, analysed once and packed for every budget of a sweep."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import sim
from processors import Settings
from processors.analysis import Analysis
from processors.telemetry.ladder import Ladder
from processors.telemetry.link.processor import duration_s
from processors.telemetry.packets import Packet, Product
from quicklook.parallel import run_tasks
from quicklook.show.terminal import progress
from quicklook.studies.telemetry.sources import Source
from quicklook.studies.telemetry.yardstick import Score, Yardstick, yardstick_of

Packets = tuple[Packet, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """What an exposure can send, and what that is worth on the ground."""

    ladder: Ladder
    yardstick: Yardstick
    has_truth: bool
    origin: str
    duration_s: float | None
    scores: dict[Packets, Score]

    @property
    def label(self) -> str:
        return self.ladder.listing.label

    def score(self, delivered: Iterable[Packet], settings: Settings) -> Score:
        """Return what these of the packets are worth."""
        if (packets := tuple(delivered)) not in self.scores:
            self.scores[packets] = self.yardstick.score(packets, settings)
        return self.scores[packets]


def origins_of(trials: Iterable[Trial]) -> list[str]:
    """Return whether the exposures are simulated, measured or of unknown origin."""
    return sorted({one.origin for one in trials})


def exposures_text(trials: Sequence[Trial]) -> str:
    """Return words such as `25 simulated exposures`."""
    origin = " and ".join(one for one in origins_of(trials) if one != "unknown")
    noun = "exposure" + "s" * (len(trials) > 1)
    return " ".join(filter(None, (f"{len(trials):,}", origin, noun)))


@dataclass(frozen=True, slots=True)
class Trying:
    """What is the same for every exposure."""

    settings: Settings
    budgets: Sequence[int] = ()
    wanted: Collection[Product] = tuple(Product)
    precisions: Mapping[str, float] = field(default_factory=dict)
    """Of the ions and ratios that are needed."""
    against_truth: bool = True
    """Whether a simulated exposure is held against what the simulator knows."""


def run_trials(
    sources: Iterable[Source], trying: Trying, threads: int | None, scheduler: str | None
) -> Iterator[tuple[Trial, list[Packets]]]:
    """Yield each exposure's trial, with its packets for each budget."""
    task = partial(_run_trial, trying=trying)
    return progress(run_tasks(task, sources, threads, scheduler), "Exposures")


def _run_trial(source: Source, trying: Trying) -> tuple[Trial, list[Packets]]:
    truth = None
    if isinstance(source, sim.SimulatedExposure):
        truth = source if trying.against_truth else None
        # Slices would change nothing in a steady one.
        is_plain = not (source.course or source.single_ions)
        analysis = Analysis(
            source.spectrum() if is_plain else source.measurement(), trying.settings
        )
    else:
        analysis = Analysis(source, trying.settings)
    ladder, spectrum = Ladder(analysis, trying.wanted), analysis.recorded
    yardstick = yardstick_of(analysis, ladder.report, truth, trying.precisions)
    facts = truth is not None, spectrum.origin, duration_s(spectrum)
    trial = Trial(ladder.stowed(), yardstick, *facts, {})
    distinct: dict[Packets, Packets] = {}  # equal ones are held, and sent to a cluster, once
    packed = (
        tuple(ladder.pack(one)) if one >= ladder.least_bytes else () for one in trying.budgets
    )
    packings = [distinct.setdefault(one, one) for one in packed]
    for packets in distinct:
        trial.score(packets, trying.settings)
    return trial, packings
