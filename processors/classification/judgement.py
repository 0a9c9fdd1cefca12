"""What a reference set says of spectra. Reports, live products and evaluations all ask here."""

from typing import NamedTuple

import numpy as np

from processors.classification.reference import ReferenceSet

DECIDED_AT_END = 0.995
DECIDED_LIVE = 0.999
"""A posterior probability is a martingale, so stopping when it first reaches 1 − α is wrong at most
α of the time, however often we look. That holds among members; a stranger has a test of its own."""
# The final mass scale moves a few counts, which must not undo a decision just taken.
_SLACK_AT_END = 0.95


class Judgement(NamedTuple):
    """A row for each spectrum."""

    probabilities: np.ndarray
    """Of each class, and last of none."""
    ranking: np.ndarray
    """The classes, the nearest first."""
    labels: np.ndarray
    """The nearest class, or one past the last for `unknown`."""
    is_sure: np.ndarray
    """Whether the other classes are ruled out."""
    has_ions: np.ndarray
    """Whether a near relative would have shown by now."""
    is_close: np.ndarray
    """Whether it is as like its class as members are."""
    unfamiliar: np.ndarray

    @property
    def decided(self) -> np.ndarray:
        """Whether the label is settled."""
        decided: np.ndarray = self.is_sure & self.has_ions & self.is_close
        return decided


def judge(
    reference: ReferenceSet, counts: np.ndarray, ions: np.ndarray, live: bool = False
) -> Judgement:
    """Classify rows of features, each taken to hold that many ions."""
    tuning, rule = reference.tuning, reference.strangers
    scores = reference.classifier.score(counts, ions, tuning.psi)
    if_member, unknown = tuning.probabilities(scores, ions)
    chances = np.column_stack([if_member * (1 - unknown[:, None]), unknown]).clip(0, 1)
    ranking = np.argsort(-scores.log_likelihood, axis=1, kind="stable")
    nearest = ranking[:, 0]
    chance = chances[np.arange(ions.size), nearest]
    is_named = chance >= unknown
    strangeness = reference.likeness.strangeness(counts, ions, nearest, rule.most_ions)
    limits = rule.limits(ions)
    return Judgement(
        chances,
        ranking,
        labels=np.where(is_named, nearest, len(reference.classes)),
        is_sure=chance >= (DECIDED_LIVE if live else DECIDED_AT_END),
        has_ions=ions >= rule.ions_needed * (1 if live else _SLACK_AT_END),
        is_close=strangeness <= (limits.live if live else limits.final),
        unfamiliar=is_named & (strangeness > limits.familiar),
    )
