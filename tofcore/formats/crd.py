"""RIMS `.crd` files: for each shot a count, then that many bins."""

import json
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.files.reading import read_bytes, read_text
from tofcore.formats.axis.lattice import fit_line
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.header import Header
from tofcore.measurement import Measurement, burst_warning

MAX_CRD_BYTES = 128 * 2**20
_HEADER = struct.Struct("<4s20sHHI12Id")
_END = b"OK!\0"
_MAX_SIDECAR_BYTES = 2**20


def recognises(head: bytes) -> bool:
    """Look for the format's mark."""
    return head.startswith(b"CRD\0")


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the ions in the order of their shots, on the mass scale of the `.json` beside them."""
    raw = read_bytes(path, MAX_CRD_BYTES)
    if len(raw) < _HEADER.size + len(_END) or not raw.endswith(_END) or len(raw) % 4:
        raise InputError("is cut short: a CRD file ends with 'OK!'", path)
    _, _, minor, major, size, _, _, _, bin_ps, _, last_bin, *_, shots, delay_s = (
        _HEADER.unpack_from(raw)
    )
    if major != 1 or size != _HEADER.size:
        raise InputError(f"is CRD version {major}.{minor}; only version 1 can be read", path)
    words = np.frombuffer(raw, "<u4", offset=size)[:-1].astype(np.uint32, copy=False)
    bins, shot_index, found_shots = _ions(words, path)
    if found_shots != shots:
        raise InputError(f"holds {found_shots:,} shots, but its header says {shots:,}", path)
    # Resonance ionisation takes an electron away, so the ions are positive.
    stated = {"bin_ns": bin_ps / 1000, "shots": shots, "polarity": "positive", "origin": "measured"}
    facts = gather_facts(Header.from_keys(path, stated), options)
    if facts.shots != shots:
        raise InputError(f"lists each of its {shots:,} shots, which --shots cannot change", path)
    facts.profile.pop("bins", None)
    if not bins.size:
        facts.profile["bins"] = last_bin + 1
    if not facts.scale_is_stated:
        _calibrate(facts, delay_s)
    if warning := burst_warning(shot_index, shots):
        facts.notes.append(warning)
    yield facts.spectrum(bins).ion_by_ion(bins, shot_index)


def _ions(words: np.ndarray, path: Path) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each ion's bin and shot, and the number of shots."""
    view, starts, place, end = words.data, array("q"), 0, words.size
    while place < end:
        if ions := view[place]:
            starts.append(place)
        place += 1 + ions
    if place > end:
        raise InputError("is damaged: a shot has more ions than the file has left", path)
    heads = np.array(starts, np.int64)
    counts = words[heads].astype(np.int64)
    shot_index = np.repeat(heads - (np.cumsum(counts) - counts), counts)
    # Before an ion stand all earlier ions, and one count for each shot up to its own.
    bins = words[np.arange(shot_index.size) + shot_index + 1].astype(np.int64)
    return bins, shot_index, end - bins.size


def _calibrate(facts: Facts, delay_s: float) -> None:
    """Fit the scale to the `mcal` points, µs and mass, that RIMSEval keeps beside the file."""
    sidecar = facts.path.with_name(facts.path.name.removesuffix(".gz")).with_suffix(".json")
    if sidecar == facts.path or not sidecar.is_file():
        facts.notes.append(f"there is no {sidecar.name} with a mass scale beside the file")
        return
    text = read_text(sidecar, _MAX_SIDECAR_BYTES)
    try:
        time_us, mass = np.array(json.loads(text)["mcal"], float).T
        line = fit_line((time_us - 1e6 * delay_s) * 1e3 / facts.profile["bin_ns"], np.sqrt(mass))
    except (ValueError, TypeError, KeyError, ArithmeticError, RecursionError):
        line = None
    if line is None or not line.step > 0:
        raise InputError(
            "needs an 'mcal' of two or more rising [µs, mass] points; --calibration replaces it",
            sidecar,
        )
    facts.set_calibration(Calibration(-line.start / line.step, 1 / line.step))
