"""Peaks as a table: in short for people, and in full for other tools."""

from collections.abc import Sequence

from processors.results.peaks import Candidate, Peak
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
_SERIOUS_SCORE, _LIKELY_SCORE = 0.05, 0.5


def full_table(peaks: Sequence[Peak]) -> Table:
    """Return every peak's numbers, flags and first few candidates."""

    def row(peak: Peak) -> list[object]:
        species = peak.species[:_SPECIES_LISTED]
        named: list[object] = [cell for one in species for cell in (one.formula, one.delta_mz)]
        named += [None] * (2 * _SPECIES_LISTED - len(named))
        numbers = (getattr(peak, key) for key in PEAK_COLUMNS)
        return [*numbers, " ".join(peak.flags), *named, peak.time_bins]

    ranks = range(1, _SPECIES_LISTED + 1)
    names = [f"{name}_{rank}" for rank in ranks for name in ("species", "delta_mz")]
    return Table([*PEAK_COLUMNS, "flags", *names, "time_bins"], map(row, peaks))


def short_table(peaks: Sequence[Peak]) -> Table:
    """Return the peaks in order of mass, rounded to be read."""
    rows = map(_short_row, sorted(peaks, key=lambda peak: peak.mz or 0))
    return Table(("m/z", "counts", "ions", "species", "flags"), rows, left=(3, 4))


def species_text(candidates: Sequence[Candidate], most: int = 2) -> str:
    """Name the best candidate and a serious rival; mark a mere guess with a question mark."""
    names = [one.formula for one in candidates[:most] if (one.score or 0) >= _SERIOUS_SCORE]
    if candidates and (candidates[0].score or 0) < _LIKELY_SCORE:
        return ", ".join(f"{name}?" for name in names or [candidates[0].formula])
    return ", ".join(names)


def with_error(value: float | None, sigma: float | None, form: str) -> str:
    """Return a value and its error, as far as they are known."""
    if value is None:
        return "–"
    return f"{value:{form}}" + ("" if sigma is None else f" ± {sigma:{form}}")


def _short_row(peak: Peak) -> tuple[str, ...]:
    least = "≥ " * ("saturated" in peak.flags and peak.ions is not None)
    return (
        with_error(peak.mz, peak.mz_sigma, ".5f"),
        f"{peak.counts:,.0f}",
        least + with_error(peak.ions, peak.ions_sigma, ",.0f"),
        species_text(peak.species),
        ", ".join(peak.flags),
    )
