"""The amounts of a compound's isotopic forms, with their hydrides and other ions fitted along.

One hydride share serves all forms, which ties the masses together (Lehto et al. 2015, §5.3), unless
the counts refuse it. The forms' own amounts are free: their natural ratio is never assumed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.forms import SAME_MZ, Forms, forms_of
from processors.isotopes.spacing_fit import Cells, Problem, Solution, solve
from processors.isotopes.suspects import Surroundings
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.lines import TIME
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import one_window, reach_fwhm
from processors.results.isotopes import Interference
from processors.results.peaks import Peak
from processors.self_calibration import CalibrationFit
from processors.species.table import ion_table
from tofcore import Calibration, ion_mz
from tofcore.line_shape import LineShape

_REACH_FWHM, _OWN_FWHM, _SAME_FWHM, _NAMED_FWHM = 1.5, 0.75, 0.3, 1.0
_ATOM_HYDRIDE, _MOLECULE_HYDRIDE = (0.02, 0.1), (0.0, 1.0)
_STRAY_PPM, _KEPT_SHIFT_FWHM, _KEPT_STRETCH, _LEAST_WIDTH_SPREAD = 15.0, 0.3, 5e-4, 0.01
_NEGLIGIBLE_SIGMAS, _MOST_SUSPECTS = 0.2, 60
_TIE_PRICE, _UNLISTED_CHI_SQUARE, _UNPARTED_WIDENING = 4.0, 14.0, 3.0


@dataclass(frozen=True, eq=False)
class Amounts:
    """Of the wanted forms, in their order: ions, or counts where dead time is not corrected."""

    ions: np.ndarray
    covariance: np.ndarray
    abundance: np.ndarray
    interferences: list[list[Interference]]
    unparted: list[bool]
    """Whether what may hide in a line, and not its own counts, sets its error."""
    peaks: list[Peak | None]


def measure(analysis: Analysis, wanted: tuple[str, ...]) -> Amounts:
    """Return the amounts of forms of one compound, which must lie within the spectrum."""
    polarity = analysis.scale.polarity_of(analysis.spectrum)
    table = ion_table(polarity, analysis.settings.ions)
    around = Surroundings(analysis.detection.peaks or [], table)
    forms = forms_of(wanted, polarity)
    chosen = [forms.place_of(ion_mz(formula, polarity)) for formula in wanted]
    problem, names, peaks = _set_up(analysis, forms, around)
    fit = solve(problem)
    if hydrides := np.count_nonzero(problem.tied_to >= 0):
        free = solve(problem.untied())
        if fit.chi_square - free.chi_square > _TIE_PRICE * (hydrides + 1):
            fit = free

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
    return Amounts(fit.ions[chosen], covariance, forms.abundance[chosen], found, unparted, own)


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


def _set_up(
    analysis: Analysis, forms: Forms, around: Surroundings
) -> tuple[Problem, list[str], list[Peak | None]]:
    """Return the problem, whose first lines are the forms; its lines' names; the forms' peaks."""
    scale, shape, lag_bins = _frame(analysis, forms, around)
    calibration = scale.calibration
    assert calibration
    count, last_bin = forms.mz.size, analysis.spectrum.counts.size - 1

    def fwhm_mz(mz: np.ndarray) -> np.ndarray:
        times = calibration.time_bins(mz)
        return shape.fwhm_bins_at(times) * calibration.mz_per_bin(times)

    mz, names, tied_to = forms.mz, list(forms.formulas), np.full(count, -1)
    hydrides = mz + forms.hydrogen_mz
    if (np.abs(hydrides[:, None] - mz) < _REACH_FWHM * fwhm_mz(mz)).any():
        mz, tied_to = np.append(mz, hydrides), np.append(tied_to, np.arange(count))
        names += [f"{name}H" for name in names]
    room = around.room(mz, fwhm_mz(mz))
    prior = np.column_stack([0 * room, 30 * room])
    if mz.size > count:
        prior[count:, 1] = room[:count] * (0.2 if forms.is_atom else 10)

    suspects = around.suspects(mz, fwhm_mz(mz), _REACH_FWHM)
    size = (suspects.ions + suspects.sigma) / np.sqrt(room[suspects.line])
    size *= np.abs(around.table.mz[suspects.row, None] - mz).min(axis=1) > SAME_MZ
    picked = np.argsort(-size)[: min(np.count_nonzero(size > _NEGLIGIBLE_SIGMAS), _MOST_SUSPECTS)]
    picked = picked[np.unique(suspects.row[picked], return_index=True)[1]]
    mz = np.append(mz, around.table.mz[suspects.row[picked]])
    names += list(around.table.formulas[suspects.row[picked]])
    prior = np.vstack([prior, np.column_stack([suspects.ions[picked], suspects.sigma[picked]])])
    tied_to = np.append(tied_to, np.full(picked.size, -1))

    tops = calibration.time_bins(mz)
    peaks, others = _claim(around.peaks, tops, count, shape)
    runs = tops[: mz.size - picked.size]
    cells, rows, known = _cells(analysis, runs[(runs > 0) & (runs < last_bin)], shape, others)
    hydride = _ATOM_HYDRIDE if forms.is_atom else _MOLECULE_HYDRIDE
    moves = _move_sigmas(scale, calibration, float(mz[0]), shape, analysis.shape.spread[0])
    return (
        Problem(cells, shape, tops - lag_bins, prior, tied_to, hydride, moves, rows, known),
        names,
        peaks,
    )


def _frame(
    analysis: Analysis, forms: Forms, around: Surroundings
) -> tuple[CalibrationFit, LineShape, float]:
    """Return the main form's mass scale and shape, and how far its top lies behind its centre."""
    scale, common = analysis.scale.contradicted_by or analysis.scale, analysis.shape.shape
    assert scale.calibration
    time_bins = scale.calibration.time_bins(float(forms.mz[0]))
    fwhm_mz = common.fwhm_bins_at(time_bins) * scale.calibration.mz_per_bin(time_bins)
    near = np.flatnonzero(np.abs(around.mz - forms.mz[0]) < _OWN_FWHM * fwhm_mz)
    if not near.size:
        return scale, common, 0.0
    peak = around.peaks[near[around.ions[near].argmax()]]
    if families := analysis.detection.families:
        scale = families.scale_of(peak)
    factor = peak.fwhm_bins / common.fwhm_bins_at(peak.time_bins)
    law = {"fwhm_bins": factor * common.fwhm_bins, "fwhm_growth": factor * common.fwhm_growth}
    shape = replace(peak.own_shape(analysis.shape.section()), origin_bins=common.origin_bins, **law)  # type: ignore[arg-type]
    return scale, shape, peak.top_bins - peak.time_bins


def _move_sigmas(
    scale: CalibrationFit, calibration: Calibration, mz: float, shape: LineShape, spread: float
) -> tuple[float, float, float]:
    time_bins, width = calibration.time_bins(mz), max(spread, _LEAST_WIDTH_SPREAD)
    if scale.covariance is None:
        return _KEPT_SHIFT_FWHM * shape.fwhm_bins_at(time_bins), _KEPT_STRETCH, width
    sigma_mz = math.hypot(scale.mz_sigma(np.array(mz)), 1e-6 * _STRAY_PPM * mz)
    shift = math.hypot(sigma_mz / calibration.mz_per_bin(time_bins), scale.scatter_bins)
    return shift, math.hypot(scale.covariance[1, 1] ** 0.5 / calibration.slope, 2e-5), width


def _claim(
    peaks: "list[Peak]", tops: np.ndarray, forms: int, shape: LineShape
) -> tuple[list[Peak | None], list[Peak]]:
    """Return each form's peak, and the peaks that none of the lines stands for."""
    if not peaks:
        return [None] * forms, []
    apart = (
        np.abs(tops[:, None] - [peak.top_bins for peak in peaks])
        / shape.fwhm_bins_at(tops)[:, None]
    )
    taken, nearest = (apart < _SAME_FWHM).any(axis=0), apart[:forms].argmin(axis=1)
    is_own = apart[np.arange(forms), nearest] < _OWN_FWHM
    taken[nearest[is_own]] = True
    own = [peaks[k] if holds else None for k, holds in zip(nearest, is_own, strict=True)]
    return own, [peak for peak, gone in zip(peaks, taken, strict=True) if not gone]


def _cells(
    analysis: Analysis, tops: np.ndarray, shape: LineShape, others: list[Peak]
) -> tuple[Cells, np.ndarray, np.ndarray]:
    """Return the cells around the lines; what other peaks in them give; what those outside give."""
    tops, lines, prior = np.sort(tops), analysis.lines, analysis.shape
    reach = reach_fwhm(shape) * shape.fwhm_bins_at(tops) + 2
    begins = np.append(True, np.diff(tops) > reach[1:] + reach[:-1])
    parts = []
    for run, (first, stop) in enumerate(
        zip((tops - reach)[begins], (tops + reach)[np.append(begins[1:], True)], strict=True)
    ):
        stretch = cut_stretch(
            analysis.spectrum.counts,
            analysis.detector,
            prior.shape.fwhm_bins,
            int(first),
            int(stop),
        )
        inside = (first + 1 < lines[:, TIME]) & (lines[:, TIME] < stop - stretch.cell_bins - 2)
        window = one_window(stretch, lines[~inside], prior.shape)
        if inside.any():  # for the live share within the bins of strong lines
            window = fit_through_dead_time(window, lines[inside], prior).windows
        low = stretch.first_edge + stretch.cell_bins * np.arange(stretch.counts.size)
        parts.append(
            [low, low + stretch.cell_bins, window.counts, window.live, np.full(low.size, run)]
        )
    cells = Cells(*np.concatenate(parts, axis=1))

    section, rows, known = prior.section(), [], np.zeros(cells.low.size)
    edges, middles = np.column_stack([cells.low, cells.high]), (cells.low + cells.high) / 2
    for peak in others:
        if (apart := np.abs(middles - peak.top_bins).min() / peak.fwhm_bins) < 1:
            ions = peak.curve(section, edges)[:, 0]
            rows += [ions, 0.03 * peak.fwhm_bins * np.gradient(ions) / (edges[0, 1] - edges[0, 0])]
            known -= rows[-1]
        elif apart < 4 * reach_fwhm(prior.shape):
            known += peak.curve(section, edges)[:, 0]
    return cells, np.reshape(rows, (-1, known.size)), known
