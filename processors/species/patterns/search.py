"""Taking patterns out of the sums, the likeliest first, so that those beneath them show."""

import numpy as np

from processors.results.isotopes import Pattern
from processors.species.patterns.evidence import Sums, log_bayes_factors
from processors.species.patterns.templates import Templates

_ODDS_PER_WEIGHT, _LEAST_ODDS = 0.1, 1e-4
_UNSEEN_PARENT, _UNSEEN_KIND = 0.02, 0.3
_ONE_ISOTOPE_SHARE, _STANDS_OUT_FOLDS = 0.9, 3.0
_MOST_ROUNDS = 8
_LEAST_RIVAL_LOG_ODDS, _RIVAL_OVERLAP = -4.0, 0.4
_LISTED_SHARE = 0.01


def search(sums: Sums, table: Templates, wanted: np.ndarray) -> tuple[list[Pattern], float]:
    """Return the patterns that have the odds on their side, and the sum of their log odds."""
    left, wanted, due = sums.counts.copy(), wanted.copy(), wanted.copy()
    evidence, amount = np.full(wanted.size, -np.inf), np.zeros(wanted.size)
    seen = np.zeros(table.elements.commonness.size)
    atoms = sums.counts[table.elements.main_mass] / table.elements.main_share
    per_parent = (table.parents / (atoms + 1)).max(axis=1)
    patterns, total = [], 0.0
    for _ in range(_MOST_ROUNDS):
        prior = _prior_odds(sums, table, seen)
        rows = np.flatnonzero(wanted & due & (prior > _LEAST_ODDS))
        evidence[rows], amount[rows] = log_bayes_factors(sums, left, table, rows)
        due[rows] = False
        # A compound seldom outshines the atom that it comes with.
        log_odds = evidence + np.log(prior / np.maximum(amount * per_parent, 1) ** 2 + 1e-30)
        log_odds += _support(table, np.where(wanted, evidence, -np.inf), prior)
        rows = np.flatnonzero(wanted & ~due & (log_odds > _LEAST_RIVAL_LOG_ODDS))
        rows = rows[np.argsort(-log_odds[rows])]
        claims = np.zeros((rows.size, left.size), np.float32)
        np.put_along_axis(claims, table.masses[rows], amount[rows, None] * table.shares[rows], 1)
        if not (winners := _best_of_each_region(table, rows[log_odds[rows] > 0])):
            break
        for place in winners:
            row, claim = rows[place], claims[place]
            rivals = rows[np.minimum(claim, claims).sum(axis=1) > _RIVAL_OVERLAP * amount[row]]
            score = float(np.exp(log_odds[row] - np.logaddexp.reduce([0, *log_odds[rivals]])))
            masses = np.flatnonzero(claim > _LISTED_SHARE * claim.max()).tolist()
            counts = float(np.minimum(claim, left.clip(0)).sum())
            formula = table.formulas[row]
            patterns.append(Pattern(formula=formula, masses=masses, counts=counts, score=score))
            left -= claim
            total += log_odds[row]
            seen = np.maximum(seen, score * table.holds[row])
            due |= (claim > 0)[table.masses].any(axis=1, where=table.inside)
            wanted[row] = False
    return patterns, total


def _prior_odds(sums: Sums, table: Templates, seen: np.ndarray) -> np.ndarray:
    """Return each compound's odds, given the chance that each element's pattern has been seen.

    An element with one isotope, such as Na, has no pattern: it counts if its mass stands out.
    """
    elements = table.elements
    contrast = sums.counts[elements.main_mass] / (sums.level[elements.main_mass] + 3)
    stands_out = np.minimum(np.log(np.maximum(contrast, 1)) / _STANDS_OUT_FOLDS, 1)
    presumed = np.where(elements.main_share > _ONE_ISOTOPE_SHARE, stands_out, _UNSEEN_PARENT)
    of_parent = np.maximum(seen, presumed * elements.commonness) + 1e-9
    of_kind = np.maximum(seen / elements.commonness, _UNSEEN_KIND)
    credit = np.exp(table.parents @ np.log(of_parent) + table.kind @ np.log(of_kind))
    odds: np.ndarray = _ODDS_PER_WEIGHT * table.weight * credit
    return odds


def _support(table: Templates, evidence: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return what an element's other oxides add to each one's log odds, as IrO3 does to IrO2's."""
    if_present = (
        _ODDS_PER_WEIGHT * table.weight / np.exp(table.kind @ np.log(table.elements.commonness))
    )
    gain = np.logaddexp(0, evidence + np.log(if_present)) * table.kind.any(axis=1)
    others = table.kind @ (gain @ table.kind) - gain
    support: np.ndarray = np.minimum(others, np.log(if_present / prior))
    return support


def _best_of_each_region(table: Templates, rows: np.ndarray) -> list[int]:
    """Return the places of those rows whose windows meet that of no earlier one."""
    taken, places = set[int](), []
    for place, row in enumerate(rows):
        window = table.masses[row, table.inside[row]].tolist()
        if taken.isdisjoint(window):
            places.append(place)
        taken.update(window)
    return places
