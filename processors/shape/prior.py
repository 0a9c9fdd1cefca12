"""What a spectrum's lines look like, and how far one of them may differ."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from processors.peaks.kernels.model import Law
from processors.peaks.lines import LOG_FWHM, LORENTZIAN, RESHAPED, TIME, WIDE, new_lines
from processors.results.peaks import Shape
from tofcore.line_shape import LineShape

LEAST_SPREAD = (0.01, 0.01, 0.01, 0.05)
LEAST_MISFIT, UNTESTED_MISFIT = 1e-4, 0.03
"""The second is the deviance a count that a shape may be wrong by until lines bear it out."""
OWN_SPREAD = (1.0, 0.5, 0.5, 1.0)


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """A shape, with the standard deviations of single lines about it."""

    shape: LineShape
    source: Literal["profile", "measured", "assumed"] = "profile"
    spread: tuple[float, ...] = LEAST_SPREAD
    """Of the log width, the Lorentzian fraction, the tail fraction and the log tail length."""
    misfit_per_count: float = LEAST_MISFIT
    """The deviance that errors in the shape may leave, and that is no evidence of a blend."""
    ions_error: float = 0.0
    """The relative error that the shape's own gives every line's ions."""

    @cached_property
    def law(self) -> Law:
        """The shape as the kernels take it."""
        shape = self.shape
        width = (shape.fwhm_bins, shape.fwhm_growth, shape.origin_bins)
        others = (shape.second_share, shape.tail_fraction, math.log(shape.tail_fwhm))
        return Law(*map(float, width + others))

    @cached_property
    def spreads(self) -> np.ndarray:
        """A row of spreads for each FREEDOM. A spread of 0 holds a parameter at its mean."""
        wings, tail = self.shape.second_share > 0, self.shape.tail_fraction > 0
        spreads = np.tile(np.multiply(self.spread, (True, wings, tail, tail)), (3, 1))
        spreads[WIDE, 0], spreads[RESHAPED] = OWN_SPREAD[0], OWN_SPREAD
        return spreads

    def guess(
        self, time_bins: np.ndarray, ions: np.ndarray | float, background: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return lines of this shape."""
        lines = new_lines(time_bins, ions, self.shape.fwhm_bins_at(time_bins), background)
        lines[:, LORENTZIAN : LORENTZIAN + 3] = self.law[3:6]
        return lines

    def width_offsets(self, lines: np.ndarray) -> np.ndarray:
        """Return the logarithm of each line's width over the expected one."""
        offsets: np.ndarray = lines[:, LOG_FWHM] - np.log(self.shape.fwhm_bins_at(lines[:, TIME]))
        return offsets

    def section(self) -> Shape:
        """Return the report's `line_shape`."""
        return Shape(**self.shape.as_dict(), source=self.source, fwhm_spread=float(self.spread[0]))
