"""From a measurement's peak list to its patterns."""

import numpy as np

from processors.analysis import Analysis
from processors.results.isotopes import Pattern
from processors.self_calibration import is_coarse
from processors.species.labels import LIKELY_SCORE
from processors.species.patterns.evidence import Sums
from processors.species.patterns.search import search
from processors.species.patterns.templates import templates
from tofcore import PeakList
from tofcore.peak_list import INTEGER_MASSES
from tofcore.spectrum import Polarity

_MASSES = np.arange(INTEGER_MASSES + 1)
_SPLIT_MASSES = (_MASSES >= 12) & (_MASSES <= 180)
"""Where metals lie well below their integer masses, and hydrocarbons above."""
_CLEAR_OF_SPLIT = 200e-6
_MOST_MZ_PER_BIN = 0.5
_MOST_COUNTS = 1e9  # keeps squares within single precision
_TELLTALES: dict[Polarity, list[int]] = {
    "positive": [15, 23, 27, 29, 39, 41, 43],  # hydrocarbons, Na and K
    "negative": [13, 16, 17, 19, 35],  # CH, O, OH, F and Cl
}
_OUTWEIGHED = 0.1


def find_patterns(analysis: Analysis) -> list[Pattern] | None:
    """Return the likely isotope patterns, strongest first; None without sums by integer mass."""
    rows, conditions, resolved = analysis.peak_list, analysis.conditions, _resolved(analysis)
    if rows is None or not resolved.any():
        return None
    halved = _SPLIT_MASSES & _can_split(analysis, rows)
    values = np.r_[0.0, rows.inorganic + rows.organic * ~halved[1:]] * resolved
    unit = _one_count(values) if conditions.values == "scaled" or values.min() < 0 else 1.0
    unit = max(unit, float(values.max()) / _MOST_COUNTS)
    counts = np.maximum(values / unit, 0)
    shots = conditions.shots if conditions.values == "counts" else None
    sums = Sums.of(counts, np.minimum(counts / (2 * (shots or np.inf)), 0.5))

    def tried(polarity: Polarity) -> tuple[list[Pattern], float]:
        table = templates(polarity, tuple(analysis.settings.ions))
        is_inorganic = table.excess < conditions.instrument.split_slope - _CLEAR_OF_SPLIT
        return search(sums, table, is_inorganic | ~halved[table.masses[:, 2]])

    known = conditions.polarity or analysis.scale.polarity
    polarities = [known] if known else _polarities(counts)
    patterns, _ = max(map(tried, polarities), key=lambda pair: pair[1])
    likely = [one.but(counts=one.counts * unit) for one in patterns if one.score > LIKELY_SCORE]
    return sorted(likely, key=lambda one: -one.counts)


def _resolved(analysis: Analysis) -> np.ndarray:
    """Say of each integer mass whether the bins there are narrow enough to part it."""
    if (scale := analysis.scale.calibration) is None or analysis.measurement.spectrum is None:
        return _MASSES > 0
    resolved: np.ndarray = scale.mz_per_bin(scale.time_bins(_MASSES)) < _MOST_MZ_PER_BIN
    return resolved & (_MASSES > 0)


def _can_split(analysis: Analysis, rows: PeakList) -> bool:
    """Say whether the inorganic halves can be trusted to hold the metals, less the hydrocarbons."""
    scale = analysis.scale
    if scale.calibration and is_coarse(scale.calibration):
        return False
    # A table of whole-numbered masses lands wholly on the organic side.
    return scale.refitted if analysis.measurement.spectrum else bool(rows.inorganic.any())


def _polarities(counts: np.ndarray) -> list[Polarity]:
    """Return those that the ions of every surface leave open."""
    signs = {polarity: counts[masses].sum() for polarity, masses in _TELLTALES.items()}
    return [one for one, sign in signs.items() if sign >= _OUTWEIGHED * max(signs.values())]


def _one_count(values: np.ndarray) -> float:
    """Return what stands for one count among values that are none: the smallest, or the noise."""
    if (below := values[values < 0]).size:
        return float(np.sqrt(np.mean(below**2)))
    positive = values[values > 0]
    return float(positive.min()) if positive.size else 1.0
