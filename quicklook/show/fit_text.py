"""The result of `quicklook fit` as text for the terminal."""

import math
from collections.abc import Iterator

from rich.console import RenderableType

from quicklook.show.report_text import Data, calibration_text, heading, warnings_text
from quicklook.show.terminal import plain, table


def fit_text(report: Data) -> Iterator[RenderableType]:
    """Yield each window's lines, models and diagnostics, then the ratio."""
    facts = [
        f"{report['origin']} data" if report["origin"] != "unknown" else None,
        f"{report['shots']:,} shots" if report["shots"] is not None else None,
        "dead time corrected" if report["dead_time_corrected"] else None,
    ]
    name = plain(report["label"] or report["source"], "bold")
    yield name + plain("  " + ", ".join(filter(None, facts)), "not bold")
    yield from calibration_text(report)
    for window in report["windows"]:
        yield ""
        yield from _window_text(window)
    if ratio := report["ratio"]:
        wider = ", ".join(f"{level} %: {_interval(ratio, level)}" for level in ("90", "99"))
        yield ""
        yield heading("Ratio", f"{ratio['of']} = {estimate(ratio)}; {wider}")
    yield plain("Values are medians, with their 68 % intervals.", "dim")
    yield from warnings_text(report["warnings"])


def estimate(posterior: Data) -> str:
    """Return a median with its 68 % interval, to two digits of that.

    >>> estimate({"median": 2.674, "intervals": {"68": [1.372, 4.625]}})
    '2.7 +2.0 −1.3'
    """
    (low, high), median = posterior["intervals"]["68"], posterior["median"]
    if high == low:
        return f"{median:g}"
    form = _form(posterior)
    return f"{median:{form}} +{high - median:{form}} −{median - low:{form}}"


def line_name(line: Data) -> str:
    """Return the ion that a line was fitted as, or else its best candidate with a question mark."""
    name: str = line["formula"] or "".join(f"{one['formula']}?" for one in line["species"][:1])
    return name


def _window_text(window: Data) -> Iterator[RenderableType]:
    low, high = window["mz_range"]
    yield heading("Window", f"m/z {low:.2f} to {high:.2f}, {window['counts']:,.0f} counts")
    rows = [
        (
            line_name(line),
            estimate(line["mz"]),
            estimate(line["ions"]),
            _interval(line["ions"], "90"),
            _interval(line["ions"], "99"),
        )
        for line in window["lines"]
    ]
    yield table(("line", "m/z", "ions", "90 %", "99 %"), rows)
    skirts = window["skirt_fraction"]
    tail = f", {estimate(skirts)} of the ions in skirts and tails" if skirts else ""
    width = f"{'core ' * bool(skirts)}FWHM {estimate(window['fwhm_bins'])} bins"
    yield heading("Shape", f"{window['line_shape']}, {width}{tail}")
    yield heading("Background", f"{estimate(window['background_per_bin'])} a bin")
    models = [
        (
            one["model"],
            f"{one['log_bayes_factor']:,.1f}",
            f"{one['probability']:.1%}",
            "shown" * one["chosen"],
        )
        for one in window["models"]
    ]
    yield table(("model", "ln Bayes factor", "probability", ""), models)
    checks = window["diagnostics"]
    state = "converged" if checks["converged"] else "not converged"
    mixing = f"R-hat {checks['r_hat']:.3f}, {checks['effective_samples']:,.0f} effective samples"
    yield heading("Chains", f"{state}: {mixing}, {checks['acceptance']:.0%} accepted")
    yield heading("Residuals", f"p = {checks['p_value']:.3f}")


def _interval(posterior: Data, level: str) -> str:
    return " to ".join(f"{limit:{_form(posterior)}}" for limit in posterior["intervals"][level])


def _form(posterior: Data) -> str:
    low, high = posterior["intervals"]["68"]
    return f",.{min(max(0, 1 - math.floor(math.log10((high - low) / 2 or 1))), 9)}f"
