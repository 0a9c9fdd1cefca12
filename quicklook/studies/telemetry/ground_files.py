"""Writing what came to the ground: which exposures, into which files."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from processors.telemetry.ground.decoder import Decoded
from processors.telemetry.ground.report import why_not_whole
from processors.telemetry.packets import Packet, tag_text
from quicklook.exports import choose_product, write_product
from tofcore import InputError
from tofcore.files.writing import check_writable, names_folder, write_table

_BINS = "bins"


def pick(exposures: list[list[Packet]], name: str, source: str) -> list[list[Packet]]:
    """Return the packets of the exposure that has this number or tag."""
    found = [own for own in exposures if name in (str(own[0].number), tag_text(own[0].tag))]
    if len(found) != 1:
        how_many = f"{len(found)} exposures; name one by its tag" if found else "no packet here"
        raise InputError(f"--exposure {name!r:.40} is that of {how_many}", source)
    return found


def check_output(path: Path, what: str | None, force: bool) -> None:
    """Refuse an output that could not be written, before the work."""
    if what != _BINS:
        choose_product(path, what)
    elif path.suffix.lower() != ".csv":
        raise InputError("the bins can be written as .csv", path)
    check_writable(path, force)


def outputs(
    out: Path, exposures: Sequence[Sequence[Packet]], what: str | None, force: bool, source: str
) -> list[Path]:
    """Return a file for each exposure. In a folder it is named by its number, or else its tag."""
    if not names_folder(out):
        if len(exposures) > 1:
            hint = "give --out a folder, or pick an --exposure"
            raise InputError(f"holds the packets of several spectra: {hint}", source)
        return [out]
    uses, paths = Counter(own[0].number for own in exposures), []
    for first, *_ in exposures:
        is_numbered = first.number and uses[first.number] == 1
        name = f"{first.number:04d}" if is_numbered else tag_text(first.tag)
        paths.append(out / f"exposure-{name}{'.json' if what == 'report' else '.csv'}")
        check_output(paths[-1], what, force)
    return paths


def holds(decoded: Decoded, what: str | None) -> bool:
    """Say whether there is something to write; by default a spectrum, or else a peak list."""
    report = decoded.typed_report
    there = {
        None: decoded.spectrum or report.peak_list,
        "spectrum": decoded.spectrum,
        "peak-list": report.peak_list,
        "peaks": report.peaks is not None,
        _BINS: any(decoded.delivery.runs.values()),
    }
    return bool(there.get(what, True))


def write_decoded(decoded: Decoded, path: Path, what: str | None, force: bool) -> None:
    """Write a product as `analyze` does, or else whatever bins came."""
    report = decoded.typed_report
    if what == _BINS:
        if not (rows := list(decoded.delivery.bin_rows())):
            raise InputError("holds no windows, rebinned spectrum or spectrum", report.source)
        header = {
            key: getattr(report, key) for key in ("software", "source", "label", "origin", "shots")
        }
        write_table(path, ("product", "first_channel", "channels", "counts"), rows, header, force)
        return
    what = choose_product(path, what)
    if what == "spectrum" and decoded.spectrum is None:
        raise InputError(
            f"{why_not_whole(decoded.delivery)}, so {path} is not written; --what bins, "
            "peak-list or peaks writes what is here",
            report.source,
        )
    write_product(path, what, decoded.spectrum, report, force)
