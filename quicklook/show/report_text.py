"""Findings and reports as text, for a terminal or a notebook."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from processors.results.blank import Blank
from processors.results.isotopes import Ratio
from processors.results.peaks import MassScale, Peak, Watched
from processors.results.report import Findings, Report
from processors.results.sample import Classification, Group, Mixture
from processors.results.timeline import seconds_text
from quicklook.show.detector_text import detector_facts
from quicklook.show.pattern_text import patterns_text
from quicklook.show.peak_table import ratio_with_error, short_table, species_text, with_error
from quicklook.show.shares import probability_text
from quicklook.show.table import Table
from quicklook.show.terminal import heading, plain, warnings_text
from tofcore import PeakList
from tofcore.spectrum import FOLLOW

Parts = Iterator[RenderableType]
_BLOCKS = " ▁▂▃▄▅▆▇█"


def report_text(report: Report, most_peaks: int | None = 20) -> Parts:
    """Yield a report's parts, with only the strongest peaks."""
    saved = f"stopped when {report.end_reason}, {report.shots_saved:,} shots saved"
    saved *= bool(report.shots_saved)
    yield title_text(report.label or report.source, report, report.total_counts, saved)
    if told := [f"{key}: {value}" for key, value in report.metadata.items() if key != FOLLOW]:
        yield heading("Metadata", ", ".join(told)[:500])
    yield from course_text(report)
    if report.detector:
        yield from (heading(*fact) for fact in detector_facts(report.detector))
        if report.detector.single_ions is not None and report.detector.reason:
            yield heading("Detector", report.detector.reason)
    yield from calibration_text(report.calibration)
    for one in report.families or ():
        what = f"{one.name}: {one.peaks} peaks, offset {one.offset:.2f}, slope {one.slope:.3f}"
        yield heading("Family", what)
    yield from sample_text(report)
    yield from patterns_text(report.patterns)
    yield from link_text((report.products or {}).get("telemetry", {}))
    if report.peaks is not None:
        yield from peaks_text(report.peaks, most_peaks)
    if report.blank and report.blank.lines:
        yield from excess_text(report.blank, most_peaks)
    yield from warnings_text(report.other_caveats)


def title_text(name: str, conditions: Any, counts: float | None = None, more: str = "") -> Text:
    """Return a name with the origin, the shots and any polarity that `conditions` has."""
    polarity = getattr(conditions, "polarity", None)
    facts = [
        f"{conditions.origin} data" if conditions.origin != "unknown" else None,
        f"{polarity} ions" if polarity else None,
        f"{conditions.shots:,} shots" if conditions.shots is not None else None,
        f"{counts:,.0f} counts" if counts is not None else None,
        more,
    ]
    return plain(name, "bold") + plain("  " + ", ".join(filter(None, facts)), "not bold")


def course_text(found: Findings) -> Parts:
    """Yield the alarms, the segments, what was corrected, and the housekeeping values."""
    yield from (alarm_text(alarm.message) for alarm in found.alarms or ())
    for one in found.segments if found.segments and found.segments[1:] else ():
        unit, named = "frames" if one.first_shot is None else "shots", one.classification
        what = f": {named.label} {probability_text(named.probability)}" if named else ""
        first, last = one.span
        span = f"{unit} {first:,} to {last:,}"
        span = (
            span
            if one.first_s is None
            else f"{seconds_text(one.first_s)} to {seconds_text(one.last_s or 0)} s"
        )
        yield heading("Segment", f"{span}, {one.total_counts:,} counts{what}")
    yield from (heading("Corrected", one.message) for one in found.corrections)
    ranges = (
        f"{name} {v.mean:.4g} ({v.lowest:.4g} to {v.highest:.4g})"
        for name, v in found.housekeeping.items()
    )
    if found.housekeeping:
        yield heading("Readings", ", ".join(ranges))


def alarm_text(message: str) -> Text:
    """Return an alarm's line."""
    return plain(f"{'Alarm':<12}", "bold red") + plain(message, "not bold red")


def bars(values: np.ndarray, top: float | None = None) -> str:
    """Return a character for each value, from a blank at 0 to a full block at `top` or the most."""
    heights = 8 * np.maximum(values, 0) / (top or max(values.max(), 1e-300))
    return "".join(_BLOCKS[math.ceil(height - 1e-9)] for height in heights)


def calibration_text(scale: MassScale | None) -> Parts:
    """Yield the mass scale and how it was found."""
    if scale:
        how = "refitted" if scale.refitted else "as given, with an unknown error"
        if scale.lines:
            how += f" on {len(scale.lines)} lines, residual {scale.residual_ppm:.0f} ppm"
        yield heading("Mass scale", f"offset {scale.offset:.2f}, slope {scale.slope:.3f}, {how}")


def peak_list_text(rows: PeakList, width: int) -> Parts:
    """Yield the onboard list as two rows of bars, one character for each mass that fits."""
    masses = max(10, min(width - 13, len(rows.inorganic)))
    parts = {"inorganic": rows.inorganic, "organic": rows.organic, "above 300": rows.high_mass}
    yield heading("Peak list", ", ".join(f"{one.sum():,.0f} {name}" for name, one in parts.items()))
    top = math.log1p(max(1, rows.inorganic.max(), rows.organic.max()))
    for side, colour in (("inorganic", "blue"), ("organic", "yellow")):
        heights = np.log1p(np.maximum(parts[side][:masses], 0))
        yield Text(f"  {side:<10}") + Text(bars(heights, top), colour)
    ticks = "".join(f"{mass:<10}" for mass in range(10, masses - 2, 10))
    yield Text(f"  {'m/z':<10}{'1':<9}{ticks}".rstrip(), "dim")


def peaks_text(peaks: Sequence[Peak], most: int | None) -> Parts:
    """Yield the strongest peaks, in order of mass."""
    shown = sorted(peaks, key=lambda peak: -peak.counts)[:most]
    cut = f", the strongest {len(shown)} shown" if len(shown) < len(peaks) else ""
    yield heading("Peaks", f"{len(peaks)} found{cut}")
    if shown:
        yield short_table(shown)


ALIKE = "+ joins what cannot be told apart"


def sample_text(found: Findings) -> Parts:
    """Yield the class, the mixture, and any ratios, watch list and blank."""
    if found.classification:
        yield from classification_text(found.classification)
    if found.mixture:
        yield from mixture_text(found.mixture)
    yield from map(_ratio_text, found.ratios)
    yield from map(_watch_text, found.watch or ())
    if found.blank:
        yield from blank_text(found.blank)


def classification_text(found: Classification) -> Parts:
    """Yield the label, its rivals and the reference set's origin."""
    likely = [(one, p) for one, p in found.ranked[:3] if one != found.label and p >= 0.001]
    rivals = [f"{one} {probability_text(p)}" for one, p in likely]
    chance = probability_text(found.probability)
    line = heading("Class") + plain(found.label, "bold green")
    line += plain(f" {chance}{', decided' * found.decided}", "not bold default")
    yield line + plain("; then " + ", ".join(rivals) if rivals else "", "not bold default")
    if found.undecided_because and found.label != "unknown":
        yield plain(f"{'':<12}not decided: {found.undecided_because}", "dim")
    reference = found.reference
    origin = "" if reference.origin == "unknown" else f" ({reference.origin} spectra)"
    yield plain(f"{'':<12}against {reference.name}{origin}", "dim")


def mixture_text(mixture: Mixture) -> Parts:
    """Yield the largest fractions, unless they do not explain the spectrum."""
    if not mixture.explained:
        yield heading("Mixture", "not explained by the reference set")
    elif any(isinstance(one, Group) for _, one in mixture.shown[:3]):
        yield heading("Mixture", largest_fractions(mixture, 3, ".2f"))
        yield plain(f"{'':<12}of the signal; {ALIKE}", "dim")
    else:
        yield heading("Mixture", largest_fractions(mixture, 3, ".2f") + " of the signal")


def largest_fractions(mixture: Mixture, most: int, form: str) -> str:
    """Return those of a mixture's largest fractions that reach 1 %."""
    largest = [(name, one) for name, one in mixture.shown[:most] if one.fraction >= 0.01]
    return ", ".join(f"{name} {with_error(one.fraction, one.sigma, form)}" for name, one in largest)


def _ratio_text(one: Ratio) -> Text:
    value = "not measured" if one.value is None else ratio_with_error(one.value, one.sigma)
    text = f"{one.ratio} {value}"
    if one.natural is not None:
        text += f", natural {one.natural:.4g}"
    return heading("Ratio", text + parted_from(one.interferences))


def parted_from(interferences: Sequence[str]) -> str:
    """Return the end of a line that names what was taken off, if anything was."""
    return f"; parted from {', '.join(interferences)}" * bool(interferences)


def _watch_text(ion: Watched) -> Text:
    now = "no signal yet" if ion.precision is None else f"±{100 * ion.precision:.3g}%"
    more = ion.more_shots
    left = "" if more is None else f": {more:,} more shots" if more else ": reached"
    wanted = f"wanted ±{100 * ion.wanted_precision:.3g}%{left}{parted_from(ion.interferences)}"
    value = "" if ion.value is None else f" {ion.value:.4g}"
    return heading("Watch", f"{ion.formula}{value} {now}, {wanted}")


def blank_text(blank: Blank) -> Parts:
    """Yield how much stands out over the blank, and on what terms."""
    name = blank.source + f" ({blank.spectra} spectra)" * (blank.spectra > 1)
    if blank.lines is None or blank.compared is None or blank.spread is None:
        yield heading("Blank", f"not compared with {name}")
        return
    what = blank.compared.replace("_", " ")
    yield heading("Blank", f"{len(blank.lines)} of {blank.tested} {what} stand out over {name}")
    by = "shots" if blank.normalised_by == "shots" else f"{blank.shared} shared {what}"
    floor = " (the floor)" * math.isclose(blank.spread, blank.spread_floor or 0)
    terms = f"blank ×{blank.normalisation:.3g} by {by}, spread ×{math.exp(blank.spread):.2f}{floor}"
    yield plain(f"{'':<12}{terms}", "dim")


def excess_text(blank: Blank, most: int | None) -> Parts:
    """Yield the most significant lines over the blank, in order of mass."""
    lines = blank.lines or []
    shown = sorted(lines, key=lambda line: -line.significance)[:most]
    cut = f", the clearest {len(shown)} shown" if len(shown) < len(lines) else ""
    yield heading("Over blank", f"{len(lines)} above {blank.threshold:.1f} σ{cut}")
    rows = (
        (
            f"{line.mz:.4f}" if blank.compared == "lines" else f"{line.mz:.0f}",
            f"{line.amount:,.0f}",
            f"{line.expected:,.0f}",
            with_error(line.excess, line.excess_sigma, ",.0f"),
            f"{line.significance:.1f}",
            species_text(line.species),
        )
        for line in sorted(shown, key=lambda line: line.mz)
    )
    yield Table(("m/z", "amount", "expected", "excess", "σ", "species"), rows, left=(5,))


def link_text(product: Mapping[str, Any]) -> Parts:
    """Yield what the telemetry link has done with its bytes."""
    if link := product.get("link"):
        fates = ("sent", "backlog", "lost", "dropped")
        yield heading("Link", "bytes: " + ", ".join(f"{link[f'{f}_bytes']:,} {f}" for f in fates))
