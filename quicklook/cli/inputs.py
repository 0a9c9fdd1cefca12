"""The options of every command that reads users' files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from quicklook.cli import options as o

if TYPE_CHECKING:
    from tofcore import Calibration
    from tofcore.formats import ReadOptions

_POLARITIES = {"positive": "positive", "negative": "negative", "+": "positive", "-": "negative"}
_VALUES = {name: name for name in ("counts", "corrected", "scaled")}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _text(metavar: str, help_text: str) -> Any:
    return Option(metavar=metavar, help=help_text)


def _read_options(
    instrument: o.InstrumentName = None,
    shots: o.Shots = None,
    polarity: Annotated[str | None, _text("positive|negative", "The ions' charge.")] = None,
    values: Annotated[
        str | None, _text("counts|corrected|scaled", "What the file's values are.")
    ] = None,
    bin_ns: Annotated[float | None, Option(help="The width of a bin.")] = None,
    dead_time_ns: Annotated[float | None, Option(help="The detector's dead time.")] = None,
    calibration: Annotated[
        str | None, _text("OFFSET,SLOPE", "The mass scale: bin = offset + slope * sqrt(m/z).")
    ] = None,
    columns: Annotated[
        str | None, _text("NAMES", "A table's columns, as in tof_ns,-,counts.")
    ] = None,
    spectrum: Annotated[str | None, _text("NAME|N", "One of several spectra in a file.")] = None,
    decimal: Annotated[str | None, _text("point|comma", "A table's decimal mark.")] = None,
    encoding: Annotated[str | None, _text("NAME", "A text's code page, as in cp1251.")] = None,
    raster: Annotated[
        str | None, _text("ROWSxCOLUMNS", "The image that an event file's pixels run over.")
    ] = None,
    format_dir: Annotated[
        Path | None,
        Option(exists=True, file_okay=False, help="The folder with a PDS3 product's format files."),
    ] = None,
) -> "ReadOptions":
    from tofcore import load_instrument
    from tofcore.formats import ReadOptions

    return ReadOptions(
        instrument=load_instrument(instrument) if instrument else None,
        shots=shots,
        polarity=_choose("--polarity", polarity, _POLARITIES),
        values=_choose("--values", values, _VALUES),
        bin_ns=bin_ns,
        dead_time_ns=dead_time_ns,
        calibration=_calibration(calibration) if calibration else None,
        columns=o.split_commas([columns or ""]),
        spectrum=spectrum,
        decimal=_choose("--decimal", decimal, _DECIMALS),
        encoding=encoding,
        raster=_raster(raster) if raster else None,
        format_dir=format_dir,
    )


def _choose(option: str, word: str | None, meanings: dict[str, str]) -> Any:
    from tofcore.errors import suggest

    if word is not None and word.lower() not in meanings:
        words = filter(str.isalpha, meanings)
        raise BadParameter(f"unknown {option} {word!r}: {suggest(word, words)}")
    return word and meanings[word.lower()]


def _calibration(text: str) -> "Calibration":
    from tofcore import Calibration

    try:
        offset, slope = map(float, text.split(","))
    except ValueError:
        raise BadParameter(f"--calibration is two numbers, as in 4000,1600, not {text!r}") from None
    return Calibration(offset, slope)


def _raster(text: str) -> tuple[int, int]:
    from tofcore.formats.text.ion_rows import parse_raster

    if (shape := parse_raster(text)) is None:
        raise BadParameter(f"--raster is rows and columns, as in 256x256, not {text!r}")
    return shape


with_read_options = o.option_group("read_options", _read_options)
"""Gives a command the options for reading files, as its argument `read_options`."""
