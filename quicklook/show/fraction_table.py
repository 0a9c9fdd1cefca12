"""A mixture as a table."""

from processors.results.sample import Mixture
from quicklook.show.table import Table

COLUMNS = ("component", "signal_fraction", "sigma", "explained")
GROUP_COLUMNS = ("group", "group_fraction", "group_sigma")


def fraction_table(mixture: Mixture, by_size: bool = True) -> Table:
    """Return a row for each component, with its group; without values if they explain nothing."""
    groups = {
        name: (" + ".join(one.members), one.fraction, one.sigma)
        for one in mixture.groups
        for name in one.members
    }
    if not mixture.explained:  # even their order would name a winner
        rows = [
            (name, None, None, False, None, None, None) for name in sorted(mixture.fractions or ())
        ]
        return Table((*COLUMNS, *GROUP_COLUMNS), rows)
    return Table(
        (*COLUMNS, *GROUP_COLUMNS),
        [
            (name, one.fraction, one.sigma, True, *groups.get(name, (None,) * 3))
            for name, one in (mixture.ranked if by_size else mixture.fractions.items())
        ],
    )
