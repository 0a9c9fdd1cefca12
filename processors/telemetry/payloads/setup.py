"""The setup, which says how a spectrum was taken and analysed."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
from pydantic import TypeAdapter

from processors.results.report import Report
from processors.results.timeline import Alarm
from processors.settings import Settings
from processors.telemetry.payloads.phrases import deflated, inflated
from processors.telemetry.payloads.series import PAYLOAD_BYTES
from tofcore import InputError, Spectrum
from tofcore.spectrum import Conditions

_MAX_SETUP_BYTES = 2**20
_FILES_ON_BOARD = ("reference", "link", "blank", "correction")
_ONLY_IN_TIME = ("limits", "time_corrections")
_OF_THE_DETECTOR = ("measured_dead_time", "dead_time_by_shot", "own_correction")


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
    code = deflated(text)
    return [code[first : first + PAYLOAD_BYTES] for first in range(0, len(code), PAYLOAD_BYTES)]


def read_setup(payloads: Sequence[bytes]) -> Setup:
    """Return the setup in all its payloads. It can name no file for the ground to open or run."""
    keys = json.loads(inflated(b"".join(payloads), _MAX_SETUP_BYTES))
    setup = _SETUP.validate_python(keys)
    if any(getattr(setup.settings, key) for key in _FILES_ON_BOARD):
        raise ValueError("the setup names a file")
    return setup


def checksum(counts: np.ndarray) -> int:
    """Return the CRC-32 of a spectrum's values, as little-endian 64-bit numbers."""
    wide = np.ascontiguousarray(counts, "<f8" if counts.dtype.kind == "f" else "<i8")
    return zlib.crc32((wide + 0 if counts.dtype.kind == "f" else wide).data)  # −0.0 becomes 0.0
