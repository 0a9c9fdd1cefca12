"""What counts as a name, and how every view marks a mere guess."""

from collections.abc import Sequence

from processors.results.peaks import Candidate

LIKELY_SCORE = 0.5
GUESS_MARK = "?"


def name_among(candidates: Sequence[Candidate]) -> str | None:
    """Return the first candidate, if it is more likely right than wrong."""
    is_likely = candidates and (candidates[0].score or 0) > LIKELY_SCORE
    return candidates[0].formula if is_likely else None


def label(candidates: Sequence[Candidate]) -> str:
    """Return the first candidate, marked if it is a guess; empty if there is none.

    It goes by the score, since the peaks that earlier releases stored have no `name`.

    >>> [label([Candidate("Na", 0.0, score)]) for score in (0.9, 0.4, None)], label([])
    (['Na', 'Na?', 'Na?'], '')
    """
    return name_among(candidates) or "".join(one.formula + GUESS_MARK for one in candidates[:1])
