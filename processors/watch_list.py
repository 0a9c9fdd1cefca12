"""How many more shots each watched ion needs to reach a wanted precision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from processors.self_calibration import CalibrationFit, is_coarse
from tofcore import InputError, Spectrum, ion_mz
from tofcore.ion_spelling import plain_spelling

MAX_WATCHED_IONS = 50
_USUAL_PRECISION = 0.01
_REFIT_GROWTH = 1.4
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
        wanted[plain_spelling(formula)] = precision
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
        self._refusals: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        """Why some ions cannot be measured."""
        return list(self._refusals.values())

    def follow(self, spectrum: Spectrum, scale: CalibrationFit) -> list[dict[str, Any]]:
        """Fit the ion whose last fit is oldest, if that is stale, and carry the others forward."""
        if not self._wanted:
            return []
        oldest = next(
            iter([ion for ion in self._wanted if ion not in self._measured] or self._measured)
        )
        last = self._measured.get(oldest)
        if last is None or spectrum.shots is None or spectrum.shots > _REFIT_GROWTH * last.shots:
            self._fit(oldest, spectrum, scale)
        return [self._row(formula, spectrum.shots) for formula in self._wanted]

    def measure(self, spectrum: Spectrum, scale: CalibrationFit) -> list[dict[str, Any]]:
        """Fit every ion on the spectrum as it is."""
        for formula in self._wanted:
            self._fit(formula, spectrum, scale)
        return [self._row(formula, spectrum.shots) for formula in self._wanted]

    def _fit(self, formula: str, spectrum: Spectrum, scale: CalibrationFit) -> None:
        from processors.posterior.quick import measure_ion  # only a watch list needs numba

        mz, shots = ion_mz(formula, scale.polarity_of(spectrum)), spectrum.shots or 0
        self._measured.pop(formula, None)  # which keeps the oldest fit first
        if why := _why_unmeasurable(spectrum, scale, mz):
            self._refusals[formula] = f"{formula} cannot be watched: {why}"
            self._measured[formula] = _Measured(shots, 0.0, 0.0)
        else:
            self._refusals.pop(formula, None)
            self._measured[formula] = _Measured(shots, *measure_ion(spectrum, scale, mz))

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


def _why_unmeasurable(spectrum: Spectrum, scale: CalibrationFit, mz: float) -> str | None:
    if scale.calibration is None:
        return "there is no mass scale"
    if is_coarse(scale.calibration):
        return "the bins are too coarse"
    if spectrum.values == "scaled":
        return "the values are not counts"
    if not 0 <= scale.calibration.time_bins(mz) < spectrum.counts.size - 1:
        return f"m/z {mz:.1f} is outside the spectrum"
    return None
