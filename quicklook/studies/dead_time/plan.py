"""What a run of the bench is asked to do."""

import math
from dataclasses import dataclass
from typing import Any

from processors.dead_time.supplied import name_of
from quicklook.studies.dead_time.conditions import YIELDS
from quicklook.studies.dead_time.estimates import Correction
from sim.exposure import MAX_IONS
from tofcore import InputError, Instrument

MAX_YIELD = 20.0
RESAMPLES = 30
"""The usual `trials` on real shots, where more of them cannot lower the error."""
_MOST_IMPOSED_NS = 1e9


@dataclass(frozen=True, slots=True)
class Plan:
    """`corrections` are the user's, each a function or `module:function`; ours always run."""

    corrections: tuple[str | Correction, ...] = ()
    tolerance: float = 0.01
    max_yield: float = YIELDS[-1]
    shots: int = 100_000
    trials: int = 200
    seed: int = 0
    instrument: Instrument | None = None
    impose_ns: float | None = None
    """For real shots, which have no use for `shots` and `instrument`."""

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < math.inf:
            raise InputError(f"--tolerance must be above 0, as 0.01 for 1 %, not {self.tolerance}")
        if not YIELDS[0] <= self.max_yield <= MAX_YIELD:
            raise InputError(
                f"--max-yield must lie between {YIELDS[0]} and {MAX_YIELD:g} ions a shot, "
                f"not {self.max_yield}"
            )
        if self.shots < 1000 or not 5 <= self.trials <= 10_000 or self.seed < 0:
            raise InputError("--shots takes 1,000 or more, --trials 5 to 10,000, --seed 0 or more")
        if self.shots * self.trials * (self.max_yield + 1) > MAX_IONS / 2:
            raise InputError(
                f"shots × trials × (yield + 1) is past the limit of {MAX_IONS / 2:.0e}; lower one"
            )
        if self.impose_ns is not None and not 0 < self.impose_ns <= _MOST_IMPOSED_NS:
            raise InputError(f"--impose-ns must lie above 0 and within 1 s, not {self.impose_ns}")

    @property
    def names(self) -> tuple[str, ...]:
        """What the user's corrections are called."""
        return tuple(map(name_of, self.corrections))

    def as_dict(self, real: bool = False) -> dict[str, Any]:
        """Return the settings that the outputs record, of simulated or of real shots."""
        keys = "tolerance", "max_yield", "trials", "seed", "impose_ns" if real else "shots"
        settings = {"corrections": self.names} | {key: getattr(self, key) for key in keys}
        return settings | ({} if real else {"instrument": self.instrument and self.instrument.name})
