"""Telling raw counts from values that only look like them."""

from pathlib import Path

import numpy as np

from tofcore.errors import InputError
from tofcore.spectrum import Values

MAX_TOTAL = 1e15
"""Below 2⁵³, so that sums of whole numbers are exact."""
NOT_COUNTS = "the values are not raw counts"
ROUNDED_ROWS = "the peak list is companded"
"""How the note on a peak list that telemetry has rounded begins."""
_LEAST_FOR_COMMON_FACTOR = 30


def check_sizes(values: np.ndarray, path: Path, lines: np.ndarray | None = None) -> None:
    """Refuse values that are no numbers, or too large to add up exactly."""
    sizes = np.abs(values)
    if (huge := np.flatnonzero(~(sizes <= MAX_TOTAL))).size:
        cause = f"the value {values[huge[0]]:g} is no number within the limit of {MAX_TOTAL:g}"
        raise InputError(cause, path, None if lines is None else int(lines[huge[0]]))
    if sizes.sum() > MAX_TOTAL:
        raise InputError(f"the values add up to more than the limit of {MAX_TOTAL:g}", path)


def judge_values(
    values: np.ndarray, stated: Values | None, path: Path, lines: np.ndarray | None = None
) -> tuple[Values, list[str]]:
    """Return what the values are, with the reason if they are not raw counts."""
    check_sizes(values, path, lines)
    if why := _why_scaled(values, stated):
        return "scaled", [f"{NOT_COUNTS}: {why}"]
    if stated == "corrected":
        return "corrected", [f"{NOT_COUNTS}: they are corrected for dead time"]
    return "counts", []


def _why_scaled(values: np.ndarray, stated: Values | None) -> str | None:
    if (values < 0).any():
        return "some are negative, as after subtracting a background"
    if stated == "scaled":
        return "they are normalised or scaled"
    if stated == "corrected":
        return None
    if (values % 1).any():
        for what, size in (("sum", values.sum()), ("maximum", values.max())):
            for norm in (1, 100):
                if abs(size / norm - 1) < 0.01:
                    return f"they are normalised to a {what} of {norm}"
        return (
            "they are not whole numbers "
            "(if they are counts corrected for dead time, pass --values corrected)"
        )
    filled = values[values > 0].astype(np.int64)
    factor = np.gcd.reduce(filled) if stated is None else 1
    if factor > 1 and np.unique(filled).size >= _LEAST_FOR_COMMON_FACTOR:
        return f"all are multiples of {factor} (if they are counts, pass --values counts)"
    return None
