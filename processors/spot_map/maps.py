"""Maps of an ion and of the ratio of two, in the manner of Krüger et al. (2015), figure 5."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.interface import Data
from processors.results.peaks import Peak
from processors.species.labels import label
from processors.spot_map.raster import Raster
from processors.spot_map.windows import HIGHEST_MASS
from tofcore import InputError

MIN_COUNTS = 10
"""A denominator of fewer counts is uncertain by more than a third."""
_GRAIN_ON_GOLD = {
    "positive": ("23Na", "197Au", "total", "28Si/197Au", "24Mg/28Si"),
    "negative": ("16O", "197Au", "total", "28Si/197Au", "16O/28Si"),
}


@dataclass(frozen=True, slots=True, eq=False)
class SpotMap:
    """One value and its counting error for each spot of a raster; NaN where masked."""

    name: str
    unit: str
    values: np.ndarray
    sigmas: np.ndarray
    masses: str = ""
    """The m/z that it sums, and for a ratio those that it divides by."""

    @property
    def colour_range(self) -> tuple[float, float]:
        """From zero up, leaving out the top 0.5 %, so that hot pixels hide nothing."""
        seen = self.values[self.values > 0]
        return 0.0, float(np.quantile(seen, 0.995, method="higher")) if len(seen) else 1.0


def make_map(raster: Raster, name: str, min_counts: int = MIN_COUNTS) -> SpotMap:
    """Return the map of an ion such as `24Mg`, or of a ratio such as `24Mg/28Si`.

    A ratio is masked by its denominator alone: none of one ion beside many of the other is a
    well-measured low value, and masking it would leave only the high ones.
    """
    ions = [ion.strip() for ion in name.split("/")]
    if len(ions) > 2 or not all(ions):
        raise InputError(f"{name!r} is neither an ion such as 24Mg nor a ratio such as 24Mg/28Si")
    counts, masses = raster.counts(ions[0]), " over ".join(map(raster.mass_window, ions))
    variance = np.maximum(counts, 1)  # an empty spot is not known exactly
    if len(ions) == 2:
        below = raster.counts(ions[1])
        below = np.where(below >= max(min_counts, 1), below, np.nan)
        ratio = counts / below
        sigmas = np.sqrt(variance + counts * ratio) / below
        return SpotMap("/".join(ions), "ratio", ratio, sigmas, masses)
    if (shots := raster.shots()) is None:
        return SpotMap(ions[0], "counts", counts, np.sqrt(variance), masses)
    shots = np.where(shots > 0, shots, np.nan)
    return SpotMap(ions[0], "counts per shot", counts / shots, np.sqrt(variance) / shots, masses)


def suggest_maps(raster: Raster, peaks: Sequence[Data | Peak] = ()) -> tuple[str, ...]:
    """Return five maps to begin with: for an image its strongest peaks, else those of figure 5."""
    typed = [one if isinstance(one, Peak) else Peak.from_dict(one) for one in peaks]
    strongest: dict[int, str] = {}
    for peak in sorted(typed, key=lambda peak: -peak.counts):
        if 0.5 <= (mz := peak.mz or 0) < HIGHEST_MASS + 0.5:
            strongest.setdefault(round(mz), label(peak.species) or f"{mz:.2f}")
    if not raster.is_image or len(strongest) < 3:
        return _GRAIN_ON_GOLD[raster.first.polarity or "positive"]
    first, second, third = list(strongest.values())[:3]
    return first, second, third, "total", f"{second}/{first}"
