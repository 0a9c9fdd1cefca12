"""Writing one product of a report as a file that other tools read."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from processors.results.peaks import DeadTime, MassScale
from processors.results.report import Report
from quicklook.show.peak_table import PEAK_COLUMNS, full_table
from tofcore import InputError, Spectrum
from tofcore.errors import suggest
from tofcore.files.writing import check_writable, write_json
from tofcore.formats.registry import TEXT_EXTENSIONS, extension_of, write_events, write_measured
from tofcore.formats.values import ROUNDED_ROWS
from tofcore.measurement import Measurement, SingleIons
from tofcore.spectrum import Conditions, Values, bare_profile, keywords_in

__all__ = ["choose_product", "write_product"]


_EXTENSIONS = {
    "spectrum": (*TEXT_EXTENSIONS, ".json", ".mzml", ".tab"),
    "peak-list": (*TEXT_EXTENSIONS, ".json", ".tab"),
    "peaks": (*TEXT_EXTENSIONS, ".json"),
    "report": (".json",),
    "events": TEXT_EXTENSIONS,
}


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
    path: Path,
    what: str | None,
    spectrum: Spectrum | None,
    report: Report | Mapping[str, Any],
    force: bool = False,
    single_ions: SingleIons | None = None,
) -> None:
    """Write the spectrum, peak-list, peaks, report or events; by default, by the extension."""
    what = choose_product(path, what, spectrum is not None)
    check_writable(path, force)
    if what == "report":
        write_json(path, report.to_dict() if isinstance(report, Report) else report, force)
        return
    report = report if isinstance(report, Report) else Report.from_dict(report)
    values = spectrum.values if spectrum else report.values
    keys = (
        "software",
        "source",
        "settings",
        *("exposure", "time", "end_reason") * bool(report.exposure),
    )
    about = {key: getattr(report, key) for key in keys} | _how_it_was_calibrated(report.calibration)
    about |= {"metadata": report.metadata} if report.metadata else {}
    if what == "peaks":
        _write_peaks(path, values, report, about, force)
    elif what == "peak-list":
        rows = _peak_list(path, values, spectrum.notes if spectrum else (), report)
        write_measured(rows, path, about | _corrections(values), force)
    elif spectrum is None:
        raise InputError(f"a peak list holds no {what} to write", path)
    elif what == "events":
        write_events(
            Measurement.of(spectrum, single_ions), path, about | _corrections(values), force
        )
    else:
        # Other tools read masses from these two, so they get the better scale. Our own formats
        # keep the given one, so that reading them back gives the same report.
        if extension_of(path) in (".mzml", ".tab") and (scale := report.calibration):
            better = {"calibration_offset": scale.offset, "calibration_slope": scale.slope}
            spectrum = replace(spectrum, instrument=spectrum.instrument.replace(**better))
        write_measured(Measurement.of(spectrum), path, about | _corrections(values), force)


def _how_it_was_calibrated(scale: MassScale | None) -> dict[str, Any]:
    """Return the head of the peak list in figure 4 of Krüger et al."""
    if not scale:
        return {"mass_calibration": "none"}
    formula = f"channel is {scale.offset:.4f} + {scale.slope:.5f} sqrt(m/z)"
    if scale.residual_ppm is None:  # telemetry's summary holds even a refitted scale alone
        return {"mass_calibration": f"{formula} ({'refitted' if scale.refitted else 'as given'})"}
    return {
        "mass_calibration": f"{formula} (refitted on {len(scale.lines)} lines)",
        "mass_calibration_lines": " ".join(line.formula for line in scale.lines),
        "mass_calibration_error_ppm": round(scale.residual_ppm, 1),
    }


def _corrections(values: str) -> dict[str, str]:
    dead_time = {"counts": "not applied", "corrected": "applied"}.get(values, "unknown")
    background = "unknown" if values == "scaled" else "not applied"
    return {"dead_time_correction": dead_time, "background_correction": background}


def _peak_list(path: Path, values: Values, notes: tuple[str, ...], report: Report) -> Measurement:
    if not report.peak_list:
        raise _nothing("peak list", path, report)
    profile = bare_profile(report.calibration.calibration if report.calibration else None)
    facts = keywords_in(report)
    rounding = [str(one) for one in report.warnings if one.startswith(ROUNDED_ROWS)]
    facts |= {"instrument": profile, "values": values, "notes": (*notes, *rounding)}
    return Measurement(Conditions(**facts), peak_list=report.peak_list)


def _write_peaks(
    path: Path, values: Values, report: Report, about: dict[str, Any], force: bool
) -> None:
    if report.peaks is None:
        raise _nothing("peak table", path, report)
    dead_time = report.dead_time or DeadTime(corrected=False)
    if values == "corrected":
        correction = "applied"
    elif dead_time.corrected:
        correction = "applied to ions, not to counts"
    else:
        correction = f"not applied: {dead_time.reason or 'unknown dead time'}"
    facts = ("label", "origin", "polarity", "shots", "total_counts")
    header = {key: getattr(report, key) for key in facts} | about
    header |= {"dead_time_correction": correction, "background_correction": "applied"}
    if extension_of(path) == ".json":
        data = report.to_dict()
        write_json(
            path, header | {key: data[key] for key in ("warnings", "caveats", "peaks")}, force
        )
        return
    header |= {f"warning_{n}": warning for n, warning in enumerate(report.warnings, 1)}
    header |= {f"column {name}": meaning for name, meaning in PEAK_COLUMNS.items()}
    header["column species"] = "possible ions, best first, each with its difference in mass"
    header["column name"] = "the best of them; a question mark says that it is a guess"
    full_table(report.peaks).write_csv(path, header, force)


def _nothing(what: str, path: Path, report: Report) -> InputError:
    return InputError(f"there is no {what} to write: {'; '.join(report.warnings)}", path)
