"""Writing one product of a report as a file that other tools read."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tofcore import Calibration, InputError, PeakList, Position, Spectrum
from tofcore.errors import suggest
from tofcore.files.writing import check_writable, write_json, write_table
from tofcore.formats import PeakListFile
from tofcore.formats.registry import extension_of, write_measured

__all__ = ["choose_product", "write_product"]

Report = Mapping[str, Any]

_TEXT = (".csv", ".txt", ".csv.gz")
_EXTENSIONS = {
    "spectrum": (*_TEXT, ".json", ".mzml", ".tab"),
    "peak-list": (*_TEXT, ".json", ".tab"),
    "peaks": (*_TEXT, ".json"),
    "report": (".json",),
}
_PEAK_COLUMNS = {
    "mz": "the line's mass, in u",
    "mz_sigma": "its uncertainty",
    "counts": "recorded counts, net of background",
    "counts_sigma": "their uncertainty",
    "ions": "ions before dead time; empty where that is unknown",
    "ions_sigma": "their uncertainty",
    "background": "the background under the line, in counts a bin",
    "share": "the line's share of all counts",
    "fwhm_bins": "the line's width",
}
_SPECIES_LISTED = 3


def choose_product(path: Path, what: str | None, has_spectrum: bool = True) -> str:
    """Return which product goes into a file, or refuse one that its format cannot hold."""
    extension = extension_of(path)
    if what is None:
        named_as_list = extension == ".tab" and "_PK_" in path.name.upper()
        own = "peak-list" if named_as_list or not has_spectrum else "spectrum"
        what = "report" if extension == ".json" else own
    if what not in _EXTENSIONS:
        raise InputError(f"unknown product {what!r} for --what: {suggest(what, _EXTENSIONS)}")
    if extension not in _EXTENSIONS[what]:
        raise InputError(f"the {what} can be written as {', '.join(_EXTENSIONS[what])}", path)
    return what


def write_product(
    path: Path, what: str | None, spectrum: Spectrum | None, report: Report, force: bool = False
) -> None:
    """Write the spectrum, peak-list, peaks or report; by default, what the extension suggests."""
    what = choose_product(path, what, spectrum is not None)
    check_writable(path, force)
    about = {key: report[key] for key in ("software", "source", "settings")}
    about |= {key: report[key] for key in ("exposure", "time", "end_reason") if key in report}
    about |= _how_it_was_calibrated(report)
    if what == "report":
        write_json(path, report, force)
    elif what == "peaks":
        _write_peaks(path, spectrum, report, about, force)
    elif what == "peak-list":
        rows = _peak_list(path, spectrum, report)
        write_measured(rows, path, about | _corrections(rows.values), force)
    elif spectrum is None:
        raise InputError("a peak list holds no spectrum to write", path)
    else:
        # Other tools read masses from these two, so they get the better scale. Our own formats
        # keep the given one, so that reading them back gives the same report.
        if extension_of(path) in (".mzml", ".tab") and (scale := report["calibration"]):
            keys = {"calibration_offset": scale["offset"], "calibration_slope": scale["slope"]}
            spectrum = replace(spectrum, instrument=spectrum.instrument.replace(**keys))
        write_measured(spectrum, path, about | _corrections(spectrum.values), force)


def _how_it_was_calibrated(report: Report) -> dict[str, Any]:
    """Return the head of the peak list in figure 4 of Krüger et al."""
    if not (scale := report["calibration"]):
        return {"mass_calibration": "none"}
    formula = f"channel is {scale['offset']:.4f} + {scale['slope']:.5f} sqrt(m/z)"
    if not scale["refitted"]:
        return {"mass_calibration": f"{formula} (as given)"}
    if "lines" not in scale:  # telemetry's summary holds the scale alone
        return {"mass_calibration": f"{formula} (refitted)"}
    return {
        "mass_calibration": f"{formula} (refitted on {len(scale['lines'])} lines)",
        "mass_calibration_lines": " ".join(line["formula"] for line in scale["lines"]),
        "mass_calibration_error_ppm": round(scale["residual_ppm"], 1),
    }


def _corrections(values: str) -> dict[str, str]:
    return {
        "dead_time_correction": {"counts": "not applied", "corrected": "applied"}.get(
            values, "unknown"
        ),
        "background_correction": "unknown" if values == "scaled" else "not applied",
    }


def _peak_list(path: Path, spectrum: Spectrum | None, report: Report) -> PeakListFile:
    if not report["peak_list"]:
        raise _nothing("peak list", path, report)
    rows, scale = PeakList.from_dict(report["peak_list"]), report["calibration"]
    return PeakListFile(
        rows,
        scale and Calibration(scale["offset"], scale["slope"]),
        report["polarity"],
        report["shots"],
        report["label"],
        report["origin"],
        report["position"] and Position(**report["position"]),
        spectrum.values if spectrum else report["values"],
        spectrum.notes if spectrum else (),
    )


def _write_peaks(
    path: Path, spectrum: Spectrum | None, report: Report, about: dict[str, Any], force: bool
) -> None:
    if (peaks := report["peaks"]) is None:
        raise _nothing("peak table", path, report)
    facts = {key: report[key] for key in ("label", "origin", "polarity", "shots", "total_counts")}
    dead_time = report.get("dead_time") or {}
    if spectrum is not None and spectrum.values == "corrected":
        correction = "applied"
    elif dead_time.get("corrected"):
        correction = "applied to ions, not to counts"
    else:
        correction = f"not applied: {dead_time.get('reason') or 'unknown dead time'}"
    header = (
        facts | about | {"dead_time_correction": correction, "background_correction": "applied"}
    )
    if extension_of(path) == ".json":
        write_json(path, header | {"warnings": report["warnings"], "peaks": peaks}, force)
        return
    header |= {f"warning_{n}": warning for n, warning in enumerate(report["warnings"], 1)}
    header |= {f"column {name}": meaning for name, meaning in _PEAK_COLUMNS.items()}
    header["column species"] = "possible ions, best first, each with its difference in mass"
    ranks = range(1, _SPECIES_LISTED + 1)
    names = [f"{name}_{rank}" for rank in ranks for name in ("species", "delta_mz")]
    write_table(path, [*_PEAK_COLUMNS, "flags", *names], map(_peak_row, peaks), header, force)


def _peak_row(peak: Report) -> list[Any]:
    species = (peak.get("species") or [])[:_SPECIES_LISTED]
    named = [cell for one in species for cell in (one["formula"], one["delta_mz"])]
    named += [None] * (2 * _SPECIES_LISTED - len(named))
    return [*map(peak.get, _PEAK_COLUMNS), " ".join(peak.get("flags") or ()), *named]


def _nothing(what: str, path: Path, report: Report) -> InputError:
    return InputError(f"there is no {what} to write: {'; '.join(report['warnings'])}", path)
