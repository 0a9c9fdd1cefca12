"""RIMS `.crd` files: for each shot a count, then that many bins."""

import json
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import read_bytes, read_text
from tofcore.formats.axis.lattice import fit_line
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.growing import NewIons
from tofcore.formats.options import ReadOptions
from tofcore.formats.tables.ion_rows import MAX_PIXELS
from tofcore.formats.text.header import Header
from tofcore.measurement import Measurement, burst_warning

MAX_CRD_BYTES = 128 * 2**20
_HEADER = struct.Struct("<4s20sHHI12Id")
_END = b"OK!\0"
_MAX_SIDECAR_BYTES = 2**20
_ONE_SPOT, _RASTER = (0, 1), 32


def recognises(head: bytes) -> bool:
    """Look for the format's mark."""
    return head.startswith(b"CRD\0")


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the ions in the order of their shots, on the mass scale of the `.json` beside them."""
    raw = read_bytes(path, MAX_CRD_BYTES)
    if len(raw) < _HEADER.size + len(_END) or not raw.endswith(_END) or len(raw) % 4:
        raise InputError("is cut short: a CRD file ends with 'OK!'", path)
    shots = CrdDecoder(path, raw, options)
    ions, facts = shots.feed(raw, final=True), shots.facts()
    if ions.faults:
        raise ions.faults[0]
    assert ions.shot is not None and ions.shots_done is not None
    if options.shots not in (None, listed := ions.shots_done):
        raise InputError(f"lists each of its {listed:,} shots, which --shots cannot change", path)
    if listed != (shots.planned_shots or 0):
        stated = f"its header says {shots.planned_shots or 0:,}"
        facts.notes.append(f"the file holds {listed:,} shots, which are used, but {stated}")
    facts.shots = listed
    if not ions.size:
        facts.profile["bins"] = shots.last_bin + 1
    if warning := burst_warning(ions.shot, listed):
        facts.notes.append(warning)
    pixel, shape = shots.pixels(ions.shot, facts)
    yield facts.spectrum(ions.bins).ion_by_ion(ions.bins, ions.shot, pixel, shape)


class CrdDecoder:
    """Turns a file's bytes into ions, however they are cut. The header is in `head`."""

    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        if len(head) < _HEADER.size:
            raise InputError("is cut short within its header", path)
        _, _, minor, major, size, self._pattern, _, _, self._bin_ps, _, self.last_bin, *rest = (
            _HEADER.unpack_from(head)
        )
        self._columns, self._rows, self._shots_a_pixel, _, _, shots, self._delay_s = rest
        if major != 1 or size != _HEADER.size:
            raise InputError(f"is CRD version {major}.{minor}; only version 1 can be read", path)
        self.planned_shots: int | None = shots or None
        self._path, self._options = path, options
        self._skip, self._rest, self._shots = size, b"", 0

    def facts(self) -> Facts:
        """Return what the header and the file beside it say."""
        # Resonance ionisation takes an electron away, so the ions are positive.
        stated = {"bin_ns": self._bin_ps / 1000, "polarity": "positive", "origin": "measured"}
        facts = gather_facts(Header.from_keys(self._path, stated), self._options)
        facts.profile.pop("bins", None)
        if not facts.scale_is_stated:
            _calibrate(facts, self._delay_s)
        return facts

    def feed(self, data: bytes, final: bool = False) -> NewIons:
        """Return the ions of the shots that these bytes complete."""
        data, self._skip = self._rest + data[self._skip :], max(self._skip - len(data), 0)
        words = np.frombuffer(data, "<u4", len(data) // 4).astype(np.uint32, copy=False)
        words = words[:-1] if data[: 4 * words.size].endswith(_END) else words
        view, starts, place, end = words.data, array("q"), 0, words.size
        while place < end and place + (ions := view[place]) < end:
            if ions:
                starts.append(place)
            place += 1 + ions
        self._rest = data[4 * place :]
        heads = np.array(starts, np.int64)
        counts = words[heads].astype(np.int64)
        shot = np.repeat(heads - (np.cumsum(counts) - counts), counts)
        # Before an ion stand all earlier ions, and one count for each shot up to its own.
        bins = words[np.arange(shot.size) + shot + 1].astype(np.int64)
        shot, self._shots = shot + self._shots, self._shots + place - bins.size
        damage = InputError("is damaged: a shot has more ions than the file has left", self._path)
        return NewIons(
            shot, bins, faults=[damage] * (final and place < end), shots_done=self._shots
        )

    def pixels(
        self, shot: np.ndarray, facts: Facts
    ) -> tuple[np.ndarray | None, tuple[int, int] | None]:
        """Return each ion's pixel and the image's shape, if the beam was rastered."""
        size = self._rows * self._columns
        if self._pattern == _RASTER and self._shots_a_pixel and 0 < size <= MAX_PIXELS:
            return shot // self._shots_a_pixel % size, (self._rows, self._columns)
        if self._pattern not in _ONE_SPOT:
            facts.notes.append(
                f"the shot pattern {self._pattern}, of {self._columns} × {self._rows} pixels with "
                f"{self._shots_a_pixel} shots each, is no raster that we know: there is no image"
            )
        return None, None


decoder = CrdDecoder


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
    facts.set_calibration(line.as_scale())
