"""Small pieces of HTML and text for the panels. Each function escapes the text that it is given."""

import re
import time
from html import escape

from processors.results.peaks import Peak
from processors.results.report import Findings
from processors.results.sample import Classification
from processors.species.labels import label
from processors.spot_map.raster import SpotClass

_RAISED = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def figure_tile(title: str, value: str, detail: str = "", tone: str = "") -> str:
    """Return a headline figure. Its tone is `good`, `warn`, `bad`, `stale` or nothing."""
    return (
        f'<div class="tile {tone}">'
        f"<small>{escape(title)}</small><b>{escape(value)}</b><span>{escape(detail)}</span></div>"
    )


def badge(text: str, tone: str = "") -> str:
    """Return a word on a coloured ground."""
    return f'<span class="badge {tone}">{escape(text)}</span>'


def legend_entry(text: str, colour: str, tip: str = "") -> str:
    """Return a name beside its colour."""
    chip = f'<i style="background:{colour}"></i>'
    return f'<span class=key title="{escape(tip or text)}">{chip}{escape(text)}</span> '


def exposure_title(number: int, label: str) -> str:
    """Return what tells an exposure from another of the same label."""
    return f"No. {number}" + (f", {shortened(label, 60)}" if label else "")


def shortened(text: str, most: int) -> str:
    """Return a label less its middle, if it is long: labels tend to differ at their ends.

    >>> shortened("olivine grain, spot 17", 12)
    'olivi…pot 17'
    """
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def in_words(key: str) -> str:
    """Return a kind of alarm, or a flag, to be read."""
    return key.replace("_", " ")


def sentence(text: str) -> str:
    """Return a message with a capital and a full stop. A name such as beam_na keeps its case."""
    is_word = text.partition(" ")[0].isalpha() and text.partition(" ")[0].islower()
    return (text[0].upper() + text[1:] if is_word else text).removesuffix(".") + "."


def clock(seconds: float) -> str:
    """Return a moment in local time, with its date unless that is today."""
    moment = time.localtime(seconds)
    return time.strftime("%Y-%m-%d " * (moment[:3] != time.localtime()[:3]) + "%H:%M:%S", moment)


def counted(number: int, noun: str) -> str:
    """Return a number of things.

    >>> counted(1, "peak"), counted(4096, "spot")
    ('1 peak', '4,096 spots')
    """
    return f"{number:,} {noun}{'s' * (number != 1)}"


def typeset(formula: str) -> str:
    """Return a formula as plain text with its mass numbers raised and its counts lowered.

    >>> typeset("28Si"), typeset("C2[13C]H3"), typeset("Ca++"), typeset("Ca++?")
    ('²⁸Si', 'C₂¹³CH₃', 'Ca⁺⁺', 'Ca⁺⁺?')
    """
    formula = re.sub(r"\[(\d+)(\w+)\]", lambda m: m[1].translate(_RAISED) + m[2], formula)
    formula = re.sub(r"^\d+(?=[A-Z])|[+-]+(?=\??$)", lambda m: m[0].translate(_RAISED), formula)
    return re.sub(r"(?<=[A-Za-z)])[0-9]+", lambda m: m[0].translate(_LOWERED), formula)


def species_name(peak: Peak) -> str:
    """Return a peak's name or guess as plain text; empty if it has none."""
    return typeset(label(peak.species))


def ions_name(text: str) -> str:
    """Return an ion or a ratio as plain text."""
    return "/".join(one if one.startswith("bin") else typeset(one) for one in text.split("/"))


def class_name(found: Classification | None) -> str:
    """Return a class, marked as a guess until it is decided; empty if there is none."""
    return SpotClass.of(found).marked


def layer_names(found: Findings) -> list[str]:
    """Return the class of each layer, if there are several: that of their sum means nothing."""
    names = [class_name(one.classification) or "unknown" for one in found.segments or ()]
    return names if names[1:] and set(names) != {"unknown"} else []


def byte_size(size: float) -> str:
    """Return a number of bytes in the unit that suits it.

    >>> byte_size(812), byte_size(12_345), byte_size(2e9)
    ('812 B', '12.3 kB', '2.0 GB')
    """
    for unit, bytes_in_it in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= bytes_in_it:
            return f"{size / bytes_in_it:,.1f} {unit}"
    return f"{size:.0f} B"


def time_span(seconds: float) -> str:
    """Return a time in the unit that suits it.

    >>> time_span(42.4), time_span(600), time_span(90_000)
    ('42 s', '10 min', '25.0 h')
    """
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
