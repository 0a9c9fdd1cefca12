"""Reading mzML.

This uses expat, not pyteomics, to bound what a file can unpack to, to refuse entities, and to need
no vocabulary from the network.
"""

import base64
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from xml.parsers import expat

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import check_size, head_text, open_bytes
from tofcore.formats.axis.onboard_sums import from_peak_table
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.header import Header
from tofcore.instrument import MAX_BINS
from tofcore.measurement import Measurement

MAX_MZML_BYTES = 512 * 2**20
MAX_ELEMENTS = 2_000_000
OWN_PREFIX = "quicklook:"
"""Of the user parameters that carry the keys of our CSV header."""

_BLOCK = 2**20
_MS_LEVEL, _CENTROID, _MZ, _INTENSITY = "MS:1000511", "MS:1000127", "MS:1000514", "MS:1000515"
_POLARITIES = {"MS:1000130": "positive", "MS:1000129": "negative"}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_ZLIB, _UNPACKED = "MS:1000574", "MS:1000576"
_NO_MASS_SPECTRA = {"MS:1000804", "MS:1000805", "MS:1000806", "MS:1000620"}  # those of light
_SCALED_UNITS = ("MS:1000814", "MS:1000132", "MS:1000905")  # a second, or shares of the base peak


@dataclass(slots=True)
class _Element:
    """A scan, an array or a shared group: its attributes and parameters, and what it holds."""

    attributes: dict[str, str]
    line: int
    terms: dict[str, dict[str, str]] = field(default_factory=dict)
    own_keys: dict[str, str] = field(default_factory=dict)
    text: list[str] = field(default_factory=list)
    arrays: list["_Element"] = field(default_factory=list)


def recognises(head: bytes) -> bool:
    """Look for XML with mzML's root element."""
    text = head_text(head)
    return text.startswith("<") and ("mzML" in text or text.startswith("<?xml"))


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield each MS1 scan: a profile as a spectrum, centroids as a peak list.

    The last one says what the file holds besides.
    """
    check_size(path, MAX_MZML_BYTES)
    last, others = None, Counter[str]()
    for scan in _Parser(path).scans():
        if what := _other_than_ms1(scan):
            others[what] += 1
            continue
        if last:
            yield _measurement(last, path, options)
        last = scan
    left = ", ".join(f"{count:,} {what}" for what, count in others.items())
    if last:
        yield _measurement(last, path, options, [f"scans are left out: {left}"] * bool(left))
    elif left:
        raise InputError(f"holds no spectrum, only scans that are left out: {left}", path)


def _other_than_ms1(scan: _Element) -> str | None:
    if scan.terms.get(_MS_LEVEL, {}).get("value", "1") not in ("0", "1"):
        return "of fragments (MSn)"
    has_masses = any(_MZ in array.terms for array in scan.arrays)
    if scan.terms.keys() & _NO_MASS_SPECTRA or (scan.arrays and not has_masses):
        return "of no masses"
    is_empty = scan.attributes.get("defaultArrayLength") == "0" and not scan.own_keys
    return "empty" if is_empty else None


def _measurement(
    scan: _Element, path: Path, options: ReadOptions, notes: Sequence[str] = ()
) -> Measurement:
    polarity = next((word for term, word in _POLARITIES.items() if term in scan.terms), None)
    keys = {"label": scan.attributes.get("id"), "polarity": polarity}
    header = Header.from_keys(path, scan.own_keys or keys)
    header.may_be_edited = True
    facts = gather_facts(header, options)
    facts.notes += notes
    masses, intensities = (_find_array(scan, term, path) for term in (_MZ, _INTENSITY))
    if intensities.terms[_INTENSITY].get("unitAccession") in _SCALED_UNITS:
        facts.values = facts.values or "scaled"
    mz, values = _decode(masses, scan, path), _decode(intensities, scan, path)
    if mz.size != values.size or not np.isfinite(mz).all():
        raise InputError("a scan's masses do not fit its intensities", path, scan.line)
    if _CENTROID in scan.terms:
        return from_peak_table(mz, values, facts)
    return place_rows(Rows(values, mz=mz), facts)


class _Parser:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._expat = expat.ParserCreate(namespace_separator=" ")
        self._expat.buffer_text = True
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._open: list[_Element] = []
        self._groups: dict[str, _Element] = {}
        self._finished: list[_Element] = []
        self._elements = 0

    def scans(self) -> Iterator[_Element]:
        with open_bytes(self._path) as file:
            fed, block = 0, b"start"
            while block:
                block = file.read(_BLOCK)
                try:
                    self._expat.Parse(block, not block)
                except InputError:
                    raise
                except (expat.ExpatError, ValueError, LookupError) as error:
                    raise self._error(f"is damaged or cut short: {error}") from error
                fed += len(block)
                if fed - self._expat.CurrentByteIndex > 8 * _BLOCK:
                    raise self._error("has a tag or a comment of several megabytes")
                yield from self._finished
                self._finished = []

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name, self._elements = name.rpartition(" ")[2], self._elements + 1
        if self._elements == 1 and name not in ("mzML", "indexedmzML"):
            raise self._error(f"is XML, but not mzML: its root is {name!r:.80}")
        if self._elements > MAX_ELEMENTS:
            raise self._error(f"has more than the limit of {MAX_ELEMENTS:,} elements")
        inside = self._open[-1] if self._open else None
        if name in ("spectrum", "binaryDataArray", "referenceableParamGroup"):
            self._open.append(_Element(attributes, self._expat.CurrentLineNumber))
        elif inside is None:
            return
        elif name == "cvParam":
            inside.terms[attributes.get("accession", "")] = attributes
        elif name == "userParam" and (key := attributes.get("name", "")).startswith(OWN_PREFIX):
            inside.own_keys[key.removeprefix(OWN_PREFIX)] = attributes.get("value", "")
        elif name == "referenceableParamGroupRef":
            if group := self._groups.get(attributes.get("ref", "")):
                inside.terms.update(islice(group.terms.items(), 100))
        elif name == "binary":
            self._expat.CharacterDataHandler = inside.text.append

    def _end(self, name: str) -> None:
        name = name.rpartition(" ")[2]
        if name == "binary":
            self._expat.CharacterDataHandler = None
        elif name == "spectrum":
            self._finished.append(self._open.pop())
        elif name == "referenceableParamGroup":
            group = self._open.pop()
            self._groups[group.attributes.get("id", "")] = group
        elif name == "binaryDataArray":
            array = self._open.pop()
            if self._open:  # else it is a chromatogram's
                self._open[-1].arrays.append(array)

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("has a DOCTYPE, which mzML does not use and which could load other files")

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self._path, self._expat.CurrentLineNumber)


def _find_array(scan: _Element, term: str, path: Path) -> _Element:
    for array in scan.arrays:
        if term in array.terms:
            return array
    raise InputError("a scan lacks its m/z array or its intensity array", path, scan.line)


def _decode(array: _Element, scan: _Element, path: Path) -> np.ndarray:
    kind = next((np.dtype(code) for term, code in _TYPES.items() if term in array.terms), None)
    numpress = any("numpress" in term.get("name", "").lower() for term in array.terms.values())
    if kind is None or numpress or not array.terms.keys() & {_ZLIB, _UNPACKED}:
        cause = (
            "only arrays of plain or zlib-packed numbers can be read; convert it without Numpress"
        )
        raise InputError(cause, path, array.line)
    try:
        length = int(array.attributes.get("arrayLength") or scan.attributes["defaultArrayLength"])
        if not 0 <= length <= MAX_BINS:
            raise ValueError(f"its length is beyond the limit of {MAX_BINS:,}")
        raw = base64.b64decode("".join(array.text))
        if _ZLIB in array.terms and raw:
            raw = zlib.decompressobj().decompress(raw, length * kind.itemsize + 1)
        if len(raw) != length * kind.itemsize:
            raise ValueError(f"it does not hold the stated {length:,} numbers")
    except (ValueError, KeyError, zlib.error) as error:
        raise InputError(f"an array cannot be read: {error!s:.200}", path, array.line) from error
    return np.frombuffer(raw, kind).astype(float)
