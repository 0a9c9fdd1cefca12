"""When dead time cannot be corrected."""

import math

from tofcore import Spectrum


def why_uncorrected(spectrum: Spectrum) -> str | None:
    """Return why the spectrum's dead time cannot be corrected, or None if it can."""
    dead_time_bins, shots = spectrum.instrument.dead_time_bins, spectrum.shots
    if spectrum.values == "corrected":
        return "the file is already corrected for it"
    if spectrum.values != "counts":
        return "the values are not counts"
    if dead_time_bins is None:
        return "the dead time is unknown; dead_time_ns and bin_ns in the header or profile give it"
    if not shots:
        return "the number of shots is unknown" if shots is None else "there are no shots"
    return None


def why_impossible(most_counts: float, shots: int, dead_time_bins: float) -> str | None:
    """Return why a bin cannot hold this many counts, or None if it can."""
    if dead_time_bins > 0 and most_counts > shots * math.ceil(1 / dead_time_bins):
        return (
            f"a bin holds {most_counts:,.0f} counts, more than {shots:,} shots can record: "
            "the shots or the dead time are wrong"
        )
    return None
