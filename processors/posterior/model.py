"""A model of one window: named lines of fixed spacing, unnamed ones, and a flat background."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors.peaks.kernels.window_fit import LONGEST_TAIL_FWHM, SHORTEST_TAIL_FWHM
from processors.posterior.kernels import (
    FIRST_SKIRT,
    LOG_WIDTH,
    ROOT_BACKGROUND,
    SHIFT,
    SPILL,
    Density,
    evaluate,
)
from processors.posterior.window import Window
from processors.shape.prior import LEAST_SPREAD, ShapePrior
from tofcore.line_shape import LineShape

_LOG_WIDTH_RANGE = math.log(1 / 3), math.log(5)
_SKIRT_RANGES = (0, 1), (0, 1), (math.log(SHORTEST_TAIL_FWHM), math.log(LONGEST_TAIL_FWHM))
_MOST_SPILL = 2.0
_CEILING_FACTOR, _SATURATED_CEILING_FACTOR, _CEILING_IONS = 2.0, 100.0, 50.0


@dataclass(frozen=True, kw_only=True)
class Priors:
    """What is known before the window's counts are seen."""

    shape: LineShape
    """The lines' width here and their shape."""
    skirt_spreads: tuple[float, ...] = ()
    """If the shape is only a guide: how far its wings, tail and log tail length may differ."""
    misfit: float = 1.0
    """The χ² a cell that the report's fit leaves here. Errors grow by its root, as there."""
    width_scale: float = 0.03
    """The share by which the width is likely to differ from the shape's."""
    shift_scale_bins: float = 0.1
    shift_dof: float = 1.0
    most_shift_bins: float = 1.0
    """Named lines may lie off their times, all alike, by a Student's t that is cut off here."""
    log_ions: bool = False
    """Flat in ln(ions + 1) if true, else flat in ions."""
    signed_times: tuple[float, ...] = ()
    """Named lines whose ions may fall below 0. An absent one would else bias its neighbour."""
    background_per_bin: float | None = None
    """In ions. If unknown, flat in its root, which is Jeffreys's prior."""

    @property
    def irregular(self) -> bool:
        """Whether wings and tail are fitted."""
        return bool(self.skirt_spreads)

    @cached_property
    def for_fitter(self) -> ShapePrior:
        """The shape and its spreads as the fitter takes them."""
        skirts = self.skirt_spreads or LEAST_SPREAD[1:]
        return ShapePrior(self.shape, spread=(self.width_scale, *skirts))


class Model:
    """A posterior density over points, which `kernels` lays out."""

    def __init__(
        self, window: Window, priors: Priors, named_times: tuple[float, ...] = (), unnamed: int = 0
    ) -> None:
        self.window, self.priors = window, priors
        self.named_times, self.unnamed = named_times, unnamed
        self.lines = len(named_times) + unnamed
        skirts = zip(priors.for_fitter.law[3:], priors.skirt_spreads, strict=False)
        skirt_priors = np.array(list(skirts)).reshape(-1, 2)
        self.skirts = slice(FIRST_SKIRT, FIRST_SKIRT + len(skirt_priors))
        self.ions = slice(self.skirts.stop, self.skirts.stop + self.lines)
        self.low, self.high = self._bounds()
        self.free = np.flatnonzero(self.high > self.low)
        self.density = Density(
            window.edges,
            window.counts,
            window.live,
            window.spill,
            priors.shape.core if priors.irregular else priors.shape.table,
            skirt_priors,
            float(priors.misfit),
            np.array(named_times, dtype=float),
            self.lines,
            float(priors.shape.fwhm_bins),
            float(priors.width_scale),
            float(priors.shift_scale_bins),
            float(priors.shift_dof),
            priors.log_ions,
            self.low,
            self.high,
        )

    def on(self, window: Window) -> "Model":
        """Return the same model on other cells."""
        return Model(window, self.priors, self.named_times, self.unnamed)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density of each point, and its ions in each cell."""
        return evaluate(np.ascontiguousarray(np.atleast_2d(points)), self.density)

    def line_ions(self, point: np.ndarray, line: int) -> np.ndarray:
        """Return one line's ions in each cell."""
        without = point.copy()
        without[self.ions.start + line] = 0
        ions: np.ndarray = np.subtract(*self.evaluate(np.array([point, without]))[1])
        return ions

    def times(self, points: np.ndarray) -> np.ndarray:
        """Return each line's time, along the last axis."""
        named = self.density.named_times + points[..., SHIFT, None]
        return np.concatenate([named, points[..., self.ions.stop :]], axis=-1)

    def log_prior_mass(self) -> float:
        """Return the integral of the prior as `kernels` has it, which evidence is divided by."""
        from scipy.special import betaln, ndtr, stdtr

        priors, spans = self.priors, self.high - self.low
        spans[LOG_WIDTH] = priors.width_scale * np.ptp(
            np.arctan(np.divide(_LOG_WIDTH_RANGE, priors.width_scale))
        )
        dof, scale = priors.shift_dof, priors.shift_scale_bins
        kept = 2 * stdtr(dof, priors.most_shift_bins / scale) - 1
        spans[SHIFT] = kept * scale * math.sqrt(dof) * math.exp(betaln(0.5, dof / 2))
        mean, spread = self.density.skirt_priors.T
        low, high = (ndtr((bound[self.skirts] - mean) / spread) for bound in (self.low, self.high))
        spans[self.skirts] = (high - low) * spread * math.sqrt(math.tau)
        if priors.log_ions:
            spans[self.ions] = np.log1p(spans[self.ions])
        return float(np.log(spans[self.free]).sum()) - math.lgamma(self.unnamed + 1)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the priors' ranges. What the model does not use is pinned."""
        window, priors = self.window, self.priors
        bounds = np.zeros((self.ions.stop + self.unnamed, 2))
        factor = _CEILING_FACTOR if window.live.all() else _SATURATED_CEILING_FACTOR
        ceiling = factor * window.ions.sum() + _CEILING_IONS
        bounds[SPILL] = 0, _MOST_SPILL * window.spill.any()
        if priors.background_per_bin is None:
            bounds[ROOT_BACKGROUND] = 0, math.sqrt(ceiling / np.ptp(window.edges))
        else:
            bounds[ROOT_BACKGROUND] = math.sqrt(priors.background_per_bin)
        if self.lines:
            bounds[LOG_WIDTH] = _LOG_WIDTH_RANGE
        if self.lines and priors.irregular:
            bounds[self.skirts] = _SKIRT_RANGES
        if self.named_times:
            bounds[SHIFT] = -priors.most_shift_bins, priors.most_shift_bins
        bounds[self.ions] = 0, ceiling
        for line, time in enumerate(self.named_times):
            if time in priors.signed_times and not priors.log_ions:
                bounds[self.ions.start + line, 0] = -ceiling
        bounds[self.ions.stop :] = window.edges[[0, -1]]
        return bounds[:, 0].copy(), bounds[:, 1].copy()
