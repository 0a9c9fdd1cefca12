"""Printing figures beside their targets."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass

from quicklook.show.table import Table
from quicklook.show.terminal import show


@dataclass(frozen=True, slots=True)
class Check:
    """One figure. `met` is None where it is only reported."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def conclude(checks: Iterable[Check]) -> None:
    """Print the checks, and exit with 1 if any missed its target."""
    checks = list(checks)
    verdicts = ["" if one.met is None else "met" if one.met else "MISSED" for one in checks]
    rows = [(c.what, c.measured, c.target, v) for c, v in zip(checks, verdicts, strict=True)]
    show(Table(("Check", "Measured", "Target", ""), rows))
    sys.exit("MISSED" in verdicts)
