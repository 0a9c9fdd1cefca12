"""The amounts of a compound's isotopic forms, with their hydrides and other ions fitted along.

One hydride share serves all forms, which ties the masses together (Lehto et al. 2015, §5.3), unless
the counts refuse it. The forms' own amounts are free: their natural ratio is never assumed.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.forms import forms_of
from processors.isotopes.setting_up import SetUp
from processors.isotopes.spacing_fit import Problem, Solution, solve
from processors.isotopes.suspects import Surroundings
from processors.results.isotopes import Interference
from processors.results.peaks import Peak
from processors.species.table import ion_table
from tofcore import ion_mz

_NAMED_FWHM, _ROUGH_SHIFT_FWHM, _SHIFT_PRICE = 1.0, 0.5, 10.0
_TIE_PRICE, _ROOM_PRICE = 4.0, 12.0
_UNLISTED_CHI_SQUARE, _UNPARTED_WIDENING = 14.0, 3.0


@dataclass(frozen=True, eq=False)
class Amounts:
    """Of the wanted forms, in their order: ions, or counts where dead time is not corrected."""

    ions: np.ndarray
    covariance: np.ndarray
    floor: np.ndarray
    """The part of the covariance that more shots do not lessen."""
    abundance: np.ndarray
    interferences: list[list[Interference]]
    unparted: list[bool]
    """Whether what may hide in a line, and not its own counts, sets its error."""
    peaks: list[Peak | None]


def measure(analysis: Analysis, wanted: tuple[str, ...]) -> Amounts:
    """Return the amounts of forms of one compound, which must lie within the spectrum."""
    polarity = analysis.scale.polarity_of(analysis.spectrum)
    table = ion_table(polarity, analysis.settings.ions)
    better = refit.calibration if (refit := analysis.scale.contradicted_by) else None
    around = Surroundings(analysis.detection.peaks or [], table, better)
    forms = forms_of(wanted, polarity)
    chosen = [forms.place_of(ion_mz(formula, polarity)) for formula in wanted]
    set_up = SetUp(analysis, forms, around)
    problem, names, peaks = set_up.problem, set_up.names, set_up.peaks
    fit = _best_fit(problem, has_main=peaks[0] is not None)

    covariance, found, unparted = fit.covariance[np.ix_(chosen, chosen)].copy(), [], []
    fwhm = problem.shape.fwhm_bins_at(problem.time_bins)
    for number, line in enumerate(chosen):
        alone = 1 / (fit.shares[line] ** 2 @ fit.precision)
        covariance[number, number] += _misfit_variance(fit, line, problem, alone)
        unparted.append(bool(covariance[number, number] > _UNPARTED_WIDENING**2 * alone))
        apart = np.abs(problem.time_bins - problem.time_bins[line]) / fwhm[line]
        sigmas = np.sqrt(fit.covariance.diagonal())
        pulling = np.abs(fit.covariance[line]) > 0.3 * sigmas * sigmas[line]
        matters = (apart < _NAMED_FWHM) & ((fit.ions > 2 * sigmas) | pulling)
        matters |= (apart < _NAMED_FWHM) & (problem.tied_to >= 0)
        found.append(
            [
                Interference(names[k], wanted[number], float(fit.ions[k]), float(sigmas[k]))
                for k in np.flatnonzero(matters)
                if k != line
            ]
        )
    own = [peaks[line] for line in chosen]
    floor = fit.floor[np.ix_(chosen, chosen)]
    return Amounts(
        fit.ions[chosen], covariance, floor, forms.abundance[chosen], found, unparted, own
    )


def _best_fit(problem: Problem, has_main: bool) -> Solution:
    """Let go of the mass scale, the hydrides' tie, or what was expected of the other ions.

    Each has a price in χ², and goes only if the counts demand it: the one that gains most first.
    With no peak of its main form, a compound has nothing to tie hydrides to, and off the scale it
    could pass for any neighbour.
    """
    if not has_main:
        problem = replace(problem, tied_to=np.full(problem.tied_to.size, -1))
    fit = solve(problem)
    rough_bins = _ROUGH_SHIFT_FWHM * problem.shape.fwhm_bins_at(problem.time_bins[0])
    looser: list[tuple[float, dict[str, Any]]]
    looser = [(_SHIFT_PRICE, {"move_sigmas": (rough_bins, *problem.move_sigmas[1:])})] * has_main
    if hydrides := np.count_nonzero(problem.tied_to >= 0):
        looser.append((_TIE_PRICE * (hydrides + 1), {"tied_to": np.full(problem.tied_to.size, -1)}))
    if (cramped := (problem.room > 3 * problem.prior[:, 1]) & (problem.tied_to < 0)).any():
        prior = problem.prior.copy()
        prior[cramped, 1] = problem.room[cramped]
        looser.append((_ROOM_PRICE, {"prior": prior}))
    while looser:
        tried = [solve(replace(problem, **change)) for _, change in looser]
        costs = [one.chi_square + price for one, (price, _) in zip(tried, looser, strict=True)]
        if min(costs) >= fit.chi_square:
            break
        best = int(np.argmin(costs))
        problem, fit = replace(problem, **looser.pop(best)[1]), tried[best]
    return fit


def _misfit_variance(fit: Solution, line: int, problem: Problem, alone: float) -> float:
    """Return what a line's misfit adds: scatter, and the unlisted neighbour that a pull betrays."""
    shares = fit.shares[line]
    core = shares > 0.02 * shares.max()
    if (excess := fit.pulls[core] @ fit.pulls[core] - core.sum()) < 10 + 5 * math.sqrt(
        2 * core.sum()
    ):
        excess = 0.0
    slope = np.gradient(shares) * np.sqrt(fit.precision) * core
    if (along := slope @ fit.pulls) ** 2 < _UNLISTED_CHI_SQUARE * (slope @ slope):
        along = 0.0
    cell_bins = problem.cells.high[0] - problem.cells.low[0]
    half_width = problem.shape.fwhm_bins_at(problem.time_bins[line]) / cell_bins / 2
    return float(alone * excess / core.sum() + (along / (slope @ slope + 1e-300) / half_width) ** 2)
