"""What a column of masses says: whether it samples a curve, and on which mass scale."""

import numpy as np

from tofcore.calibration import Calibration
from tofcore.formats.axis.lattice import LEAST_POINTS, complete_lattice, fit_line, step_in_peaks
from tofcore.formats.axis.resample import is_regular
from tofcore.formats.axis.rounding import rounding_error
from tofcore.formats.facts import Facts

_WIDEST_STEP_MZ = 0.4
_LEAST_IN_ONE_LINE = 6
_MOST_MISS_BINS, _HIGHEST_DEGREE = 0.5, 6


def is_profile(root: np.ndarray, error: np.ndarray, values: np.ndarray) -> bool:
    """Say whether rising √(m/z) sample a curve, perhaps without its zeros, or list its peaks."""
    if root.size < _LEAST_IN_ONE_LINE or not root[-1] > root[0]:
        return False
    if root.size < LEAST_POINTS:
        return bool(root[-1] ** 2 - root[0] ** 2 < 1 and complete_lattice(root, error))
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


def fit_scale(
    position: np.ndarray, mz: np.ndarray | None, facts: Facts, may_move: bool = True
) -> np.ndarray | None:
    """Fit t = offset + slope·√(m/z) to the masses of rising bins, unless a scale is stated.

    Where the masses follow another law, return the place on that scale at which each is right.
    """
    if mz is None:
        return None
    usable = (unmirrored(mz) > 0) & (position >= position[np.argmin(mz)])
    own, mz = position[usable], mz[usable]
    if facts.scale_is_stated and (stated := facts.calibration):
        if worst := _worst_miss(stated, own, mz):
            facts.notes.append(
                f"the m/z column and the stated calibration disagree, by up to {worst:.2g} u: the "
                "calibration is used; without it, the column is"
            )
        return None
    if mz.size < 2 or not (line := fit_line(own, np.sqrt(mz), mz)).step > 0:
        facts.notes.append("the m/z column does not rise with flight time, and was ignored")
        return None
    facts.set_calibration(scale := line.as_scale())
    if not (worst := _worst_miss(scale, own, mz)):
        return None
    moved = _on_scale(scale, own, mz) if may_move else None
    departs = f"the m/z column departs by up to {worst:.2g} u from t = offset + slope·√(m/z)"
    if moved is None:
        facts.notes.append(f"{departs}, which is fitted to it and used in its place")
        return None
    facts.notes.append(
        f"{departs}: its masses hold, and the counts are moved to bins that fit them"
    )
    return position + np.interp(position, own, moved - own)


def _worst_miss(scale: Calibration, position: np.ndarray, mz: np.ndarray) -> float:
    """Return how far the masses lie from a scale, or 0 if their digits and bins explain it."""
    misses = np.abs(scale.mz(position) - mz)
    allowed = 2 * rounding_error(mz) + _MOST_MISS_BINS * scale.mz_per_bin(position) + 1e-5 * mz
    return float(misses.max()) if (misses > allowed).any() else 0.0


def _on_scale(scale: Calibration, position: np.ndarray, mz: np.ndarray) -> np.ndarray | None:
    """Return where the masses lie, smoothed of their rounding if a polynomial follows them."""
    moved = scale.time_bins(mz)
    error = rounding_error(mz) / np.maximum(scale.mz_per_bin(moved), 1e-12) + 0.02
    for degree in range(2, min(_HIGHEST_DEGREE, mz.size // 4) + 1):
        smooth = np.polynomial.Chebyshev.fit(position, moved, degree, w=1 / error)(position)
        if (abs(smooth - moved) < 2 * error).all():
            moved = smooth
            break
    stretch = np.diff(moved) / np.diff(position)
    return moved if ((stretch > 0.5) & (stretch < 2)).all() else None


def unmirrored(mz: np.ndarray) -> np.ndarray:
    """Make masses negative where squaring has mirrored the bins before the scale's offset."""
    turn = int(np.argmin(mz))
    falls, rises = np.diff(mz[: turn + 1]) <= 0, np.diff(mz[turn:]) >= 0
    if 1 < turn < mz.size / 2 and 0 <= mz[turn] < 0.01 and falls.all() and rises.all():
        return np.concatenate([-mz[:turn], mz[turn:]])
    return mz
