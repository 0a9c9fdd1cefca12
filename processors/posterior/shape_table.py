"""Line shapes as the table that the kernels read."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from processors.posterior.kernels import TABLE_WIDTHS
from tofcore.line_shape import LineShape

_TAIL_LENGTHS_FWHM = (0.6, 2.0, 7.0)
_ROWS = 4097


def shape_parts(shape: LineShape) -> list[tuple[LineShape, float]]:
    """Return the core at unit width, and any tails, each with the place of its top.

    A real tail is no single exponential, and what one leaves over would be fitted as further
    lines. So a tailed line mixes three. Their tops coincide, and that is the line's position.
    """
    core = LineShape(1.0, lorentzian_fraction=shape.lorentzian_fraction, chen=shape.chen)
    parts, near = [(core, 0.0)], np.linspace(0, 2, 2001)
    for length in _TAIL_LENGTHS_FWHM if shape.tail_fraction else ():
        tail = replace(core, tail_fraction=1.0, tail_fwhm=length)
        parts.append((tail, float(near[tail.shares(near, 0.0).argmax()])))
    return parts


@lru_cache(maxsize=16)
def shape_table(shape: LineShape) -> np.ndarray:
    """Return the share of each part that lies before each tabulated distance from the top."""
    places = np.linspace(-1, 1, _ROWS) * (1 - 1e-9)
    widths = TABLE_WIDTHS * places / (1 - np.abs(places))
    shares = [part.shares(widths, -top) for part, top in shape_parts(shape)]
    return np.cumsum(np.pad(np.column_stack(shares), ((1, 0), (0, 0))), axis=0)
