"""The ions that are fitted along with a ratio's own, unasked."""

from processors.analysis import Analysis
from processors.isotopes.readings import Unmeasurable, read
from processors.posterior.request import MOST_LINES, FitRequest
from tofcore import InputError
from tofcore.ions import ion_identity

_MOST_BESIDE_ONE = 2


def interferences_of(analysis: Analysis, request: FitRequest) -> tuple[str, ...]:
    """Return those that weigh most in the report's ratio, as far as each window has room."""
    try:
        found = read(analysis, request.ratio_ions).interferences if request.ratio else []
    except Unmeasurable:  # the posterior then speaks for itself
        return ()
    added: list[str] = []
    taken = set(map(ion_identity, request.named))
    for formulas in request.windows().values():
        room = min((request.lines or MOST_LINES) - len(formulas), _MOST_BESIDE_ONE)
        near = sorted((one for one in found if one.of in formulas), key=lambda one: -one.ions)
        masses = {_mass(one.formula): one.formula for one in near}
        added += [name for mz, name in masses.items() if mz and mz not in taken][:room]
    return tuple(dict.fromkeys(added))


def _mass(name: str) -> float | None:
    """An ion's twin in the other family has no formula; it is fitted at a free mass."""
    try:
        return ion_identity(name)
    except InputError:
        return None
