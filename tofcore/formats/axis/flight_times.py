"""Putting single ions' flight times into bins, also where they come long after the start."""

import math

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.rounding import rounding_unit
from tofcore.formats.facts import Facts
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import first_bin_ns

_CHOSEN_BINS = 2**20
_FEWEST_BINS_OF_LATE_IONS = 2**13
_LATE = 8
"""Ions are late if the first comes after so many times their span."""


def choose_bins(time_ns: np.ndarray, facts: Facts, margin_bins: int = 0) -> None:
    """Settle the width of the bins, if it is unknown, and where they begin.

    The width is a power of two times the times' last decimal place. Where bins from time 0 would
    be too wide or too many, they begin just before the first ion, and end after the last;
    `margin_bins` leaves room for ions that are yet to come.
    """
    # Not the very latest ion, so that one wild time is refused and does not blur the rest.
    earliest_ns, latest_ns = (
        float(time_ns.min()),
        float(np.quantile(time_ns, 0.999, method="lower")),
    )
    span_ns = latest_ns - earliest_ns
    is_late = earliest_ns > _LATE * span_ns and "bins" not in facts.profile
    if "bin_ns" in facts.profile:
        is_late &= time_ns.max() >= (MAX_BINS - 1 - margin_bins) * facts.profile["bin_ns"]
    elif facts.calibration:
        raise InputError("a mass scale in bins needs their width: give --bin-ns", facts.path)
    else:
        unit_ns = max(rounding_unit(np.clip(time_ns, 0, 1e9)), 1e-3)
        is_late &= latest_ns > _CHOSEN_BINS * unit_ns
        finest = (
            span_ns / _FEWEST_BINS_OF_LATE_IONS / 2 if is_late else abs(latest_ns) / _CHOSEN_BINS
        )
        doublings = math.ceil(math.log2(max(finest / unit_ns, 1)))
        facts.profile["bin_ns"] = bin_ns = unit_ns * 2.0 ** min(doublings, 20)
        facts.notes.append(f"the file states no bin width: {bin_ns:g} ns is used; --bin-ns sets it")
    if is_late:
        margin_ns = margin_bins * facts.profile["bin_ns"]
        round_ns = 10.0 ** math.floor(math.log10(max(span_ns, 1e3 * facts.profile["bin_ns"])))
        start_ns = max(math.floor((earliest_ns - margin_ns) / round_ns - 0.1), 0) * round_ns
        facts.skip_bins(round(start_ns / facts.profile["bin_ns"]))
        # A line at the very end of the bins would have no flank to stand out from.
        bins = (time_ns.max() - start_ns + round_ns + margin_ns) / facts.profile["bin_ns"]
        if bins <= MAX_BINS:
            facts.profile["bins"] = math.ceil(bins)


def in_bins(time_ns: np.ndarray, bin_ns: float, first_ns: float) -> tuple[np.ndarray, np.ndarray]:
    """Return flight times in bins, and the bin of each."""
    time_bins = (time_ns - first_ns) / bin_ns
    # Rounding to six places first keeps a time on the edge of two bins from depending on its unit.
    return time_bins, np.rint(np.round(time_bins, 6))


def binned(time_ns: np.ndarray, facts: Facts) -> tuple[np.ndarray, np.ndarray]:
    """Choose the bins for all of a file's ions, and put them in."""
    choose_bins(time_ns, facts)
    return in_bins(time_ns, facts.profile["bin_ns"], first_bin_ns(facts.metadata))
