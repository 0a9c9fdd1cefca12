"""What a stream of packets holds, for the terminal and as files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from processors.telemetry.decoder import Decoded
from processors.telemetry.packets import Product
from quicklook.exports import choose_product, write_product
from quicklook.show.table import Table
from tofcore import InputError
from tofcore.files.writing import check_writable, write_table

_BINS = "bins"


def contents_text(contents: Mapping[str, Any]) -> RenderableType:
    """Return a row for each product in a report's `telemetry`."""
    step, found = contents["peak_list_step"], contents["peaks_on_board"]
    notes = {
        "peak-list": ""
        if step is None
        else f"companded, steps of {step:.3g} σ"
        if step
        else "exact",
        "peaks": f"{contents['peaks']:,}" + (f" of {found:,}" if found else ""),
        "windows": f"{contents['window_bins']:,} bins",
        "rebinned": f"by {contents['rebin_factor']}" if contents["rebin_factor"] else "",
        "spectrum": "lossless" if contents["whole_spectrum"] else "in part",
    }
    rows = (
        (name, f"{one['received']} of {one['packets']}", f"{one['bytes']:,}", notes.get(name, ""))
        for name, one in contents["products"].items()
    )
    return Table(("product", "packets", "bytes", ""), rows, left=(0, 3))


def check_output(path: Path, what: str | None, force: bool) -> None:
    """Refuse an output that could not be written, before the work."""
    if what != _BINS:
        choose_product(path, what)
    elif path.suffix.lower() != ".csv":
        raise InputError("the bins can be written as .csv", path)
    check_writable(path, force)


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
        sent = Product.SPECTRUM in decoded.delivery.sent
        raise InputError(
            f"the spectrum {'did not come' if sent else 'was not sent'} whole, so {path} is not "
            "written; --what bins, peak-list or peaks writes what is here",
            report.source,
        )
    write_product(path, what, decoded.spectrum, report, force)
