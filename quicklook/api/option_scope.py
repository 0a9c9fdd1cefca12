"""Refusing the reading options that none of a command's inputs has a use for."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from pathlib import Path

from tofcore import InputError
from tofcore.formats import ReadOptions
from tofcore.formats.registry import options_not_for

FOR_SCENARIOS = frozenset(("instrument", "shots"))
FOR_TABLES = frozenset(("encoding", "decimal"))
_EVERY = frozenset(field.name for field in fields(ReadOptions))


def check_read_options(
    options: ReadOptions, paths: Iterable[Path], also: Collection[str] = ()
) -> None:
    """Refuse an option that is for none of these files or archives, and not among `also`."""
    taken, why = set(also), "on this input"
    for number, path in enumerate(paths):
        if taken >= options.as_dict().keys():
            return
        from streamer.archive import is_archive  # most runs give no option, and start sooner

        if is_archive(path):
            why = "on an archive, whose exposures say how they were taken"
        else:
            why = f"on the format of {path}"
            try:
                taken |= _EVERY - options_not_for(path)
            except InputError:  # reading it will say why
                return
        why = "on any of these inputs" if number else why
    options.allow_only(taken, why)
