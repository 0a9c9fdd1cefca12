"""Telling list files from histograms."""

import re
from collections.abc import Iterator
from pathlib import Path

from tofcore.errors import InputError
from tofcore.files.reading import head_text, open_bytes
from tofcore.formats.comtec.histograms import read_histograms
from tofcore.formats.comtec.lists import ListDecoder, read_list
from tofcore.formats.comtec.settings import DATA_MARK, MAX_HEADER_CHARS
from tofcore.formats.options import ReadOptions
from tofcore.measurement import Measurement

_DEVICE = re.compile(r"^[ \t]*\[(MCS|MPA|MCA|MC4|P78)[\w ]*\]", re.M | re.I)


def recognises(head: bytes) -> bool:
    """Look for the counter's name in brackets, among the first lines."""
    return bool(_DEVICE.search(head_text(head)[:1000]))


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the ions or the histogram of each input that has any."""
    with open_bytes(path) as file:
        is_list = _is_a_list(file.read(MAX_HEADER_CHARS))
    if is_list is None:
        raise InputError("is a FAST ComTec header with no [DATA] or [TDAT0] after it", path)
    yield from (read_list if is_list else read_histograms)(path, options)


def decoder(path: Path, head: bytes, options: ReadOptions) -> ListDecoder | None:
    """Return what reads a list file as it grows; None for a histogram."""
    if (is_list := _is_a_list(head)) is None:
        raise InputError("has no data after its header", path)
    return ListDecoder(path, head, options) if is_list else None


def _is_a_list(head: bytes) -> bool | None:
    found = DATA_MARK.search(re.sub(r"\r\n?", "\n", head_text(head)))
    return found and found[1] is None
