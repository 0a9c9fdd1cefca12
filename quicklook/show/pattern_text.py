"""Isotope patterns as lines in a terminal, and as labels on a plot."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from rich.text import Text

from processors.results.isotopes import Pattern
from quicklook.show.terminal import heading
from tofcore import Calibration, ion_mz
from tofcore.peak_list import INTEGER_MASSES


def patterns_text(patterns: Sequence[Pattern] | None, most: int | None = 8) -> Iterator[Text]:
    """Yield a line for each of the strongest patterns."""
    patterns = patterns or ()
    shown = patterns[:most]
    width = max((len(one.formula) for one in shown), default=0)
    for place, one in enumerate(shown):
        masses = f"m/z {one.masses[0]} to {one.masses[-1]}"
        amount = f"{one.counts:,.0f}" if one.counts >= 100 else f"{one.counts:.3g}"
        text = f"{one.formula:<{width}}  {masses:<14}  score {one.score:.2f}  sum {amount}"
        yield heading("" if place else "Patterns", text)
    if more := len(patterns) - len(shown):
        yield heading("", f"and {more} weaker")


def pattern_labels(
    patterns: Sequence[Pattern] | None, counts: np.ndarray, scale: Calibration
) -> dict[int, str]:
    """Return each formula by the highest bin of its main mass, the strongest first."""
    tops, labels = highest_bins(counts, scale), dict[int, str]()
    for one in patterns or ():
        if (top := tops.get(round(ion_mz(one.formula)))) is not None:
            labels.setdefault(top, one.formula)
    return labels


def highest_bins(counts: np.ndarray, scale: Calibration) -> dict[int, int]:
    """Return the highest bin of each integer mass that has any."""
    borders = scale.time_bins(np.arange(INTEGER_MASSES + 1) + 0.5)
    edges = np.clip(np.ceil(borders), 0, len(counts)).astype(int).tolist()
    return {
        mass: first + int(counts[first:end].argmax())
        for mass, (first, end) in enumerate(pairwise(edges), 1)
        if first < end
    }
