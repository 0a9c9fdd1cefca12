"""The ways in which people type an ion, brought to the one that `ions` parses."""

import re

from molmass import ELEMENTS

from tofcore.errors import InputError

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_LOWERED = str.maketrans("₀₁₂₃₄₅₆₇₈₉−–‑", "0123456789---")
_SYMBOL = r"(?P<symbol>[A-Z][a-z]?)"
_RAISED_RUN = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+")
_RAISED_CHARGE = re.compile(r"\^\{?(?P<times>[1-9]?)(?P<signs>\++|-+)\}?$")
_RAISED_ISOTOPE = re.compile(rf"\^\{{?(?P<number>[0-9]+)\}}? ?{_SYMBOL}")
_HYPHENATED = re.compile(rf"{_SYMBOL}-(?P<number>[0-9]+)")
_ONE_ELEMENT = re.compile(rf"{_SYMBOL}(?P<number>[0-9]+)[-+]*")
_COUNTED = re.compile(rf"^[0-9]+[A-Z][a-z]?|\[[0-9]+[A-Z][a-z]?\]|{_ONE_ELEMENT.pattern}")
"""Matches isotopes first, so that `symbol` is set only where no mass number is given."""
_MOST_NEGATIVE_CHARGES = 3
_IN_LARGE_MOLECULES = ("H", "Li", "Be", "B", "C", "N", "O", "F")


def plain_spelling(text: str) -> str:
    """Return a formula in ASCII, with mass numbers in front. A plain one comes back as it is.

    >>> [plain_spelling(one) for one in ("²⁹Si", "^29Si+", "Si-29", "C₂¹³CH₃", "Ca²⁺", "C60")]
    ['29Si', '29Si', '29Si', 'C2[13C]H3', 'Ca++', 'C60']
    """
    plain = _RAISED_RUN.sub(lambda run: "^" + run[0].translate(_RAISED), text.strip())
    plain = plain.translate(_LOWERED)
    plain = _RAISED_CHARGE.sub(lambda found: found["signs"] * int(found["times"] or 1), plain)
    plain = _HYPHENATED.sub(_hyphenated, _RAISED_ISOTOPE.sub(_isotope, plain))
    _check_counts(plain, text)
    # One charge goes without saying, so that all these spellings give one name.
    return plain if plain == text.strip() else re.sub(r"(?<![-+_])[-+]$", "", plain)


def doubt_about(formula: str) -> str | None:
    """Return a caution for a real cluster that could be a mistyped isotope.

    >>> doubt_about("C13"), doubt_about("C60")
    ('C13 is read as 13 atoms; the isotope is 13C', None)
    """
    found = _ONE_ELEMENT.fullmatch(formula)
    if not found or found["symbol"] != "C" or not _is_isotope(found):
        return None
    return f"{formula} is read as {found['number']} atoms; the isotope is {found['number']}C"


def _isotope(found: re.Match[str]) -> str:
    name = found["number"] + found["symbol"]
    return f"[{name}]" if found.start() else name


def _hyphenated(found: re.Match[str]) -> str:
    """`Si-29` is an isotope and `H-2` too, but `O-2` and `CH-1` are charges."""
    is_alone = found[0] == found.string.rstrip("+-")
    could_be_charge = int(found["number"]) <= _MOST_NEGATIVE_CHARGES
    if could_be_charge and not (is_alone and _is_isotope(found)):
        return found[0]
    return _isotope(found)


def _check_counts(plain: str, text: str) -> None:
    """Refuse a number of atoms that is a mass number of their element, where no ion has it."""
    is_one_element = _ONE_ELEMENT.fullmatch(plain)
    exempt = ("H", "C") if is_one_element else _IN_LARGE_MOLECULES
    for found in _COUNTED.finditer(plain):
        if found["symbol"] and found["symbol"] not in exempt and _is_isotope(found):
            symbol, number = found["symbol"], found["number"]
            before, after = plain[: found.start()], plain[found.end("number") :]
            raise InputError(
                f"{text!r} would hold {number} atoms of {symbol}: write {before}{_isotope(found)}"
                f"{after} for the isotope, or {before}({symbol}){number}{after} for so many atoms"
            )


def _is_isotope(found: re.Match[str]) -> bool:
    return (
        found["symbol"] in ELEMENTS and int(found["number"]) in ELEMENTS[found["symbol"]].isotopes
    )
