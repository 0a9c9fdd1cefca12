"""The report's section on a blank."""

from collections.abc import Iterator, Sequence

import numpy as np

from processors.analysis import Analysis
from processors.blank import statistics
from processors.blank.pairing import Paired, pair_lines, pair_sums, why_no_lines
from processors.blank.spots import of_polarity, other_polarity, polarity_of, why_incomparable
from processors.blank.statistics import Amounts, Normalisation
from processors.results.blank import Blank, Excess
from processors.results.record import Finding
from tofcore.caveat import Caveat

_ODD_YIELD = 10.0
_UNLIKE_SPREAD = 2 * statistics.ONE_SPOT_FLOOR
_MOST_NAMED = 5


def compare(sample: Analysis, blank: Sequence[Analysis], source: str = "") -> Finding[Blank]:
    """Return what stands out in a sample over the spots of a blank."""
    spots = of_polarity(blank, polarity := polarity_of(sample))
    section = Blank(source=source, spectra=len(spots))
    if why := why_incomparable(sample):
        return _declined(section, f"the sample {why}")
    if not spots:
        return _declined(section, other_polarity(polarity))
    if {"positive", "negative"} <= set(map(polarity_of, spots)):
        return _declined(section, "it holds both polarities; --polarity gives the sample's")
    coarser = next(_reasons_for_sums(sample, spots), None)
    paired = (pair_sums if coarser else pair_lines)(sample, spots)
    known = np.isfinite(statistics.pooled(paired.spots).value)
    own, theirs = paired.sample.only(known), [one.only(known) for one in paired.spots]
    found, by_shots = statistics.normalise(own, statistics.pooled(theirs)), _shots(sample, spots)
    if found.spread is None:
        if by_shots is None:
            return _declined(section, "the two share too few lines, and the shots are unknown")
        found = found._replace(factor=by_shots)

    spread = np.maximum(statistics.spread_among(theirs), found.spread or 0)
    section.compared = "integer_masses" if coarser else "lines"
    section.tested, section.shared = int(known.sum()), found.shared
    section.normalisation, section.measured_spread = found.factor, found.spread
    section.normalised_by = "shots" if found.spread is None else "shared"
    section.spread_floor = statistics.spread_floor(len(spots))
    section.spread = float(np.median(spread)) if spread.size else section.spread_floor
    section.threshold = statistics.threshold(sample.settings.false_alarm, paired.candidates)
    section.lines = list(_standing_out(paired, known, found, spread, section.threshold))
    doubts = [coarser, *_doubts(sample, spots, found, by_shots), _left_out(paired.mz[~known])]
    return Finding(section, [Caveat("blank", why) for why in doubts if why])


def _standing_out(
    paired: Paired, known: np.ndarray, found: Normalisation, spread: np.ndarray, least: float
) -> Iterator[Excess]:
    own, blank = paired.sample.only(known), statistics.pooled(paired.spots).only(known)
    widened = np.sqrt(spread**2 + found.variance(spread))
    sigmas = statistics.significance(own, blank, found.factor, widened)
    # A blank that shows nothing may have missed one ion.
    expected = Amounts(found.factor * blank.value, found.factor**2 * np.maximum(blank.variance, 1))
    error = np.sqrt(own.variance + expected.variance + (widened * expected.value) ** 2)
    for k in np.flatnonzero(sigmas > least):
        index = np.flatnonzero(known)[k]
        peak = paired.peaks[index] if paired.peaks else None
        yield Excess(
            mz=peak.mz if peak and peak.mz else float(paired.mz[index]),
            name=peak.name if peak else None,
            species=peak.species if peak else [],
            amount=float(own.value[k]),
            expected=float(expected.value[k]),
            excess=float(own.value[k] - expected.value[k]),
            excess_sigma=float(error[k]),
            spread=float(spread[k]),
            significance=float(sigmas[k]),
        )


def _declined(section: Blank, why: str) -> Finding[Blank]:
    return Finding(section, [Caveat("blank", f"nothing is compared with the blank: {why}")])


def _reasons_for_sums(sample: Analysis, spots: Sequence[Analysis]) -> Iterator[str]:
    for one in (sample, *spots):
        if why := why_no_lines(one):
            whose = "sample" if one is sample else "blank"
            yield f"the blank is compared by integer mass, for want of the {whose}'s lines: {why}"


def _shots(sample: Analysis, spots: Sequence[Analysis]) -> float | None:
    """Return the sample's shots over the blank's."""
    own, *theirs = (one.conditions.shots or 0 for one in (sample, *spots))
    return own / sum(theirs) if own and all(theirs) else None


def _doubts(
    sample: Analysis, spots: Sequence[Analysis], found: Normalisation, by_shots: float | None
) -> Iterator[str]:
    if found.spread is None:
        yield f"the blank is normalised by shots, since it shares only {found.shared} clear lines"
    elif found.spread > _UNLIKE_SPREAD:
        yield (
            f"the lines that the blank shares scatter by a factor of {np.exp(found.spread):.1f}, "
            "so little can stand out: it may be of another substrate, or taken otherwise"
        )
    if by_shots and found.factor > _ODD_YIELD * by_shots:
        yield (
            f"the lines that the blank shares are {found.factor / by_shots:,.0f} times as strong "
            "a shot in the sample; that is taken for yield, but may be the sample's own"
        )
    for spot in spots:
        said = [*spot.conditions.notes, *(spot.time_caveats if spot.course else ())]
        yield from (f"of the blank: {one}" for one in said if one not in sample.conditions.notes)


def _left_out(mz: np.ndarray) -> str | None:
    if not mz.size:
        return None
    places = ", ".join(f"{one:.2f}" for one in mz[:_MOST_NAMED])
    more = f" and {mz.size - _MOST_NAMED} more" * (mz.size > _MOST_NAMED)
    return f"the blank is saturated or has no bins at m/z {places}{more}, which are not compared"
