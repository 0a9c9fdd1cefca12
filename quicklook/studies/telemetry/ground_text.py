"""What the ground has, for the terminal: of one spectrum, and of a campaign."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import RenderableType

from processors.telemetry.ground.roll import Entry
from quicklook.show.table import Table


def contents_text(contents: Mapping[str, Any]) -> RenderableType:
    """Return a row for each product in a report's `telemetry`."""
    step, found = contents["peak_list_step"], contents["peaks_on_board"]
    notes = {
        "peak-list": ""
        if step is None
        else f"companded, steps of {step:.3g} σ"
        if step
        else "exact",
        "peaks": f"{contents['peaks']:,}" + (f" of {found:,}" if found else ""),
        "windows": f"{contents['window_bins']:,} bins",
        "rebinned": f"by {contents['rebin_factor']}" if contents["rebin_factor"] else "",
        "spectrum": "lossless" if contents["whole_spectrum"] else "in part",
    }
    products = contents["products"]
    rows = [
        (name, f"{one['received']} of {one['packets']}", f"{one['bytes']:,}", notes.get(name, ""))
        for name, one in products.items()
    ]
    size = sum(one["bytes"] for one in products.values())
    rows.append(("all", f"{contents['received']} of {contents['packets']}", f"{size:,}", ""))
    return Table(("product", "packets", "bytes", ""), rows, left=(0, 3))


def roll_table(entries: Sequence[Entry], reasons: bool = False) -> Table:
    """Return the exposures in this order, for people."""
    columns = ["exposure", "label", "counts", "class", "packets", "the ground has"]
    rows = (
        (
            one.number or "–",
            one.label,
            "–" if one.total_counts is None else f"{one.total_counts:,.10g}",
            one.classification or "–",
            f"{one.received} of {one.packets or '?'}",
            one.holds,
            *(f"{one.interest.score:.1f}", one.interest.reason) * reasons,
        )
        for one in entries
    )
    return Table(columns + ["interest", "why"] * reasons, rows, left=(1, 3, 5, 7))


def tally(holdings: Iterable[str]) -> str:
    """Return how many exposures the ground has each product of.

    >>> tally(["spectrum", "20 of 61 peaks", "spectrum"])
    'spectrum 2; some peaks 1'
    """
    kinds = Counter(re.sub(r"^\S+ of \S+", "some", one) for one in holdings)
    return "; ".join(f"{kind} {count:,}" for kind, count in kinds.items())
