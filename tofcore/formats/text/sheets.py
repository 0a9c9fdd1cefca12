"""The sheets of a workbook as text, so that the rules for text hold for them too."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from tofcore.errors import InputError
from tofcore.files.reading import read_bytes, read_head
from tofcore.formats.text.source import Text

MAX_WORKBOOK_BYTES = 128 * 2**20
MAX_CELLS = 5_000_000
_MAIN_PART = "xl/workbook.xml"
_ZIP = b"PK\x03\x04"


def is_zip(head: bytes) -> bool:
    """Look for the mark of a zip file, which a workbook is."""
    return head.startswith(_ZIP)


def is_workbook(path: Path) -> bool:
    """Say whether a zip file is a workbook."""
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as packed:
        return _MAIN_PART in packed.namelist()
    return False


def texts_in(path: Path, encoding: str | None) -> list[Text]:
    """Return a workbook's sheets that are not empty, or else the file's one text."""
    if not is_zip(read_head(path)):
        return [Text(path, encoding)]
    try:
        sheets = _sheets(path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on those of zipfile, zlib and the XML parser
        raise InputError(f"is a damaged or cut workbook or zip: {error!s:.200}", path) from error
    if not sheets:
        raise InputError("is empty", path)
    return sheets


@contextmanager
def naming_sheet(text: Text) -> Iterator[None]:
    """Add the sheet to any complaint about its text, whose lines are its rows."""
    try:
        yield
    except InputError as error:
        if not text.sheet or error.path != text.path:
            raise
        row = "" if error.line is None else f", row {error.line}"
        raise InputError(f"sheet {text.sheet!r:.80}{row}: {error.cause}", text.path) from error


def _sheets(path: Path) -> list[Text]:
    from openpyxl import load_workbook

    content = io.BytesIO(read_bytes(path, MAX_WORKBOOK_BYTES))
    with zipfile.ZipFile(content) as packed:
        if _MAIN_PART not in packed.namelist():
            cause = "is a zip file but no .xlsx workbook: unpack it, or save it as .xlsx or CSV"
            raise InputError(cause, path)
        if sum(one.file_size for one in packed.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"unpacks to over the limit of {MAX_WORKBOOK_BYTES:,} bytes", path)
    texts, cells = [], 0
    with (
        warnings.catch_warnings(action="ignore"),  # of styles and charts
        closing(load_workbook(content, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state too few
            lines = []
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + max(len(row), 1)) > MAX_CELLS:
                    raise InputError(f"has more than the limit of {MAX_CELLS:,} cells", path)
                lines.append(_line(["" if cell is None else _text(cell) for cell in row]))
            if any(lines):
                texts.append(
                    Text(path, held="".join(f"{one}\n" for one in lines), sheet=sheet.title)
                )
    return texts


def _text(cell: Any) -> str:
    """Fifteen digits are those that a spreadsheet shows."""
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).splitlines())


def _line(cells: list[str]) -> str:
    """A cell alone is a title, or a line of text that was pasted whole."""
    if not any(cells[1:]):
        return "".join(cells)
    quoted = (
        '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
        for cell in cells
    )
    return ",".join(quoted)
