"""The one error that users' input can raise, and the wording of messages about it."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike

# Control codes, and the marks that reorder or break a line of text.
_CONTROL = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """A file, option or message is wrong. The command line prints it and exits with 2.

    >>> str(InputError("counts must be a number, not 'x'", "run.csv", 7))
    "run.csv, line 7: counts must be a number, not 'x'"
    """

    def __init__(
        self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        where = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(printable(where + cause))
        self.cause, self.path, self.line = cause, path, line


def printable(text: object) -> str:
    r"""Return text with its control codes spelled out, so that no terminal acts on them.

    >>> print(printable("grain\x1b[2J"))
    grain\x1b[2J
    """
    return _CONTROL.sub(lambda code: code[0].encode("unicode_escape").decode(), str(text))


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message: the nearest known word, or else all of them.

    >>> suggest("shotz", ["shots", "seed"])
    "did you mean 'shots'?"
    """
    by_lower_case = {name.lower(): name for name in known}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return "choose from " + ", ".join(sorted(by_lower_case.values()))
