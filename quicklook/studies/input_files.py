"""The files that a study reads: those that are named, and those in the folders that are."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from processors.classification.building import first_of
from quicklook.batch.items import cause_of, find_files
from tofcore import InputError
from tofcore.files.protection import identity


class InputFiles:
    """A named file must be readable. One that only lies in a folder may be left out.

    `ignored` are the study's own files, which may lie in a folder that is read.
    """

    def __init__(
        self, named: Iterable[Path], patterns: Sequence[str] = (), ignored: Collection[Path] = ()
    ) -> None:
        self._named, self._patterns = set(named), patterns
        self._ignored = set(map(identity, ignored)) - {None}
        self.unread: list[str] = []
        """What was left out so far, each with the reason."""
        if patterns and not any(path.is_dir() for path in self._named):
            raise InputError("--pattern has no effect, since no input is a folder")

    def files_of(self, path: Path) -> list[Path]:
        """Return a file itself, or a folder's files in the order of their names."""
        if not path.is_dir():
            return [path]
        found = find_files([path], self._patterns)
        return [one for one in found if identity(one) not in self._ignored]

    @contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        """If the block cannot read a file that was not named, note why and go on."""
        try:
            yield
        except (InputError, OSError) as error:
            if path in self._named:
                raise
            self.unread.append(f"{path.name} ({cause_of(error, path):.120})")


def left_out(what: str, names: list[str]) -> list[str]:
    """Return a warning about these names, or none if there are none.

    >>> left_out("empty", ["a.csv", "b.csv"]), left_out("empty", [])
    (['left out what is empty (2): a.csv; b.csv'], [])
    """
    return [f"left out what is {what} ({len(names):,}): {first_of(names)}"] if names else []
