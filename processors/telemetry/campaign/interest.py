"""Which exposures deserve more than a peak list. Board and ground judge alike."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.self_calibration import is_coarse
from processors.telemetry.campaign.grounds import (
    FEWEST_NEIGHBOURS,
    NOTABLE,
    SPLIT_ROWS,
    of_a_rare_class,
    rich_in,
    rich_in_organics,
    unlike_the_others,
    unlike_the_set,
)
from processors.telemetry.payloads.peak_rows import NOMINAL_COUNTS, ReceivedRows, values_of
from processors.telemetry.payloads.summary import POLARITIES, VALUES, Summary, Verdict
from tofcore import ion_mz
from tofcore.spectrum import Polarity

STANDS_OUT = 1.0
_RARE = 0.8
"""What more than a fifth of the exposures have is scaled down to `NOTABLE`."""


@dataclass(frozen=True, slots=True, eq=False)
class Sight:
    """What a summary and a peak list show of an exposure."""

    counts: np.ndarray | None
    """Of each row from mass 1 up; None without a list, or if it is empty."""
    step: float
    """What 2·√count was rounded to."""
    polarity: Polarity | None
    shots: int | None
    is_split: bool
    verdict: Verdict | None

    @classmethod
    def of(cls, summary: Summary | None, rows: ReceivedRows | None) -> "Sight":
        """Return the sight that these give; either may be missing."""
        counts = np.maximum(values_of(rows.peak_list)[:-1], 0.0) if rows else np.zeros(1)
        step, shots = rows.step if rows else 0.0, summary.shots if summary else None
        if summary and VALUES[summary.values] == "scaled" and counts.any():
            factor = NOMINAL_COUNTS / counts.sum()
            counts, step, shots = factor * counts, step * math.sqrt(factor), None
        scale = summary.calibration if summary else None
        return cls(
            counts if counts.any() else None,
            step,
            POLARITIES[summary.polarity] if summary else None,
            shots,
            not (scale and is_coarse(scale)),
            summary.verdict if summary else None,
        )


class Interest(NamedTuple):
    """How much an exposure is wanted, and why."""

    score: float
    reason: str

    @property
    def stands_out(self) -> bool:
        return self.score >= STANDS_OUT


def assess(sights: Sequence[Sight], ions: Sequence[str] = ()) -> list[Interest]:
    """Hold each exposure against the others of its polarity. `ions` are wanted by the user."""
    found = [Interest(0.0, "it has no peak list, or an empty one")] * len(sights)
    stated = [one.polarity for one in sights if one.polarity]
    usual = max(sorted(set(stated)), key=stated.count, default=None)
    groups = defaultdict(list)
    for place, one in enumerate(sights):
        if one.counts is not None:
            groups[one.polarity or usual].append(place)
    for polarity, places in groups.items():
        own = _assess([sights[place] for place in places], ions, polarity or "positive")
        for place, interest in zip(places, own, strict=True):
            found[place] = interest
    return found


def _assess(sights: list[Sight], ions: Sequence[str], polarity: Polarity) -> list[Interest]:
    counts = np.array([one.counts for one in sights])
    is_split = all(one.is_split for one in sights)
    if not is_split:
        counts[:, 1:SPLIT_ROWS:2] += counts[:, 0:SPLIT_ROWS:2]
        counts[:, 0:SPLIT_ROWS:2] = 0
    verdicts = [one.verdict for one in sights]
    grounds = [unlike_the_set(verdicts)]
    if len(sights) > FEWEST_NEIGHBOURS:
        step = max(one.step for one in sights)
        labels = [one.label if one else None for one in verdicts]
        grounds += unlike_the_others(counts, step, labels), of_a_rare_class(verdicts)
    if is_split:
        grounds.append(rich_in_organics(counts, [one.shots for one in sights]))
    for scores, _ in grounds:
        scores /= max(np.quantile(scores, _RARE, method="lower") / NOTABLE, 1)
    grounds += (rich_in(counts, ion, ion_mz(ion, polarity), is_split) for ion in ions)
    plain = "like the others" if len(sights) > FEWEST_NEIGHBOURS else "too few others to compare"
    found = []
    for place, scores in enumerate(np.column_stack([one.scores for one in grounds])):
        score = float(np.linalg.norm(scores, 4))  # led by the largest; the rest break ties
        least = min(NOTABLE * 0.99, scores.max() if score >= STANDS_OUT else math.inf)
        words = [grounds[one].words(place) for one in np.argsort(-scores) if scores[one] >= least]
        lead = "nothing stands out, though " * (score < STANDS_OUT)
        found.append(Interest(score, lead + "; ".join(words) if words else plain))
    return found
