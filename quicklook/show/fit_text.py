"""The result of `quicklook fit` as text for the terminal."""

import math
from collections.abc import Iterator

from rich.console import RenderableType

from processors.results.posteriors import Estimate, FitSummary, FittedWindow
from quicklook.show.report_text import calibration_text, parted_from, title_text
from quicklook.show.shares import probability_text
from quicklook.show.table import Table
from quicklook.show.terminal import heading, plain, warnings_text


def fit_text(report: FitSummary, source: str) -> Iterator[RenderableType]:
    """Yield each window's lines, models and diagnostics, then the ratio."""
    corrected = "dead time corrected" * report.dead_time_corrected
    yield title_text(report.label or source, report, more=corrected)
    yield from calibration_text(report.calibration)
    for window in report.windows:
        yield ""
        yield from _window_text(window)
    if ratio := report.ratio:
        wider = ", ".join(f"{level} %: {_interval(ratio, level)}" for level in ("90", "99"))
        yield ""
        wider += parted_from(ratio.interferences)
        yield heading("Ratio", f"{ratio.of} = {estimate(ratio)}; {wider}")
    yield plain("Values are medians, with their 68 % intervals.", "dim")
    yield from warnings_text(report.warnings)


def estimate(posterior: Estimate) -> str:
    """Return a median with its 68 % interval, to two digits of that.

    >>> estimate(Estimate(median=2.674, mean=3, sigma=1.7, intervals={"68": [1.372, 4.625]}))
    '2.7 +2.0 −1.3'
    """
    (low, high), median = posterior.intervals["68"], posterior.median
    if high == low:
        return f"{median:g}"
    form = _form(posterior)
    return f"{median:{form}} +{high - median:{form}} −{median - low:{form}}"


def _window_text(window: FittedWindow) -> Iterator[RenderableType]:
    low, high = window.mz_range
    yield heading("Window", f"m/z {low:.2f} to {high:.2f}, {window.counts:,.0f} counts")
    rows = [
        (
            line.name,
            estimate(line.mz),
            estimate(line.ions),
            _interval(line.ions, "90"),
            _interval(line.ions, "99"),
        )
        for line in window.lines
    ]
    yield Table(("line", "m/z", "ions", "90 %", "99 %"), rows)
    skirts = window.skirt_fraction
    tail = f", {estimate(skirts)} of the ions in skirts and tails" if skirts else ""
    width = f"{'core ' * bool(skirts)}FWHM {estimate(window.fwhm_bins)} bins"
    yield heading("Shape", f"{window.line_shape}, {width}{tail}")
    yield heading("Background", f"{estimate(window.background_per_bin)} a bin")
    models = [
        (
            one.model,
            f"{one.log_bayes_factor:,.1f}",
            probability_text(one.probability),
            "shown" * one.chosen,
        )
        for one in window.models
    ]
    yield Table(("model", "ln Bayes factor", "probability", ""), models)
    checks = window.diagnostics
    state = "converged" if checks.converged else "not converged"
    mixing = f"R-hat {checks.r_hat:.3f}, {checks.effective_samples:,.0f} effective samples"
    yield heading("Chains", f"{state}: {mixing}, {checks.acceptance:.0%} accepted")
    yield heading("Residuals", f"p = {checks.p_value:.3f}")


def _interval(posterior: Estimate, level: str) -> str:
    return " to ".join(f"{limit:{_form(posterior)}}" for limit in posterior.intervals[level])


def _form(posterior: Estimate) -> str:
    low, high = posterior.intervals["68"]
    return f",.{min(max(0, 1 - math.floor(math.log10((high - low) / 2 or 1))), 9)}f"
