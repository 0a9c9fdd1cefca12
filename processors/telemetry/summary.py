"""The summary, which says what was seen and what was sent, and the setup, which says how."""

import json
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter

from processors.results.report import Report
from processors.results.sample import Classification, ReferenceName
from processors.results.timeline import Alarm
from processors.settings import Settings
from processors.telemetry.packets import Product
from processors.telemetry.series import PAYLOAD_BYTES, pack, unpack
from tofcore import InputError, Spectrum
from tofcore.spectrum import Conditions, Origin, Polarity

POLARITIES: tuple[Polarity | None, ...] = (None, "positive", "negative")
ORIGINS: tuple[Origin, ...] = ("unknown", "simulated", "measured")

_MANIFEST = struct.Struct(">6H")
_LISTED = list(Product)[1:]
_PROBABILITY_STEPS = 10_000
_LIKELIEST = 3
_NAME_CHARACTERS = 400
_MAX_SETUP_BYTES = 2**20
_FILES_ON_BOARD = ("reference", "link", "blank", "correction")
_ONLY_IN_TIME = ("limits", "time_corrections")
_OF_THE_DETECTOR = ("measured_dead_time", "dead_time_by_shot", "own_correction")
_Index = Annotated[int, Field(ge=0, le=2)]
_Chance = Annotated[int, Field(ge=0, le=_PROBABILITY_STEPS)]


class Verdict(NamedTuple):
    """The classification in short: the label first, then its rivals, with chances in 1/10,000."""

    chances: Annotated[list[tuple[str, _Chance]], Field(min_length=1)]
    decided: bool
    reference: str | None
    """The name of the reference set, unless it is the built-in one."""
    origin: _Index

    @property
    def label(self) -> str:
        return self.chances[0][0]

    def as_section(self) -> Classification:
        """Return the report's `classification`."""
        chances = {label: chance / _PROBABILITY_STEPS for label, chance in self.chances}
        name = "the built-in set" if self.reference is None else self.reference
        return Classification(
            label=self.label,
            probability=chances[self.label],
            probabilities=chances,
            decided=self.decided,
            reference=ReferenceName(name, ORIGINS[self.origin]),
        )


class Summary(NamedTuple):
    """The fields of the summary packet, in order."""

    manifest: Annotated[bytes, Field(min_length=_MANIFEST.size, max_length=_MANIFEST.size)]
    shots: int | None
    total_counts: int | FiniteFloat
    polarity: _Index
    origin: _Index
    scale: tuple[FiniteFloat, Annotated[FiniteFloat, Field(gt=0)], bool] | None
    """Offset, slope, and whether they were refitted."""
    peaks_found: int | None
    verdict: Verdict | None

    @property
    def packets_sent(self) -> dict[Product, int]:
        """How many packets each product took."""
        listed = zip(_LISTED, _MANIFEST.unpack(self.manifest), strict=True)
        return {Product.SUMMARY: 1} | {product: parts for product, parts in listed if parts}

    def payload(self, sent: Mapping[Product, Sequence[bytes]]) -> bytes:
        """Return the payload, whose size does not depend on what it lists as sent."""
        return pack(_MANIFEST.pack(*(len(sent.get(one, ())) for one in _LISTED)), *self[1:])


_SUMMARY = TypeAdapter(Summary)


def summarise(spectrum: Spectrum, report: Report, settings: Settings) -> Summary:
    """Return the summary of a report."""
    scale, peaks, found = report.calibration, report.peaks, report.classification
    return Summary(
        bytes(_MANIFEST.size),
        spectrum.shots,
        spectrum.total_counts,
        POLARITIES.index(spectrum.polarity),
        ORIGINS.index(spectrum.origin),
        (scale.offset, scale.slope, scale.refitted) if scale else None,
        None if peaks is None else len(peaks),
        _verdict(found, settings) if found else None,
    )


def read_summary(payload: bytes) -> Summary:
    """Return the summary in a payload."""
    return _SUMMARY.validate_python(unpack(payload))


def _verdict(found: Classification, settings: Settings) -> Verdict:
    rivals = [one for one in found.ranked if one[0] != found.label and one[1] >= 0.001]
    chances = [(found.label, found.probability), *rivals][:_LIKELIEST]
    reference = found.reference
    return Verdict(
        [(label[:_NAME_CHARACTERS], round(p * _PROBABILITY_STEPS)) for label, p in chances],
        found.decided,
        reference.name[:_NAME_CHARACTERS] if settings.reference else None,
        ORIGINS.index(reference.origin) if reference.origin in ORIGINS else 0,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup(Conditions):
    """All that the ground needs beside the counts to repeat the onboard analysis."""

    checksum: int
    settings: Settings = field(default_factory=Settings)
    own_reference: bool = False
    """Whether the instrument classified against another set than the built-in one."""
    own_detector: bool = False
    """Whether it allowed for dead time by single ions, or by a user's correction."""
    warnings: tuple[str, ...] = ()
    """Of the onboard analysis."""
    alarms: tuple[Alarm, ...] = ()
    """The ground has only the sum, and could not find them."""


_SETUP = TypeAdapter(Setup)


def setup_payloads(spectrum: Spectrum, report: Report, settings: Settings) -> list[bytes]:
    """Return the setup as deflated JSON, cut into payloads. Defaults are left out."""
    usual = Settings().as_dict()
    keys = spectrum.as_keywords() | {
        "instrument": spectrum.instrument.model_dump(exclude_defaults=True),
        "checksum": checksum(spectrum.counts),
        "position": spectrum.position and asdict(spectrum.position),
        "settings": {
            key: value
            for key, value in settings.as_dict().items()
            if value != usual[key] and key not in (*_FILES_ON_BOARD, *_ONLY_IN_TIME)
        },
        "own_reference": True if settings.reference else None,
        "own_detector": any(one.kind in _OF_THE_DETECTOR for one in report.corrections) or None,
        "warnings": [one for one in report.warnings if one not in spectrum.notes],
        "alarms": [alarm.to_dict() for alarm in report.alarms or ()],
    }
    given = {key: value for key, value in keys.items() if value or value == 0}
    text = json.dumps(given, separators=(",", ":")).encode()
    if len(text) > _MAX_SETUP_BYTES:
        raise InputError(f"the label and notes take more than {_MAX_SETUP_BYTES:,} bytes")
    code = zlib.compress(text, 9, wbits=-15)
    return [code[first : first + PAYLOAD_BYTES] for first in range(0, len(code), PAYLOAD_BYTES)]


def read_setup(payloads: Sequence[bytes]) -> Setup:
    """Return the setup in all its payloads. It can name no file for the ground to open or run."""
    keys = json.loads(zlib.decompressobj(-15).decompress(b"".join(payloads), _MAX_SETUP_BYTES))
    setup = _SETUP.validate_python(keys)
    if any(getattr(setup.settings, key) for key in _FILES_ON_BOARD):
        raise ValueError("the setup names a file")
    return setup


def checksum(counts: np.ndarray) -> int:
    """Return the CRC-32 of a spectrum's values, as little-endian 64-bit numbers."""
    wide = np.ascontiguousarray(counts, "<f8" if counts.dtype.kind == "f" else "<i8")
    return zlib.crc32((wide + 0 if counts.dtype.kind == "f" else wide).data)  # −0.0 becomes 0.0
