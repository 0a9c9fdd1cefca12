"""Counts one by one, each with its shot and its bin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

STEPS_A_BIN = 256
"""How finely a flight time is kept, where it is known better than to its bin."""
IONS_UNUSED = "single ions were listed, but are not used"
"""How the note begins that says why."""


@dataclass(frozen=True, slots=True, eq=False)
class IonList:
    """Recorded ions. It unpacks into `shot_index, bins`, which have an entry for each."""

    shot_index: np.ndarray
    """From 0 and never falling."""
    bins: np.ndarray
    steps: np.ndarray | None = None
    """As int8, how many 256ths of a bin each ion came after the middle of its bin, if known."""

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.shot_index, self.bins))

    @property
    def size(self) -> int:
        """The number of ions."""
        return self.bins.size

    @property
    def time_bins(self) -> np.ndarray:
        """The flight times, as well as they are known."""
        return self.bins + (0.0 if self.steps is None else self.steps / STEPS_A_BIN)

    def between(self, first: int, stop: int) -> "IonList":
        """Return the ions of a range of shots, with the first of those as shot 0."""
        own = slice(*self.shot_index.searchsorted([first, stop]))
        steps = None if self.steps is None else self.steps[own]
        return IonList(self.shot_index[own] - first, self.bins[own], steps)

    def in_order(self) -> "IonList":
        """Return the ions with those of each shot in the order of their arrival."""
        times = self.time_bins
        if ((np.diff(times) >= 0) | (np.diff(self.shot_index) > 0)).all():
            return self
        order = np.lexsort((times, self.shot_index))
        steps = None if self.steps is None else self.steps[order]
        return IonList(self.shot_index[order], self.bins[order], steps)


def joined_ions(lists: Sequence[IonList], shots: Sequence[int]) -> IonList:
    """Return one list of several that follow one another, each of so many `shots`.

    >>> one = IonList(np.array([0, 2]), np.array([7, 9]))
    >>> joined_ions([one, one], [3, 3]).shot_index.tolist()
    [0, 2, 3, 5]
    """
    if not lists:
        return IonList(np.empty(0, np.int64), np.empty(0, np.int64))
    firsts = np.cumsum([0, *shots[:-1]])
    shot_index = np.concatenate([one.shot_index for one in lists], dtype=np.int64)
    shot_index += np.repeat(firsts, [one.size for one in lists])
    bins = np.concatenate([one.bins for one in lists], dtype=np.int64)
    if all(one.steps is None for one in lists):
        return IonList(shot_index, bins)
    steps = [np.zeros(one.size, np.int8) if one.steps is None else one.steps for one in lists]
    return IonList(shot_index, bins, np.concatenate(steps))


def steps_within(time_bins: np.ndarray, bins: np.ndarray) -> np.ndarray | None:
    """Return the `steps` of flight times that were put into bins, or None if they add nothing."""
    steps = np.clip(np.rint((time_bins - bins) * STEPS_A_BIN), -128, 127).astype(np.int8)
    return steps if steps.size and steps.min() < steps.max() else None
