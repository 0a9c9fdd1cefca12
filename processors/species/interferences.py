"""The common ions that can hide in a line."""

import numpy as np

from processors.species.table import ion_table
from tofcore import ion_mz
from tofcore.spectrum import Polarity

_LEAST_WEIGHT = 0.025
_LEAST_WEIGHT_UNRELATED = 0.1
_MOST = 2
_SAME_MZ = 1e-6


def interferences(formula: str, polarity: Polarity, reach_mz: float) -> list[str]:
    """Return the likeliest other ions within reach: common ones, and the ion's own hydrides.

    >>> interferences("25Mg", "positive", 0.01), interferences("13C", "positive", 0.01)
    (['24MgH'], ['CH'])
    """
    table = ion_table(polarity)
    distance = np.abs(table.mz - ion_mz(formula, polarity))
    main_isotope = table.siblings[distance < _SAME_MZ, 0]
    least = np.select(
        [np.isin(table.parents, main_isotope).all(axis=1), table.parents[:, 0] < 0],
        [_LEAST_WEIGHT, _LEAST_WEIGHT_UNRELATED],
        np.inf,
    )
    weight = table.weight * table.abundance
    rows = np.flatnonzero((distance > _SAME_MZ) & (distance < reach_mz) & (weight > least))
    return list(table.formulas[rows[np.argsort(-weight[rows])][:_MOST]])
