"""The one place where users' files are opened, unpacked and decoded."""

import codecs
import gzip
import io
import re
import stat
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from tofcore.errors import InputError
from tofcore.files.protection import note_input

MAX_LINE_CHARS = 2**20
_BLOCK = 2**20
HEAD_BYTES = 8192
GZIP_MARK = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS = "tofcore-cp1252"
_END_OF_DOS_FILE = "\x1a"
# Three bytes in a row that are not UTF-8. Western words seldom have more than two accents together.
_FOREIGN_WORD = re.compile("[\udc80-\udcff]{3}")


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _decode_as_windows)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, unpacking it if it is gzipped; a failure to read it is an `InputError`."""
    note_input(path)
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            what = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise InputError(f"is {what}, not a file", path)
        with path.open("rb") as file:
            packed = file.peek(2).startswith(GZIP_MARK)
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is damaged or cut short ({error})", path) from error
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from error


def read_head(path: Path) -> bytes:
    """Return enough of a file's start to tell its format."""
    with open_bytes(path) as file:
        return file.read(HEAD_BYTES)


def check_size(path: Path, max_bytes: int, max_lines: int | None = None) -> None:
    """Refuse a file that unpacks to too much, without holding it in memory."""
    size = feeds = returns = 0
    with open_bytes(path) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            if size > max_bytes:
                raise InputError(f"is larger than the limit of {max_bytes:,} bytes", path)
            if max_lines is not None:
                feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
                if max(feeds, returns) > max_lines:
                    raise InputError(f"has more than the limit of {max_lines:,} lines", path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's unpacked content."""
    check_size(path, max_bytes)
    with open_bytes(path) as file:
        return file.read()


def read_text(path: Path, max_bytes: int, encoding: str | None = None) -> str:
    """Return a file's text with `\\n` line ends, however it was saved.

    Without a byte-order mark or an `encoding`, what is not UTF-8 is read as Windows-1252.
    """
    check_size(path, max_bytes)
    return "".join(text_blocks(path, encoding))


def check_code_page(path: Path, remedy: str) -> None:
    """Refuse a small file whose words would be garbled if they were read as Windows-1252."""
    with open_bytes(path) as file:
        raw = file.read()
    if raw.isascii() or _encoding_of(raw[:HEAD_BYTES], None) != "utf-8":
        return
    for number, line in enumerate(raw.splitlines(), 1):
        words = line.partition(b"#")[0].decode(errors="surrogateescape")
        if _FOREIGN_WORD.search(words):
            raise InputError(f"is neither UTF-8 nor Western European text: {remedy}", path, number)


def text_blocks(path: Path, encoding: str | None = None) -> Generator[str, None, None]:
    """Yield a file's text as `read_text` would, a megabyte or so of whole lines at a time."""
    encoding = _encoding_of(read_head(path), encoding)
    errors = _AS_WINDOWS if encoding.startswith("utf-8") else "strict"
    with open_bytes(path) as file:
        try:
            with io.TextIOWrapper(file, encoding, errors) as text:
                while block := text.read(_BLOCK):
                    block += (rest := text.readline(MAX_LINE_CHARS))
                    if "\0" in block:
                        raise InputError("holds binary data, not text", path)
                    if len(rest) == MAX_LINE_CHARS:
                        raise InputError(f"has a line of over {MAX_LINE_CHARS:,} characters", path)
                    yield block.rstrip(_END_OF_DOS_FILE).replace("\ufeff", "")
        except UnicodeError as error:
            raise InputError(f"is not {encoding} text, or is cut short", path) from error
        except LookupError as error:
            raise InputError(f"unknown text encoding {encoding!r}") from error


class LineDecoder:
    """Decodes a file as `read_text` would, from pieces that may end anywhere."""

    def __init__(self, head: bytes, encoding: str | None, path: Path) -> None:
        self._encoding, self._path, self._rest = (
            _encoding_of(head[:HEAD_BYTES], encoding),
            path,
            "",
        )
        errors = _AS_WINDOWS if self._encoding.startswith("utf-8") else "replace"
        try:
            bytewise = codecs.getincrementaldecoder(self._encoding)(errors)
        except LookupError as error:
            raise InputError(f"unknown text encoding {encoding!r}") from error
        self._decoder = io.IncrementalNewlineDecoder(bytewise, translate=True)

    def feed(self, data: bytes, final: bool = False) -> str:
        """Return the lines that these bytes complete; with `final`, also a last, open one."""
        try:
            text = self._rest + self._decoder.decode(data, final).replace("\ufeff", "")
        except (UnicodeError, TypeError) as error:
            raise InputError(f"is not {self._encoding} text", self._path) from error
        cut = len(text) if final else text.rfind("\n") + 1
        if len(text) - cut > MAX_LINE_CHARS:
            raise InputError(f"has a line of over {MAX_LINE_CHARS:,} characters", self._path)
        self._rest = text[cut:]
        return text[:cut].rstrip(_END_OF_DOS_FILE)


def head_text(head: bytes) -> str:
    """Return the start of a file as text, good enough to tell its format."""
    return head.decode(_encoding_of(head, None), "replace").lstrip("\ufeff \t\r\n")


def _encoding_of(head: bytes, given: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given:
        return given
    # In UTF-16 every other byte of a digit or a Latin letter is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
