"""The results of `unmix` for people and as a table."""

from collections.abc import Iterator, Sequence

from rich.console import RenderableType

from quicklook.show.fraction_table import COLUMNS, GROUP_COLUMNS, fraction_table
from quicklook.show.peak_table import with_error
from quicklook.show.report_text import ALIKE, largest_fractions
from quicklook.show.table import Table
from quicklook.show.terminal import plain, warnings_text
from quicklook.studies.unmix.results import Pattern, Unmixed

_MOST_COLUMNS = 7
_MOST_CHANNELS = 40


def unmix_text(results: Sequence[Unmixed]) -> Iterator[RenderableType]:
    """Yield the fractions, any pattern that was found from a prior, and the warnings."""
    if solved := [one for one in results if one.fractions]:
        yield plain("Fractions of the signal, not of the mass", "bold")
        yield _fractions(solved)
        if reference := (first := solved[0]).reference:
            joined = f"; {ALIKE}" * any(one.groups for one in solved)
            yield plain(f"Against {reference.name} ({reference.origin} spectra){joined}.", "dim")
        else:
            yield plain(f"Bootstrap errors, from: {'; '.join(first.errors or ())}.", "dim")
        for name, pattern in (first.patterns or {}).items():
            if pattern.prior_only:
                yield _pattern(name, first.channels, pattern)
    yield from warnings_text(f"{one.name}: {text}" for one in results for text in one.caveats)


def all_fractions(results: Sequence[Unmixed]) -> Table:
    """Return a row for each component of each mixture."""
    rows = (
        (one.name, *row[: len(COLUMNS)], one.misfit, *row[len(COLUMNS) :])
        for one in results
        for row in fraction_table(one, by_size=False).rows
    )
    return Table(("mixture", *COLUMNS, "misfit", *GROUP_COLUMNS), rows)


def _fractions(results: Sequence[Unmixed]) -> Table:
    names = list(results[0].fractions)
    are_many = len(names) > _MOST_COLUMNS or any(
        one.groups or set(one.fractions) != set(names) for one in results
    )
    are_many |= not any(one.explained for one in results)

    def row(one: Unmixed) -> tuple[str, ...]:
        if not one.explained:
            cells = ["not explained"] + [""] * (0 if are_many else len(names) - 1)
        elif are_many:
            cells = [largest_fractions(one, 4, ".3f")]
        else:
            parts = (one.fractions[name] for name in names)
            cells = [with_error(part.fraction, part.sigma, ".3f") for part in parts]
        return one.name, *cells, f"{one.misfit:.1%}", f"{one.diagnostics['fraction_entropy']:.2f}"

    columns = ("mixture", *(["largest components"] if are_many else names), "left over", "entropy")
    return Table(columns, map(row, results), (0, 1) if are_many else (0,))


def _pattern(name: str, channels: Sequence[str], pattern: Pattern) -> Table:
    shares = pattern.shares
    strongest = sorted(range(len(shares)), key=lambda row: -shares[row])[:_MOST_CHANNELS]
    rows = (
        (channels[row], with_error(shares[row], pattern.sigma[row], ".4f"))
        for row in sorted(strongest)
        if shares[row] > 0
    )
    return Table(("channel", "share"), rows, title=f"The pattern of {name}, found from its prior")
