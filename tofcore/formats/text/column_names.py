"""What the names of a table's columns mean."""

import re
from collections.abc import Sequence

from tofcore.formats.text.cells import lone_number

AXES = ("channel", "time", "mz")
CLOCKS = ("clock", "scan", "depth")
"""What the rows of a trace run along."""
VALUES = ("counts", "area", "corrected", "per_shot", "scaled", "height")
"""Of several that describe one spectrum, the first is read."""
STEPS_COLUMN = "channel_256ths"
NS_PER_UNIT = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}
MAX_FLIGHT_NS = 1e9
TOO_LATE = "a flight time of over a second; give the right unit, as in --columns tof_ns,counts"

_NAMES = {
    "channel": r"(tdc|tof|time)?(channel|chan|ch|bin|kanal|canal)s?(index|number|no|nr|id)?",
    "time": r"(tof|t|time|flighttime|timeofflight|arrivaltime)(in)?(?P<unit>[pnum]?s)?(ec)?",
    "mz": r"(mz|mq|moverz|mass(to)?charge(ratio)?|(cent(er|re)|peak)?masse?|mzvalue|m)(m[zq])?"
    r"(u|amu|da|th)?",
    "clock": r"(sputter|elapsed|acquisition|retention|run|real)time(m?s|sec|min|h)?"
    r"|(t|time)(in)?(min|h)|seconds|minutes",
    "scan": r"(scan|cycle|datapoint|frame)s?(index|number|no|nr)?",
    "depth": r"(sputter)?depth([nu]?m)?|dose(ions)?|fluence(ionscm2)?",
    "counts": r"(raw|ion|total|spectrum)?(counts?|cts|intensity|intensities|intens|signal|ions|n)"
    r"(counts|cts|au|arbu|arbunits|perchannel|perbin)?|raw",
    "area": r"(peak|net)?(area|integral)(counts|cts)?",
    "height": r"(peak)?height(counts|cts)?",
    "per_shot": r"(counts|cts|ions|intensity|signal)(per)?(tof)?(shot|extraction|pulse|sweep)",
    "scaled": r"(normali[sz]ed|norm|relative|rel)(counts|intensity|signal|abundance)?(percent)?"
    r"|(counts|intensity|signal)?(cps|percent|normali[sz]ed|norm|persecond)"
    r"|(intensity|signal)?(counts|cts)(s|sec|pers|persec)|(count)?rate(cps|hz)?",
    "corrected": r"(deadtime|dt)?corr(ected)?(counts|intensity|signal|area)?"
    r"|(counts|intensity|signal)(deadtime|dt)?corr(ected)?",
    "shot": r"(shot|pulse|sweep|trigger)(index|number|no|nr|id)?",
    "steps": r"channel256ths",
    "pixel": r"pixel(index|number|no|nr|id)?",
    "x": r"x|pixelx|xpixel|column|col",
    "y": r"y|pixely|ypixel|row",
    "x_um": r"xum",
    "y_um": r"yum",
    "key": r"(sample|spectrum|spot|file)(name|id|number|no)?|name",
    "inorganic": r"inorganic(counts?|ions|peak|height)*",
    "organic": r"organic(counts?|ions|peak|height)*",
    "ignored": r"unnamed\d*|(event|ion|hit)?(index|id|no|nr)|event(number)?|[xy]mm"
    r"|(counts?|intensity)?(error|err|sigma|uncertainty|sd|std)",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _NAMES.items()}
_SIGMA = re.compile(r"(.+?)[ _-]+(?:sigma|error|err|sd)", re.IGNORECASE)
_DESCRIBES = re.compile(
    r"\b(fwhm|width|resolution|resolving|deviation|delta|snr|s/n|noise|baseline|charge|explained|"
    r"score|assignment|formula|annotation|comment|colou?r)\b|^(z|rt|ppm|r)$",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(.*?[^\d\s_.#(-])(?:[\s_.#(-]*\d{1,4}\)?|[\s_-][A-Za-z])")
_AXIS_WORD = re.compile(
    r"(?:^|[\s_])(m/?z|mass|channel|(?:tof|time)[ _]?[(\[]?[pnuµμm]s[)\]]?)(?:[\s_.\d]|$)", re.I
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_MASS = re.compile(
    r"(?:(?:m/?z|mass|m|x)[ _=]?)?([\d.,]+(?:e[-+]?\d+)?)(?: ?(?:u|amu|da))?", re.IGNORECASE
)
_LABELS = re.compile(r"class|label|group")
_S_PER_UNIT = {
    "ms": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "min": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
}
_SPELLING = str.maketrans({"µ": "u", "μ": "u", "%": "percent"})


def role_of(name: str) -> str | None:
    """Return what a column holds, if its name says.

    >>> [role_of(name) for name in ("Mass (u)", "ToF [µs]", "Intensity", "479-P1")]
    ['mz', 'time', 'counts', None]
    """
    letters = _letters(name)
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(letters)), None)


def describes_peaks(name: str) -> bool:
    """Say whether a column is of widths, errors or the like, and so no spectrum.

    >>> describes_peaks("Deviation (ppm)"), describes_peaks("10 ppm")
    (True, False)
    """
    return bool(_DESCRIBES.search(name[:200].replace("_", " ")))


def values_in(name: str) -> str | None:
    """Return which of `VALUES` a column holds, also by its unit or under a running number.

    >>> [values_in(one) for one in ("Intensity 2", "Total (cts/TOF-Extraction)", "A [cps]", "N2")]
    ['counts', 'per_shot', 'scaled', None]
    """
    stem, unit = _NUMBERED.fullmatch(name[:80]), _BRACKETED.search(name[-80:])
    spellings = name, stem[1] if stem and len(stem[1]) > 2 else "", unit[1] if unit else ""
    return next((role for one in spellings if (role := role_of(one)) in VALUES), None)


def axis_word(name: str) -> str | None:
    """Return the axis's name in that of a further axis.

    >>> axis_word("m/z B"), axis_word("Mass1"), axis_word("CH4")
    ('m/z', 'Mass', None)
    """
    return found[1] if (found := _AXIS_WORD.search(name[:80])) else None


def mass_in(name: str) -> float | None:
    """Return the mass that names a column, as `23`, `22,99` and `m/z 23` do."""
    found = _MASS.fullmatch(name)
    return found and lone_number(found[1])


def names_spectra(name: str) -> bool:
    """Say whether a column beside those of masses tells the rows apart."""
    roles = "key", "ignored", "x", "x_um", *AXES
    return not name or role_of(name) in roles or bool(_LABELS.fullmatch(_letters(name)))


def seconds_per_unit(name: str) -> float | None:
    """Return the unit in the name of a column of times that are no flight times."""
    letters = _letters(name)
    return next((s for unit, s in _S_PER_UNIT.items() if letters.endswith(unit)), None)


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
    roles = [role for cell in cells[:50] if (role := role_of(cell)) not in (None, "key")]
    return len(roles) if any(role in (*AXES, *CLOCKS) for role in roles) else 0


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name[:80].lower().translate(_SPELLING))
