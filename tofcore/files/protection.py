"""Keeping what a command writes apart from what it reads, under whatever names."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from tofcore.errors import InputError

Identity = tuple[int, int]


@dataclass(slots=True)
class _Files:
    read: set[Identity | None] = field(default_factory=set)
    to_write: set[Identity | None] = field(default_factory=set)


_files: ContextVar[_Files | None] = ContextVar("files", default=None)


def identity(path: Path) -> Identity | None:
    """Return what all names of one file share, or None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


@contextmanager
def protecting_inputs(known: Iterable[Path] = ()) -> Iterator[None]:
    """In the block, refuse to use one file as both input and output, whichever comes first."""
    token = _files.set(_Files(set(map(identity, known))))
    try:
        yield
    finally:
        _files.reset(token)


def note_input(path: Path) -> None:
    """Take note of a file that is, or will be, read."""
    if files := _files.get():
        _note(path, files.read, files.to_write)


def note_output(path: Path) -> None:
    """Take note of a file that will be overwritten."""
    if files := _files.get():
        _note(path, files.to_write, files.read)


def not_an_input(path: Path) -> None:
    """Take back a file that was named among the inputs, but will be passed over."""
    if files := _files.get():
        files.read.discard(identity(path))


def overwrites_input(path: Path) -> InputError:
    """Return the refusal of such an output."""
    return InputError("is an input, which not even --force overwrites: name another output", path)


def _note(path: Path, own: set[Identity | None], others: set[Identity | None]) -> None:
    if file := identity(path):
        own.add(file)
        if file in others:
            raise overwrites_input(path)
