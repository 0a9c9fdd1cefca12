"""The problem of one compound: its forms, their hydrides, what may hide in them, and the cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.forms import SAME_MZ, Forms
from processors.isotopes.spacing_fit import Cells, Problem
from processors.isotopes.suspects import Surroundings
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.lines import TIME
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import one_window, reach_fwhm
from processors.results.peaks import Peak
from processors.self_calibration import CalibrationFit
from tofcore.line_shape import LineShape

_REACH_FWHM, _OWN_FWHM, _SAME_FWHM = 1.5, 0.75, 0.3
_ATOM_HYDRIDE, _MOLECULE_HYDRIDE = (0.02, 0.1), (0.0, 1.0)
_STRAY_PPM, _KEPT_SHIFT_FWHM, _KEPT_STRETCH, _LEAST_WIDTH_SPREAD = 15.0, 0.3, 5e-4, 0.01
_NEGLIGIBLE_SIGMAS, _MOST_SUSPECTS = 0.2, 60
_SPOILT_FWHM, _LEAST_CELLS = 3.0, 4
_FREE, _TWIN_SCATTER = 30.0, 0.1


@dataclass
class _Lines:
    """The lines of the problem, as they are gathered."""

    names: list[str] = field(default_factory=list)
    tops: list[float] = field(default_factory=list)
    priors: list[tuple[float, float]] = field(default_factory=list)
    tied_to: list[int] = field(default_factory=list)
    foreign: list[bool] = field(default_factory=list)

    def add(
        self,
        name: str,
        top: float,
        mean: float,
        sigma: float,
        tied_to: int = -1,
        foreign: bool = False,
    ) -> None:
        self.names.append(name)
        self.tops.append(top)
        self.priors.append((mean, sigma))
        self.tied_to.append(tied_to)
        self.foreign.append(foreign)


class SetUp:
    """`problem` has the forms as its first lines. `peaks` are theirs, where they have one."""

    def __init__(self, analysis: Analysis, forms: Forms, around: Surroundings) -> None:
        self._analysis, self._forms, self._around = analysis, forms, around
        self._lines = lines = _Lines()
        main, twin = self._main_peaks()
        self._scale, self._shape = self._scale_of(main), self._shape_of(main)
        own_mz = self._add_forms(twin)
        self._add_suspects(own_mz, main)

        tops, self.names = np.array(lines.tops), lines.names
        self.peaks, others, room = _claim(around.peaks, tops, forms.mz.size, self._shape)
        prior, tied_to = np.array(lines.priors), np.array(lines.tied_to)
        prior[tied_to >= 0, 1] = np.maximum(prior[:, 1], room)[tied_to >= 0]
        for line, peak in enumerate(self.peaks):
            if peak and "saturated" in peak.flags:  # its cells are left out
                prior[line] = peak.amount[0]
        runs = tops[: own_mz.size]
        runs = runs[(runs > 0) & (runs < analysis.spectrum.counts.size - 1)]
        common = analysis.shape.shape
        self.problem = Problem(
            *_cells(analysis, runs, self._shape, others),
            shape=self._shape,
            foreign_shape=common.with_second_share(0.0) if common.second_bells else self._shape,
            foreign=np.array(lines.foreign),
            time_bins=tops - (main.top_bins - main.time_bins if main else 0.0),
            prior=prior,
            room=room,
            tied_to=tied_to,
            hydride_prior=_ATOM_HYDRIDE if forms.is_atom else _MOLECULE_HYDRIDE,
            move_sigmas=self._move_sigmas(),
        )

    def _main_peaks(self) -> tuple[Peak | None, Peak | None]:
        """Return the main form's peak, and the weaker one that it may have in the other family."""
        mz, around = self._forms.mz[:1], self._around
        fwhm_mz = _fwhm_mz(self._scale_of(None), self._analysis.shape.shape, mz)
        near = np.flatnonzero(np.abs(around.mz - mz) < _OWN_FWHM * fwhm_mz)
        found = [around.peaks[k] for k in near[np.argsort(-around.ions[near])]]
        twins = (
            one for one in found if one.family != found[0].family and one.name == found[0].name
        )
        return next(iter(found), None), next(twins, None)

    def _scale_of(self, peak: Peak | None) -> CalibrationFit:
        families = self._analysis.detection.families
        return families.scale_of(peak) if families and peak else self._analysis.scale.best

    def _shape_of(self, peak: Peak | None) -> LineShape:
        """Return a peak's own shape, with the common width law."""
        common = self._analysis.shape.shape
        if peak is None or "saturated" in peak.flags:
            return common
        factor = peak.fwhm_bins / common.fwhm_bins_at(peak.time_bins)
        return replace(
            peak.own_shape(self._analysis.shape.section()),
            fwhm_bins=factor * common.fwhm_bins,
            fwhm_growth=factor * common.fwhm_growth,
            origin_bins=common.origin_bins,
        )

    def _add_forms(self, twin: Peak | None) -> np.ndarray:
        """Add the forms and, if they reach those, their hydrides; return the masses of both."""
        forms, lines, scale = self._forms, self._lines, self._scale
        fwhm_mz, hydrides = _fwhm_mz(scale, self._shape, forms.mz), forms.mz + forms.hydrogen_mz
        room = self._around.room(forms.mz, fwhm_mz)
        for name, top, most in zip(forms.formulas, _tops(scale, forms.mz), room, strict=True):
            lines.add(name, top, 0.0, _FREE * most)
        with_hydrides = (np.abs(hydrides[:, None] - forms.mz) < _REACH_FWHM * fwhm_mz).any()
        mean, sigma = _ATOM_HYDRIDE if forms.is_atom else _MOLECULE_HYDRIDE
        for k, top in enumerate(_tops(scale, hydrides) if with_hydrides else ()):
            lines.add(f"{forms.formulas[k]}H", top, 0.0, 3 * sigma * room[k], tied_to=k)
        own_mz = np.append(forms.mz, hydrides) if with_hydrides else forms.mz
        if twin is not None:
            expected = twin.amount[0] * np.nan_to_num(forms.abundance / forms.abundance[0])
            for k, top in enumerate(_tops(self._scale_of(twin), own_mz)):
                size = expected[k % expected.size]
                shares = (1.0, _TWIN_SCATTER) if k < expected.size else (mean, sigma)
                name = f"{lines.names[k]} of the {twin.family}"
                lines.add(name, top, shares[0] * size, shares[1] * size + 1, foreign=True)
        return own_mz

    def _add_suspects(self, own_mz: np.ndarray, main: Peak | None) -> None:
        """An ion lies on the scale of what foretells it; fragments lie on the substrate's."""
        around, families = self._around, self._analysis.detection.families
        fwhm_mz = _fwhm_mz(self._scale, self._shape, own_mz)
        apart_bins = [_tops(one, own_mz[:1])[0] for one in families.scales] if families else [0]
        reach = _REACH_FWHM + np.ptp(apart_bins) / self._shape.fwhm_bins_at(self._lines.tops[0])
        line, row, ions, sigma, source = around.suspects(own_mz, fwhm_mz, reach)
        size = (ions + sigma) / np.sqrt(around.room(own_mz, fwhm_mz)[line])
        size *= np.abs(around.table.mz[row, None] - own_mz).min(axis=1) > SAME_MZ
        picked = np.argsort(-size)[
            : min(np.count_nonzero(size > _NEGLIGIBLE_SIGMAS), _MOST_SUSPECTS)
        ]
        for k in picked[np.unique(row[picked], return_index=True)[1]]:
            kin = source[k] if source[k] >= 0 else around.peak_of[row[k]]
            is_fragment = not (around.table.is_atom[row[k]] or around.table.parents[row[k], 0] >= 0)
            scale = self._scale_of(around.peaks[kin] if kin >= 0 else main)
            if families and is_fragment and families.grain_shares[1] < 0.5:
                scale = families.scales[0]
            top = _tops(scale, around.table.mz[row[k], None])[0]
            is_foreign = scale is not self._scale or bool(is_fragment and self._shape.second_bells)
            self._lines.add(
                around.table.formulas[row[k]], top, ions[k], sigma[k], foreign=is_foreign
            )

    def _move_sigmas(self) -> tuple[float, float, float]:
        scale, mz, top = self._scale, self._forms.mz[0], self._lines.tops[0]
        width = max(self._analysis.shape.spread[0], _LEAST_WIDTH_SPREAD)
        if scale.covariance is None or scale.calibration is None:
            return _KEPT_SHIFT_FWHM * self._shape.fwhm_bins_at(top), _KEPT_STRETCH, width
        sigma_mz = math.hypot(scale.mz_sigma(np.array(mz)), 1e-6 * _STRAY_PPM * mz)
        shift = math.hypot(sigma_mz / scale.calibration.mz_per_bin(top), scale.scatter_bins)
        stretch = math.hypot(
            scale.covariance[1, 1] ** 0.5 / scale.calibration.slope, 1e-6 * _STRAY_PPM
        )
        return shift, stretch, width


def _tops(scale: CalibrationFit, mz: np.ndarray) -> np.ndarray:
    assert scale.calibration
    return scale.calibration.time_bins(mz)


def _fwhm_mz(scale: CalibrationFit, shape: LineShape, mz: np.ndarray) -> np.ndarray:
    assert scale.calibration
    fwhm_mz: np.ndarray = shape.fwhm_bins_at(
        tops := _tops(scale, mz)
    ) * scale.calibration.mz_per_bin(tops)
    return fwhm_mz


def _claim(
    peaks: Sequence[Peak], tops: np.ndarray, forms: int, shape: LineShape
) -> tuple[list[Peak | None], list[Peak], np.ndarray]:
    """Return each form's peak, the peaks that no line stands for, and each line's peaks' ions."""
    if not peaks:
        return [None] * forms, [], np.zeros(tops.size)
    apart = (
        np.abs(tops[:, None] - [peak.top_bins for peak in peaks])
        / shape.fwhm_bins_at(tops)[:, None]
    )
    taken, nearest = (apart < _SAME_FWHM).any(axis=0), apart[:forms].argmin(axis=1)
    is_own = apart[np.arange(forms), nearest] < _OWN_FWHM
    taken[nearest[is_own]] = True
    own = [peaks[k] if holds else None for k, holds in zip(nearest, is_own, strict=True)]
    room = np.bincount(apart.argmin(axis=0), taken * [one.amount[0] for one in peaks], tops.size)
    return own, [peak for peak, gone in zip(peaks, taken, strict=True) if not gone], room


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
    columns = np.concatenate(parts, axis=1)
    for peak in analysis.detection.peaks or ():
        if "saturated" in peak.flags:
            is_apart = np.abs(columns[0] - peak.top_bins) > _SPOILT_FWHM * peak.fwhm_bins
            columns = columns[:, is_apart] if is_apart.sum() > _LEAST_CELLS else columns
    cells = Cells(*columns)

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
