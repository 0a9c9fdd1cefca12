"""A cell's figures in words, the same in the terminal and on the page."""

from quicklook.studies.dead_time.cells import CONFIDENCE, Cell

MARKS = {"valid": "✓", "invalid": "✗", "not settled": "?"}
CASE_WORDS = {
    "alone": "a line alone",
    "background": "on background",
    "neighbour": "its 1 % neighbour",
    "edge": "at the edge of a shadow",
    "strongest": "the strongest line",
}


def legend(tolerance: float) -> str:
    """Return what the marks mean."""
    return (
        f"✓ valid: the whole {100 * CONFIDENCE:.1f} % interval of the bias lies within "
        f"{per_cent(tolerance)}. ✗ invalid: it lies wholly outside, or a trial gave no number. "
        "? not settled: it lies across the limit."
    )


def per_cent(share: float) -> str:
    """Return a setting in per cent."""
    return f"{100 * share:g} %"


def bias_text(cell: Cell) -> str:
    """Return the bias in per cent."""
    return _figure(cell, cell.bias, cell.bias_sigma, 100, "+z.2f")


def marked_text(tolerance: float, cell: Cell) -> str:
    """Return the bias with its error and its mark."""
    return f"{bias_text(cell)} {MARKS[cell.status(tolerance)]}"


def short_text(tolerance: float, cell: Cell) -> str:
    """Return the bias with its mark, to fit a terminal."""
    bias = "n/a" if cell.bias is None else _number(100 * cell.bias, "+z.1f")
    return f"{bias}\u00a0{MARKS[cell.status(tolerance)]}"


def interval_text(cell: Cell) -> str:
    """Return the ends of the bias's interval, in per cent."""
    if cell.bias_low is None or cell.bias_high is None:
        return "undefined"
    return " to ".join(_number(100 * end, "+z.2f") for end in (cell.bias_low, cell.bias_high))


def position_text(cell: Cell) -> str:
    """Return the position error in bins."""
    return _figure(cell, cell.position_error_bins, cell.position_error_sigma_bins, 1, "+z.3f")


def coverage_text(cell: Cell) -> str:
    """Return the coverage in per cent."""
    return _figure(cell, cell.coverage, cell.coverage_sigma, 100, ".0f")


def _figure(cell: Cell, value: float | None, sigma: float | None, scale: int, form: str) -> str:
    if value is None or sigma is None:
        return "undefined"
    partly = f" ({cell.undefined} undefined)" if cell.undefined else ""
    return f"{_number(scale * value, form)} ± {_number(scale * sigma, form.lstrip('+'))}{partly}"


def _number(value: float, form: str) -> str:
    return format(value, form if abs(value) < 1e4 else "+" * form.startswith("+") + ".2g")
