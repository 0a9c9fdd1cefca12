"""What a column of masses says: whether it samples a curve, and on which mass scale."""

import numpy as np

from tofcore.calibration import Calibration
from tofcore.formats.axis.lattice import LEAST_POINTS, complete_lattice, fit_line, step_in_peaks
from tofcore.formats.axis.resample import is_regular
from tofcore.formats.axis.rounding import rounding_error
from tofcore.formats.facts import Facts

_WIDEST_STEP_MZ = 0.4


def is_profile(root: np.ndarray, error: np.ndarray, values: np.ndarray) -> bool:
    """Say whether rising √(m/z) sample a curve, perhaps without its zeros, or list its peaks."""
    if root.size < LEAST_POINTS or not root[-1] > root[0]:
        return False
    if step_in_peaks(root**2, values) > _WIDEST_STEP_MZ:
        return False
    if is_regular(root) or complete_lattice(root, error):
        return True
    # In a curve, the rows of a peak follow each other at one step, and hardly any lie closer.
    steps = np.diff(root) / step_in_peaks(root, values)
    adjacent = np.abs(steps - 1) < 0.3
    inside = adjacent[1:] & adjacent[:-1]
    heights = np.abs(np.minimum(values[2:], values[:-2]))
    in_runs = adjacent.mean() > 0.6 or heights[inside].sum() > 0.2 * heights.sum()
    return bool(in_runs and inside.sum() >= 4 and np.mean(steps < 0.6) < 0.02)


def fit_scale(position: np.ndarray, mz: np.ndarray | None, facts: Facts) -> None:
    """Fit t = offset + slope·√(m/z) to the masses of rising bins, unless a scale is stated."""
    if mz is None or facts.scale_is_stated:
        return
    usable = (unmirrored(mz) > 0) & (position >= position[np.argmin(mz)])
    position, mz = position[usable], mz[usable]
    if mz.size < 2 or not (line := fit_line(position, np.sqrt(mz), mz)).step > 0:
        facts.notes.append("the m/z column does not rise with flight time, and was ignored")
        return
    scale = Calibration(-line.start / line.step, 1 / line.step)
    facts.set_calibration(scale)
    misses = np.abs(scale.mz(position) - mz)
    if (misses > 2 * rounding_error(mz) + 0.5 * scale.mz_per_bin(position) + 1e-5 * mz).any():
        facts.notes.append(
            f"the m/z column departs by up to {misses.max():.2g} u from the fitted mass scale "
            "t = offset + slope·√(m/z), which is used in its place"
        )


def unmirrored(mz: np.ndarray) -> np.ndarray:
    """Make masses negative where squaring has mirrored the bins before the scale's offset."""
    turn = int(np.argmin(mz))
    falls, rises = np.diff(mz[: turn + 1]) <= 0, np.diff(mz[turn:]) >= 0
    if 1 < turn < mz.size / 2 and 0 <= mz[turn] < 0.01 and falls.all() and rises.all():
        return np.concatenate([-mz[:turn], mz[turn:]])
    return mz
