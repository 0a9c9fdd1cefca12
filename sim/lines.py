"""The truth of a simulation: which ions arrive, and how many."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, slots=True, eq=False)
class Lines:
    """One entry for each line. A line given by its mass alone has the formula ""."""

    mz: np.ndarray
    ions_per_shot: np.ndarray
    formula: tuple[str, ...]
    width_factor: np.ndarray
    """The line's width over the profile's: 1, but for the broad electron peak."""
    grain_share: np.ndarray | float = 0.0
    """Of the line's ions, those that leave a grain and not the substrate or what lies on it."""

    def __len__(self) -> int:
        return len(self.formula)

    def __add__(self, other: "Lines") -> "Lines":
        return Lines(
            np.concatenate([self.mz, other.mz]),
            np.concatenate([self.ions_per_shot, other.ions_per_shot]),
            self.formula + other.formula,
            np.concatenate([self.width_factor, other.width_factor]),
            np.concatenate([one.grain_share + np.zeros(len(one)) for one in (self, other)]),
        )

    def times(self, factor: float) -> "Lines":
        """Return the lines at another yield."""
        return replace(self, ions_per_shot=factor * self.ions_per_shot)

    def ions_per_shot_of(self, formula: str) -> float:
        """Return the yield of one isotopologue, such as `Mg` (the most abundant) or `[26Mg]`."""
        return float(self.ions_per_shot[[name == formula for name in self.formula]].sum())
