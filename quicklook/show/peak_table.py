"""Peaks as a table: in short for people, and in full for other tools."""

import math
from collections.abc import Sequence

from processors.results.peaks import Candidate, Peak
from processors.species.labels import label
from quicklook.show.table import Table

PEAK_COLUMNS = {
    "mz": "the line's mass, in u",
    "mz_sigma": "its uncertainty",
    "counts": "recorded counts, net of background",
    "counts_sigma": "their uncertainty",
    "ions": "ions before dead time; empty where that is unknown",
    "ions_sigma": "their uncertainty",
    "background": "the background under the line, in counts a bin",
    "share": "the line's share of all counts",
    "fwhm_bins": "the line's width",
}
_SPECIES_LISTED = 3
_SERIOUS_SCORE = 0.05


def full_table(peaks: Sequence[Peak]) -> Table:
    """Return every peak's numbers, flags, first few candidates, and name or guess."""

    def row(peak: Peak) -> list[object]:
        species = peak.species[:_SPECIES_LISTED]
        named: list[object] = [cell for one in species for cell in (one.formula, one.delta_mz)]
        named += [None] * (2 * _SPECIES_LISTED - len(named))
        numbers = (getattr(peak, key) for key in PEAK_COLUMNS)
        return [
            *numbers,
            " ".join(peak.flags),
            *named,
            peak.time_bins,
            label(peak.species) or None,
            peak.time_ns,
        ]

    ranks = range(1, _SPECIES_LISTED + 1)
    names = [f"{name}_{rank}" for rank in ranks for name in ("species", "delta_mz")]
    return Table([*PEAK_COLUMNS, "flags", *names, "time_bins", "name", "time_ns"], map(row, peaks))


def short_table(peaks: Sequence[Peak]) -> Table:
    """Return the peaks in order of mass, or else of flight time, rounded to be read."""
    rows = map(_short_row, sorted(peaks, key=lambda peak: peak.mz or peak.top_bins or 0))
    place = _place(peaks[0])[0] if peaks else "m/z"
    return Table((place, "counts", "ions", "species", "flags"), rows, left=(3, 4))


def species_text(candidates: Sequence[Candidate], most: int = 2) -> str:
    """Return the labels of the best candidate and of a serious rival."""
    rivals = [one for one in candidates[1:most] if (one.score or 0) >= _SERIOUS_SCORE]
    return ", ".join(label([one]) for one in (*candidates[:1], *rivals))


def lower_bound_mark(peak: Peak) -> str:
    """Return what stands before a peak's ions, if there may be more."""
    return "≥ " * ("saturated" in peak.flags and peak.ions is not None)


def with_error(value: float | None, sigma: float | None, form: str) -> str:
    """Return a value and its error, as far as they are known."""
    if value is None:
        return "–"
    return f"{value:{form}}" + ("" if sigma is None else f" ± {sigma:{form}}")


def ratio_with_error(value: float, sigma: float | None) -> str:
    """Return a ratio to the second digit of its error.

    >>> ratio_with_error(0.126612, 0.00234)
    '0.1266 ± 0.0023'
    """
    return with_error(value, sigma, f".{max(1 - math.floor(math.log10(sigma or 1e-3)), 0)}f")


def _place(peak: Peak) -> tuple[str, str]:
    """Return the heading and the text of where a peak is."""
    if peak.mz is not None or peak.top_bins is None:
        return "m/z", with_error(peak.mz, peak.mz_sigma, ".5f")
    return (
        ("bin", f"{peak.top_bins:,.1f}") if peak.time_ns is None else ("ns", f"{peak.time_ns:,.1f}")
    )


def _short_row(peak: Peak) -> tuple[str, ...]:
    return (
        _place(peak)[1],
        f"{peak.counts:,.0f}",
        lower_bound_mark(peak) + with_error(peak.ions, peak.ions_sigma, ",.0f"),
        species_text(peak.species),
        ", ".join(peak.flags),
    )
