"""What was measured of the detector, as text."""

from collections.abc import Iterator

from processors.results.detector import DetectorSection, in_time

SHAPE_SOURCES = {"profile": "the profile's", "measured": "measured", "assumed": "assumed"}


def detector_facts(found: DetectorSection) -> Iterator[tuple[str, str]]:
    """Yield a heading and a phrase for each thing that is known."""
    if found.dead_time_bins is not None:
        text = in_time(found.dead_time_bins, found.bin_ns, found.dead_time_sigma_bins)
        if found.given_dead_time_ns is not None:
            text += f", against {found.given_dead_time_ns:g} ns given"
        yield "Dead time", text + ", paralysable" * bool(found.paralysable)
    if found.recovery_ns:
        yield "Recovery", f"gradual, over {found.recovery_ns:.2g} ns"
    sigma = 100 * (found.yield_variation_sigma or 0)
    if found.yield_variation:
        varies = f"{100 * found.yield_variation:.0f} ± {max(sigma, 1):.0f} %"
        yield "Yield", f"varies by {varies} from shot to shot"
    elif found.yield_variation is not None:
        yield "Yield", f"even from shot to shot, to within {max(2 * sigma, 10):.0f} %"
    for one in found.echoes:
        after = f"{one.delay_bins:.1f} bins"
        after += f" ({in_time(one.delay_bins, found.bin_ns)})" if found.bin_ns else ""
        yield "Echo", f"{100 * one.share:.2f} ± {100 * one.share_sigma:.2f} % after {after}"
