"""Lines cut into pieces, which together have an odd shape or come from a raised grain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim.lines import Lines
from sim.scenario_file import Part, Raised
from tofcore import Calibration


class Pieces(NamedTuple):
    """Each has the profile's shape, with its Gaussian drawn out by an exponential."""

    centres: np.ndarray
    fwhm_bins: np.ndarray
    ions_per_shot: np.ndarray
    tail_bins: np.ndarray


def grain_scale(scale: Calibration, raised: Raised | None) -> Calibration:
    """Return the mass scale of a grain's ions."""
    if raised is None:
        return scale
    return Calibration(scale.offset + raised.offset_bins, scale.slope * (1 + 1e-6 * raised.ppm))


def cut_lines(
    lines: Lines,
    fwhm_bins: np.ndarray,
    scale: Calibration,
    shape: Sequence[Part],
    raised: Raised | None,
) -> Pieces:
    """Return the pieces that hold any ions."""
    families = [(scale, shape, lines.ions_per_shot)]
    if raised is not None:
        of_grain = lines.ions_per_shot * lines.grain_share
        own = shape if raised.shape is None else raised.shape
        families = [
            (scale, shape, lines.ions_per_shot - of_grain),
            (grain_scale(scale, raised), own, of_grain),
        ]
    columns = [
        (
            its_scale.time_bins(lines.mz) + part.shift_bins,
            fwhm_bins * part.width_factor,
            ions_per_shot * part.share,
            np.full(len(lines), part.tail_bins),
        )
        for its_scale, parts, ions_per_shot in families
        for part in (Part(share=max(1.0 - sum(one.share for one in parts), 0.0)), *parts)
    ]
    pieces = np.concatenate(columns, axis=1)
    if len(columns) > 1:
        pieces = np.ascontiguousarray(pieces[:, pieces[2] > 0])
    return Pieces(*pieces)
