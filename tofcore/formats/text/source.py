"""Where a table's lines come from: a file, a workbook's sheet, or the start of a growing file."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from tofcore.files.reading import check_size, text_blocks

_BLOCK = 2**20


@dataclass(frozen=True, slots=True)
class Text:
    """A file's text, or text that is `held` in its place. Errors name the `path`."""

    path: Path
    encoding: str | None = None
    held: str | None = None
    sheet: str = ""

    def blocks(self, first_line: int = 1) -> Generator[tuple[int, str], None, None]:
        """Yield blocks of whole lines from `first_line` on, each with the number of its first."""
        line = 1
        for block in text_blocks(self.path, self.encoding) if self.held is None else self._cut():
            ends = block.count("\n")
            if line >= first_line:
                yield line, block
            elif line + ends >= first_line:
                yield first_line, block.split("\n", first_line - line)[-1]
            line += ends

    def check_size(self, max_bytes: int, max_lines: int) -> None:
        """Refuse a file that is too large. Whoever holds text has limits of its own."""
        if self.held is None:
            check_size(self.path, max_bytes, max_lines)

    def _cut(self) -> Generator[str, None, None]:
        text, start = self.held or "", 0
        while start < len(text):
            stop = text.find("\n", start + _BLOCK) + 1 or len(text)
            yield text[start:stop]
            start = stop
