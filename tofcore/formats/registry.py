"""The formats, and reading and writing a file whatever its format."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tofcore.errors import InputError, suggest
from tofcore.files.reading import GZIP_MARK, HEAD_BYTES, read_head
from tofcore.files.writing import provenance
from tofcore.formats.options import ReadOptions
from tofcore.formats.unread import why_unread
from tofcore.measurement import Measurement
from tofcore.spectrum import Spectrum
from tofcore.timeline.stretches import stretch_of_frames, stretch_of_ions

if TYPE_CHECKING:
    from tofcore.formats.growing import IonDecoder

_STRETCH = ("from_shot", "to_shot")
# Modules of this package with `recognises(head)` and `read(path, options)`, asked in this order,
# each with the options that it takes beside those of every format. One that can be read as it
# grows also has `decoder(path, head, options)`.
_READERS = {
    "crd": _STRETCH,
    "sims_h5": (),
    "workbook": ("columns", "decimal", "raster", *_STRETCH),
    "comtec.reader": ("encoding", *_STRETCH),
    "pds3.reader": ("columns", "format_dir"),
    "mzml.reader": (),
    "spectrum_json": (),
    "delimited": ("columns", "decimal", "encoding", "raster", *_STRETCH),
}
_ADDED: set[str] = set()
# Modules with `write(measured, path, about, force)`, by the extension that asks for them.
_WRITERS = {
    ".csv": "spectrum_csv",
    ".txt": "spectrum_csv",
    ".csv.gz": "spectrum_csv",
    ".json": "spectrum_json",
    ".mzml": "mzml.writer",
    ".tab": "pds3.writer",
}
TEXT_EXTENSIONS = (".csv", ".txt", ".csv.gz")


def add_reader(module: str) -> None:
    """Add a format whose module lies in a package above this one. Text is still asked last."""
    _ADDED.add(module)
    _READERS[module] = ()
    _READERS["delimited"] = _READERS.pop("delimited")


def read_all(path: str | Path, options: ReadOptions | None = None) -> Iterator[Measurement]:
    """Yield all that a file holds, or the one that `options.spectrum` picks.

    Most files hold one measurement; a table may have many columns, and mzML many scans.
    """
    path, options = Path(path), options or ReadOptions()
    reader = _module(_reader_of(path))
    found, wanted, labels = reader.read(path, options), options.spectrum, list[str]()
    while (measurement := _next_of(found, path)) is not None:
        labels.append(measurement.conditions.label)
        if wanted is None:
            yield _stretch(measurement, options, path)
        elif wanted.casefold() in (labels[-1].casefold(), str(len(labels))):
            yield _stretch(measurement, options, path)
            return
    if not labels:
        raise InputError("holds no spectrum", path)
    if wanted is not None:
        hint = f"{suggest(wanted, labels):.200}" if any(labels) else "they have no names"
        raise InputError(f"has no spectrum {wanted!r} among its {len(labels)}: {hint}", path)


def ion_decoder(path: Path, head: bytes, options: ReadOptions) -> "IonDecoder | None":
    """Return what reads a growing file that begins so; None if it is only read whole.

    A head that is still too short raises `InputError`, as a wrong one does.
    """
    if head.startswith(GZIP_MARK):
        return None
    make = getattr(_module(_reader_of(path, head[:HEAD_BYTES])), "decoder", None)
    return make and make(path, head, options)  # type: ignore[no-any-return]


def options_not_for(path: Path) -> set[str]:
    """Return the reading options that are only for other formats than this file's."""
    return set().union(*_READERS.values()) - set(_READERS[_reader_of(path)])


def read_one(path: str | Path, options: ReadOptions | None = None) -> Measurement:
    """Read a file of any known format, which its content decides."""
    found = read_all(path, options)
    first = next(found)
    if (second := next(found, None)) is not None:
        names = ", ".join(f"{one.conditions.label!r:.60}" for one in (first, second))
        raise InputError(
            f"holds several spectra ({names}, …): pick "
            "one by name or number with --spectrum, or take them all with `quicklook batch` "
            "or `ql.read_all`",
            path,
        )
    return first


def read_spectrum(path: str | Path, options: ReadOptions | None = None) -> Spectrum:
    """Read a spectrum, or the one that a file's single ions add up to."""
    return spectrum_in(read_one(path, options), path)


def spectrum_in(measurement: Measurement, path: str | Path | None) -> Spectrum:
    """Return a measurement's spectrum, or refuse the file that has none."""
    if measurement.scans:
        raise InputError(
            "holds a trace of ions but no spectrum; `trace` and `analyze` read it", path
        )
    if measurement.spectrum is None:
        raise InputError("holds a peak list but no spectrum; `analyze` can classify it", path)
    return measurement.spectrum


def write_spectrum(
    spectrum: Spectrum,
    path: str | Path,
    source: str = "",
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> None:
    """Write a spectrum in the format that the path's extension names."""
    write_measured(Measurement.of(spectrum), Path(path), provenance(source, settings), force)


def write_measured(
    measured: Measurement, path: Path, about: Mapping[str, Any], force: bool
) -> None:
    """Write a spectrum or an onboard list, with the entries of `about` in its header."""
    _module(_WRITERS[extension_of(path)]).write(measured, path, about, force)


def write_events(measured: Measurement, path: Path, about: Mapping[str, Any], force: bool) -> None:
    """Write a measurement's single ions, with the entries of `about` in the header."""
    if extension_of(path) not in TEXT_EXTENSIONS:
        raise InputError(f"the events can be written as {', '.join(TEXT_EXTENSIONS)}", path)
    _module("spectrum_csv").write_events(measured, path, about, force)


def extension_of(path: Path) -> str:
    """Return the extension that decides an output's format."""
    for extension in _WRITERS:
        if path.name.lower().endswith(extension):
            return extension
    raise InputError(f"the extension names no format: {suggest(path.suffix, _WRITERS)}", path)


def _stretch(measurement: Measurement, options: ReadOptions, path: Path) -> Measurement:
    if options.from_shot is None and options.to_shot is None:
        return measurement
    try:
        if slices := measurement.recorded_slices:
            whole, frames = measurement.conditions, slices.as_frames()
            return stretch_of_frames(whole, frames, options.from_shot, options.to_shot)
        return stretch_of_ions(measurement, options.from_shot, options.to_shot)
    except InputError as error:
        raise InputError(str(error), path) from error


def _reader_of(path: Path, head: bytes | None = None) -> str:
    if not (head := read_head(path) if head is None else head):
        raise InputError("is empty", path)
    if what := why_unread(path, head):
        raise InputError(what, path)
    return next(name for name in _READERS if _module(name).recognises(head))


def _module(name: str) -> Any:
    return import_module(name if name in _ADDED else f"tofcore.formats.{name}")


def _next_of(found: Iterator[Measurement], path: Path) -> Measurement | None:
    try:
        with np.errstate(all="ignore"):  # readers refuse what overflows, so warnings are only noise
            return next(found, None)
    except MemoryError as error:
        raise InputError("is too large for the memory that is free", path) from error
