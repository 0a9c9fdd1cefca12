"""What a planner can ask of a budget, such as `lines=90%`."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from quicklook.studies.telemetry.downlink import Row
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
    "hours": _Kind("last_arrival_h", False, "the last packet down within {:g} h"),
}
_NEED = re.compile(r"([\w-]+) *(?:[<>]?=|:) *([^%]*)(%?)")


@dataclass(frozen=True, slots=True)
class Need:
    """A bound on one column of the sweep."""

    name: str
    bound: float

    @property
    def column(self) -> str:
        """The figure that is bounded."""
        return _KINDS[self.name].column

    def is_met(self, row: Row) -> bool:
        """Say whether a budget meets the need. A figure that is unknown does not."""
        if (value := row[self.column]) is None:
            return False
        return bool(value >= self.bound if _KINDS[self.name].at_least else value <= self.bound)

    def __str__(self) -> str:
        return _KINDS[self.name].wording.format(self.bound, percent=f"{100 * self.bound:g} %")


def parse_need(text: str) -> Need:
    """Return the need in `NAME=VALUE`, where a share is written as 0.9 or 90%."""
    if not (match := _NEED.fullmatch(text.strip())):
        raise InputError(f"--need is NAME=VALUE, as in kappa=0.9 or lines=90%, not {text!r}")
    if (name := match[1].lower().replace("_", "-")) not in _KINDS:
        raise InputError(f"unknown need {match[1]!r}: {suggest(name, _KINDS)}")
    try:
        bound = float(match[2]) / (100 if match[3] else 1)
    except ValueError:
        bound = math.nan
    if _KINDS[name].at_least and not 0 <= bound <= 1:
        raise InputError(f"--need {name} must be from 0 to 1, or 0% to 100%, not {text!r}")
    if not 0 <= bound < math.inf:
        raise InputError(f"--need {name} must be a number from 0 up, not {text!r}")
    return Need(name, bound)
