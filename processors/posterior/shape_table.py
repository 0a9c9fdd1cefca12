"""Line shapes as the table that the kernels read."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processors.posterior.kernels import TABLE_WIDTHS
from tofcore.line_shape import LineShape

_TAIL_LENGTHS_FWHM = (0.7, 2.5, 9.0)
_FEET = (LineShape(1.0, lorentzian_fraction=1.0), LineShape(2.5), LineShape(7.0))
_LEAST_USUAL_SHARE = 0.1
_ROWS = 4097


class Part(NamedTuple):
    """A part of a line of unit width, with the place of its top and the share it usually takes."""

    shape: LineShape
    top: float = 0.0
    usual_share: float = 1.0


def shape_parts(shape: LineShape, irregular: bool) -> list[Part]:
    """Return a line's core, and for an irregular line the skirts whose shares are fitted.

    A real line follows no formula, and what one leaves over would be fitted as further lines. So
    it mixes a Gaussian, wings, two wider feet and three tails. Their tops coincide at its position.
    """
    if not irregular:
        return [Part(replace(shape, fwhm_bins=1.0))]
    foot, tail = (
        max(share / 3, _LEAST_USUAL_SHARE)
        for share in (shape.lorentzian_fraction, shape.tail_fraction)
    )
    parts = [Part(LineShape(1.0)), *(Part(skirt, 0.0, foot) for skirt in _FEET)]
    near = np.linspace(0, 2, 2001)
    for length in _TAIL_LENGTHS_FWHM:
        tailed = LineShape(1.0, tail_fraction=1.0, tail_fwhm=length)
        parts.append(Part(tailed, float(near[tailed.shares(near, 0.0).argmax()]), tail))
    return parts


def shape_table(shape: LineShape, irregular: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each part's share before each tabulated distance, and the skirts' usual shares."""
    return _table(replace(shape, fwhm_bins=1.0), irregular)


@lru_cache(maxsize=16)
def _table(shape: LineShape, irregular: bool) -> tuple[np.ndarray, np.ndarray]:
    parts = shape_parts(shape, irregular)
    places = np.linspace(-1, 1, _ROWS) * (1 - 1e-9)
    widths = TABLE_WIDTHS * places / (1 - np.abs(places))
    shares = np.column_stack([part.shape.shares(widths, -part.top) for part in parts])
    table = np.cumsum(np.pad(shares, ((1, 0), (0, 0))), axis=0)
    return table, np.array([part.usual_share for part in parts[1:]], dtype=float)
