"""Many faults in a row, on one system."""

import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from quicklook.chaos.faults import PAUSE, faults_for
from quicklook.chaos.process import Broken
from quicklook.chaos.system import running_system
from quicklook.chaos.trial import FIRST_HALF_S, Trial
from quicklook.chaos.verdict import verify
from quicklook.service.warm_up import fill_cache
from tofcore.errors import InputError, suggest


@dataclass(frozen=True, slots=True)
class Outcome:
    """One fault that the system came through."""

    number: int
    fault: str
    exposure: str
    counts: int
    seconds: float


def run_faults(
    folder: Path, count: int, seed: int, kinds: Sequence[str], only: Sequence[str], pause_s: float
) -> Iterator[Outcome]:
    """Deal faults from shuffled decks, so that all come up equally often; raise on a failure.

    The first pause lasts `pause_s`, and later ones between a hundredth of that and all of it.
    """
    faults, draw = faults_for(kinds), random.Random(seed)
    for name in only:
        if name not in faults:
            raise InputError(f"unknown fault {name!r}: {suggest(name, faults)}")
    names, paused = list(only or faults), False
    deck: list[str] = []
    fill_cache("lines", "mixture")  # products are compared bit for bit
    with running_system(folder, kinds) as system:
        for number in range(1, count + 1):
            deck = deck or draw.sample(names, len(names))
            name, began = deck.pop(), time.monotonic()
            trial = Trial(system, name, draw, pause_s * 0.01 ** (draw.random() * paused))
            paused |= name == PAUSE
            try:
                time.sleep(draw.uniform(0, FIRST_HALF_S))
                faults[name](trial)
                trial.finish()
                for truth in trial.truths:
                    verify(system, truth)
            except Broken as error:
                raise Broken(f"fault {number} ({name}), {trial.exposure.id}: {error}") from error
            system.forget()
            seconds = round(time.monotonic() - began, 2)
            yield Outcome(number, name, trial.exposure.id, trial.exposure.total_counts, seconds)
