"""Putting spots together into rasters."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from processors.results.sample import Classification
from processors.species.labels import GUESS_MARK
from processors.spot_map.spots import Spots
from processors.spot_map.windows import window_text, windows_of_ion


class SpotClass(str):
    """A spot's label, which knows whether it is only the likeliest."""

    is_undecided = False

    @classmethod
    def of(cls, found: Classification | None) -> Self:
        """Return the label; empty if there is none."""
        return cls.given(found.label, found.decided) if found else cls()

    @classmethod
    def given(cls, name: str, is_decided: bool) -> Self:
        """Return a label. `unknown` is no guess."""
        label = cls(name)
        label.is_undecided = not is_decided and name != "unknown"
        return label

    @property
    def marked(self) -> str:
        """The label, with the mark of a guess until it is decided."""
        return self + GUESS_MARK * self.is_undecided


@dataclass(frozen=True, slots=True)
class Raster:
    """One pass over one area: an exposure for each spot, or one image."""

    parts: tuple[Spots, ...]
    classes: tuple[str, ...] = ()
    """Of each spot; empty text where it has none."""
    number: int = 1
    """Counts the rasters of a stream or an archive."""

    @property
    def first(self) -> Spots:
        """The first part, whose name, unit and polarity hold for all."""
        return self.parts[0]

    @property
    def is_image(self) -> bool:
        """Whether the spots are the pixels of one exposure."""
        return len(self.first.x) > 1

    @property
    def undecided(self) -> list[bool]:
        """Of each spot that `classes` has, whether its class is only the likeliest."""
        return [isinstance(one, SpotClass) and one.is_undecided for one in self.classes]

    @property
    def title(self) -> str:
        """A name that tells passes and polarities apart."""
        polarity = f", {self.first.polarity}" if self.first.polarity else ""
        return f"{self.number}: {self.first.raster or 'unnamed'}{polarity}"

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y of every spot."""
        return np.concatenate([p.x for p in self.parts]), np.concatenate([p.y for p in self.parts])

    def spacing(self) -> tuple[float, float]:
        """Return the usual distance between columns and between rows.

        Rows and columns are used where stated, since a real stage never quite repeats itself.
        """
        cells = [part.cell[::-1] for part in self.parts if part.cell]
        steps = []
        for axis, places in enumerate(self.coordinates()):
            if len(cells) < len(places):
                gaps = np.diff(np.unique(places))
                steps.append(float(np.median(gaps)) if len(gaps) else 0.0)
            else:
                lines = np.ptp([cell[axis] for cell in cells])
                steps.append(float(np.ptp(places) / lines) if lines else 0.0)
        return steps[0] or steps[1] or 1.0, steps[1] or steps[0] or 1.0

    def counts(self, ion: str) -> np.ndarray:
        """Return every spot's recorded counts of an ion."""
        windows = self._windows(ion)
        return np.concatenate([part.counts_in(*windows) for part in self.parts])

    def mass_window(self, ion: str) -> str:
        """Return the masses that an ion's counts are summed over."""
        windows = self.first.widened(*self._windows(ion))
        return window_text(*windows, self.first.split_slope)

    def _windows(self, ion: str) -> tuple[int, int]:
        highest = min(part.highest_mass for part in self.parts)
        return windows_of_ion(ion, self.first.polarity, self.first.split_slope, highest)

    def shots(self) -> np.ndarray | None:
        """Return every spot's shots, if they are all known."""
        if any(part.shots is None for part in self.parts):
            return None
        return np.concatenate([np.full(len(p.x), p.shots) for p in self.parts])


def group_spots(taken: Iterable[tuple[Spots, str]]) -> list[Raster]:
    """Sort spots and their classes, given in the order they were taken, into rasters.

    A new raster begins with another name or polarity, or when a place is measured again.
    """
    groups: list[dict[object, tuple[Spots, str]]] = []
    latest: dict[object, dict[object, tuple[Spots, str]]] = {}
    for spots, label in taken:
        area, place = (spots.raster, spots.polarity), spots.cell or (spots.y[0], spots.x[0])
        if area not in latest or place in latest[area]:
            latest[area] = {}
            groups.append(latest[area])
        latest[area][place] = spots, label
    return [
        Raster(
            tuple(spots for spots, _ in group.values()),
            tuple(label for _, label in group.values()),
            number,
        )
        for number, group in enumerate(groups, 1)
    ]
