"""What is measured and what is imposed, in words."""

from collections.abc import Iterator
from pathlib import Path

from quicklook.show.table import Table
from quicklook.studies.dead_time.real.original import Original
from quicklook.studies.dead_time.real.overlay import depth_and_share
from quicklook.studies.dead_time.study import Study

_KNOWN = {
    "given": "is given as",
    "measured": "is measured as",
    "bounded": "cannot be measured from so few close pairs; it is taken as at most",
}


def account(study: Study, original: Original) -> Iterator[str]:
    """Yield the file, the dead time and the truth, a paragraph each."""
    own, variation = original.own, original.yield_variation
    uneven = f" The yield varies by {100 * variation:.0f} % between shots." if variation else ""
    yield (
        f"From the file: {original.shots:,} shots of {Path(original.source).name or 'the exposure'}"
        f". Its strongest line is judged: {original.line_counts:,} counts, or "
        f"{original.counts_per_shot:.3g} a shot, at bin "
        f"{original.first_bin + original.centre_bins:,.0f} and "
        f"{_time(original, original.shape.fwhm_bins)} wide.{uneven} The file's own dead time "
        f"{_KNOWN[own.known]} {_time(original, own.bins)}."
    )
    yield (
        f"Imposed: a dead time of {_time(original, original.imposed_bins)}, sharp and not "
        "paralysable, which the corrections are told. Consecutive shots are overlaid and their "
        f"ions thinned to reach each yield. Errors are from {study.plan.trials:,} resamples of "
        f"the shots, seed {study.plan.seed}."
    )
    yield (
        "The truth is the line before the imposed dead time, and what the file's own detector "
        f"lost of it: an estimated {100 * own.loss:.1f} ions for 100 counts, and fewer where the "
        f"ions are thinned. A doubt of {100 * own.loss_doubt:.1f} in that widens the intervals."
    )


def making_table(study: Study, original: Original) -> Table:
    """Return how each yield was made from the file."""
    rows = []
    for cell in study.verdicts[0].cells:
        depth, kept = depth_and_share(original, cell.ions_per_shot)
        shares = (f"{100 * kept * one:.3g}" for one in (1, original.own.loss))
        rows.append([f"{cell.ions_per_shot:g}", f"{depth:,}", *shares, f"{cell.shots:,}"])
    columns = ["Yield", "Shots overlaid", "Ions kept, %", "Own loss, %", "Shots of a resample"]
    return Table(columns, rows, title="How each yield is made")


def _time(original: Original, bins: float) -> str:
    in_bins, ns = f"{float(f'{bins:.3g}'):,g} bins", original.in_ns(bins)
    return in_bins if ns is None else f"{float(f'{ns:.3g}'):,g} ns ({in_bins})"
