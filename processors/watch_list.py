"""How many more shots each watched ion needs to reach a wanted precision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from processors.self_calibration import CalibrationFit
from tofcore import InputError, Spectrum, ion_mz

MAX_WATCHED_IONS = 50
_USUAL_PRECISION = 0.01
_REFIT_GROWTH = 1.2
_LEAST_SIGMAS = 2.0


def parse_watched(entries: Sequence[str]) -> dict[str, float]:
    """Return the wanted relative precision of each ion.

    >>> parse_watched(["26Mg:0.5%", "Na:0.02", "CH3"])
    {'26Mg': 0.005, 'Na': 0.02, 'CH3': 0.01}
    """
    if len(entries) > MAX_WATCHED_IONS:
        raise InputError(f"--watch takes at most {MAX_WATCHED_IONS} ions")
    wanted = {}
    for entry in entries:
        formula, colon, text = (part.strip() for part in entry.partition(":"))
        try:
            precision = float(text.removesuffix("%")) if colon else _USUAL_PRECISION
        except ValueError:
            precision = math.nan
        precision /= 100 if text.endswith("%") else 1
        if not 1e-6 <= precision < 1:
            raise InputError(f"--watch takes an ion and a precision, as in 26Mg:1%, not {entry!r}")
        ion_mz(formula)
        wanted[formula] = precision
    return wanted


@dataclass(frozen=True, slots=True)
class _Measured:
    shots: int
    ions: float
    ions_sigma: float


class WatchList:
    """The watched ions of one exposure. Errors fall as the root of the shots."""

    def __init__(self, entries: Sequence[str]) -> None:
        self._wanted = parse_watched(entries)
        self._measured: dict[str, _Measured] = {}

    def follow(self, spectrum: Spectrum, scale: CalibrationFit) -> list[dict[str, Any]]:
        """Fit the ion whose last fit is oldest, if that is stale, and carry the others forward."""
        if not self._wanted:
            return []
        fitted_at = {
            ion: self._measured[ion].shots if ion in self._measured else -1 for ion in self._wanted
        }
        oldest = min(fitted_at, key=fitted_at.__getitem__)
        if spectrum.shots is None or spectrum.shots > _REFIT_GROWTH * fitted_at[oldest]:
            self._fit(oldest, spectrum, scale)
        return [self._row(formula, spectrum.shots) for formula in self._wanted]

    def measure(self, spectrum: Spectrum, scale: CalibrationFit) -> list[dict[str, Any]]:
        """Fit every ion on the spectrum as it is."""
        for formula in self._wanted:
            self._fit(formula, spectrum, scale)
        return [self._row(formula, spectrum.shots) for formula in self._wanted]

    def _fit(self, formula: str, spectrum: Spectrum, scale: CalibrationFit) -> None:
        from processors.posterior.quick import measure_ion  # only a watch list needs numba

        progress = spectrum.shots if spectrum.shots is not None else int(spectrum.total_counts)
        self._measured[formula] = _Measured(progress, *measure_ion(spectrum, scale, formula))

    def _row(self, formula: str, shots: int | None) -> dict[str, Any]:
        wanted, last = self._wanted[formula], self._measured.get(formula)
        precision = more_shots = None
        if last and last.ions > _LEAST_SIGMAS * last.ions_sigma:
            precision = last.ions_sigma / last.ions
            if shots and last.shots:
                more_shots = max(0, math.ceil(last.shots * (precision / wanted) ** 2) - shots)
                precision *= math.sqrt(last.shots / shots)
        return {
            "formula": formula,
            "precision": precision,
            "wanted_precision": wanted,
            "more_shots": more_shots,
        }
