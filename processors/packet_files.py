"""Files of telemetry packets as a format like any other, for `analyze`, `map` and the rest.

This lies outside `processors.telemetry`, so that telling a file's format loads no coder.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from tofcore.formats.options import ReadOptions
from tofcore.measurement import Measurement

_PACKET = re.compile(rb"\x0c[\xc0-\xc6][\xc0-\xff].[\x00-\x1f].[\x01-\x08]", re.DOTALL)


def recognises(head: bytes) -> bool:
    """A file may begin in the middle of a packet."""
    return bool(_PACKET.search(head))


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield each exposure's spectrum if that came whole, and else its peak list."""
    from processors.telemetry.ground.decoder import MAX_STREAM_BYTES, measurements_in
    from tofcore.files.reading import read_bytes

    options.allow_only(("spectrum",), "on packets, which say how their spectra were taken")
    return measurements_in(read_bytes(path, MAX_STREAM_BYTES), str(path))
