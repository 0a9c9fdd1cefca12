"""How many more shots each watched ion needs."""

from collections.abc import Sequence
from typing import Any

from processors.self_calibration import CalibrationFit
from tofcore import Spectrum


class WatchList:
    def __init__(self, entries: Sequence[str]) -> None:
        self._entries = entries

    def follow(self, spectrum: Spectrum, fit: CalibrationFit) -> list[dict[str, Any]]:
        return []

    measure = follow
