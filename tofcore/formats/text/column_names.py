"""What the names of a table's columns mean."""

import re
from collections.abc import Sequence

AXES = ("channel", "time", "mz")
STEPS_COLUMN = "channel_256ths"
NS_PER_UNIT = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}
MAX_FLIGHT_NS = 1e9
TOO_LATE = "a flight time of over a second; give the right unit, as in --columns tof_ns,counts"

_NAMES = {
    "channel": r"(tdc|tof|time)?(channel|chan|ch|bin|kanal|canal)s?(index|number|no|nr|id)?",
    "time": r"(tof|t|time|flighttime|timeofflight|arrivaltime)(in)?(?P<unit>[pnum]?s)?(ec)?",
    "mz": r"(mz|mq|moverz|masstocharge|(cent(er|re))?masse?|massmz|mzvalue|m)(u|amu|da|th)?",
    "counts": r"(raw|ion|total|spectrum)?(counts?|cts|intensity|intensities|intens|signal|ions|n)"
    r"(counts|cts|au|arbu|arbunits|perchannel|perbin)?|raw",
    "scaled": r"(normali[sz]ed|norm|relative|rel)(counts|intensity|signal|abundance)?(percent)?"
    r"|(counts|intensity|signal)?(cps|percent|normali[sz]ed|norm|pershot|persecond)"
    r"|(intensity|signal)?(counts|cts)(s|sec|shot|pers|persec)|(count)?rate(cps|hz)?",
    "corrected": r"(deadtime|dt)?corr(ected)?(counts|intensity|signal)?"
    r"|(counts|intensity|signal)(deadtime|dt)?corr(ected)?",
    "shot": r"(shot|pulse|sweep|trigger)(index|number|no|nr|id)?",
    "steps": r"channel256ths",
    "pixel": r"pixel(index|number|no|nr|id)?",
    "x": r"x|pixelx|xpixel|column|col",
    "y": r"y|pixely|ypixel|row",
    "inorganic": r"inorganic(counts?|ions|peak|height)*",
    "organic": r"organic(counts?|ions|peak|height)*",
    "ignored": r"unnamed\d*|(event|ion|hit)?(index|id|no|nr)|event(number)?|[xy](um|mm)"
    r"|(counts?|intensity)?(error|err|sigma|uncertainty|sd|std)",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _NAMES.items()}
_SIGMA = re.compile(r"(.+?)[ _-]+(?:sigma|error|err|sd)", re.IGNORECASE)
_SPELLING = str.maketrans({"µ": "u", "μ": "u", "%": "percent"})


def role_of(name: str) -> str | None:
    """Return what a column holds, if its name says.

    >>> [role_of(name) for name in ("Mass (u)", "ToF [µs]", "Intensity", "479-P1")]
    ['mz', 'time', 'counts', None]
    """
    letters = _letters(name)
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(letters)), None)


def sigma_columns(names: Sequence[str]) -> dict[int, int]:
    """Return the place of each column's errors, by the place of the column.

    >>> sigma_columns(["mass", "N2", "air", "N2_sigma"])
    {1: 3}
    """
    of = {
        found[1].casefold(): at for at, one in enumerate(names) if (found := _SIGMA.fullmatch(one))
    }
    return {place: of[name.casefold()] for place, name in enumerate(names) if name.casefold() in of}


def ns_per_unit(name: str) -> float | None:
    """Return the unit in the name of a column of flight times."""
    found = _PATTERNS["time"].fullmatch(_letters(name))
    return NS_PER_UNIT.get(found["unit"]) if found else None


def known_names(cells: list[str]) -> int:
    """Return how many cells name a column, or 0 if none of them names an axis."""
    roles = [role for cell in cells[:50] if (role := role_of(cell))]
    return len(roles) if any(role in AXES for role in roles) else 0


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name[:80].lower().translate(_SPELLING))
