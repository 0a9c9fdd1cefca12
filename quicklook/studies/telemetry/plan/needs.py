"""What a planner can ask of a budget, such as `lines=90%`."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from processors.watch_list import parse_watched
from quicklook.api.keywords import ion_names
from quicklook.studies.telemetry.plan.downlink import Row, precision_column
from tofcore import InputError
from tofcore.errors import suggest


class _Kind(NamedTuple):
    column: str
    at_least: bool
    wording: str


_KINDS = {
    "kappa": _Kind("kappa", True, "κ ≥ {:g}"),
    "list-kappa": _Kind("kappa_from_list", True, "κ ≥ {:g} from the peak lists"),
    "accuracy": _Kind("accuracy", True, "{percent} of the labels right"),
    "exact-lists": _Kind("exact_lists", True, "{percent} of the peak lists exact"),
    "lines": _Kind("lines_recovered", True, "{percent} of the lines"),
    "mass-ppm": _Kind("mass_error_ppm_90", False, "9 masses in 10 within {:g} ppm"),
    "intensity": _Kind("intensity_error_90", False, "9 intensities in 10 within {percent}"),
    "whole": _Kind("whole_spectra", True, "{percent} of the spectra whole"),
    "standout-lines": _Kind("standout_lines", True, "{percent} of the standouts' lines"),
    "standout-whole": _Kind("standout_whole", True, "{percent} of the standouts' spectra whole"),
    "hours": _Kind("last_arrival_h", False, "the last packet down within {:g} h"),
}
_NEED = re.compile(r"([^<>=:]+?) *(?:[<>]?=|:) *([^%]*)(%?)")


@dataclass(frozen=True, slots=True)
class Need:
    """A bound on one column of the sweep."""

    name: str
    bound: float

    @property
    def is_of_ions(self) -> bool:
        """Whether it is the precision of an ion or a ratio."""
        return self.name not in _KINDS

    @property
    def column(self) -> str:
        """The figure that is bounded."""
        return self._kind.column

    @property
    def _kind(self) -> _Kind:
        wording = self.name.replace("{", "{{").replace("}", "}}") + " to ±{percent}"
        return _KINDS.get(self.name) or _Kind(precision_column(self.name), False, wording)

    def is_met(self, row: Row) -> bool:
        """Say whether a budget meets the need. A figure that is unknown does not."""
        if (value := row[self.column]) is None:
            return False
        return bool(value >= self.bound if self._kind.at_least else value <= self.bound)

    def __str__(self) -> str:
        return self._kind.wording.format(self.bound, percent=f"{100 * self.bound:g} %")


def parse_need(text: str) -> Need:
    """Return the need in `NAME=VALUE`, where a share is written as 0.9 or 90%."""
    if not (match := _NEED.fullmatch(text.strip())):
        raise InputError(f"--need is NAME=VALUE, as in lines=90% or 26Mg=2%, not {text!r}")
    if (name := match[1].lower().replace("_", "-")) not in _KINDS:
        return _of_ions(match[1], match[2] + match[3])
    try:
        bound = float(match[2]) / (100 if match[3] else 1)
    except ValueError:
        bound = math.nan
    if _KINDS[name].at_least and not 0 <= bound <= 1:
        raise InputError(f"--need {name} must be from 0 to 1, or 0% to 100%, not {text!r}")
    if not 0 <= bound < math.inf:
        raise InputError(f"--need {name} must be a number from 0 up, not {text!r}")
    return Need(name, bound)


def _of_ions(name: str, precision: str) -> Need:
    try:
        (ions,) = parse_watched(ion_names([name]))
    except InputError as error:
        hint = suggest(name.lower(), _KINDS)
        raise InputError(
            f"unknown need {name!r}: {hint}; nor is it an ion or a ratio ({error})"
        ) from error
    try:
        return Need(ions, parse_watched([f"{ions}:{precision}"])[ions])
    except InputError as error:
        cause = f"--need {name} takes a precision under 100%, as in {name}=2%, not {precision!r}"
        raise InputError(cause) from error
