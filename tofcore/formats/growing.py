"""What is shared by the formats that list ions, and so can be read while they are written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.facts import Facts

NO_ROW = "has no row yet"
_ARRAYS = ("shot", "bins", "time_ns", "steps", "inputs")
_MOST_MEAN_GAPS = 20


@dataclass(frozen=True, slots=True, eq=False)
class NewIons:
    """Ions in the order of their file. Where there is `time_ns`, `bins` are yet to be chosen."""

    shot: np.ndarray | None
    bins: np.ndarray
    time_ns: np.ndarray | None = None
    steps: np.ndarray | None = None
    inputs: np.ndarray | None = None
    """A code for each ion's input, where a counter has several."""
    faults: Sequence[InputError] = field(default=())
    """One for each row that was passed over."""
    shots_done: int | None = None
    """How many shots the file has listed in full, if it lists the empty ones too."""

    @property
    def size(self) -> int:
        """The number of ions."""
        return self.bins.size

    def only(self, kept: np.ndarray | slice) -> "NewIons":
        """Return some of the ions."""
        own = {
            name: None if (one := getattr(self, name)) is None else one[kept] for name in _ARRAYS
        }
        return NewIons(**own, shots_done=self.shots_done)  # type: ignore[arg-type]

    @staticmethod
    def joined(parts: Sequence["NewIons"]) -> "NewIons":
        """Return the ions of several pieces of one file."""
        own = {
            name: None
            if getattr(parts[-1], name) is None
            else np.concatenate([getattr(one, name) for one in parts])
            for name in _ARRAYS
        }
        return NewIons(**own, shots_done=parts[-1].shots_done)  # type: ignore[arg-type]


class IonDecoder(Protocol):
    """Is fed a file from its first byte on, in pieces that may end anywhere."""

    planned_shots: int | None

    def feed(self, data: bytes, final: bool = False) -> NewIons:
        """Return the ions that these bytes complete; with `final`, also a last, open row's."""

    def facts(self) -> Facts:
        """Return what is known of how they were taken."""


def reaches(planned: int, seen: int, ions: int) -> bool:
    """Say whether a run with its last ion after `seen` shots may well have had all it planned."""
    return 0 <= planned - seen <= _MOST_MEAN_GAPS * max(seen / max(ions, 1), 1)


def input_name(code: int) -> str:
    """Return the name of an input with one of its edges."""
    return f"input {code // 2}{' falling' * (code % 2)}"
