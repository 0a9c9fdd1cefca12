"""Arguments that several of the telemetry commands take."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter

Inputs = Annotated[
    list[str],
    Argument(metavar="INPUTS...", help="Scenarios, archives, spectra or folders of them."),
]
Packets = Annotated[list[Path], Argument(help="Files of packets, of any passes and in any order.")]

_UNITS = {"": 1, "k": 1000, "m": 1000**2, "g": 1000**3, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_SIZE = re.compile(r"(\d[\d_]{0,20}(?:\.\d+)?(?:e\d)?) *([kmg]i?|)(?:b|bytes)?", re.IGNORECASE)


def parse_bytes(text: str, option: str) -> int:
    """Return a size such as `1000` or `20kB`."""
    if text.strip().removeprefix("-").isdecimal() and len(text) < 100:
        return int(text)  # one that is too small gets the message that names the minimum
    if not (match := _SIZE.fullmatch(text.strip())):
        raise BadParameter(f"{option} takes a number of bytes, as in 1000 or 20kB, not {text!r}")
    return int(round(float(match[1].replace("_", "")) * _UNITS[match[2].lower()], 3))
