"""How many more shots each watched ion or ratio needs to reach a wanted precision."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from processors.analysis import Analysis
from processors.isotopes.readings import Reading, Unmeasurable, parse_ions, read
from processors.results.peaks import Watched
from tofcore import InputError
from tofcore.caveat import Caveat

if TYPE_CHECKING:
    from streamer import Exposure

MAX_WATCHED_IONS = 50
WATCH_EVENT = "watch"
"""The kind of event whose `ions` are watched beside those of the settings. The latest holds."""
_USUAL_PRECISION = 0.01
_LEAST_SIGMAS = 2.0


def parse_watched(entries: Sequence[str]) -> dict[str, float]:
    """Return the wanted relative precision of each ion or ratio.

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
        wanted["/".join(parse_ions(formula, "--watch"))] = precision
    return wanted


def added_ions(exposure: "Exposure | None") -> tuple[str, ...] | None:
    """Return the entries that were last asked for while an exposure ran or since, if any were."""
    for event in reversed(exposure.events if exposure else ()):
        if event.kind == WATCH_EVENT and isinstance(entries := event.data.get("ions"), list):
            return tuple(map(str, entries))
    return None


class WatchList:
    """The watched ions as one analysis has them. From there, noise falls as the root of shots."""

    def __init__(self, analysis: Analysis, added: Sequence[str] = ()) -> None:
        self.caveats: list[Caveat] = []
        self._shots = analysis.conditions.shots
        self._wanted = parse_watched(analysis.settings.watch_ions)
        try:
            self._wanted |= parse_watched(added)
        except InputError as why:
            self.caveats.append(Caveat("not_watched", f"the added ions are left out: {why!s:.200}"))
        self._readings = {formula: self._measure(formula, analysis) for formula in self._wanted}

    def at(self, shots: int | None) -> list[Watched]:
        """Return the list as it should stand after so many shots."""
        rows, growth = [], shots / self._shots if shots and self._shots else 1.0
        for formula, wanted in self._wanted.items():
            rows.append(row := Watched(formula=formula, wanted_precision=wanted))
            if (found := self._readings[formula]) is None:
                continue
            row.interferences = list(dict.fromkeys(one.formula for one in found.interferences))
            floor = min(found.least_sigma, found.sigma) ** 2
            falling = (found.sigma**2 - floor) / growth
            sigma = math.sqrt(floor + falling)
            if "/" in formula:
                row.value, row.sigma = found.value, sigma
            else:
                row.ions, row.ions_sigma = found.value * growth, sigma * growth
            if found.value > _LEAST_SIGMAS * found.sigma:
                row.precision = sigma / found.value
                if shots and (room := (wanted * found.value) ** 2 - floor) > 0:
                    row.more_shots = max(0, math.ceil(shots * falling / room) - shots)
        return rows

    def seems_reached(self, shots: int | None) -> bool:
        """Say whether all ions should be precise by now, which only a new analysis can confirm."""
        then, now = ([row.more_shots == 0 for row in self.at(n)] for n in (self._shots, shots))
        return all(now) and not all(then)

    def _measure(self, formula: str, analysis: Analysis) -> Reading | None:
        try:
            found = read(analysis, tuple(formula.split("/")))
        except Unmeasurable as why:
            self.caveats.append(Caveat("not_watched", f"{formula} cannot be watched: {why}"))
            return None
        self.caveats += found.caveats
        is_there = found.value > _LEAST_SIGMAS * found.sigma
        if is_there and (least := found.least_sigma / found.value) >= self._wanted[formula]:
            limit = f"more shots will not bring {formula} below ±{100 * least:.2g} %"
            self.caveats.append(
                Caveat(
                    "interference",
                    f"{limit}, for what may hide in its line or the dead time's error",
                )
            )
        return found
