"""Ion masses from formulas such as `Cs`, `63Cu`, `C2H3`, `C[13C]H3` and `Ca++`, however typed."""

from functools import lru_cache

from molmass import ELECTRON, Formula, FormulaError

from tofcore.errors import InputError
from tofcore.ion_spelling import doubt_about, plain_spelling
from tofcore.spectrum import Polarity

MAX_FORMULA_LENGTH = 64
MAX_MASS = 100_000


def parse_formula(formula: str) -> Formula:
    """Parse a formula strictly: no abbreviations of groups or peptides."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise InputError(f"{formula!r:.40}… is longer than {MAX_FORMULA_LENGTH} characters")
    plain = plain_spelling(formula)
    try:
        parsed = Formula(
            plain,
            parse_groups=False,
            parse_oligos=False,
            parse_fractions=False,
            parse_arithmetic=False,
            allow_empty=False,
        )
        mass = parsed.isotope.mass  # molmass finds unknown symbols only when asked for a result
    except (ValueError, OverflowError) as error:
        cause = error.message if isinstance(error, FormulaError) else error
        raise InputError(
            f"{formula!r} is not a formula such as Cs, 63Cu, C2H3 or Ca++: {cause}"
        ) from error
    if not 0.5 < mass <= MAX_MASS:
        raise InputError(f"{formula!r} must weigh between 1 and {MAX_MASS:,} u")
    return parsed


def ion_name(text: str) -> str:
    """Return the name of an ion that a user has typed, or refuse it."""
    parse_formula(text)
    name = plain_spelling(text)
    if doubt := doubt_about(name):
        import structlog

        structlog.get_logger().warning(doubt)
    return name


@lru_cache(maxsize=4096)
def ion_mz(formula: str, polarity: Polarity = "positive") -> float:
    """Return m/z with the lost or gained electrons; elements take their most abundant isotope.

    >>> round(ion_mz("28Si"), 5), round(ion_mz("Ca++"), 4), round(ion_mz("O", "negative"), 5)
    (27.97638, 19.9807, 15.99546)
    """
    parsed = parse_formula(formula)
    neutral_mass = parsed.isotope.mass + parsed.charge * ELECTRON.mass
    return neutral_mass / (abs(parsed.charge) or 1) + electron_shift(polarity)


def electron_shift(polarity: Polarity) -> float:
    """Return what the electron that is lost or gained for each charge adds to m/z."""
    return -ELECTRON.mass if polarity == "positive" else ELECTRON.mass


def ion_identity(formula: str) -> float:
    """Return a number that is the same for all spellings of an ion."""
    return round(ion_mz(formula), 7)
