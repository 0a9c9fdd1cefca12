"""The report's `detector` section, and what it gives cause to warn of."""

import math
from collections.abc import Iterator

import numpy as np

from processors.analysis import Analysis
from processors.response.measuring import Response
from processors.response.recovery import Recovery
from processors.results.detector import DetectorSection, RecoveryCurve, in_time
from tofcore.caveat import Caveat

_NO_IONS = "only single ions, each with its shot, show the dead time and the variation of the yield"
_NOT_IONS = "the counts do not scatter as single ions do, so they show nothing of the detector"
_LEAST_EXPECTED = 2.0


def detector_section(analysis: Analysis) -> DetectorSection:
    """Return what the exposure shows of its detector."""
    instrument, found = analysis.conditions.instrument, analysis.allowance.response
    section = DetectorSection(given_dead_time_ns=instrument.dead_time_ns, bin_ns=instrument.bin_ns)
    section.echoes = analysis.echoes
    if found is None:
        section.reason = _NOT_IONS if analysis.measurement.ion_list else _NO_IONS
        return section
    section.single_ions, section.reason = found.ions, _why_unknown(found, instrument.bin_ns)
    if found.variance and (variation := found.yield_variation) is not None:
        sigma = found.variance.of_single_shots()[1]
        section.yield_variation = variation
        section.yield_variation_sigma = math.sqrt(variation**2 + sigma) - variation
    if (recovery := found.recovery) and found.dead_time_bins:
        section.dead_time_bins, section.paralysable = found.dead_time_bins, found.paralysable
        section.dead_time_sigma_bins, section.recovery = recovery.sigma_bins, _curve(recovery)
        if bin_ns := instrument.bin_ns:
            section.dead_time_ns = bin_ns * found.dead_time_bins
            section.dead_time_sigma_ns = bin_ns * recovery.sigma_bins
            section.recovery_ns = bin_ns * recovery.width_bins
    return section


def response_caveats(analysis: Analysis) -> Iterator[Caveat]:
    """Say so if the ions contradict the given dead time."""
    allowance = analysis.allowance
    found, bin_ns = allowance.response, analysis.conditions.instrument.bin_ns
    if found and found.recovery and allowance.is_contradicted:
        measured = in_time(found.recovery.dead_time_bins, bin_ns, found.recovery.sigma_bins)
        given = in_time(allowance.given_bins or 0, bin_ns)
        yield Caveat(
            "dead_time_contradicted",
            f"the ions show a dead time of {measured}, but {given} is given: peaks go by "
            "that, and their errors allow for the difference; --dead-time-ns changes it",
        )


def detector_caveats(analysis: Analysis) -> Iterator[Caveat]:
    """Say what is wrong with the detector or with what was said of it, and what was done."""
    yield from response_caveats(analysis)
    allowance, settings = analysis.allowance, analysis.settings
    if (found := allowance.response) and found.yield_variation:
        done = "dead time takes more than in even shots, and ions do not allow for that"
        done = "ions allow for it shot by shot" if allowance.is_by_shot else done
        done = "whether ions allow for it is up to your correction" if allowance.supplied else done
        varies = f"the yield varies by {100 * found.yield_variation:.0f} % from shot to shot"
        yield Caveat("uneven_yield", f"{varies}: {done}")
    for one in analysis.echoes:
        done = "peaks that are no more than that are flagged `echo`, and it is taken off others"
        done = done if settings.detector_corrections else "peaks that far behind a line may be none"
        what = (
            f"an echo of {100 * one.share:.2g} % follows the counts after {one.delay_bins:.1f} bins"
        )
        yield Caveat("echo", f"{what}: {done}")
    if settings.correction and not allowance.supplied:
        why = analysis.detector.uncorrected or "it needs single ions, and there are none"
        yield Caveat("option_unused", f"--correction is not applied: {why}")


def _why_unknown(found: Response, bin_ns: float | None) -> str | None:
    unknown = ["the dead time"] * (not found.dead_time_bins)
    unknown += ["the variation of the yield"] * (found.yield_variation is None)
    if (recovery := found.recovery) and not found.dead_time_bins and recovery.is_short:
        longest = in_time(recovery.dead_time_bins + 3 * recovery.sigma_bins, bin_ns)
        return f"no dead time shows: it is below {longest}"
    if not unknown:
        return None
    return (
        f"{found.ions:,} ions are too few to tell {' and '.join(unknown)}: "
        "that takes more shots with two or more counts close together"
    )


def _curve(recovery: Recovery) -> RecoveryCurve:
    """Cells are joined until they expect enough counts to say anything."""
    so_far, starts, due = recovery.expected.cumsum(), [0], _LEAST_EXPECTED
    for cell, total in enumerate(so_far[:-1].tolist(), 1):
        if total >= due and so_far[-1] - total >= _LEAST_EXPECTED:
            starts.append(cell)
            due = total + _LEAST_EXPECTED
    columns = [
        recovery.seen,
        recovery.expected + 1e-9,
        recovery.gap_bins * (recovery.expected + 1e-9),
    ]
    seen, expected, gaps = np.add.reduceat(columns, starts, axis=1)
    return RecoveryCurve(
        delay_bins=(gaps / expected).tolist(),
        live=(seen / expected).tolist(),
        live_sigma=(np.sqrt(seen + 1) / expected).tolist(),
    )
