"""From the fitter's optimum, with ever more lines, to the modes of a window's models."""

from dataclasses import dataclass

import numpy as np

from processors.peaks.fit import Fit, fit_at_live_share
from processors.peaks.lines import HELD, IONS, LOG_FWHM, LORENTZIAN, TIME, TOP, merged
from processors.peaks.windows import Windows
from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND, SHIFT, SPILL
from processors.posterior.mode import Mode, find_mode
from processors.posterior.model import Model, Priors
from processors.posterior.window import Window

_SPLIT_LINES = 2
_SHAPE_ERROR = 0.3
_SAME_LINE_FWHM = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class LineSearch:
    """One window as the fitter and as the sampler see it, with the report's lines in it."""

    windows: Windows
    cells: Window
    priors: Priors
    found: np.ndarray

    def named(self, times: tuple[float, ...]) -> Mode:
        """Return the mode of the background and the named lines, which may lie off together."""
        model, held = Model(self.cells, self.priors, times), np.array(times)
        strongest = self.found[np.argsort(-self.found[:, IONS])[:_SPLIT_LINES], TOP]
        shifts = (strongest[:, None] - held).ravel()
        shifts = np.append(0.0, shifts[np.abs(shifts) < self.priors.most_shift_bins])
        near = np.abs(self.cells.centres - (held + shifts[:, None])[..., None])
        ions = 1 + (near < self.priors.shape.fwhm_bins / 2) @ self.cells.ions
        starts = zip(held + shifts[:, None], ions, strict=True)
        return self._best(model, [self._fit(*start, len(times)) for start in starts])

    def one_more(self, fitted: Mode) -> Mode:
        """Return the mode with a further line: the report's, at leftover counts, or in a blend."""
        old, fwhm_bins = fitted.model, self.priors.shape.fwhm_bins
        times, ions = old.times(fitted.point), fitted.point[old.ions]
        named = len(old.named_times)
        ((time_bins, left_over),) = self._fit(times, ions, named).bumps
        places = [(np.clip(time_bins, *self.cells.centres[[0, -1]]), 2 * left_over + 1)]
        places += [(line[TOP], line[IONS]) for line in self.unexplained(times)[:1]]
        places += [
            (times[line] + side * 0.6 * fwhm_bins, ions[line] / 4)
            for line in np.argsort(-ions)[:_SPLIT_LINES]
            for side in (-1, 1)
        ]
        fits = [self._fit(np.append(times, at), np.append(ions, new), named) for at, new in places]
        return self._best(Model(self.cells, self.priors, old.named_times, old.unnamed + 1), fits)

    def unexplained(self, times: np.ndarray) -> np.ndarray:
        """Return the report's lines that lie at none of these times, the strongest first."""
        distance = np.abs(self.found[:, TOP, None] - times).min(axis=1, initial=np.inf)
        apart = self.found[distance > _SAME_LINE_FWHM * self.priors.shape.fwhm_bins]
        return apart[np.argsort(-apart[:, IONS])]

    def _fit(self, tops: np.ndarray, ions: np.ndarray, held: int) -> Fit:
        """Return the fitter's optimum; the first `held` lines stay where they are."""
        lead = float(np.median(self.found[:, TOP] - self.found[:, TIME])) if len(self.found) else 0
        level = float(np.median(self.cells.ions / np.diff(self.cells.edges)))
        lines = self.priors.for_fitter.guess(tops - lead * self.priors.irregular, ions, level)
        lines[:held, HELD] = 1
        return fit_at_live_share(self.windows, merged(lines), self.priors.for_fitter)

    def _best(self, model: Model, fits: list[Fit]) -> Mode:
        """Priors move each optimum a little. Those that the fitter found alike are tried once."""
        distinct = {round(float(fit.cost[0]), 1): fit for fit in fits}.values()
        modes = (find_mode(model, self._point(model, fit)) for fit in distinct)
        return max(modes, key=lambda mode: mode.log_density - shape_allowance(mode))

    def _point(self, model: Model, fit: Fit) -> np.ndarray:
        point, lines = np.zeros(model.low.size), fit.lines
        beneath = (fit.beneath - self.windows.wings).mean() / self.windows.cells.cell_bins
        point[ROOT_BACKGROUND], point[SPILL] = np.sqrt(max(beneath, 0) + 0.01), 1
        if not len(lines):
            return point
        named, unnamed = lines[lines[:, HELD] > 0], lines[lines[:, HELD] == 0]
        strongest = lines[lines[:, IONS].argmax()]
        point[LOG_WIDTH] = strongest[LOG_FWHM] - np.log(self.priors.shape.fwhm_bins)
        point[model.skirts] = strongest[LORENTZIAN : LORENTZIAN + 3 * self.priors.irregular]
        if len(named):
            point[SHIFT] = np.mean(named[:, TOP] - model.named_times)
        point[model.ions.start :] = np.r_[named[:, IONS], unnamed[:, IONS], unnamed[:, TOP]]
        return point


def shape_allowance(mode: Mode) -> float:
    """Return the log likelihood that unnamed lines could owe to errors in an irregular shape.

    An error of a share δ in the N counts that other lines leave beneath a line is worth δ²·N / 2.
    """
    model = mode.model
    if not model.priors.irregular or model.lines < 2:
        return 0.0
    window, ions = model.window, mode.point[model.ions]
    counts = np.array([model.line_ions(mode.point, line) for line in range(model.lines)])
    near = np.abs(window.centres - model.times(mode.point)[:, None]) < model.priors.shape.fwhm_bins
    beneath = (near * window.live) @ counts.T  # at each line, from each line
    is_named = np.arange(model.lines) < len(model.named_times)
    pairs = (ions > ions[:, None]) & ~(is_named & is_named[:, None])
    return float(_SHAPE_ERROR**2 * beneath[pairs].sum() / 2 / model.priors.misfit)
